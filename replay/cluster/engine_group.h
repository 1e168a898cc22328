/* The engines that make one measured play in this process, and their share of it. */
#pragma once

#include "replay/run/export.h"

/* Which ranks play this rank's copies, and with how many engines each. */
typedef struct Placement {
    uint32_t engines;
    uint32_t members; /* 1 unless a copy is shared between ranks */
    uint32_t member;  /* 0 for the rank that built the image */
    uint32_t first_rank;
    uint32_t rank_step;
} Placement;

typedef struct EngineGroup EngineGroup;

/* Divides the work, and mounts the target for each engine. All arguments must outlive the group. */
EngineGroup *engine_group_open(Export *export, const RunOptions *options, const Plan *plan,
                               const Streams *streams, Placement placement, Error *error);
/* Opens the connections, and sets up each client. */
bool engine_group_connect(EngineGroup *group, Error *error);
/* `verifier` may be NULL, and `data_epoch` is as in a Play. */
bool engine_group_play(EngineGroup *group, struct Verifier *verifier, uint32_t data_epoch,
                       Result *result, Error *error);
/* Gives the export's own engine what the others have learnt. Takes NULL. */
void engine_group_close(EngineGroup *group);
