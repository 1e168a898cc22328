/* A result for a terminal. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "replay/result/result.h"

/* Pieces that info shares: a line of figures; columns for median and p99, and in full also for mean
 * and max; the rate over time as a line of bars. */
void result_text_spread(FILE *out, const char *name, const Histogram *histogram);
void result_text_percentiles(FILE *out, const Histogram *histogram, bool in_full);
void result_text_timeline(FILE *out, const Timeline *timeline, bool with_lateness);

/* The headline figures, and what limited the rate. */
void result_text_overview(FILE *out, const Result *result, const json_t *document);
/* Why it is not valid, and its headline. */
void result_text_opening(FILE *out, const Result *result, const json_t *document);
/* Counts and latency by operation, beside the traced server's where there was one. */
void result_text_operations(FILE *out, const Result *result);
/* Mismatches, wrong answers, skips and trouble with the server; nothing when there were none. */
void result_text_problems(FILE *out, const Result *result);
/* Why the figures are not valid; nothing if they are. It comes before any of them. */
void result_text_validity(FILE *out, const Result *result);
void result_text_verified(FILE *out, const Result *result);
