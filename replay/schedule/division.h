/* Who plays what, where several engines make one run, in one process or on many hosts. Each is a
 * player, and has whole clients. Where the clients of one copy go to several players, each player
 * hears of the ends of those records that its own may have to wait for. */
#pragma once

#include "base/sparse.h"
#include "replay/load/mixer.h"

/* Every player works out the same one, and nothing changes it afterwards. */
typedef struct Division {
    uint32_t players;
    bool splits_copies;
    bool tells_all;          /* every player hears of every record */
    uint32_t *player_of;     /* by client, like the next */
    uint32_t *lane_of;       /* its place among its player's clients */
    uint32_t *client_counts; /* by player */
    Sparse objects;          /* of ObjectUsers */
} Division;

typedef struct Player {
    const Division *division; /* NULL for one that plays alone */
    uint32_t number;
} Player;

/* Gives out whole copies. */
void division_by_copies(Division *division, const Streams *streams, uint32_t players);
/* Gives out clients, which takes two passes over the records. `see` is shown each of them. Call
 * division_free whatever the outcome. */
bool division_by_clients(Division *division, const Streams *streams, uint32_t players,
                         bool tells_all, void (*see)(void *context, Record *record), void *context,
                         Error *error);
void division_free(Division *division);

/* A bit for each player that hears of the record; those 64 apart share one. */
uint64_t division_audience(const Division *division, const Record *record);

static inline bool audience_has(uint64_t audience, uint32_t player)
{
    return audience >> player % 64 & 1;
}

static inline bool player_shares(Player player)
{
    return player.division && player.division->splits_copies;
}

static inline bool player_has_client(Player player, uint32_t client)
{
    return !player.division || player.division->player_of[client] == player.number;
}

static inline bool player_reads(Player player, const Stream *stream)
{
    return player_shares(player) || player_has_client(player, stream->client_base);
}

/* Whether it is the player's own record, or one that it hears of. */
static inline bool player_follows(Player player, const Record *record)
{
    return player_has_client(player, record->client) ||
           audience_has(division_audience(player.division, record), player.number);
}

/* player_source.c: the plan's records that the player follows. Those of others have
 * RECORD_ELSEWHERE, and dependencies count only these. */
Source *player_open_source(Player player, const Streams *streams, const Plan *plan, Error *error);
