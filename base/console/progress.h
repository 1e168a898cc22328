/* How far long work is, on standard error: a bar on a terminal, and elsewhere a line now and then.
 */
#pragma once

#include "base/clock.h"
#include "base/common.h"

#define WIPE_LINE "\r\033[K"

typedef struct Progress {
    const char *label;
    bool enabled;
    bool on_terminal;
    bool drawn;
    Nanos start;
    Nanos next_draw;
} Progress;

Progress progress_start(const char *label, bool quiet);
/* Whether progress_show would show anything now. */
bool progress_is_due(const Progress *progress);
/* So much a second, since the start. */
uint64_t progress_rate(const Progress *progress, uint64_t done);
/* `share` is 0 to 1, or negative when the total is not known. Adds the time left. */
void progress_show(Progress *progress, double share, const char *detail);
/* For work that is counted in bytes. `total` is 0 when it is not known. */
void progress_show_bytes(Progress *progress, uint64_t done, uint64_t total);
/* Wipes the bar. */
void progress_end(Progress *progress);
/* Of the terminal. */
int progress_columns(void);
