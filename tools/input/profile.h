/* What kind of load some traces are, when they start together. docs/reference/json.md lists the
 * keys. */
#pragma once

#include <jansson.h>

#include "replay/load/plan.h"

/* Sets `profile` in the document. It takes a pass over the plan's loads. */
bool profile_add(json_t *document, const Plan *traces, Error *error);
