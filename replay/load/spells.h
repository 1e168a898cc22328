/* A load that is busy for a while, then idle, and so on. A spell begins with the measurement. */
#pragma once

#include "base/clock.h"
#include "base/common.h"

/* Unless both are above 0, the load is always busy. */
typedef struct Spells {
    Nanos busy;
    Nanos idle;
} Spells;

/* 0 for a load that is always busy. */
static inline Nanos spells_period(Spells spells)
{
    return spells.busy > 0 && spells.idle > 0 ? spells.busy + spells.idle : 0;
}

/* Rounds down, since times in the warm-up are negative. */
static inline int64_t spells_whole(Nanos time, Nanos length)
{
    return time / length - (time % length < 0);
}

/* How long the load has been busy at that time of the measurement. */
static inline Nanos spells_busy_time(Spells spells, Nanos time)
{
    Nanos period = spells_period(spells);
    if (period == 0)
        return time;
    int64_t past = spells_whole(time, period);
    return past * spells.busy + MIN(time - past * period, spells.busy);
}

/* The reverse, which always gives a time within a spell. */
static inline Nanos spells_clock_time(Spells spells, Nanos busy_time)
{
    if (spells_period(spells) == 0)
        return busy_time;
    int64_t pauses = spells_whole(busy_time, spells.busy);
    return pauses < (NEVER - busy_time) / spells.idle ? busy_time + pauses * spells.idle : NEVER;
}
