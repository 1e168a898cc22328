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

typedef struct Numbering {
    Table numbers; /* uint32_t by NumberingKey, least recently used first */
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
    Numbering roots; /* the handles that have been reported as a server's root */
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

/* Returns the number that it had, or 0. */
static uint32_t forget(Numbering *numbering, Bytes key)
{
    uint32_t *found = table_find(&numbering->numbers, key);
    uint32_t number = found ? *found : 0;
    if (found)
        table_remove(&numbering->numbers, found);
    return number;
}

static uint32_t remember(Numbering *numbering, Bytes key, uint32_t number)
{
    *(uint32_t *)table_get_bounded(&numbering->numbers, REMEMBERED_LIMIT, key, NULL) = number;
    return number;
}

static Bytes client_key(const Compounds *compounds, NumberingKey *key, Bytes bytes)
{
    return make_key(key, compounds->frame->client, compounds->frame->server, bytes);
}

/* 0 for no bytes. `ends`: the call gives it up. */
static uint32_t number_of(Compounds *compounds, Numbering *numbering, Bytes bytes, bool ends)
{
    if (bytes.size == 0)
        return 0;
    NumberingKey room;
    Bytes key = client_key(compounds, &room, bytes);
    uint32_t number = forget(numbering, key);
    if (number == 0)
        number = numbering->last = numbering->last % UINT32_MAX + 1;
    return ends ? number : remember(numbering, key, number);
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
    numbers->owner = number_of(compounds, &compounds->owners, state->owner, false);
    numbers->state = number_of(compounds, &compounds->states, state->used, ends);
    numbers->state2 = number_of(compounds, &compounds->states, state->second, false);
    NumberingKey room;
    if (state->delegation.size > 0)
        remember(&compounds->states, client_key(compounds, &room, state->delegation),
                 numbers->state2);
}

static bool number_name(Nfs4Names *names, Bytes name, bool is_group, bool needed, uint32_t *id)
{
    Compounds *compounds = CONTAINER_OF(names, Compounds, names);
    NumberingKey room;
    Bytes key = make_key(&room, is_group, 0, name);
    const uint32_t *known = table_find(&compounds->ids.numbers, key);
    if (nfs4_well_known_id(name, id))
        return true;
    if (known)
        *id = *known;
    else if (needed)
        *id = remember(&compounds->ids, key,
                       FIRST_STAND_IN + (uint32_t)(hash_bytes(name, 0) % STAND_IN_COUNT));
    else
        return false;
    return true;
}

static void learn_name(Compounds *compounds, Bytes name, bool is_group, uint32_t id)
{
    NumberingKey room;
    if (name.size > 0)
        remember(&compounds->ids, make_key(&room, is_group, 0, name), id);
}

/* A new object belongs to whoever made it, which ties a name to the number in a credential. */
static void learn_names(Compounds *compounds, Nfs4Part *part)
{
    const Record *record = &part->record;
    const Credential *who = compounds->frame->record->who;
    Attributes *made = &part->reply.subject;
    bool may_be_old = record->op == OP_OPEN && record->create_mode == CREATE_UNCHECKED &&
                      !((made->known & HAS_SIZE) && made->size == 0);
    if (!who || who->uid == 0 || !record_creates(record) || may_be_old)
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
    remember(&compounds->roots, key, 1);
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
    bool added = false;
    for (size_t i = 0; i < whole; i++)
        added |= add_part(compounds, frame, &compound->parts[i], !added);
    return added;
}

const Nfs4Compound *compounds_latest(const Compounds *compounds)
{
    return &compounds->compound;
}

uint32_t compounds_number_state(Compounds *compounds, const Exchange *frame, Bytes identity)
{
    compounds->frame = frame;
    return number_of(compounds, &compounds->states, identity, false);
}

Compounds *compounds_open(History *history, uint64_t tallies[TALLY_COUNT],
                          DataServers *data_servers)
{
    Compounds *compounds = NEW(Compounds);
    compounds->history = history;
    compounds->tallies = tallies;
    compounds->data_servers = data_servers;
    compounds->names.number = number_name;
    compounds->states.numbers = compounds->owners.numbers = TABLE_OF(uint32_t);
    compounds->ids.numbers = compounds->roots.numbers = TABLE_OF(uint32_t);
    return compounds;
}

static void checkpoint_scope(Checkpoint *checkpoint, void *thing)
{
    uint32_t *scope = thing;
    CHECKPOINT(checkpoint, 4, scope[0]);
    CHECKPOINT(checkpoint, 4, scope[1]);
}

void compounds_checkpoint(Compounds *compounds, Checkpoint *checkpoint)
{
    Numbering *all[] = {&compounds->states, &compounds->owners, &compounds->ids, &compounds->roots};
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        checkpoint_table(checkpoint, &all[i]->numbers, checkpoint_scope, sizeof(uint32_t[2]),
                         checkpoint_uint32);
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
