/* What a reader of a run's result wants to know first. Each adds to the conclusion of `to`. */
#pragma once

#include "tools/report/document.h"

/* Whether the server kept up with the offered rate, and how it did against the traced one. */
void headline_conclude(json_t *to, const json_t *run);
void headline_settled(json_t *to, const json_t *run);
