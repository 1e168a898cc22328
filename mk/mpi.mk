# build/nfsplay-mpi, where MPI is found. MPI=mpich or MPI=ompi-c names its pkg-config package,
# MPICC=PATH its compiler wrapper, and MPI=no does without it.

MPICC ?= mpicc
ifeq ($(origin MPICC),file)
MPI ?= $(firstword $(foreach name,mpi-c mpi mpich ompi-c,$(shell pkg-config --exists $(name) 2>/dev/null && echo $(name))))
endif

ifeq ($(MPI),no)
MPI_FLAGS :=
else ifneq ($(MPI),)
MPI_FLAGS := $(shell pkg-config --cflags --libs $(MPI))
else
MPI_FLAGS := $(filter -%,$(shell $(MPICC) -show 2>/dev/null))
endif

MPI_COMPILE_FLAGS := $(patsubst -I%,-isystem %,$(filter -I% -D%,$(MPI_FLAGS)))
MPI_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tools/mpi/*.c))

ifneq ($(MPI_FLAGS),)
all: $(BUILD)/nfsplay-mpi
install: install-mpi
DEB_PACKAGES += nfsplay-mpi
endif

$(BUILD)/nfsplay-mpi: $(MPI_OBJECTS) $(COMMAND_OBJECTS) $(BUILD)/libnfsplay.a
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -Wl,--as-needed $(filter-out -I% -D%,$(MPI_FLAGS)) $(LDLIBS)

$(BUILD)/tools/mpi/communicator.o: PROJECT_FLAGS += $(MPI_COMPILE_FLAGS)
$(BUILD)/tools/mpi/communicator.o: $(BUILD)/mpi-flags

# Rewritten when the MPI changes, since one's headers do not fit another's library.
ifneq ($(shell cat $(BUILD)/mpi-flags 2>/dev/null),$(strip $(MPI_FLAGS)))
.PHONY: $(BUILD)/mpi-flags
endif
$(BUILD)/mpi-flags:
	@test -n '$(MPI_FLAGS)' || { echo "No MPI was found: install libmpich-dev or libopenmpi-dev." >&2; exit 1; }
	@mkdir -p $(@D) && echo '$(strip $(MPI_FLAGS))' >$@
