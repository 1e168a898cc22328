# Each tests/unit/FOLDER/test_NAME.c is one cmocka program; those in support/ are shared by all.

UNIT_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/*/test_*.c))
UNIT_SUPPORT := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/unit/support/*.c))

$(BUILD)/tests/unit/support.a: $(UNIT_SUPPORT)
	$(RM) $@
	$(AR) qcs $@ $^

$(UNIT_PROGRAMS): %: %.o $(BUILD)/tests/unit/support.a $(BUILD)/libnfsplay.a
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS) -lcmocka

# One test holds our RPC headers against libtirpc's.
TIRPC_FLAGS = $(patsubst -I%,-isystem %,$(shell pkg-config --cflags libtirpc 2>/dev/null))
$(BUILD)/tests/unit/nfs/test_rpc.o $(BUILD)/lint/tests/unit/nfs/test_rpc.ok: CPPFLAGS += $(TIRPC_FLAGS)
$(BUILD)/tests/unit/nfs/test_rpc: LDLIBS += -ltirpc

.PHONY: test test-programs
test-programs: all $(UNIT_PROGRAMS) $(BUILD)/tools/bench/site_capture

# TESTS names some of them, as tests/run takes them.
test:
	@scripts/need-packages --install build test
	@echo "Building the tests in $(BUILD)"
	@$(MAKE) $(SUBMAKE_FLAGS) --silent test-programs
	@set -f; BUILD=$(BUILD) tests/run $(TESTS)
