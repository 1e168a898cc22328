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
    LiveNameList declared; /* since the last record */
    ObjectId made_by_root; /* for its caller, by the last record */
    bool started;
    bool starts_at_zero; /* and not with the first record */
} Extraction;

/* Adds to the live tree a name that was there from the start. The trace will have it even if no
 * record uses it. Free `declared` at the end. */
void extract_entry(Extraction *extraction, const Entry *entry);
/* Plays the record on the live tree too. `chained` is whether it goes on with the COMPOUND last
 * extracted.
 */
void extract_record(Extraction *extraction, const Record *record, bool chained);
