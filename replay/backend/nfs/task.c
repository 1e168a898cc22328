/* From a request to its messages on the connections, and to its end. */
#include "replay/backend/nfs/client.h"

enum {
    /* A turn ends after this many bytes, so that replies are not left waiting behind it. */
    TURN_BYTES = 256 * 1024,
    /* More than this in flight overflows a server's UDP buffer, and we would measure our own
     * retransmissions. */
    UDP_WEIGHT_LIMIT = 128 * 1024,
    DATAGRAM_WEIGHT = 2048,
};
#define FIRST_RETRANSMISSION (250 * MILLISECOND)

static Connection *connection_of(NfsClient *client, const RpcTask *task)
{
    return &client->connections.items[task->connection];
}

static TaskList *slot_line(NfsClient *client, const RpcTask *task)
{
    return sparse_at(&client->without_slot, task->request->record.client);
}

static void join_line(NfsClient *client, RpcTask *task)
{
    task->state = TASK_WAITING;
    task_list_append(&connection_of(client, task)->waiting, task);
    client->backend.status.unsent++;
}

static void leave_line(NfsClient *client, const RpcTask *task)
{
    if (task->state == TASK_WAITING) {
        task_list_remove(&connection_of(client, task)->waiting, task);
        client->backend.status.unsent--;
    } else if (task->state == TASK_WITHOUT_SLOT) {
        task_list_remove(slot_line(client, task), task);
        client->backend.status.without_slot--;
    }
}

/* One that had its turn, and found no slot after all, keeps its place at the front. */
static void await_slot(NfsClient *client, RpcTask *task)
{
    (task->was_without_slot ? task_list_prepend : task_list_append)(slot_line(client, task), task);
    task->was_without_slot = true;
    task->state = TASK_WITHOUT_SLOT;
    client->backend.status.without_slot++;
}

void task_pass_slot_on(NfsClient *client, const RpcTask *task)
{
    RpcTask *next = client->backend.status.without_slot > 0 ? slot_line(client, task)->first : NULL;
    if (next) {
        leave_line(client, next);
        join_line(client, next);
    }
}

static void stop_awaiting(NfsClient *client, const RpcTask *task)
{
    rpc_auth_end(connection_of(client, task)->transport.auth, task->tags[0]);
}

void task_enqueue(NfsClient *client, RpcTask *task, bool again)
{
    stop_awaiting(client, task);
    task->tags[1] = again ? task->tags[0] : 0;
    task->resending = again;
    task->request->retransmitted |= again;
    task->xid += again ? 0 : client->xid_step;
    task->was_without_slot = false;
    join_line(client, task);
}

static void add_weight(NfsClient *client, int64_t weight)
{
    client->weight += (uint64_t)weight;
    client->backend.status.is_full = client->weight >= UDP_WEIGHT_LIMIT;
}

void task_end(NfsClient *client, RpcTask *task, RequestEnding ending, Nanos now)
{
    Request *request = task->request;
    leave_line(client, task);
    stop_awaiting(client, task);
    task->state = TASK_IDLE;
    if (client->protocol->drop)
        client->protocol->drop(client->protocol, request);
    task_pass_slot_on(client, task);
    add_weight(client, -(int64_t)task->weight);
    client->under_way--;
    request->ending = ending;
    request->ended_at = now;
    if (request->index >= client->task_count - UPKEEP_REQUESTS)
        return;
    task->state = TASK_ENDED;
    task_list_append(&client->ended, task);
    client->ended_count++;
}

static void fill_room(NfsClient *client, Connection *connection, const DataRoom *room)
{
    const Request *request = room->request;
    const Buffer *out = &connection->transport.out;
    if (request->wire.data.size > 0)
        memcpy(room->at, request->wire.data.data + room->offset, room->size);
    else if (room->size >= LATE_DATA_SIZE && transport_takes_late_data(&connection->transport) &&
             sender_start(&client->connections.sender))
        ARRAY_PUSH(&connection->gaps, (DataGap){(size_t)(room->at - out->bytes) - out->end,
                                                room->size, request->data_version, room->offset});
    else
        payload_fill(client->options.payload, request->data_version, room->offset, room->at,
                     room->size);
}

/* Even over TCP a server may drop a call. One that changes nothing is safe to send again, but
 * NFSv4 forbids that on a living connection (RFC 8881, 2.9.2). */
static Nanos retry_time(const NfsClient *client, const RpcTask *task)
{
    if (client->target.udp)
        return client->now + (FIRST_RETRANSMISSION << MIN(task->tries, 4));
    return client->protocol->version != VERSION_3 || record_modifies(&task->request->record)
               ? NEVER
               : client->now + client->options.timeout / 3;
}

static void mark_sent(NfsClient *client, RpcTask *task)
{
    Request *request = task->request;
    task->retry_at = retry_time(client, task);
    if (!task->resending)
        task->written = client->now;
    request->own_delay += task->delayed_since ? client->now - task->delayed_since : 0;
    task->delayed_since = 0;
    task->is_first = request->sent == 0;
    if (task->is_first) {
        request->sent = client->now;
        request->alone = client->under_way <= 2;
    }
    client->backend.status.has_unflushed = true;
    client->backend.status.wants_flush = client->connections.unflushed_bytes >= TURN_BYTES;
}

static void write_message(NfsClient *client, RpcTask *task, Connection *connection,
                          OutgoingCall *call)
{
    Encoding encoding; /* too large to clear for each call */
    encoding.out = &call->out;
    encoding.resending = task->resending;
    encoding.room_count = 0;
    Encoded encoded = client->protocol->encode(client->protocol, task->request, &encoding);
    if (encoded != ENCODED_CALL || call->out.failed)
        rpc_auth_end(call->auth, call->tag);
    if (encoded == ENCODED_LATER) {
        await_slot(client, task);
        return;
    }
    task->state = TASK_SENT;
    if (encoded == ENCODED_NOTHING || call->out.failed) {
        task_end(client, task, ENDED_UNSUPPORTED, client->now);
        return;
    }
    if (task->was_without_slot) /* the session may have gained several */
        task_pass_slot_on(client, task);
    for (uint32_t i = 0; i < encoding.room_count; i++)
        fill_room(client, connection, &encoding.rooms[i]);
    task->tags[0] = call->tag;
    call->header.procedure = encoding.procedure;
    connections_end_call(&client->connections, connection, call, !task->resending);
    mark_sent(client, task);
}

static void write_waiting(NfsClient *client, Connection *connection)
{
    const Protocol *protocol = client->protocol;
    while (connection->waiting.first && connection_has_room(connection)) {
        RpcTask *task = connection->waiting.first;
        const Record *record = &task->request->record;
        OutgoingCall call = {protocol_header(protocol, protocol_service(protocol, record->op)),
                             record->who, connection->transport.auth};
        call.header.xid = task->xid;
        connection->lacks_context = !transport_begin_call(&connection->transport, &call);
        if (connection->lacks_context)
            break;
        leave_line(client, task);
        write_message(client, task, connection, &call);
    }
}

/* A COMMIT is only for the writes that its own node has taken. */
static uint32_t choose_node(NfsClient *client, const Record *record, uint32_t lane)
{
    if (!client->spreads)
        return route_home(&client->route, record->client, lane);
    bool stays =
        record->op == OP_COMMIT || (record->op == OP_WRITE && record->how == WRITE_UNSTABLE);
    return (stays ? record->object : client->node_turn++) % client->route.count;
}

static uint32_t choose_connection(NfsClient *client, const Record *record)
{
    Connections *all = &client->connections;
    uint32_t lane = connections_lane(all, record->client);
    uint32_t nodes = client->route.count;
    if (all->nlm.count > 0 && op_service(record->op) == SERVICE_NLM)
        return all->nlm.connections[lane / all->clients_each % all->nlm.count];
    uint32_t node = choose_node(client, record, lane);
    uint32_t turn = client->target.nconnect ? client->route.nodes[node].turn++
                                            : lane / (nodes * all->clients_each);
    return all->nfs.connections[(uint64_t)turn * nodes % all->nfs.count + node];
}

void task_submit(Backend *backend, Request *request)
{
    NfsClient *client = nfs_client_of(backend);
    RpcTask *task = &client->tasks[request->index];
    task->request = request;
    task->connection = choose_connection(client, &request->record);
    request->address = connection_of(client, task)->node;
    task->tries = task->renewals = 0;
    task->tags[0] = 0;
    task->delayed_since = 0;
    task->began = client->now;
    task->weight = client->target.udp
                       ? DATAGRAM_WEIGHT + (uint32_t)MIN(request->record.length, UDP_TRANSFER_LIMIT)
                       : 0;
    add_weight(client, task->weight);
    client->under_way++;
    task_enqueue(client, task, false);
    write_waiting(client, connection_of(client, task));
}

static bool any_can_write(const Connections *all)
{
    for (const Connection *connection = all->items; connection < all->items + all->count;
         connection++)
        if (connection->waiting.first && connection_has_room(connection) &&
            !connection->lacks_context)
            return true;
    return false;
}

void tasks_flush(Backend *backend)
{
    NfsClient *client = nfs_client_of(backend);
    Connections *all = &client->connections;
    /* A reply that has been read must not be taken for overdue. */
    if (client->now >= client->next_check && client->polled_taken == client->polled_count)
        retransmit_check(client, client->now);
    for (uint32_t i = 0; backend->status.unsent > 0 && i < all->count; i++)
        write_waiting(client, &all->items[i]);
    if (all->unflushed)
        client->now = connections_flush(all);
    backend->status.has_unflushed = backend->status.wants_flush = false;
    if (backend->status.unsent > 0)
        sender_collect(&all->sender, true);
    client->can_write = backend->status.unsent > 0 && any_can_write(all);
}
