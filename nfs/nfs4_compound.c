/* Walks a COMPOUND's call and reply in step, as the server did, and groups its operations. */
#include "base/hash.h"
#include "nfs/nfs4_attributes.h"

enum { LAST_MINOR_VERSION = 2, ACCESS_MASK = 0xffff };

typedef struct Walk {
    Nfs4In call;
    Nfs4In reply;
    Nfs4Names *names;
    Nfs4Compound *compound;
    Version version;
    Status overall;
    uint32_t results_left;

    Status status;  /* of the operation in hand */
    bool readable;  /* it succeeded, and the reply is at its results */
    bool stopped;   /* the server did not get this far */
    Status owed;    /* the failure of an operation that only prepared for the next main one */
    bool abandoned; /* nothing further can be read */

    Bytes current;
    Bytes saved;
    Bytes stateid; /* the current one */
    Bytes saved_stateid;
    Nfs4Part *finder; /* the part whose subject `current` is, while its handle is made up */
    bool put;         /* the current handle was set since the last part began */

    Nfs4Part *part;   /* the one that lesser operations join, if any */
    bool provisional; /* it has only GETFH and GETATTR so far, and may yet get a main operation */
    bool restored;    /* RESTOREFH followed it */
} Walk;

static const uint8_t root_handle[NFS4_MADE_UP_SIZE] = NFS4_MADE_UP_PREFIX "root";
static const uint8_t public_handle[NFS4_MADE_UP_SIZE] = NFS4_MADE_UP_PREFIX "public";

static Bytes make_up_handle(Nfs4Part *part)
{
    uint64_t hash = hash_bytes(part->record.name, hash_bytes(part->wire.object, part->record.op));
    hash = htobe64(hash);
    memcpy(bytes_copy(part->made_up, bytes_of(NFS4_MADE_UP_PREFIX)), &hash, sizeof hash);
    return (Bytes){part->made_up, sizeof part->made_up};
}

/* The current handle, for use: a made-up one must then be tied to its name. */
static Bytes take_current(Walk *walk)
{
    if (walk->finder)
        walk->finder->reply.handle = walk->current;
    return walk->current;
}

static void set_current(Walk *walk, Bytes handle)
{
    walk->current = handle;
    walk->finder = NULL;
    walk->put = true;
}

/* The head of the reply tells the status of every operation, even where the rest is cut. */
static void begin_result(Walk *walk, uint32_t opcode)
{
    walk->stopped |= walk->status != NFS_OK;
    walk->status = NFS_OK;
    walk->readable = false;
    if (!walk->compound->answered || walk->stopped)
        return;
    if (walk->results_left <= 1)
        walk->status = walk->overall;
    if (walk->results_left == 0 || walk->status != NFS_OK) {
        walk->stopped = walk->status == NFS_OK;
        return;
    }
    walk->results_left--;
    XdrIn *in = &walk->reply.xdr;
    if (xdr_get32(in) != opcode || xdr_get32(in) != NFS_OK)
        xdr_fail(in);
    walk->readable = !in->failed;
}

static void finish_part(Walk *walk)
{
    Record *record = walk->provisional ? &walk->part->record : NULL;
    walk->part = NULL;
    walk->provisional = walk->restored = false;
    if (!record || record->op != OP_GETATTR)
        return;
    uint64_t asked = bitmap_low(record->compound.attributes);
    if (asked & ATTRS_OF_FSSTAT)
        record->op = OP_FSSTAT;
    else if (asked & (ATTR_BIT(SIZE) | ATTR_BIT(CHANGE) | ATTR_BIT(MODE)))
        record->op = OP_GETATTR;
    else if (asked & ATTRS_OF_FSINFO)
        record->op = OP_FSINFO;
    else if (asked & ATTRS_OF_PATHCONF)
        record->op = OP_PATHCONF;
}

/* Returns NULL, and ends the walk, if the server did not get this far. Without a reply, nothing
 * ties a made-up handle to an object, so the walk ends there too. */
static Nfs4Part *begin_part(Walk *walk, Op op)
{
    Nfs4Compound *compound = walk->compound;
    finish_part(walk);
    bool reached =
        (!walk->stopped || walk->owed != NFS_OK) && (compound->answered || !walk->finder);
    compound->over_limit = reached && compound->count == NFS4_PART_LIMIT;
    if (!reached || compound->over_limit) {
        walk->abandoned = true;
        return NULL;
    }
    Nfs4Part *part = &compound->parts[compound->count++];
    *part = (Nfs4Part){.record = {.op = op, .version = walk->version}};
    if (compound->count > 1) {
        part->record.flags = RECORD_CHAINED;
        part->record.compound.companions = walk->put ? 0 : WITHOUT_PUTFH;
    }
    part->wire.object = take_current(walk);
    part->reply.status = walk->stopped ? walk->owed : walk->status;
    walk->owed = NFS_OK;
    walk->put = false;
    return walk->part = part;
}

/* Keeps the operation's name and outcome, and nothing that would be a guess. */
static void give_up(Walk *walk, Nfs4Part *part)
{
    uint32_t flags = (part->record.flags & RECORD_CHAINED) | RECORD_UNDECODED;
    *part = (Nfs4Part){.record = {.op = part->record.op, .version = walk->version, .flags = flags},
                       .reply = {.status = part->reply.status}};
    walk->part = NULL;
    walk->provisional = false;
    walk->abandoned = true;
    walk->compound->cut = walk->call.xdr.failed;
}

/* The GETFH and GETATTR that a provisional part holds become the main operation's forerunners. */
static Nfs4Part *begin_main(Walk *walk, uint32_t opcode)
{
    const OpLayout *layout = nfs4_layout(opcode);
    if (!walk->provisional || !layout || layout->no_object || opcode == OP4_READDIR)
        return begin_part(walk, nfs4_op(opcode));
    Nfs4Part *part = walk->part;
    uint32_t *companions = &part->record.compound.companions;
    bool getattr = part->record.op == OP_GETATTR;
    bool getfh = !getattr || (*companions & (WITH_GETFH_BEFORE | WITH_GETFH));
    *companions = (*companions & WITHOUT_PUTFH) | (getattr ? WITH_GETATTR_BEFORE : 0) |
                  (getfh ? WITH_GETFH_BEFORE : 0);
    if (!walk->stopped)
        part->reply.status = walk->status;
    walk->provisional = false;
    return part;
}

/* Attributes that were fetched ahead of a change are those from before it. */
static void place_early_attributes(Nfs4Part *part)
{
    if (!record_modifies(&part->record))
        return;
    if (part->record.op != OP_RENAME)
        part->reply.object_before = part->reply.object;
    part->reply.object.known = 0;
}

/* Returns whether the operation has all the handles that it needs. */
static bool place_handles(Walk *walk, Opcode opcode, Nfs4Part *part)
{
    WireArguments *wire = &part->wire;
    if (nfs4_layout(opcode)->no_object) {
        wire->object = (Bytes){0};
        return true;
    }
    if (nfs4_uses_saved(part->record.op)) {
        wire->object = opcode == OP4_RENAME ? walk->saved : walk->current;
        wire->other = opcode == OP4_RENAME ? walk->current : walk->saved;
        return wire->object.size > 0 && wire->other.size > 0;
    }
    if (nfs4_moves_to_subject(&part->record)) {
        walk->current = make_up_handle(part);
        walk->finder = part;
    }
    return wire->object.size > 0;
}

/* RFC 8881, 16.2.3.1.2. The source of a copy goes with the saved handle. */
static void follow_stateid(Walk *walk, Nfs4Part *part)
{
    Nfs4State *state = &part->state;
    if (state->used.data == nfs4_current_stateid)
        state->used = walk->stateid;
    if (state->second.data == nfs4_current_stateid)
        state->second = walk->saved_stateid;
    if (part->record.op == OP_OPEN || part->record.op == OP_LOCK)
        walk->stateid = state->second;
    else if (part->record.op == OP_OPEN_DOWNGRADE || part->record.op == OP_LOCKU)
        walk->stateid = state->used;
}

static void walk_main(Walk *walk, uint32_t opcode)
{
    Nfs4Part *part = begin_main(walk, opcode);
    if (!part)
        return;
    if (nfs4_layout(opcode))
        nfs4_get_arguments(&walk->call, opcode, walk->names, part);
    bool whole = nfs4_layout(opcode) && (!walk->call.xdr.failed || walk->call.ended_in_data);
    if (!whole || !place_handles(walk, opcode, part)) {
        give_up(walk, part);
        return;
    }
    place_early_attributes(part);
    if (walk->readable)
        nfs4_get_results(&walk->reply, opcode, &part->record, walk->names, &part->reply,
                         &part->state);
    follow_stateid(walk, part);
    if (nfs4_layout(opcode)->no_object)
        finish_part(walk);
}

/* Makes the lesser operation a companion of the part in hand, if that has room for it. */
static bool join(Walk *walk, Companion companion)
{
    if (!walk->part)
        return false;
    Record *record = &walk->part->record;
    uint32_t *companions = &record->compound.companions;
    if (walk->restored)
        companion = companion == WITH_GETATTR ? WITH_SAVED_GETATTR : 0;
    if (companion == 0 || (*companions & companion) ||
        (companion == WITH_ACCESS && (walk->provisional || (*companions & WITH_GETATTR))))
        return false;
    if (companion == WITH_GETFH && (*companions & (WITH_ACCESS | WITH_GETATTR)))
        *companions |= WITH_GETFH_LAST;
    *companions |= companion;
    return true;
}

static void walk_access(Walk *walk)
{
    if (!join(walk, WITH_ACCESS)) {
        walk_main(walk, OP4_ACCESS);
        return;
    }
    uint32_t mask = xdr_get32(&walk->call.xdr) & ACCESS_MASK;
    walk->part->record.compound.companions |= mask << COMPANION_ACCESS_SHIFT;
    if (walk->readable)
        nfs4_skip(&walk->reply.xdr, "ww");
}

static bool begin_provisional(Walk *walk, Opcode opcode)
{
    Nfs4Part *part = begin_part(walk, nfs4_op(opcode));
    if (part && part->wire.object.size == 0)
        give_up(walk, part);
    return walk->provisional = walk->part != NULL;
}

static void replace_handle(Bytes *place, Bytes made_up, Bytes real)
{
    if (place->data == made_up.data)
        *place = real;
}

/* A real handle replaces the made-up one wherever that has been used or saved. */
static void learn_handle(Walk *walk, Bytes handle)
{
    Nfs4Compound *compound = walk->compound;
    if (handle.size == 0)
        return;
    const Bytes known_as = take_current(walk);
    if (known_as.data == root_handle) {
        compound->root_handle = handle;
    } else if (nfs4_handle_is_made_up(known_as)) {
        replace_handle(&walk->saved, known_as, handle);
        for (Nfs4Part *part = compound->parts; part < compound->parts + compound->count; part++) {
            replace_handle(&part->wire.object, known_as, handle);
            replace_handle(&part->wire.other, known_as, handle);
            replace_handle(&part->reply.handle, known_as, handle);
        }
    }
    if (walk->provisional)
        walk->part->wire.object = handle;
    walk->current = handle;
    walk->finder = NULL;
}

static void walk_getfh(Walk *walk)
{
    if ((join(walk, WITH_GETFH) || begin_provisional(walk, OP4_GETFH)) && walk->readable)
        learn_handle(walk, xdr_get_opaque(&walk->reply.xdr, HANDLE_LIMIT));
}

static void read_attributes(Walk *walk)
{
    Nfs4Part *part = walk->part;
    Attributes *attributes = walk->restored ? nfs4_saved_attributes(&part->record, &part->reply)
                                            : nfs4_current_attributes(&part->record, &part->reply);
    Nfs4Extras extras = {.facts = part->reply.facts};
    nfs4_get_attributes(&walk->reply.xdr, walk->names, attributes, &extras);
    part->reply.facts = extras.facts;
    if (attributes == &part->reply.subject) {
        part->state.user = extras.user;
        part->state.group = extras.group;
    }
    learn_handle(walk, extras.handle);
}

static void walk_getattr(Walk *walk)
{
    if (walk->provisional && walk->part->record.op != OP_GETATTR) {
        walk->part->record.op = OP_GETATTR;
        walk->part->record.compound.companions |= WITH_GETFH_BEFORE;
        if (!walk->stopped)
            walk->part->reply.status = walk->status;
    } else if ((walk->provisional || !join(walk, WITH_GETATTR)) &&
               !begin_provisional(walk, OP4_GETATTR)) {
        return;
    }
    /* Where the call is cut, the reply shows what was asked for. */
    uint32_t asked[BITMAP_WORDS];
    nfs4_get_bitmap(&walk->call.xdr, asked);
    XdrIn ahead = walk->reply.xdr;
    if (walk->call.xdr.failed && walk->readable)
        nfs4_get_bitmap(&ahead, asked);
    Record *record = &walk->part->record;
    for (size_t i = 0; i < BITMAP_WORDS && !op_lists(record->op); i++)
        record->compound.attributes[i] |= asked[i];
    if (walk->readable)
        read_attributes(walk);
}

/* RESTOREFH keeps the part open for a GETATTR if it goes back to one of the part's objects. */
static void walk_restorefh(Walk *walk)
{
    const Nfs4Part *part = walk->part;
    walk->restored =
        part && !walk->provisional && !walk->restored &&
        (nfs4_uses_saved(part->record.op) ||
         (nfs4_moves_to_subject(&part->record) && bytes_equal(walk->saved, part->wire.object)));
    if (!walk->restored)
        finish_part(walk);
    set_current(walk, walk->saved);
    walk->stateid = walk->saved_stateid;
}

/* The operations that only prepare for a main one. A folder's delegation is asked for in passing.
 */
static void walk_preparation(Walk *walk, Opcode opcode)
{
    if (walk->status != NFS_OK)
        walk->owed = walk->status;
    if (opcode == OP4_RESTOREFH) {
        walk_restorefh(walk);
        return;
    }
    finish_part(walk);
    if (opcode == OP4_SEQUENCE) {
        XdrIn ahead = walk->call.xdr;
        walk->compound->session = xdr_get_fixed(&ahead, SESSION_ID_SIZE);
    }
    if (opcode == OP4_SEQUENCE || opcode == OP4_GET_DIR_DELEGATION) {
        nfs4_skip(&walk->call.xdr, nfs4_layout(opcode)->arguments);
        if (walk->readable)
            nfs4_skip(&walk->reply.xdr, nfs4_layout(opcode)->results);
    } else if (opcode == OP4_SAVEFH) {
        walk->saved = take_current(walk);
        walk->saved_stateid = walk->stateid;
        walk->abandoned = walk->finder && !walk->compound->answered;
    } else if (opcode == OP4_PUTFH) {
        set_current(walk, xdr_get_opaque(&walk->call.xdr, HANDLE_LIMIT));
    } else if (opcode == OP4_PUTPUBFH) {
        set_current(walk, (Bytes){public_handle, sizeof public_handle});
    } else {
        set_current(walk, walk->compound->root = (Bytes){root_handle, sizeof root_handle});
    }
}

static void walk_operation(Walk *walk, uint32_t opcode)
{
    begin_result(walk, opcode);
    switch (opcode) {
    case OP4_GET_DIR_DELEGATION:
    case OP4_PUTFH:
    case OP4_PUTPUBFH:
    case OP4_PUTROOTFH:
    case OP4_RESTOREFH:
    case OP4_SAVEFH:
    case OP4_SEQUENCE:
        walk_preparation(walk, opcode);
        break;
    case OP4_ACCESS:
        walk_access(walk);
        break;
    case OP4_GETATTR:
        walk_getattr(walk);
        break;
    case OP4_GETFH:
        walk_getfh(walk);
        break;
    default:
        walk_main(walk, opcode);
    }
}

/* Where the call is cut, the reply still names the operations. */
static bool next_opcode(Walk *walk, uint32_t *opcode)
{
    *opcode = xdr_get32(&walk->call.xdr);
    if (!walk->call.xdr.failed)
        return true;
    XdrIn ahead = walk->reply.xdr;
    *opcode = xdr_get32(&ahead);
    walk->call.ended_in_data = false;
    return !ahead.failed && walk->results_left > 0 && !walk->stopped && walk->status == NFS_OK;
}

static void read_reply_head(Walk *walk)
{
    XdrIn *in = &walk->reply.xdr;
    walk->overall = xdr_get32(in);
    bool has_status = !in->failed;
    xdr_get_opaque(in, UINT32_MAX); /* the tag */
    walk->results_left = xdr_get32(in);
    if (in->failed)
        walk->results_left = UINT32_MAX;
    walk->compound->answered = !in->failed || (has_status && walk->overall == NFS_OK);
}

/* A COMPOUND that has no main operation goes by the name of its last one. */
static void name_after(Walk *walk, Op last)
{
    walk->stopped = false;
    walk->status = walk->overall;
    begin_part(walk, last);
}

bool nfs4_read_compound(const Excerpt *call, const Excerpt *reply, Nfs4Names *names,
                        Nfs4Compound *compound)
{
    Walk walk = {.call = nfs4_reader(call), .names = names, .compound = compound};
    compound->count = 0;
    compound->answered = compound->over_limit = compound->cut = false;
    compound->session = compound->root = compound->root_handle = (Bytes){0};
    walk.reply = nfs4_reader(reply ? reply : &(Excerpt){0});
    read_reply_head(&walk);

    xdr_get_opaque(&walk.call.xdr, UINT32_MAX); /* the tag */
    uint32_t minor = xdr_get32(&walk.call.xdr);
    walk.version = (Version)(VERSION_4_0 + MIN(minor, LAST_MINOR_VERSION));
    uint32_t left = xdr_get32(&walk.call.xdr);
    if (walk.call.xdr.failed)
        return false;

    Op last = OP_NULL;
    for (uint32_t opcode; left > 0 && !walk.abandoned && next_opcode(&walk, &opcode); left--) {
        walk_operation(&walk, opcode);
        last = nfs4_op(opcode);
    }
    finish_part(&walk);
    if (compound->count == 0 && left == 0 && !walk.call.xdr.failed)
        name_after(&walk, last);
    return compound->count > 0;
}
