/* First guesses at the records that a finding needs, from the boldest to the most careful. */
#pragma once

#include "replay/result/result.h"
#include "traceformat/trace.h"

typedef enum Guess {
    GUESS_PAIR,         /* the call, and the one that it contradicts */
    GUESS_SAME_FILES,   /* and all before it on their files */
    GUESS_DEPENDENCIES, /* and all that those waited for */
    GUESS_ALL_BEFORE,
    GUESS_COUNT,
} Guess;

/* Gives a flag for each record, to free; or NULL, with the error. */
bool *needed_records(Trace *trace, const Finding *finding, Guess guess, Error *error);
