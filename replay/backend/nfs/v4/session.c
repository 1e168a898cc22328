#include "replay/backend/nfs/v4/session.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"

enum {
    EXCHANGE_ID_USE_NON_PNFS = 0x10000,
    PROTECT_NONE = 0,
    CALLBACK_PROGRAM = 0x40000000,
    ENVELOPE = 1024, /* ample for the RPC header and the operations around file data */
    PAGE = 4096,
    CACHED_REPLY_SIZE = 4096,
    OPERATIONS_WANTED = 64,
};

bool session_take_slot(Session *session, SlotTicket *ticket)
{
    for (uint32_t word = 0; word * 64 < session->slots_allowed; word++) {
        if (session->busy[word] == UINT64_MAX)
            continue;
        uint32_t slot = word * 64 + (uint32_t)__builtin_ctzll(~session->busy[word]);
        if (slot >= session->slots_allowed)
            break;
        session->busy[word] |= UINT64_C(1) << slot % 64;
        *ticket = (SlotTicket){session->generation, slot, ++session->turns};
        session->highest_used = MAX(session->highest_used, slot);
        return true;
    }
    return false;
}

void session_return_slot(Session *session, SlotTicket *ticket, bool used)
{
    if (session_honours(session, *ticket)) {
        session->busy[ticket->slot / 64] &= ~(UINT64_C(1) << ticket->slot % 64);
        SessionSlot *slot = &session->slots[ticket->slot];
        slot->sequence += used;
        slot->freed_at = session->turns;
    }
    *ticket = (SlotTicket){0};
}

bool session_mend_slot(Session *session, uint32_t slot, Status status)
{
    if (status == NFS4ERR_BADSLOT && slot > 0) {
        session->slots_allowed = MIN(session->slots_allowed, slot);
        session->sized_at = session->turns;
    } else if (status != NFS4ERR_SEQ_MISORDERED || !session->slots[slot].may_be_retired) {
        return false;
    }
    session->slots[slot] = (SessionSlot){0};
    return true;
}

static uint32_t highest_busy_slot(const Session *session)
{
    uint32_t word = (session->slot_count - 1) / 64;
    while (word > 0 && session->busy[word] == 0)
        word--;
    return word * 64 + 63 - (uint32_t)__builtin_clzll(session->busy[word] | 1);
}

void session_put_exchange_id(XdrOut *out, const Session *session, uint64_t run, uint32_t client)
{
    char name[64];
    snprintf(name, sizeof name, "nfsplay %016" PRIx64 " %u.%u", run, client, session->alias);
    xdr_put32(out, OP4_EXCHANGE_ID);
    xdr_put64(out, run + session->epoch); /* a new verifier frees what an earlier ID held */
    xdr_put_opaque(out, bytes_of(name));
    xdr_put32(out, EXCHANGE_ID_USE_NON_PNFS);
    xdr_put32(out, PROTECT_NONE);
    xdr_put32(out, 0); /* no implementation ID */
}

void session_get_exchange_id(XdrIn *in, Session *session)
{
    session->client_id = xdr_get64(in);
    session->create_sequence = xdr_get32(in);
    if (in->failed)
        return;
    session->epoch++;
    session->phase = NEEDS_SESSION;
}

static void put_channel(XdrOut *out, uint32_t size, uint32_t operations, uint32_t slots)
{
    xdr_put32(out, 0); /* no padding */
    xdr_put32(out, size);
    xdr_put32(out, size);
    xdr_put32(out, CACHED_REPLY_SIZE);
    xdr_put32(out, operations);
    xdr_put32(out, slots);
    xdr_put32(out, 0); /* no RDMA */
}

/* No connection is offered for callbacks, so the server can grant no delegation. */
void session_put_create(XdrOut *out, const Session *session)
{
    xdr_put32(out, OP4_CREATE_SESSION);
    xdr_put64(out, session->client_id);
    xdr_put32(out, session->create_sequence);
    xdr_put32(out, 0); /* flags */
    put_channel(out, PAYLOAD_LIMIT + ENVELOPE, OPERATIONS_WANTED, SLOT_LIMIT);
    put_channel(out, PAGE, 2, 1);
    xdr_put32(out, CALLBACK_PROGRAM);
    xdr_put32(out, 1); /* flavor for callbacks: */
    xdr_put32(out, 0); /* AUTH_NONE */
}

static uint32_t payload_within(uint32_t message_size)
{
    uint32_t room = message_size > 2 * ENVELOPE ? message_size - ENVELOPE : message_size / 2;
    room = MIN(room, PAYLOAD_LIMIT);
    return room >= PAGE ? room - room % PAGE : room;
}

void session_get_create(XdrIn *in, Session *session)
{
    Bytes id = xdr_get_fixed(in, SESSION_ID_SIZE);
    nfs4_skip(in, "www"); /* sequence, flags, padding */
    uint32_t write_limit = payload_within(xdr_get32(in));
    uint32_t read_limit = payload_within(xdr_get32(in));
    uint32_t cached_limit = xdr_get32(in);
    uint32_t operations = xdr_get32(in);
    uint32_t slots = xdr_get32(in);
    if (in->failed || slots == 0 || read_limit == 0 || write_limit == 0) {
        xdr_fail(in);
        return;
    }
    bytes_copy(session->id, id);
    session->read_limit = read_limit;
    session->write_limit = write_limit;
    session->cached_limit = cached_limit;
    session->operation_limit = operations;
    session->slot_count = session->slots_allowed = MIN(slots, SLOT_LIMIT);
    session->highest_used = 0;
    free(session->slots);
    session->slots = memory_alloc(session->slot_count, sizeof(SessionSlot));
    memset(session->busy, 0, sizeof session->busy);
    session->create_sequence++;
    session->generation++;
    session->phase = NEEDS_RECLAIM_COMPLETE;
}

void session_put_sequence(XdrOut *out, const Session *session, SlotTicket ticket, bool cache_reply)
{
    xdr_put32(out, OP4_SEQUENCE);
    xdr_put_fixed(out, (Bytes){session->id, sizeof session->id});
    xdr_put32(out, session->slots[ticket.slot].sequence + 1);
    xdr_put32(out, ticket.slot);
    xdr_put32(out, highest_busy_slot(session));
    xdr_put32(out, cache_reply);
}

/* The SEQ4_STATUS flags from EXPIRED_ALL_STATE_REVOKED to RESTART_RECLAIM_NEEDED. */
enum { STATE_REVOKED = 0x1f8 };

static void add_slots(Session *session, uint32_t count)
{
    session->slots = memory_resize(session->slots, count, sizeof(SessionSlot));
    memset(session->slots + session->slot_count, 0,
           (count - session->slot_count) * sizeof(SessionSlot));
    session->slot_count = count;
}

/* The server has let go of the slots above its highest, which start afresh if they return (RFC
 * 8881, 2.10.6.1). But replies overtake each other, so that is sure only for a slot that was last
 * used before this call went out. A sequence that is too high is refused, and can be mended. One
 * that is too low may be answered from the server's cache. */
static void retire_slots(Session *session, uint32_t highest, uint64_t turn)
{
    for (uint32_t index = session->highest_used; index > highest; index--) {
        SessionSlot *slot = &session->slots[index];
        bool is_sure = !(session->busy[index / 64] >> index % 64 & 1) && slot->freed_at < turn;
        *slot = is_sure ? (SessionSlot){0} : (SessionSlot){slot->sequence, true, slot->freed_at};
        session->highest_used -= is_sure && index == session->highest_used;
    }
}

void session_get_sequence(XdrIn *in, Session *session, SlotTicket ticket)
{
    xdr_skip(in, SESSION_ID_SIZE + 8);
    uint32_t highest = xdr_get32(in);
    uint32_t target = xdr_get32(in);
    session->lost_state |= (xdr_get32(in) & STATE_REVOKED) != 0; /* which, shows at its next use */
    if (in->failed || !session_honours(session, ticket))
        return;
    session->renewed = clock_now();
    session->slots[ticket.slot].may_be_retired = false;
    retire_slots(session, highest, ticket.turn);
    if (ticket.turn <= session->sized_at)
        return;
    session->sized_at = ticket.turn;
    session->slots_allowed = MIN(MIN(highest, target), SLOT_LIMIT - 1) + 1;
    if (session->slots_allowed > session->slot_count)
        add_slots(session, session->slots_allowed);
}

void session_free(Session *session)
{
    free(session->slots);
    free(session);
}
