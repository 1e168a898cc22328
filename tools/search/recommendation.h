/* Which server to choose, in a sentence. */
#pragma once

#include <jansson.h>

#include "tools/search/comparison.h"

/* Sets `recommendation`, which says why there is none if there is none. */
void recommendation_add(json_t *document, const Comparison *comparison);
