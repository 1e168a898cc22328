/* The calls that turn the tree which a trace leaves back into its initial image, and give up the
 * opens and locks that it leaves. They grow with what the trace changes, not with the image. */
#pragma once

#include "base/arena.h"
#include "base/table.h"
#include "traceformat/source.h"

typedef struct Undo {
    ARRAY(Record) records;
    size_t clearing; /* so many take away what is in the way; the others must wait for them */
    Arena names;
    /* What the trace did. */
    Table changes;
    Table holds;
    Table xattrs;
} Undo;

void undo_init(Undo *undo);
/* Takes each record of the trace, in order. */
void undo_see(Undo *undo, const Record *record);
/* After the last of them: fills in `records`. */
bool undo_plan(Undo *undo, Load *load, Error *error);
void undo_free(Undo *undo);
