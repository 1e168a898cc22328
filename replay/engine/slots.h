/* The calls that wait for a slot of their client's session, each client's in a line of its own. */
#pragma once

#include "base/sparse.h"
#include "replay/engine/call_pool.h"

typedef struct SlotLines {
    Sparse by_client; /* of CallList */
    uint32_t waiting;
} SlotLines;

static inline CallList *slot_line(SlotLines *lines, const Call *call)
{
    return sparse_at(&lines->by_client, call->request.record.client);
}

/* One that had its turn, and found no slot after all, keeps its place at the front. */
static inline void slots_wait(SlotLines *lines, Call *call)
{
    (call->was_short_of_slot ? call_list_prepend : call_list_append)(slot_line(lines, call), call);
    call->was_short_of_slot = true;
    call->state = CALL_SHORT_OF_SLOT;
    lines->waiting++;
}

static inline void slots_leave(SlotLines *lines, Call *call)
{
    call_list_remove(slot_line(lines, call), call);
    lines->waiting--;
}

/* Takes the next of the same client out of its line; NULL if there is none. */
static inline Call *slots_next(SlotLines *lines, const Call *call)
{
    Call *next = lines->waiting > 0 ? slot_line(lines, call)->first : NULL;
    if (next)
        slots_leave(lines, next);
    return next;
}
