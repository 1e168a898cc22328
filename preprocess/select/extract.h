/* Adds to a history the chosen records of a trace, as though only they had been captured, but with
 * the true place and attributes of everything that they use. */
#pragma once

#include "preprocess/history.h"
#include "preprocess/select/live_tree.h"

typedef struct Extraction {
    History *history;
    const Summary *source;
    LiveTree *live_tree;
    uint64_t sequence;
    Nanos time; /* of the record in hand, since 1970 */
    uint32_t client;
    ObjectId padded; /* if it is a folder, it keeps its size: the names left out become padding */
    bool started;
} Extraction;

/* Plays the record on the live tree too. `chained` is whether it goes on with the COMPOUND last
 * extracted.
 */
void extract_record(Extraction *extraction, const Record *record, bool chained);
