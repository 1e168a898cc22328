#include "preprocess/decode/rpc/compound.h"

#include "base/hash.h"
#include "base/table.h"
#include "nfs/nfs4_attributes.h"

enum {
    /* A CLOSE can be lost, and an owner is never given up, so the least recently used are
     * forgotten beyond this many. One that comes back gets a new number. */
    REMEMBERED_LIMIT = 1 << 18,
    /* For a name that is set as an owner before anything has shown its number. */
    FIRST_STAND_IN = 1000000,
    STAND_IN_COUNT = 1000000,
};
#define NO_SERVER UINT32_MAX

typedef struct Numbered {
    uint32_t number;
    uint32_t server; /* of a stateid or a session: the address at which it was first seen */
    uint32_t file;   /* of a stateid: a hash of the handle, or 0 */
} Numbered;

typedef struct Numbering {
    Table numbers; /* Numbered by NumberingKey, least recently used first */
    uint32_t last;
} Numbering;

typedef struct NumberingKey {
    uint32_t scope[2];
    uint8_t bytes[NFS4_OPAQUE_LIMIT];
} NumberingKey;

struct Compounds {
    History *history;
    uint64_t *tallies;
    Nfs4Names names;
    const Exchange *frame; /* of the call in hand */
    Numbering states;
    Numbering owners;
    Numbering ids;   /* of users and groups that go by name */
    Numbering roots; /* the handles that have been reported as a server's root, and sessions */
    bool has_several_addresses; /* of servers */
    DataServers *data_servers;
    Nfs4Compound compound;
};

static Bytes make_key(NumberingKey *key, uint32_t first, uint32_t second, Bytes bytes)
{
    key->scope[0] = first;
    key->scope[1] = second;
    bytes_copy(key->bytes, bytes);
    return (Bytes){(const uint8_t *)key, sizeof key->scope + bytes.size};
}

static uint32_t remember(Numbering *numbering, Bytes key, Numbered numbered)
{
    *(Numbered *)table_get_bounded(&numbering->numbers, REMEMBERED_LIMIT, key, NULL) = numbered;
    return numbered.number;
}

/* `unseen` is for a key that has no number yet. `ends`: the call gives it up. */
static uint32_t number_of(Numbering *numbering, Bytes key, Numbered unseen, bool ends)
{
    Numbered *found = table_find(&numbering->numbers, key);
    if (found && !ends && !table_next(found)) /* it is the newest already */
        return found->number;
    Numbered numbered = found ? *found : unseen;
    if (found)
        table_remove(&numbering->numbers, found);
    else
        numbered.number = numbering->last = numbering->last % UINT32_MAX + 1;
    return ends ? numbered.number : remember(numbering, key, numbered);
}

/* A server may have many addresses, so a client's stateid is the same at all of them. Only if two
 * addresses give it for different files are they two servers, and the second gets its own scope. */
static Bytes state_key(const Compounds *compounds, NumberingKey *room, Bytes stateid, uint32_t file)
{
    const Exchange *frame = compounds->frame;
    const Table *states = &compounds->states.numbers;
    Bytes key = make_key(room, frame->client, 0, stateid);
    const Numbered *first = compounds->has_several_addresses ? table_find(states, key) : NULL;
    if (!compounds->has_several_addresses || (first && first->server == frame->server))
        return key;
    room->scope[1] = frame->server ? frame->server : NO_SERVER;
    bool differs = first && first->file && file && first->file != file;
    if (!differs && !table_find(states, key))
        room->scope[1] = 0;
    return key;
}

static Numbered state_on(const Compounds *compounds, Bytes handle)
{
    bool is_real = handle.size > 0 && !nfs4_handle_is_made_up(handle);
    return (Numbered){0, compounds->frame->server, is_real ? (uint32_t)hash_bytes(handle, 0) : 0};
}

/* 0 for no stateid. */
static uint32_t number_stateid(Compounds *compounds, Bytes stateid, Bytes handle, bool ends)
{
    if (stateid.size == 0)
        return 0;
    NumberingKey room;
    const Numbered unseen = state_on(compounds, handle);
    return number_of(&compounds->states, state_key(compounds, &room, stateid, unseen.file), unseen,
                     ends);
}

/* A delegation takes the number of the open that brought it, since a replay asks for none: what
 * was done under it is done under that open. */
static void number_state(Compounds *compounds, Nfs4Part *part)
{
    const Nfs4State *state = &part->state;
    Compound *numbers = &part->record.compound;
    Op op = part->record.op;
    bool ends = part->reply.status == NFS_OK &&
                (op == OP_CLOSE || op == OP_DELEGRETURN || op == OP_FREE_STATEID);
    Bytes second_file = nfs4_uses_saved(op)          ? part->wire.other
                        : part->record.name.size > 0 ? part->reply.handle
                                                     : part->wire.object;
    NumberingKey room;
    if (state->owner.size > 0)
        numbers->owner = number_of(&compounds->owners,
                                   make_key(&room, compounds->frame->client, 0, state->owner),
                                   (Numbered){0}, false);
    numbers->state = number_stateid(compounds, state->used, part->wire.object, ends);
    numbers->state2 = number_stateid(compounds, state->second, second_file, false);
    if (state->delegation.size == 0 || numbers->state2 == 0)
        return;
    Numbered open = state_on(compounds, second_file);
    open.number = numbers->state2;
    remember(&compounds->states, state_key(compounds, &room, state->delegation, open.file), open);
}

static bool number_name(Nfs4Names *names, Bytes name, bool is_group, bool needed, uint32_t *id)
{
    Compounds *compounds = CONTAINER_OF(names, Compounds, names);
    NumberingKey room;
    Bytes key = make_key(&room, is_group, 0, name);
    const Numbered *known = table_find(&compounds->ids.numbers, key);
    if (nfs4_well_known_id(name, id))
        return true;
    if (known)
        *id = known->number;
    else if (needed)
        *id =
            remember(&compounds->ids, key,
                     (Numbered){FIRST_STAND_IN + (uint32_t)(hash_bytes(name, 0) % STAND_IN_COUNT)});
    else
        return false;
    return true;
}

static void learn_name(Compounds *compounds, Bytes name, bool is_group, uint32_t id)
{
    NumberingKey room;
    if (name.size > 0)
        remember(&compounds->ids, make_key(&room, is_group, 0, name), (Numbered){id});
}

static uint32_t stand_in_bit(Compounds *compounds, Bytes name, AttributeBit bit, uint32_t *id)
{
    return name.size > 0 && number_name(&compounds->names, name, bit == HAS_GID, true, id) ? bit
                                                                                           : 0;
}

/* A new object belongs to whoever made it, which ties a name to the number in a credential. Under
 * Kerberos there is no such number, and the name's stand-in will be the user's. */
static void learn_names(Compounds *compounds, Nfs4Part *part)
{
    const Record *record = &part->record;
    const Credential *who = compounds->frame->record->who;
    Attributes *made = &part->reply.subject;
    bool may_be_old = record->op == OP_OPEN && record->create_mode == CREATE_UNCHECKED &&
                      !((made->known & HAS_SIZE) && made->size == 0);
    if (!record_creates(record) || may_be_old)
        return;
    if (compounds->frame->context && !(made->known & HAS_UID))
        made->known |= stand_in_bit(compounds, part->state.user, HAS_UID, &made->uid);
    if (compounds->frame->context && !(made->known & HAS_GID))
        made->known |= stand_in_bit(compounds, part->state.group, HAS_GID, &made->gid);
    if (!who || who->uid == 0)
        return;
    if (!(made->known & HAS_UID))
        learn_name(compounds, part->state.user, false, who->uid);
    if (!(made->known & HAS_GID))
        learn_name(compounds, part->state.group, true, who->gid);
}

static void report_root(Compounds *compounds, Bytes handle)
{
    NumberingKey room;
    uint32_t server = compounds->frame->server;
    Bytes key = make_key(&room, server, 0, handle);
    if (handle.size == 0 || table_find(&compounds->roots.numbers, key))
        return;
    remember(&compounds->roots, key, (Numbered){1});
    history_mount(compounds->history, server, bytes_of("/"), handle);
}

/* Returns whether the history gained it. */
static bool add_part(Compounds *compounds, const Exchange *frame, Nfs4Part *part, bool is_first)
{
    Record *record = &part->record;
    record->time = frame->record->time;
    record->latency = frame->record->latency;
    record->who = frame->record->who;
    if (is_first) {
        record->flags &= ~(uint32_t)RECORD_CHAINED;
        record->compound.companions &= ~(uint32_t)WITHOUT_PUTFH;
    }
    Exchange exchange = *frame;
    exchange.record = record;
    exchange.wire = &part->wire;
    exchange.reply = compounds->compound.answered ? &part->reply : NULL;
    if (record->version >= VERSION_4_1) {
        DataCall call = {&exchange, record, &part->wire, &part->reply, &part->state.used};
        if (op_moves_data(record->op) && !data_servers_redirect(compounds->data_servers, &call))
            return false;
        data_servers_learn(compounds->data_servers, &exchange, &part->state);
    }
    compounds->frame = &exchange; /* stateids are the metadata server's */
    number_state(compounds, part);
    learn_names(compounds, part);
    compounds->frame = frame;
    history_add(compounds->history, &exchange);
    return true;
}

/* A session that is trunked over two networks shows one client under two addresses. Two clients
 * that use one ID at the same address show instead that the ID tells nothing. */
static uint32_t client_of_session(Compounds *compounds, const Exchange *frame, Bytes session)
{
    enum { OF_SESSION = 1 };
    NumberingKey room;
    bool added;
    Numbered *first = table_get_bounded(&compounds->roots.numbers, REMEMBERED_LIMIT,
                                        make_key(&room, 0, OF_SESSION, session), &added);
    if (added)
        *first = (Numbered){frame->client, frame->server};
    if (first->number != frame->client && first->server == frame->server)
        first->server = NO_SERVER;
    return first->server == NO_SERVER ? frame->client : first->number;
}

bool compounds_add(Compounds *compounds, const Exchange *frame, const Excerpt *call,
                   const Excerpt *reply)
{
    Nfs4Compound *compound = &compounds->compound;
    compounds->frame = frame;
    bool read = nfs4_read_compound(call, reply, &compounds->names, compound);
    compounds->tallies[TALLY_UNREADABLE_CALLS] += !read || compound->cut;
    size_t whole = compound->count - compound->cut;
    if (whole == 0)
        return false;
    compounds->tallies[TALLY_UNREADABLE_REPLIES] += reply && !compound->answered;
    compounds->tallies[TALLY_OVER_LIMIT] += compound->over_limit;
    report_root(compounds, compound->root);
    report_root(compounds, compound->root_handle);
    Exchange trunked = *frame;
    compounds->has_several_addresses |= frame->server > 0;
    if (compound->session.size > 0)
        trunked.client = client_of_session(compounds, frame, compound->session);
    bool added = false;
    for (size_t i = 0; i < whole; i++)
        added |= add_part(compounds, &trunked, &compound->parts[i], !added);
    return added;
}

const Nfs4Compound *compounds_latest(const Compounds *compounds)
{
    return &compounds->compound;
}

uint32_t compounds_number_state(Compounds *compounds, const Exchange *frame, Bytes identity)
{
    NumberingKey room;
    return number_of(&compounds->states, make_key(&room, frame->client, 0, identity), (Numbered){0},
                     false);
}

Compounds *compounds_open(History *history, uint64_t tallies[TALLY_COUNT],
                          DataServers *data_servers)
{
    Compounds *compounds = NEW(Compounds);
    compounds->history = history;
    compounds->tallies = tallies;
    compounds->data_servers = data_servers;
    compounds->names.number = number_name;
    compounds->states.numbers = compounds->owners.numbers = TABLE_OF(Numbered);
    compounds->ids.numbers = compounds->roots.numbers = TABLE_OF(Numbered);
    return compounds;
}

static void checkpoint_scope(Checkpoint *checkpoint, void *thing)
{
    uint32_t *scope = thing;
    CHECKPOINT(checkpoint, 4, scope[0]);
    CHECKPOINT(checkpoint, 4, scope[1]);
}

static void checkpoint_numbered(Checkpoint *checkpoint, void *thing)
{
    Numbered *numbered = thing;
    CHECKPOINT(checkpoint, 4, numbered->number);
    CHECKPOINT(checkpoint, 4, numbered->server);
    CHECKPOINT(checkpoint, 4, numbered->file);
}

void compounds_checkpoint(Compounds *compounds, Checkpoint *checkpoint)
{
    compounds->has_several_addresses |= checkpoint->loading; /* which is only slower if untrue */
    Numbering *all[] = {&compounds->states, &compounds->owners, &compounds->ids, &compounds->roots};
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        checkpoint_table(checkpoint, &all[i]->numbers, checkpoint_scope, sizeof(uint32_t[2]),
                         checkpoint_numbered);
        CHECKPOINT(checkpoint, 4, all[i]->last);
    }
}

void compounds_close(Compounds *compounds)
{
    if (!compounds)
        return;
    table_free(&compounds->states.numbers);
    table_free(&compounds->owners.numbers);
    table_free(&compounds->ids.numbers);
    table_free(&compounds->roots.numbers);
    free(compounds);
}
