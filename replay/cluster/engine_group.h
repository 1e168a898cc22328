/* The engines that make one measured play in this process, and their share of it. */
#pragma once

#include "replay/load/mixer.h"
#include "replay/run/export.h"

/* Which ranks play this rank's copies, and with how many engines each. */
typedef struct Lineup {
    uint32_t engines;
    uint32_t members; /* 1 unless a copy is shared between ranks */
    uint32_t member;  /* 0 for the rank that built the image */
    uint32_t first_rank;
    uint32_t rank_step;
} Lineup;

typedef struct Team Team;

/* Why the clients of one copy cannot go to several engines; NULL if they can. */
const char *team_cannot_split(const Export *export, const RunOptions *options, const Plan *plan);
/* What --engines asks for, as far as the plan can use them; else what suits the load and the host.
 */
uint32_t team_choose_engines(const Export *export, const RunOptions *options, const Plan *plan,
                             uint32_t members);

/* Divides the work, and mounts the target for each engine. All arguments must outlive the team. */
Team *team_open(Export *export, const RunOptions *options, const Plan *plan, const Streams *streams,
                Lineup lineup, Error *error);
/* Connects, and sets up each client. */
bool team_introduce(Team *team, Error *error);
/* `verifier` may be NULL. */
bool team_play(Team *team, struct Verifier *verifier, Result *result, Error *error);
/* Gives the export's own engine what the others have learnt. Takes NULL. */
void team_close(Team *team);
