# The assembler builds the canned workloads in, so the compiler's dependency lists miss them.

$(BUILD)/replay/load/workload/canned.o: $(wildcard workloads/*.workload)
