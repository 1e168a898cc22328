/* An exchange that waits for its turn: copied out of its packets, with names and handles interned.
 */
#pragma once

#include "preprocess/history.h"
#include "preprocess/infer/identity.h"

/* An object as a reply shows it. Either part may be missing. */
typedef struct SeenObject {
    Handle *handle;
    Attributes attributes;
} SeenObject;

typedef struct Listed {
    const Word *name;
    SeenObject seen;
} Listed;

typedef struct Step {
    struct Step *next; /* of the same COMPOUND, or among the spare ones */
    Nanos called;      /* first, with `answered` and `touches`: the search for races scans them */
    Nanos answered;    /* the same as `called` if it never was */
    uint64_t touches;  /* a Bloom filter of its names and handles */
    bool in_compound;  /* with other steps, which must stay next to it */
    bool evidence_only;
    bool modifies;
    bool met_data;
    uint32_t credential; /* as record_pack takes it */
    const Word *name;
    const Word *name2; /* RENAME's new name, or a link's target, also from READLINK's reply */
    Record record;     /* with no objects yet */
    SeenObject object;
    SeenObject subject;
    SeenObject other;
    Attributes before; /* of the object */
    ARRAY(Listed) listed;
} Step;

/* Fills in what the exchange says: all from `evidence_only` on, except `credential`. Returns how
 * many unsafe names it replaced. */
unsigned step_fill(Step *step, const Exchange *exchange, Tree *tree, Identities *identities);
