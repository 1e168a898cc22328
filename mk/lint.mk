# `make lint` checks everything, and `make format` lays out the C. A C file is checked again only
# when it or a header changes; `make build/lint/FOLDER/NAME.ok` checks one.

CODE_FOLDERS := base traceformat rpc nfs fsimage preprocess replay tools tests
C_FILES := $(sort $(shell find $(wildcard $(CODE_FOLDERS)) -name '*.[ch]'))
SHELL_FILES = $(sort $(shell find tests -name '*.sh') \
	$(shell grep -rlsE '^.!.*\b(ba)?sh$$' .ci scripts tests tools))
LINT_STAMPS := $(patsubst %.c,$(BUILD)/lint/%.ok,$(filter %.c,$(C_FILES)))
LINT_FLAGS += $(patsubst -I%,-isystem %,$(shell pkg-config --cflags-only-I mpi 2>/dev/null))
# The analyzer's default of 225,000 nodes a function takes minutes more.
ANALYZER_BOUND := -Xclang -analyzer-config -Xclang max-nodes=12000

.PHONY: lint lint-layout lint-shell lint-includes lint-inputs format
lint:
	@scripts/need-packages build lint
	@$(MAKE) $(SUBMAKE_FLAGS) --silent --keep-going --output-sync \
		lint-layout lint-shell lint-includes $(LINT_STAMPS)

lint-layout:
	clang-format --dry-run --Werror $(C_FILES)

lint-shell:
	shellcheck $(SHELL_FILES)

lint-includes:
	scripts/check-includes $(C_FILES)
	scripts/check-layout $(C_FILES)

# A generated header is made a prerequisite of lint-inputs, and its folder added to LINT_FLAGS.
$(BUILD)/lint/%.ok: %.c $(wildcard .clang-tidy tests/.clang-tidy) | lint-inputs
	@mkdir -p $(@D)
	$(CC) $(PROJECT_FLAGS) $(CPPFLAGS) $(LINT_FLAGS) -Werror -fsyntax-only -MMD -MP -MT $@ -MF $(@:.ok=.d) $<
	clang-tidy --quiet $< -- $(PROJECT_FLAGS) $(CPPFLAGS) $(LINT_FLAGS) $(ANALYZER_BOUND) -fno-caret-diagnostics
	@touch $@

format:
	clang-format -i $(C_FILES)
