/* The one folder in an export that a run works in, with its markers. */
#pragma once

#include <limits.h>

#include "replay/load/plan.h"
#include "replay/run/export.h"
#include "replay/run/marker.h"

enum { RUN_FOLDER = EXPORT_OBJECT + 1, MARKER_OBJECT };

typedef struct RunFolder {
    Export *export;
    char name[NAME_MAX + 1];
    ImageNote note;
    bool made;       /* it is this run's own */
    bool adopted;    /* it is an image that this run uses */
    bool was_shared; /* as folder_share has it */
    bool is_used;    /* it is an image that a run has changed */
    bool by_names; /* it was built from a capture in trace format 1, so only its names can match */
    uint32_t data_epoch; /* of the last measured play */
} RunFolder;

/* Makes the folder, or with --existing adopts it, and marks it as in use. Does so only once. */
bool folder_enter(RunFolder *folder, const Plan *plan, const RunOptions *options, Error *error);
/* In a mount, the folder is closed to this host's other users, but for an image that is at rest. */
bool folder_share(RunFolder *folder, bool is_shared, Error *error);
/* Before anything in an adopted image is changed; and if nothing was after all. */
bool folder_mark_used(RunFolder *folder, Error *error);
void folder_unmark_used(RunFolder *folder);
/* Deletes a folder that the run made, or marks it as kept. Leaves an adopted one in place. */
bool folder_leave(RunFolder *folder, bool keep, Error *error);

/* `attributes->known` is 0 if there is no folder of that name. */
bool folder_look_up(RunFolder *folder, Attributes *attributes, Error *error);
/* Whether the run that the `live` marker names goes on, here or on another host. */
bool folder_in_use(RunFolder *folder, const Attributes *attributes, const MarkerText *live,
                   bool *in_use, Error *error);
bool folder_delete(RunFolder *folder, Error *error);

/* The text is empty if the folder has no such marker. */
bool folder_read_marker(RunFolder *folder, const char *name, MarkerText *text, Error *error);
bool folder_write_marker(RunFolder *folder, const char *name, const MarkerText *text, Error *error);
bool folder_remove_marker(RunFolder *folder, const char *name, Error *error);
