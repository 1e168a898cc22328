# The manual page and bash completion, `make install` and `make uninstall` [PREFIX=] [DESTDIR=].

PREFIX ?= /usr/local
VERSION := $(shell sed -n 's/.*define NFSPLAY_VERSION "\(.*\)"/\1/p' tools/cli/command.h)
# Of the last commit, so that a build can be repeated.
SOURCE_DATE_EPOCH ?= $(or $(shell git log -1 --format=%ct 2>/dev/null),$(shell date -r Makefile +%s))

MANUAL_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tools/manual/*.c))

all: $(BUILD)/nfsplay.1 $(BUILD)/nfsplay.bash

$(BUILD)/write-manual: $(MANUAL_OBJECTS) $(COMMAND_OBJECTS) $(BUILD)/libnfsplay.a
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

$(BUILD)/nfsplay.1: $(BUILD)/write-manual
	$< page $(shell date -u -d @$(SOURCE_DATE_EPOCH) +%F) >$@.new && mv $@.new $@

$(BUILD)/nfsplay.bash: $(BUILD)/write-manual
	$< completion >$@.new && mv $@.new $@

# Quoted where they are used: a prefix may have spaces.
BIN = $(DESTDIR)$(PREFIX)/bin
SHARE = $(DESTDIR)$(PREFIX)/share
MAN = $(SHARE)/man/man1
COMPLETIONS = $(SHARE)/bash-completion/completions
DOCUMENTS := $(wildcard README.md docs/*.* docs/*/*.*)
EXAMPLES := $(wildcard sample-traces/* workloads/*)

# install_tree FILES, FOLDER: the files keep their paths.
install_tree = $(foreach folder,$(sort $(dir $1)),install -D -m 644 -t "$2/$(folder)" \
	$(foreach file,$1,$(if $(filter $(folder),$(dir $(file))),$(file))) &&) true

.PHONY: install install-base install-mpi uninstall
# mk/mpi.mk adds install-mpi where there is an MPI.
install: install-base

install-base: $(BUILD)/nfsplay $(BUILD)/nfsplay.1 $(BUILD)/nfsplay.bash
	install -D $(BUILD)/nfsplay "$(BIN)/nfsplay"
	install -D -m 644 $(BUILD)/nfsplay.1 "$(MAN)/nfsplay.1"
	install -D -m 644 $(BUILD)/nfsplay.bash "$(COMPLETIONS)/nfsplay"
	@$(call install_tree,$(DOCUMENTS),$(SHARE)/doc/nfsplay)
	@$(call install_tree,$(EXAMPLES),$(SHARE)/nfsplay)

install-mpi: $(BUILD)/nfsplay-mpi
	install -D $< "$(BIN)/nfsplay-mpi"
	umask 022 && mkdir -p "$(MAN)" "$(COMPLETIONS)"
	ln -sf nfsplay.1 "$(MAN)/nfsplay-mpi.1"
	ln -sf nfsplay "$(COMPLETIONS)/nfsplay-mpi"

# Only what `make install` puts there, and the folders of our own that this leaves empty.
uninstall:
	$(RM) $(foreach name,nfsplay nfsplay-mpi,"$(BIN)/$(name)" "$(MAN)/$(name).1" "$(COMPLETIONS)/$(name)")
	@$(RM) $(foreach file,$(DOCUMENTS:%=doc/nfsplay/%) $(EXAMPLES:%=nfsplay/%),"$(SHARE)/$(file)")
	@for folder in "$(SHARE)/doc/nfsplay" "$(SHARE)/nfsplay"; do \
		[ ! -d "$$folder" ] || find "$$folder" -type d -empty -delete; done
