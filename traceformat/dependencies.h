/* Works out which earlier records each one must wait for, by name, byte range and attribute. */
#pragma once

#include "traceformat/source.h"

typedef struct Dependencies Dependencies;

/* Those that lie `horizon` records back or more are left out, and cost no memory. */
Dependencies *dependencies_open(uint32_t horizon);
/* Takes the records in order. Sets this one's barrier, and its list, which has the nearest first
 * and lasts until the next call.
 */
void dependencies_add(Dependencies *all, Record *record);
void dependencies_close(Dependencies *all);

/* Works them out anew, for those who look further back than a trace does. */
Source *dependencies_filter(Source *inner, uint32_t horizon);
