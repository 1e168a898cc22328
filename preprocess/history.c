/* Numbers the hosts, drops the calls to servers that are not wanted, and passes the rest on to a
 * second thread in batches, so that reading a capture and inferring its tree go on side by side. */
#include "preprocess/history.h"

#include "base/interrupt.h"
#include "base/relay.h"
#include "base/table.h"
#include "preprocess/infer/sequencer.h"
#include "preprocess/packed_exchange.h"
#include "preprocess/select/select.h"

enum { BATCH_SIZE = 128 * 1024, HOLD_BACK_CALLS = 4096 };

typedef enum ServerUse { SERVER_IS_USED = 1, SERVER_GIVES_LAYOUTS = 2 } ServerUse;

typedef ARRAY(uint32_t) NumberList;

struct History {
    Summary *summary;
    Sequencer *sequencer;
    StateFile *state; /* may be NULL */
    Watch watch;
    Relay relay;
    Packer filling;
    Packer sent; /* the second thread's */
    uint64_t settled;
    uint64_t calls;
    HostList kept_servers;

    /* A host that a reader numbers may turn out to be only a NAT's or a data server's address. So a
     * client enters the summary with its first kept call, and unused servers leave it at the end.
     */
    HostList callers;
    Table caller_numbers; /* like `servers`, gives 1 + the index in its list */
    Table servers;
    NumberList client_of_caller; /* 1 + the index in the summary, or 0 */
    NumberList server_is_used;   /* ServerUse bits */
    bool only_used_servers;

    /* A metadata server may call a data server before any layout shows what it is. So the first
     * calls of a host that is also a server are held back for a while. */
    Packer held;
    uint64_t held_from; /* the lowest sequence number there */
    bool saw_layouts;
};

History *history_open(Summary *summary, Error *error)
{
    Sequencer *sequencer = sequencer_open(summary, error);
    if (!sequencer)
        return NULL;
    History *history = NEW(History);
    *history = (History){summary, sequencer};
    history->servers = history->caller_numbers = TABLE_OF(uint32_t);
    return history;
}

static uint32_t number_host(History *history, Table *table, HostList *list, const Host *host)
{
    uint32_t *number = table_find(table, KEY_OF(*host));
    if (!number && list->count == SUMMARY_LIST_LIMIT) {
        history->summary->tallies[TALLY_OVER_LIMIT]++;
        return SUMMARY_LIST_LIMIT - 1;
    }
    if (!number) {
        ARRAY_PUSH(list, *host);
        number = table_get(table, KEY_OF(*host), NULL);
        *number = (uint32_t)list->count;
    }
    return *number - 1;
}

static inline uint32_t *number_at(NumberList *list, uint32_t index)
{
    while (list->count <= index)
        ARRAY_PUSH(list, 0);
    return &list->items[index];
}

static uint32_t admit_client(History *history, uint32_t caller)
{
    if (caller >= history->callers.count) /* the reader names no hosts */
        return caller;
    uint32_t *client = number_at(&history->client_of_caller, caller);
    if (*client == 0) {
        ARRAY_PUSH(&history->summary->clients, history->callers.items[caller]);
        *client = (uint32_t)history->summary->clients.count;
    }
    return *client - 1;
}

uint32_t history_client(History *history, const Host *host)
{
    return number_host(history, &history->caller_numbers, &history->callers, host);
}

uint32_t history_server(History *history, const Host *host)
{
    return number_host(history, &history->servers, &history->summary->servers, host);
}

void history_keep_servers(History *history, const HostList *servers)
{
    history->kept_servers = *servers;
}

void history_list_only_used_servers(History *history)
{
    history->only_used_servers = true;
}

static bool is_kept(const History *history, uint32_t server)
{
    return history->kept_servers.count == 0 ||
           hosts_contain(&history->kept_servers, &history->summary->servers.items[server]);
}

static void forget_other_servers(History *history)
{
    HostList *servers = &history->summary->servers;
    size_t kept = 0;
    for (uint32_t server = 0; server < servers->count; server++)
        if (history->only_used_servers ? *number_at(&history->server_is_used, server)
                                       : is_kept(history, server))
            servers->items[kept++] = servers->items[server];
    servers->count = kept;
}

void history_watch(History *history, Watch watch)
{
    history->watch = watch;
}

static void deliver(void *context)
{
    History *history = context;
    sequencer_take(history->sequencer, (Bytes){history->sent.items, history->sent.count});
}

static void swap_batches(History *history)
{
    relay_wait(&history->relay);
    const Packer emptied = history->sent;
    history->sent = history->filling;
    history->filling = emptied;
    history->filling.count = 0;
}

static void send_batch(History *history)
{
    swap_batches(history);
    if (history->state)
        state_file_add(history->state, (Bytes){history->sent.items, history->sent.count});
    else
        relay_hand_over(&history->relay, deliver, history);
}

static Packer *batch_with_room(History *history)
{
    if (history->filling.count >= BATCH_SIZE)
        send_batch(history);
    return &history->filling;
}

/* The server that the caller is too, plus 1; or 0. */
static uint32_t server_of_caller(const History *history, uint32_t caller)
{
    const uint32_t *server =
        caller < history->callers.count
            ? table_find(&history->servers, KEY_OF(history->callers.items[caller]))
            : NULL;
    return server ? *server : 0;
}

static uint64_t settled_for_batch(const History *history)
{
    return history->held.count > 0 ? MIN(history->settled, history->held_from) : history->settled;
}

static void hold_back(History *history, const Exchange *exchange)
{
    if (history->held.count == 0 || exchange->sequence < history->held_from)
        history->held_from = exchange->sequence;
    exchange_pack(&history->held, 0, exchange);
}

/* Returns whether the call was left out or held back. A client on the server's own host calls that
 * server, and not only its data servers. */
static bool sift_servers_call(History *history, const Exchange *exchange, bool may_hold)
{
    bool is_client = *number_at(&history->client_of_caller, exchange->client) > 0;
    uint32_t own =
        is_client && !history->saw_layouts ? 0 : server_of_caller(history, exchange->client);
    if (own == 0 || (own - 1 == exchange->server && (is_client || !exchange->at_data_server)))
        return false;
    if (*number_at(&history->server_is_used, own - 1) & SERVER_GIVES_LAYOUTS)
        history->summary->tallies[TALLY_PNFS_LEFT_OUT]++;
    else if (may_hold && !is_client)
        hold_back(history, exchange);
    else
        return false;
    return true;
}

static void pass_on(History *history, const Exchange *exchange, bool may_hold)
{
    if (sift_servers_call(history, exchange, may_hold))
        return;
    bool is_call = !exchange->evidence_only && record_is_call(exchange->record);
    history->calls += is_call;
    history->summary->tallies[TALLY_UNANSWERED] += is_call && !exchange->reply;
    Exchange kept = *exchange;
    kept.client = admit_client(history, exchange->client);
    *number_at(&history->server_is_used, exchange->server) |= SERVER_IS_USED;
    exchange_pack(batch_with_room(history), settled_for_batch(history), &kept);
}

static void release_held(History *history)
{
    if (history->held.count == 0)
        return;
    Unpacker in = {history->held.items, history->held.items + history->held.count};
    for (PackedItem item; packed_item_next(&in, &item);) {
        UnpackedExchange opened;
        bool is_sound = exchange_unpack(item.content, &opened);
        opened.exchange.sequence = item.sequence;
        if (is_sound)
            pass_on(history, &opened.exchange, false);
        history->summary->tallies[TALLY_OVER_LIMIT] += !is_sound;
    }
    history->held.count = 0;
}

static void flush(History *history)
{
    release_held(history);
    if (history->filling.count > 0)
        send_batch(history);
    relay_wait(&history->relay);
}

void history_use_state(History *history, StateFile *state)
{
    history->state = state;
}

static void checkpoint_host(Checkpoint *checkpoint, void *thing)
{
    Host *host = thing;
    checkpoint_octets(checkpoint, host->text, sizeof host->text);
}

void history_checkpoint(History *history, Checkpoint *checkpoint)
{
    flush(history);
    checkpoint_begin(checkpoint);
    for (size_t i = 0; i < TALLY_COUNT; i++)
        CHECKPOINT(checkpoint, 8, history->summary->tallies[i]);
    checkpoint_end(checkpoint);
    CHECKPOINT(checkpoint, 8, history->settled);
    CHECKPOINT(checkpoint, 8, history->calls);
    CHECKPOINT_ARRAY(checkpoint, &history->summary->clients, checkpoint_host);
    CHECKPOINT_ARRAY(checkpoint, &history->summary->servers, checkpoint_host);
    CHECKPOINT_ARRAY(checkpoint, &history->callers, checkpoint_host);
    CHECKPOINT_ARRAY(checkpoint, &history->client_of_caller, checkpoint_uint32);
    CHECKPOINT_ARRAY(checkpoint, &history->server_is_used, checkpoint_uint32);
    checkpoint_table(checkpoint, &history->servers, NULL, 0, checkpoint_uint32);
    checkpoint_table(checkpoint, &history->caller_numbers, NULL, 0, checkpoint_uint32);
}

void history_mount(History *history, uint32_t server, Bytes path, Bytes handle)
{
    if (!is_kept(history, server))
        return;
    *number_at(&history->server_is_used, server) |= SERVER_IS_USED;
    mounted_path_pack(batch_with_room(history), settled_for_batch(history),
                      &(MountedPath){server, path, handle});
}

void history_keep_order(History *history)
{
    sequencer_keep_order(history->sequencer);
}

void history_declare(History *history, const Entry *entry)
{
    sequencer_declare(history->sequencer, entry);
}

void history_add(History *history, const Exchange *exchange)
{
    if (!is_kept(history, exchange->server)) {
        history->summary->tallies[TALLY_DESELECTED] +=
            !exchange->evidence_only && record_is_call(exchange->record);
        return;
    }
    if (exchange->at_data_server || (exchange->record->op == OP_LAYOUTGET && exchange->reply &&
                                     exchange->reply->status == NFS_OK)) {
        *number_at(&history->server_is_used, exchange->server) |= SERVER_GIVES_LAYOUTS;
        history->saw_layouts = true;
    }
    if (exchange->sequence > history->held_from + HOLD_BACK_CALLS)
        release_held(history);
    pass_on(history, exchange, true);
}

void history_settle(History *history, uint64_t sequence)
{
    history->settled = MAX(history->settled, sequence);
}

uint64_t history_calls(History *history)
{
    release_held(history);
    return history->calls;
}

static bool take_saved(void *context, Bytes batch, uint64_t done, uint64_t total)
{
    History *history = context;
    pack_exactly(batch_with_room(history), batch);
    watch_tell(&history->watch, WORK_INFERRING, done, total);
    return !interrupted();
}

bool history_write(History *history, FILE *stream, Error *error)
{
    flush(history);
    StateFile *state = history->state;
    history->state = NULL;
    if (state && !state_file_replay(state, take_saved, history, error))
        return false;
    flush(history);
    forget_other_servers(history);
    return sequencer_write(history->sequencer, stream, &history->watch, error);
}

void history_close(History *history)
{
    if (!history)
        return;
    relay_finish(&history->relay);
    ARRAY_FREE(&history->filling);
    ARRAY_FREE(&history->sent);
    ARRAY_FREE(&history->held);
    sequencer_close(history->sequencer);
    table_free(&history->servers);
    table_free(&history->caller_numbers);
    ARRAY_FREE(&history->callers);
    ARRAY_FREE(&history->client_of_caller);
    ARRAY_FREE(&history->server_is_used);
    free(history);
}
