/* Calls that were captured on both sides of a NAT or proxy: how to know a copy, and which hosts are
 * the true ones. */
#pragma once

#include "base/clock.h"
#include "preprocess/state/checkpoint.h"

#define COPY_PATIENCE (500 * MILLISECOND) /* between the two sides of a proxy */
#define COPY_SKEW (5 * MILLISECOND)       /* between the time stamps of two interfaces */

/* What a call's packets say beyond its hosts. */
typedef struct Passage {
    uint32_t path;        /* a hash of both addresses and ports; never 0 */
    uint32_t sender;      /* a hash of the credential, which names the client's machine */
    uint32_t packet_mark; /* a field that a NAT leaves alone and a proxy does not */
    uint16_t server_port;
    uint8_t hops_left;
} Passage;

typedef struct CallEnds {
    uint32_t client;
    uint32_t server;
} CallEnds;

/* A call at one point of its way. */
typedef struct Crossing {
    Nanos time; /* as captured */
    CallEnds ends;
    Passage passage;
    uint32_t lasted; /* nanoseconds until its reply, at most COPY_PATIENCE; 0 before that */
} Crossing;

typedef struct Translations {
    Table paths;               /* TranslatedPath by Passage.path, oldest first */
    Table far_sides;           /* the CallEnds of copies that had been rewritten, oldest first */
    uint8_t uncopied[1 << 16]; /* by Passage.path: its calls since the last that had a copy */
} Translations;

void translations_init(Translations *translations);
void translations_checkpoint(Translations *translations, Checkpoint *checkpoint);
void translations_free(Translations *translations);
/* The client nearer the call's source, and the server nearer its goal. */
CallEnds translations_learn(Translations *translations, const Crossing *first,
                            const Crossing *copy);
void translations_note_uncopied(Translations *translations, const Crossing *crossing);
/* The true hosts of a call of which no copy has been seen, perhaps because that was lost. */
CallEnds translations_ends(const Translations *translations, const Crossing *crossing);

/* For calls with the same xid, procedure and arguments: whether they are one, seen at two points.
 */
bool crossing_is_copy(const Translations *translations, const Crossing *first,
                      const Crossing *second);

static inline void crossing_answer(Crossing *crossing, Nanos time)
{
    crossing->lasted = (uint32_t)MIN(MAX(time - crossing->time, 1), COPY_PATIENCE);
}

static inline bool ends_equal(CallEnds a, CallEnds b)
{
    return a.client == b.client && a.server == b.server;
}
