/* An exchange that waits for its turn: with its handles looked up. */
#pragma once

#include "base/arena.h"
#include "preprocess/history.h"
#include "preprocess/infer/identity.h"

/* An object as a reply shows it. Either part may be missing. */
typedef struct SeenObject {
    Handle *handle;
    Attributes attributes;
} SeenObject;

typedef struct Listed {
    Word name;
    SeenObject seen;
} Listed;

typedef struct Step {
    struct Step *next; /* among the spare ones */
    Nanos called;      /* first, with `answered` and `touches`: the search for races scans them */
    Nanos answered;    /* the same as `called` if it never was */
    uint64_t touches;  /* a Bloom filter of its names and handles */
    bool in_compound;  /* with other steps, which must stay next to it */
    bool evidence_only;
    bool modifies;
    bool met_data;
    bool at_data_server;
    uint64_t context;    /* as in Exchange */
    uint32_t credential; /* as record_pack takes it */
    const Word *name;
    const Word *name2; /* RENAME's new name, or a link's target, also from READLINK's reply */
    Record record;     /* with no objects yet */
    SeenObject object;
    SeenObject subject;
    SeenObject other;
    Attributes before; /* of the object */
    ARRAY(Listed) listed;
    Word words[2]; /* that `name` and `name2` point to */
    void *item;    /* holds their text, unless `stand_ins` does */
    Arena stand_ins;
} Step;

/* Fills in what the exchange says: all from `evidence_only` on, except `credential` and `item`.
 * Returns how many unsafe names it replaced. */
unsigned step_fill(Step *step, const Exchange *exchange, Identities *identities);
/* So that a sweep leaves them. */
void step_use_handles(Step *step);

static inline bool words_equal(const Word *a, const Word *b)
{
    return a && b && a->hash == b->hash && bytes_equal(a->text, b->text);
}
