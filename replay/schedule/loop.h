/* Playing a trace again and again. A round changes its tree, so each copy gets two, its twins:
 * while one is played on, the other is put back, by calls that are spread among the round's. */
#pragma once

#include "fsimage/undo.h"
#include "replay/load/mixer.h"

enum { ROUND_MARKS = 1024 };

/* One load's. */
typedef struct Round {
    Load *load;
    Plan once; /* to read it in its own time */
    uint64_t records;
    Nanos length;
    Nanos marks[ROUND_MARKS]; /* the times of records at even steps through it */
    size_t mark_count;
    Undo undo;
} Round;

/* Reads each of the plan's traces, and sets its `rounds` and `twins`. Close it either way. */
bool loop_plan(Plan *plan, Error *error);
void loop_close(Plan *plan);

/* The stream's records without end, in their own time but for the plan's `max_gap`. */
Source *loop_open(const Stream *stream, const Plan *plan, Error *error);
/* Which of the trace's records a number in a stream stands for; 0 for none. */
uint64_t loop_traced_number(const Stream *stream, uint64_t number);
