# `make bench` measures nfsplay beside its peers; PARTS="prepare replay" picks some.

PEERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tools/bench/*.c))

$(BUILD)/tools/bench/peer_libnfs: LDLIBS += -lnfs
$(BUILD)/tools/bench/peer_libtirpc: LDLIBS += -ltirpc
$(BUILD)/tools/bench/peer_libtirpc.o $(BUILD)/lint/tools/bench/peer_libtirpc.ok: CPPFLAGS += $(TIRPC_FLAGS)
$(PEERS): %: %.o $(BUILD)/libnfsplay.a
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

.PHONY: bench bench-programs
bench-programs: all $(PEERS)

bench:
	@scripts/need-packages --install build test bench
	@$(MAKE) $(SUBMAKE_FLAGS) --silent bench-programs
	@BUILD=$(BUILD) tools/bench/run $(PARTS)
