/* Where a command's result goes. */
#pragma once

#include <jansson.h>

#include "tools/cli/command.h"
#include "tools/report/document.h"

typedef struct OutputOptions {
    const char *json;
    const char *html;
    const char *csv;
    const char *title;
    bool quiet;
    TextList labels;
    TextList requirements;
} OutputOptions;

/* Tables for an OutputOptions. */
extern const Option output_options[];        /* --json, --quiet */
extern const Option output_report_options[]; /* --html, --csv, --title */
extern const Option output_result_options[]; /* --label, --require */

/* Call before the work: fails if an output cannot be written, is an input or another output, or
 * would replace a file of another kind. */
bool output_check(const OutputOptions *options, const TextList *inputs, Error *error);
/* Fails if two outputs name one place. A NULL path passes. */
bool output_check_apart(const char *path, const char *other, Error *error);
/* Standard output, or NULL when a document goes there instead. */
FILE *output_text_stream(const OutputOptions *options);
/* A new document with `format_version`, `kind` (the command), `nfsplay_version`, `command` and
 * `date`. */
json_t *output_document(const char *kind);
void output_add_label(const OutputOptions *options, json_t *document);
/* Writes the document in each form that was asked for, and releases it. */
bool output_write(const OutputOptions *options, json_t *document, Error *error);
