/* How long a trace's work takes, from the keys that result_json_add_run_time writes. */
#pragma once

#include "replay/load/plan.h"
#include "tools/report/document.h"
#include "tools/report/report_table.h"

/* Sets `elapsed_range_s` around the run's `elapsed_s`, and `range_causes`. The server's calls took
 * `added_latency` longer than in the capture. It takes a pass over the plan's traces. */
bool run_time_add_range(json_t *run, const Plan *traces, Nanos added_latency, Error *error);
/* With several traces, gives each item of a list of all their clients its `load`. */
void run_time_name_loads(json_t *clients, const Plan *traces);

/* Adds a sentence on the range, and on what widened it, to the conclusion of `to`. */
void run_time_conclude_range(json_t *to, const json_t *run, const char *subject);
/* Likewise, on a client that is slowed far more than the whole, if there is one. */
void run_time_name_worst_client(json_t *to, const json_t *run);
/* Adds the answer to the conclusion of `to`. `verb` is "took" or "would take". */
void run_time_conclude(json_t *to, const json_t *run, const char *verb);
/* The answer and its tables. */
void run_time_text(FILE *out, const json_t *run, const char *verb);
void run_time_html(FILE *out, const json_t *run);
