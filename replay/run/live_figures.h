/* The figures of a measurement while it runs, as rows under a heading on standard error. */
#pragma once

#include "replay/run/meter.h"

typedef struct LiveFigures {
    Meter meter;       /* shows the warm-up, and has the totals */
    Nanos planned;     /* the length that the schedule gives; 0 if there is none */
    Nanos limit;       /* at which it is cut off; 0 likewise */
    Nanos interval;    /* of the rows; 0 for none */
    bool is_asked_for; /* the interval is the user's */
    bool redraws;      /* one row, on a terminal */
    bool has_heading;
    uint64_t warmed; /* records of the warm-up */
    Nanos next_row;
    PlayProgress last; /* where the last row ended */
} LiveFigures;

/* `interval` is 0 for the usual: a row that is redrawn on a terminal, and else one a minute. */
LiveFigures live_start(Nanos interval, bool quiet);
void live_show(LiveFigures *live, const PlayProgress *now);
void live_end(LiveFigures *live, const PlayProgress *end);
