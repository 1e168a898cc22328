/* With fewer copies than ranks, the further ranks join the others' folders, and each plays
 * some of a copy's clients there. */
#pragma once

#include "replay/cluster/engine_group.h"
#include "replay/run/folder.h"

/* All ranks call it once the images are built. Gives this rank's placement; its `engines` is 0 if
 * the rank shares no copy. One that joins has then entered the folder, and has yet to look up its
 * files.
 */
bool shared_copy_arrange(RunFolder *folder, const RunOptions *options, const Plan *whole,
                         Placement *placement, Error *error);
