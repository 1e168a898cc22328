/* The one life cycle of a run on one server, from mounting to clean-up. Every command and every
 * search goes through here. With several ranks, all make the same calls with the same plan: each
 * plays its share of the copies in a folder of its own, and all get the same result. */
#pragma once

#include "replay/run/export.h"
#include "replay/run/image.h"

typedef struct Workspace Workspace;

/* Mounts the target. Nothing is written before the first workspace_ensure. */
Workspace *workspace_open(const RunOptions *options, Error *error);
/* Makes the server hold the tree that the plan starts from: it builds that in a new folder, or
 * with `existing` adopts an image, and puts it back if a run has changed it. When called again it
 * adds the entries that the loads' maps give now: that is how a file set grows between trials. */
bool workspace_ensure(Workspace *workspace, const Plan *whole, Error *error);
/* Warm-up, measurement and, with --verify, the check of the whole tree. When it fails or is
 * interrupted, `result` (from NEW: it is large) holds what was measured up to then. */
bool workspace_play(Workspace *workspace, const Plan *whole, Result *result, Error *error);
/* Deletes the folder, unless it is to be kept, and frees the workspace, which may be NULL. After
 * work that has not `succeeded`, the first error stays. */
bool workspace_close(Workspace *workspace, bool succeeded, Error *error);

/* In place of a play: fills in what was built, and what --verify found on the way. */
void workspace_describe(Workspace *workspace, const Plan *whole, Result *result);
/* What the export has free, as the leader sees it; UINT64_MAX where the server does not count. */
Room workspace_free_room(Workspace *workspace);
/* What workspace_ensure would add on all ranks, and how much the plan may then grow. */
ImageSize workspace_size_to_build(Workspace *workspace, const Plan *whole);
/* With `existing`: takes the folder of a workload's file set, and tells what it was laid out by. */
bool workspace_find_set(Workspace *workspace, const Plan *whole, SetOrigin *origin, Error *error);
