/* The one rule for which two records conflict: they use the same object, and one of the two needs
 * it to itself. This is Table 1 of the paper on FEUT. The object order is this rule, the fine order
 * refines it by names, bytes and attributes, and no order has a record wait for one that it does
 * not conflict with, unless the capture's own timing is asked for. */
#pragma once

#include "traceformat/record.h"

enum { CLAIM_LIMIT = 5 };

typedef struct Claim {
    ObjectId object;
    bool exclusive;
} Claim;

typedef enum Strictness {
    CLAIM_AS_MARKED, /* RECORD_LOOSE is obeyed */
    CLAIM_PLAINLY,
    /* For --verify. A listing with attributes reads files that it does not name, and Ganesha goes
     * on serving what it read then, if one of them changed at that moment. */
    CLAIM_STRICTLY,
} Strictness;

/* Whether it changes a file, or what a client holds on one. A listing's next page counts too: it
 * needs the cookie from the page before. */
static inline bool record_changes_anything(const Record *record)
{
    return record_modifies(record) || op_changes_state(record->op) ||
           (record->flags & RECORD_CONTINUES);
}

/* Lists each object once, and returns how many there are. The whole copy goes by `tree_lock`. */
uint8_t record_claims(const Record *record, Strictness strictness, Claim claims[CLAIM_LIMIT]);
