/* Clears folders on the server, going by their listings, so that whatever a run left there goes. */
#pragma once

#include "base/console/progress.h"
#include "replay/engine/engine.h"

/* A name in one of the folders that are cleared. */
typedef struct ListedBelow {
    ObjectId top;
    bool is_deep; /* it lies in a folder below that one, which is to go too */
    Bytes name;
} ListedBelow;

typedef struct Removal {
    const ObjectId *tops; /* the folders, which stay */
    size_t top_count;
    ObjectId first_free_id; /* it may use this number and all above */
    bool (*is_doomed)(const void *context, const ListedBelow *listed);
    const void *context;
    Progress *progress; /* may be NULL */
    bool outlasts_interrupt;
    bool may_rename;  /* a folder that will not go; so its new name must be doomed too */
    bool is_own_work; /* this engine made all that is there */
} Removal;

/* Works by handles, and only on plain names, so it follows no link and cannot leave the folders.
 * If something will not go it is left, and `complaint` has the last refusal; else that is empty. */
bool removal_run(Engine *engine, const Removal *removal, Error *complaint, Error *error);
