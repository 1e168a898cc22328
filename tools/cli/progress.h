/* A progress bar on standard error, drawn only when that is a terminal. */
#pragma once

#include "base/clock.h"
#include "base/common.h"

typedef struct Progress {
    const char *label;
    bool enabled;
    bool drawn;
    Nanos next_draw;
} Progress;

Progress progress_start(const char *label, bool quiet);
/* `share` is 0 to 1, or negative when the total is not known. Cheap enough to call often. */
void progress_show(Progress *progress, double share, const char *detail);
/* Wipes the bar. */
void progress_end(Progress *progress);
