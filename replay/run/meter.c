#include "replay/run/meter.h"

#include <stdio.h>

#include "base/units.h"

/* How many bytes take as long to write as a small call takes. */
#define BYTES_PER_CALL 32768.0

Meter meter_start(const char *label, bool quiet)
{
    return (Meter){.progress = progress_start(label, quiet)};
}

void meter_show(void *context, const PlayProgress *now)
{
    Meter *meter = context;
    double share = -1;
    if (meter->records > 0)
        share = ((double)now->finished + (meter->bytes ? (double)now->bytes / BYTES_PER_CALL : 0)) /
                ((double)meter->records + (double)meter->bytes / BYTES_PER_CALL);
    char detail[160];
    snprintf(detail, sizeof detail, "%s op/s, %s/s%s%s%s",
             units_count(progress_rate(&meter->progress, now->finished)).text,
             units_size(progress_rate(&meter->progress, now->bytes)).text, now->errors ? ", " : "",
             now->errors ? units_count(now->errors).text : "", now->errors ? " errors" : "");
    progress_show(&meter->progress, share, detail);
}

void meter_end(Meter *meter)
{
    progress_end(&meter->progress);
}
