/* A few records played from a list: for setting up and for finding things out. */
#pragma once

#include "replay/engine/engine.h"

/* Every fault ends the play; or only one that shows the export to be full. */
FaultPolicy tolerate_nothing, tolerate_unless_full;

/* `play` gives all but the schedule. Records are numbered from 1. */
bool engine_play_list(Engine *engine, Play play, const Record *records, size_t count, Error *error);

/* What is kept of a reply. */
typedef struct Answer {
    Status status;
    Attributes object;
    Attributes subject;
    FileSystemFacts facts;
    char text[512]; /* a link's target, cut to fit */
} Answer;

/* Fails only if no answer came: the status is the caller's to judge. It is not stopped by a first
 * interrupt, so that the caller always learns what it has made. */
bool engine_ask(Engine *engine, Record record, Answer *answer, Error *error);
