/* A comparison as the keys and sentences of its document. docs/searching.md lists the keys. */
#pragma once

#include <jansson.h>

#include "tools/search/comparison.h"

/* Adds `comparisons` and the conclusion. Servers are called A, B, C... */
void comparison_conclude(json_t *document, const Comparison *comparison);
/* To the list `servers`. The target is safe to print. */
void comparison_add_server(json_t *document, const Comparison *comparison, size_t server,
                           const char *target);
