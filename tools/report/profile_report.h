/* A document's `profile`, for people. Each of these does nothing without one. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* Adds a few sentences that sum up the load to the conclusion of `to`. */
void profile_conclude(json_t *to, const json_t *profile);
/* Rows for a list of labelled figures, and the tables that follow them. */
void profile_text_rows(FILE *out, const json_t *profile);
void profile_text_tables(FILE *out, const json_t *profile);
void profile_html(FILE *out, const json_t *profile);
