/* The progress bar of a play that is not measured. */
#pragma once

#include "base/console/progress.h"
#include "replay/engine/engine.h"

/* Of the totals, each is 0 if it is not known. */
typedef struct Meter {
    Progress progress;
    uint64_t records;
    uint64_t bytes;
} Meter;

Meter meter_start(const char *label, bool quiet);
/* A Play's progress hook, whose context starts with a Meter. */
void meter_show(void *context, const PlayProgress *now);
void meter_end(Meter *meter);
