# `make` builds build/nfsplay. The other targets are in mk/, a file for each job.

BUILD ?= build
CFLAGS ?= -O2 -g
LIBRARIES := libpcap zlib libzstd libarchive jansson libsodium liburing gnutls krb5 krb5-gssapi

WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wformat=2 -Wvla -Wno-missing-field-initializers
LIBRARY_FLAGS := $(patsubst -I%,-isystem %,$(shell pkg-config --cflags $(LIBRARIES) 2>/dev/null))
PROJECT_FLAGS := -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I. -pthread $(WARNINGS) $(LIBRARY_FLAGS)
# Without this, a prefetch for writing becomes one for reading. Every x86-64 processor takes it.
PROJECT_FLAGS += $(if $(filter x86_64%,$(shell $(CC) -dumpmachine 2>/dev/null)),-mprfchw)
# GCC clears and copies a record with `rep`, which is slow to start. Only GCC has these options.
SMALL_BLOCKS := vector_loop:1024:noalign,libcall:-1:noalign
TUNING := $(shell $(CC) -mmemset-strategy=$(SMALL_BLOCKS) -E - </dev/null >/dev/null 2>&1 && \
	echo -mmemset-strategy=$(SMALL_BLOCKS) -mmemcpy-strategy=$(SMALL_BLOCKS))
LDLIBS += $(shell pkg-config --libs $(LIBRARIES) 2>/dev/null) -pthread -lm

LIBRARY_FOLDERS := base traceformat rpc nfs fsimage preprocess replay \
	$(addprefix tools/,cli input report search server shrink)
LIBRARY_SOURCES := $(sort $(shell find $(LIBRARY_FOLDERS) -name '*.c'))
# A call passes many small functions in these files. An optimizing GCC compiles them as one object,
# which makes calls a sixth faster. Doing so for all files would slow the linking of every test.
CALL_PATH := $(if $(and $(TUNING),$(filter -O2 -O3,$(CFLAGS))),$(filter replay/engine/% rpc/% nfs/nfs3% \
	$(wildcard replay/backend/nfs/*.c) replay/result/count.c replay/check/expected.c,$(LIBRARY_SOURCES)))
LIBRARY_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(filter-out $(CALL_PATH),$(LIBRARY_SOURCES))) \
	$(if $(CALL_PATH),$(BUILD)/call_path.o)
COMMAND_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tools/commands/*.c))

.PHONY: all clean
all: $(BUILD)/nfsplay

$(BUILD)/nfsplay: $(BUILD)/tools/main.o $(COMMAND_OBJECTS) $(BUILD)/libnfsplay.a
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

$(BUILD)/libnfsplay.a: $(LIBRARY_OBJECTS)
	$(RM) $@
	$(AR) qcs $@ $^

$(CALL_PATH:%.c=$(BUILD)/%.o): TUNING += -flto
$(BUILD)/call_path.o: $(CALL_PATH:%.c=$(BUILD)/%.o)
	$(CC) $(TUNING) $(CFLAGS) -r -flto=auto -flinker-output=nolto-rel -o $@ $^

$(BUILD)/%.o: %.c | $(BUILD)/packages-checked
	@mkdir -p $(@D)
	$(CC) $(PROJECT_FLAGS) $(TUNING) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

clean:
	$(RM) -r $(BUILD)

include $(wildcard mk/*.mk)
-include $(shell find $(BUILD) -name '*.d' 2>/dev/null)
