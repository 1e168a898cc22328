/* The quality of a capture in words: what was lost, unreadable, inferred and inserted, and what to
 * do about it. */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "traceformat/summary.h"

/* Whether nothing was lost, unreadable, inferred or inserted. */
bool account_is_clean(const Summary *summary);
/* Sets the error to the commonest cause for which traffic was not decrypted. Returns false. */
bool account_explain_encryption(const uint64_t tallies[TALLY_COUNT], Error *error);
/* One line for a clean capture; otherwise a heading and an indented line for each finding. */
void account_print(FILE *stream, const Summary *summary);
/* Lists, with commas, what SMB did that the trace has no counterpart for. */
void account_print_untranslated(FILE *stream, const uint64_t tallies[TALLY_COUNT]);
