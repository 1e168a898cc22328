/* Reports, rendered from JSON documents alone: a saved result reads just as a fresh one does. Any
 * JSON is safe to pass; what is missing or misshapen is left out. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "base/error.h"
#include "base/text.h"

/* Fails unless the document is of a kind that has a report, with the keys that make it one. */
bool report_check(const json_t *document, const char *name, Error *error);
/* Fills two arrays: with the results, and with a name for each that tells it from the others. */
bool report_read(const char *const *paths, size_t count, json_t *documents, json_t *names,
                 Error *error);
/* The oldest results do not say whether they are valid. */
void report_judge_older(json_t *document);
/* The host, cores and kernel that the calls came from. */
SafeText report_client(const json_t *document);

/* The main table and the conclusion of a search. */
void report_text(FILE *out, const json_t *document);
/* `documents` is an array. With more than one, they are set side by side under their `names`, an
 * array of strings that is otherwise unused. */
void report_html(FILE *out, const json_t *documents, const json_t *names);
void report_csv(FILE *out, const json_t *documents, const json_t *names);

/* Writes each form whose path is not NULL. */
bool report_write(const char *html_path, const char *csv_path, const json_t *documents,
                  const json_t *names, Error *error);
