/* Trials as JSON, in results and in a saved search. docs/reference/json.md lists the keys. */
#pragma once

#include <jansson.h>

#include "tools/search/confidence.h"
#include "tools/search/trial.h"

json_t *interval_json(Interval interval);
json_t *trial_json(const Trial *trial);
json_t *trials_json(const TrialList *trials);
/* False if a key is missing or its value impossible. */
bool trial_from_json(const json_t *object, Trial *trial);
