/* "compare" on results that --json saved. */
#pragma once

#include "tools/cli/output.h"

/* The first file belongs to the baseline. `percentile` is 0 for means. */
Exit saved_comparison_run(const TextList *paths, const OutputOptions *output, double confidence,
                          double percentile, Error *error);
