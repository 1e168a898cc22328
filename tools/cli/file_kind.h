/* What a file is, by its content, so that no output destroys something that nfsplay reads. */
#pragma once

#include "tools/cli/options.h"

typedef enum FileKind {
    KIND_OTHER, /* a report, or anything that nfsplay does not read */
    KIND_CAPTURE,
    KIND_TRACE,
    KIND_SCRIPT,
    KIND_WORKLOAD,
    KIND_POSTMARK,
    KIND_RESULT,
    KIND_SAVED_SEARCH,
    KIND_PREPARE_STATE,
    KIND_KEYTAB,
    KIND_KEYLOG,
} FileKind;

/* KIND_OTHER for all but a regular file. */
FileKind file_kind(const char *path);
/* As outfile_check. Fails too if the path holds a file of a known kind that is not `own`. */
bool file_kind_check_output(const char *path, FileKind own, const TextList *inputs, Error *error);
/* For a path that could not be read as a capture: replaces the error if it is another known kind.
 */
void file_kind_explain_input(const char *path, Error *error);
