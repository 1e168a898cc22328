/* Brings an adopted image in line with its map. That is needed for a file set that a run has used,
 * and for an image that an earlier release built from a capture, of which this one may infer
 * another type or size for an object. */
#pragma once

#include "base/table.h"
#include "replay/engine/engine.h"
#include "replay/load/mixer.h"

typedef struct Mending {
    bool is_file_set;
    Table differing; /* by object */
    /* Of a file set: */
    Table names; /* that belong to it, by their hash */
    ARRAY(ObjectId) folders;
    bool lacks_folder; /* which no run removes */
} Mending;

Mending mending_new(bool is_file_set);
void mending_free(Mending *mending);
/* Takes in an answer to the play that adopts the image. */
void mending_compare(Mending *mending, const Record *record, const Reply *reply);
/* Removes what a run has added to a file set. Names that no run makes are left alone. */
bool mending_remove_strays(Mending *mending, Engine *engine, const Streams *streams, Error *error);
/* Makes again what differs. */
bool mending_rebuild(const Mending *mending, Engine *engine, const Streams *streams, Error *error);
