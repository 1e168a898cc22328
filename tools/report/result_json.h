/* A result as JSON. docs/reference/json.md lists the keys. */
#pragma once

#include "replay/run/workspace.h"
#include "tools/report/document.h"

/* With the names of a document's `loads`. */
json_t *result_json_by_load(const Result *result, const json_t *loads);
/* {mean, stddev, p50, p90, p99, p999, max}, in microseconds. */
json_t *result_json_spread(const Histogram *histogram);
/* [[microseconds, count]...] for the buckets in use. */
json_t *result_json_buckets(const Histogram *histogram);
/* The four outcomes, and their sum under the key `total`. */
json_t *result_json_counts(const OpCounts *counts, const char *total);
json_t *result_json_timeline(const Timeline *timeline, Nanos elapsed);
/* {name, checksum}. */
json_t *result_json_load(const Load *load);
/* How long a trace's work took against the capture. result_json_add includes it. */
void result_json_add_run_time(json_t *document, const Result *result);
/* Adds what was measured to `document`. */
void result_json_add(json_t *document, const Result *result);
/* Adds what is needed to repeat the run: `target`, `seed`, `loads` and `settings`. */
void result_json_add_setup(json_t *document, const RunOptions *options, const Plan *plan);
json_t *result_json_finding(const Finding *finding);
json_t *result_json_verified(const Result *result);
/* {reason: count}, added to what `excused` holds already. */
void result_json_add_excused(json_t *excused, const Result *result);

/* Reading them back. `percentile` is 0 to 1, or 0 for the mean. */

/* Its key in a spread; NULL if only the buckets give it. */
const char *result_json_statistic_key(double percentile);
/* Of `times` such as "latency_us"; NAN if the run or operation has none. */
double result_json_statistic(const json_t *run, const char *times, double percentile);
/* Returns how many calls it holds. */
uint64_t result_json_read_timeline(const json_t *run, Timeline *timeline, Nanos *elapsed);
