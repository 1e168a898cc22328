/* --require: conditions on a result, which decide the exit status. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "tools/cli/options.h"

/* Whether the text is a condition on a figure that the running command gives. */
bool requirement_check(const char *text, Error *error);
/* Adds `requirements` to a finished document, and prints them if `out` is not NULL. */
void requirements_judge(const TextList *texts, json_t *document, FILE *out);
/* Of all that this process has judged. The error names the first that did not hold. */
bool requirements_all_held(Error *error);
