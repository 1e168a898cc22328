#include "replay/schedule/clients/last_uses.h"

enum { USER_LIMIT = 256 };

/* The last records of the last two calls of one strand on one object. */
typedef struct StrandUse {
    uint64_t strand;
    uint64_t last;
    uint64_t previous;
} StrandUse;

typedef struct Users {
    uint64_t forgotten; /* the latest record of the strands that `uses` had no room for */
    uint32_t count;
    StrandUse uses[]; /* the latest last */
} Users;

LastUses last_uses_new(Strictness strictness)
{
    return (LastUses){strictness, SPARSE_OF(Users *), SPARSE_OF(Users *)};
}

static void free_users(Sparse *all, ObjectId last_object)
{
    for (uint64_t id = 0; id <= last_object; id++) {
        Users **users = sparse_find(all, (ObjectId)id);
        free(users ? *users : NULL);
    }
    sparse_free(all);
}

void last_uses_free(LastUses *last_uses)
{
    free_users(&last_uses->users, last_uses->last_object);
    free_users(&last_uses->changers, last_uses->last_object);
}

static void note_use(Users **place, uint64_t number, uint64_t call, uint64_t strand)
{
    Users *users = *place ? *place : NEW(Users);
    uint32_t at = users->count;
    while (at > 0 && users->uses[at - 1].strand != strand)
        at--;
    StrandUse use = at > 0 ? users->uses[at - 1] : (StrandUse){strand};
    if (at == 0 && users->count == USER_LIMIT)
        users->forgotten = users->uses[at++].last;
    if (at > 0)
        memmove(users->uses + at - 1, users->uses + at, (users->count-- - at) * sizeof use);
    else
        users = memory_resize(users, 1, sizeof *users + (users->count + 1) * sizeof use);
    users->uses[users->count++] =
        (StrandUse){strand, number, use.last >= call ? use.previous : use.last};
    *place = users;
}

/* A strand keeps its own order. But under the strict rule, shards that do not play it must also
 * take in its changes in that order. */
uint64_t last_uses_narrow(LastUses *last_uses, const Record *record, uint64_t call, uint64_t strand,
                          uint64_t barrier, RecordNumbers *needs)
{
    Claim claims[CLAIM_LIMIT];
    const Claim *end = claims + record_claims(record, last_uses->strictness, claims);
    uint64_t left = 0;
    for (const Claim *claim = claims; claim < end; claim++) {
        Users **users =
            sparse_at(claim->exclusive ? &last_uses->users : &last_uses->changers, claim->object);
        last_uses->last_object = MAX(last_uses->last_object, claim->object);
        for (uint32_t j = 0; barrier > 0 && *users && j < (*users)->count; j++) {
            const StrandUse *use = &(*users)->uses[j];
            uint64_t needed = use->last <= barrier ? use->last : use->previous;
            if ((use->strand != strand || last_uses->strictness == CLAIM_STRICTLY) && needed > 0)
                ARRAY_PUSH(needs, needed);
        }
        left = MAX(left, *users ? MIN((*users)->forgotten, barrier) : 0);
        note_use(sparse_at(&last_uses->users, claim->object), record->number, call, strand);
        if (claim->exclusive)
            note_use(sparse_at(&last_uses->changers, claim->object), record->number, call, strand);
    }
    return left;
}
