/* A comparison as the keys and sentences of its document. docs/reference/json.md lists the keys. */
#pragma once

#include <jansson.h>

#include "tools/search/comparison.h"

/* Adds `comparisons` and the conclusion. Servers are called A, B, C... */
void comparison_conclude(json_t *document, const Comparison *comparison);
/* To the list `trials`. `run` has the keys of a result, and `figures` are those that it gave. */
void comparison_add_trial(json_t *document, size_t server, size_t round, json_t *run,
                          const RoundFigures *figures);
/* To the list `servers`, after its trials; returns the item. The target is safe to print. */
json_t *comparison_add_server(json_t *document, const Comparison *comparison, size_t server,
                              const char *target);
