/* One pass of a looped trace, and what puts its tree back. */
#pragma once

#include "fsimage/undo.h"
#include "replay/load/plan.h"

enum { ROUND_MARKS = 1024 };

typedef struct Round {
    Load *load;
    Plan once; /* to read it in its own time */
    uint64_t records;
    Nanos length;
    Nanos marks[ROUND_MARKS]; /* the times of records at even steps through it */
    size_t mark_count;
    Undo undo;
} Round;
