/* Playing a trace again and again. A round changes its tree, so each copy gets two, its twins:
 * while one is played on, the other is put back, by calls that are spread among the round's. */
#pragma once

#include "replay/load/mixer.h"
#include "replay/load/round.h"

/* Reads each of the plan's traces, and sets its `rounds` and `twins`. Close it either way. */
bool loop_plan(Plan *plan, Error *error);
void loop_close(Plan *plan);

/* The stream's records without end, in their own time but for the plan's `max_gap`. */
Source *loop_open(const Stream *stream, const Plan *plan, Error *error);
/* The one at that place, from 0, among those that put a tree back. It waits for the whole round. */
Record loop_undo_record(const Round *round, uint64_t place);
/* Gives a twin's opens and locks numbers of their own. */
void loop_separate_states(const Stream *stream, Record *record);
/* Which of the trace's records a number in a stream stands for; 0 for none. */
uint64_t loop_traced_number(const Stream *stream, uint64_t number);
