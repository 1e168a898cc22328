/* Single calls of a result, as text. */
#pragma once

#include <stdio.h>

#include "tools/report/document.h"

/* With the earlier call that it contradicts. */
void finding_print(FILE *out, const json_t *finding);
/* Slow or unanswered ones. Prints nothing, not even the heading, if there are none. */
void finding_print_calls(FILE *out, const char *heading, const json_t *calls);
