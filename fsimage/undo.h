/* The calls that turn the tree which a trace leaves back into its initial image, and give up the
 * opens and locks that it leaves. They grow with what the trace changes, not with the image. */
#pragma once

#include "base/arena.h"
#include "base/table.h"
#include "traceformat/source.h"

typedef struct Restoration {
    ARRAY(Record) records;
    size_t clearing; /* so many take away what is in the way; the others must wait for them */
    Arena names;
    /* What the trace did. */
    Table changes;
    Table holds;
    Table xattrs;
} Restoration;

void restoration_init(Restoration *restoration);
/* Takes each record of the trace, in order. */
void restoration_see(Restoration *restoration, const Record *record);
/* After the last of them: fills in `records`. */
bool restoration_plan(Restoration *restoration, Load *load, Error *error);
void restoration_free(Restoration *restoration);
