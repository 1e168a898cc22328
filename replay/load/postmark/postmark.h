/* One run of PostMark as a Load: each copy is one client that makes one call at a time. */
#pragma once

#include "replay/load/plan.h"
#include "replay/load/postmark/draw.h"

/* What one copy does. */
typedef struct PostmarkTally {
    uint64_t deeds[PHASE_COUNT][DEED_KINDS];
    uint64_t bytes_read;
    uint64_t bytes_written;
} PostmarkTally;

typedef struct Postmark Postmark;

/* Goes through the run on paper, and fails if it would run out of files. The configuration must
 * outlive it. */
Postmark *postmark_open(const PostmarkConfig *config, Error *error);
const PostmarkTally *postmark_tally(const Postmark *postmark);
/* Makes the load's records those of one phase, so that each can be timed, and sets the plan's
 * loads, speed, order and seed. The phases must be played in order, each to its end. */
void postmark_stage(Postmark *postmark, PostmarkPhase phase, Plan *plan);
void postmark_close(Postmark *postmark);

static inline uint64_t postmark_total(const PostmarkTally *tally, DeedKind kind)
{
    return tally->deeds[PHASE_CREATION][kind] + tally->deeds[PHASE_TRANSACTIONS][kind] +
           tally->deeds[PHASE_DELETION][kind];
}
