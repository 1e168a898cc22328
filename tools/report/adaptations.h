/* How a run adapted to its target, as JSON and as text. */
#pragma once

#include <stdio.h>

#include "replay/result/adaptation.h"
#include "tools/report/document.h"

/* [{cause, effect, count}], of those whose count is not 0. */
json_t *adaptations_json(const uint64_t counts[ADAPTATION_COUNT]);
/* Adds a run's to a list that may have several servers', by `target`. */
void adaptations_gather(json_t *list, const char *target, const uint64_t counts[ADAPTATION_COUNT]);
/* Prints nothing for an empty list. */
void adaptations_print(FILE *out, const char *heading, const json_t *list, bool with_counts);
/* Adds a note for each in the document's list. */
void adaptations_note(json_t *document);
