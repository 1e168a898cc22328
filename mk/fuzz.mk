# Each tests/fuzz/fuzz_NAME.c is a libFuzzer target, which starts from tests/fuzz/seeds/NAME/.
#   make fuzz [FUZZ_SECONDS=60] [FUZZ=NAME...]   searches, and keeps its corpus for the next run
#   make fuzz-smoke                              a short run from a fixed seed
# An input that fails is left in $(FUZZ_BUILD)/found/; give it to the target to see it fail again.

FUZZ ?= $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_SECONDS ?= 60
FUZZ_CC ?= clang
FUZZ_BUILD ?= $(BUILD)/fuzz
FUZZ_LEVEL ?= -O1
FUZZ_FLAGS = $(FUZZ_LEVEL) -gline-tables-only -fsanitize=address,undefined -fno-sanitize-recover=all
FUZZ_OPTIONS = -max_len=16384 -timeout=20 -artifact_prefix=$(FUZZ_BUILD)/found/$*- $(FUZZ_RUN)

.PHONY: fuzz fuzz-smoke
fuzz:
	@scripts/need-packages build fuzz
	@$(MAKE) $(SUBMAKE_FLAGS) --silent FUZZ_RUN=-max_total_time=$(FUZZ_SECONDS) $(FUZZ:%=fuzz-run-%)

# Unoptimised, since most of so short a run is the compiler's time.
fuzz-smoke:
	@scripts/need-packages build fuzz
	@$(RM) -r $(FUZZ_BUILD)/smoke/corpus
	@$(MAKE) $(SUBMAKE_FLAGS) --silent FUZZ_BUILD=$(FUZZ_BUILD)/smoke FUZZ_LEVEL=-O0 \
		FUZZ_RUN='-seed=1 -runs=2000 -max_total_time=1' $(FUZZ:%=fuzz-run-%)

fuzz-run-%: $(FUZZ_BUILD)/fuzz_%
	@mkdir -p $(FUZZ_BUILD)/corpus/$* $(FUZZ_BUILD)/found
	@$< $(FUZZ_OPTIONS) $(FUZZ_BUILD)/corpus/$* $(wildcard tests/fuzz/seeds/$*) >$<.log 2>&1 || \
		{ tail -n 60 $<.log; exit 1; }
	@echo "fuzz_$*: $$(tail -n 1 $<.log)"

.PRECIOUS: $(FUZZ_BUILD)/fuzz_% $(FUZZ_BUILD)/%.o
$(FUZZ_BUILD)/fuzz_%: $(FUZZ_BUILD)/tests/fuzz/fuzz_%.o $(FUZZ_BUILD)/libnfsplay.a
	$(FUZZ_CC) $(FUZZ_FLAGS) -fsanitize=fuzzer -o $@ $^ $(LDLIBS)

$(FUZZ_BUILD)/libnfsplay.a: $(LIBRARY_SOURCES:%.c=$(FUZZ_BUILD)/%.o)
	$(RM) $@
	$(AR) qcs $@ $^

$(FUZZ_BUILD)/%.o: %.c | lint-inputs
	@mkdir -p $(@D)
	$(FUZZ_CC) $(PROJECT_FLAGS) $(LINT_FLAGS) $(FUZZ_FLAGS) -fsanitize=fuzzer-no-link -MMD -MP \
		-c -o $@ $<
