/* Empties a folder on the server, going by its listings, so that whatever a run left there goes. */
#pragma once

#include "replay/engine/engine.h"

typedef struct Removal {
    ObjectId parent; /* of the next, and only looked at */
    ObjectId folder;
    ObjectId first_spare;       /* it may use this number and all above */
    bool (*spares)(Bytes name); /* names at the top to leave alone */
    void (*progress)(void *context, uint64_t removed);
    void *context;
} Removal;

/* Works by handles, and only on plain names, so it follows no link and cannot leave the folder.
 * What will not go is left, with the last refusal in `complaint`: only an RMDIR tells if it
 * matters. */
bool removal_run(Engine *engine, const Removal *removal, Error *complaint, Error *error);
