/* A run's document, for a terminal. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "base/console/wrap.h"

enum { LABEL_WIDTH = 12 };

/* A line of figures after a label. */
#define TEXT_ROW(out, label, format, ...) \
    wrap_line(out, LABEL_WIDTH, "%-*s" format, LABEL_WIDTH, label, __VA_ARGS__)

/* All of it. The rest are its parts. */
void result_text(FILE *out, const json_t *run);

/* Why the figures are not valid; nothing if they are. It comes before any of them. */
void result_text_validity(FILE *out, const json_t *run);
/* The headline figures, and what limited the rate. */
void result_text_overview(FILE *out, const json_t *run);
void result_text_mount(FILE *out, const json_t *mount);
void result_text_verified(FILE *out, const json_t *run);
void result_text_wrong_answers(FILE *out, const json_t *run);
/* Mismatches, wrong answers, skips and trouble with the server; nothing when there were none. */
void result_text_problems(FILE *out, const json_t *run);
/* Of what result_json_spread wrote. */
void result_text_spread(FILE *out, const char *label, const json_t *spread);
/* As a line of bars, each for the highest figure under `key` in its part of the timeline. */
void result_text_rates(FILE *out, const json_t *timeline, const char *key);
/* The rate over time, as a line of bars. */
void result_text_timeline(FILE *out, const json_t *timeline, bool with_lateness);
