/* Records and entries as lines of text. The paths must be safe to show; all else is made so. */
#pragma once

#include <stdio.h>

#include "traceformat/entry.h"

/* `path` is that of the object with the name; `other_path` that of `other`, with RENAME's name. */
void record_print(FILE *out, const Record *record, const char *client, const char *path,
                  const char *other_path);
void entry_print(FILE *out, const Entry *entry, const char *path);

/* The parts that a script spells in the same way. Each starts with a space. */
void text_print_quoted(FILE *out, const char *label, const char *safe);
void text_print_number(FILE *out, const char *label, uint64_t number, bool shown);
/* A time that is set has whole seconds only, unless it is `exact`. */
void record_print_arguments(FILE *out, const Record *record, bool exact);
void record_print_flags(FILE *out, uint32_t flags);
void entry_print_attributes(FILE *out, const Entry *entry);

/* NULL past the last. */
const char *record_flag_name(unsigned bit);
/* What `how` is called for that operation; NULL if it goes by its number. */
const char *record_how_name(Op op, uint32_t how);
