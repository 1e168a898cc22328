/* How long a trace's work takes, from the keys that result_json_add_run_time writes. */
#pragma once

#include "tools/report/document.h"
#include "tools/report/report_table.h"

/* Adds the answer to the conclusion of `to`. `verb` is "took" or "would take". */
void run_time_conclude(json_t *to, const json_t *run, const char *verb);
/* The answer and its tables. */
void run_time_text(FILE *out, const json_t *run, const char *verb);
void run_time_html(FILE *out, const json_t *run);
