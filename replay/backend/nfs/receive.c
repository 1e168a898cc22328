/* Waits for replies, and matches them with their tasks. */
#include <errno.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "base/units.h"
#include "replay/backend/nfs/client.h"
#include "rpc/channel_timestamps.h"

enum { MALFORMED_TRIES = 3, RENEWAL_LIMIT = 4, TIMEOUTS_PUT_OFF = 3 };

/* Waking takes about this long, so the thread wakes early for a deadline, and polls until then. */
#define WAKE_UP_LEAD (25 * MICROSECOND)

static Decoded take_rejection(NfsClient *client, const Connection *connection, Request *request,
                              const RpcReply *header)
{
    Protocol *protocol = client->protocol;
    NfsService service = protocol_service(protocol, request->record.op);
    if (service == SERVICE_NLM && header->outcome <= RPC_NO_PROCEDURE) {
        protocol->offers[service] = false;
        return DECODED_AGAIN;
    }
    if (header->outcome == RPC_AUTH_REFUSED &&
        request->record.who == &client->backend.owner.can->identity) {
        Error *error = nfs_client_fail(client);
        error_set(error, "%s refuses our calls: %s", client->target.host, rpc_outcome_text(header));
        target_hint_at_access(&client->target, connection_has_reserved_port(connection), error);
    } else if (service == SERVICE_NFS &&
               (header->outcome == RPC_NO_PROGRAM || header->outcome == RPC_WRONG_VERSION)) {
        error_set(nfs_client_fail(client), "%s does not serve NFS version %d here: %s",
                  client->target.host, protocol->version / 10, rpc_outcome_text(header));
    }
    reply_clear(&request->reply);
    /* No standard has NFSACL, and Ganesha cannot decode a SETACL as Linux sends it. */
    bool lacks = header->outcome == RPC_NO_PROCEDURE || service == SERVICE_NFSACL;
    request->reply.status = header->outcome == RPC_AUTH_REFUSED ? NFSERR_ACCES
                            : lacks                             ? NFSERR_NOTSUPP
                                                                : NFSERR_SERVERFAULT;
    return DECODED_DONE;
}

static void end_as(NfsClient *client, RpcTask *task, Status status, Nanos now)
{
    reply_clear(&task->request->reply);
    task->request->reply.status = status;
    task_end(client, task, ENDED_WITH_REPLY, now);
}

static bool wrote_nothing(const Request *request)
{
    return request->record.op == OP_WRITE && request->reply.status == NFS_OK &&
           request->reply.count == 0 && request->record.length > 0;
}

/* Each call is given up after the timeout, but a run in which all of them wait so long would take
 * days. */
static void put_off(NfsClient *client, RpcTask *task, Nanos now)
{
    client->put_off_since = client->put_off_since ? client->put_off_since : now;
    if (now - client->put_off_since <= TIMEOUTS_PUT_OFF * client->options.timeout) {
        retransmit_pause(client, task, now);
        return;
    }
    Error *error = nfs_client_fail(client);
    error_set(error, "%s has put off every call for %s", client->target.host,
              units_time(now - client->put_off_since).text);
    error_hint(error, "If it is only busy, raise --timeout.");
    client->put_off_since = 0;
    end_as(client, task, NFSERR_JUKEBOX, now);
}

static void take_decoded(NfsClient *client, RpcTask *task, Decoded decoded, Nanos now)
{
    if (decoded == DECODED_AGAIN || decoded == DECODED_GRACE)
        task->began = now;
    bool overdue = now - task->began > client->options.timeout;
    if (decoded == DECODED_DONE && wrote_nothing(task->request) && !overdue) {
        client->backend.owner.adaptations[ADAPT_EMPTY_WRITES]++;
        put_off(client, task, now);
    } else if (decoded == DECODED_DONE) {
        if (task->request->record.op != OP_SEQUENCE && !wrote_nothing(task->request))
            client->put_off_since = 0;
        task_end(client, task, ENDED_WITH_REPLY, now);
    } else if (decoded == DECODED_MALFORMED) {
        count_client_event(client, EVENT_MALFORMED_REPLY);
        if (++task->tries < MALFORMED_TRIES)
            task_enqueue(client, task, true);
        else
            end_as(client, task, NFSERR_BADXDR, now);
    } else if (overdue) {
        end_as(client, task, NFSERR_JUKEBOX, now);
    } else if (decoded == DECODED_AGAIN) {
        task_enqueue(client, task, false);
    } else {
        count_client_event(client, EVENT_JUKEBOX);
        (decoded == DECODED_GRACE ? retransmit_pause : put_off)(client, task, now);
    }
}

static RpcTask *task_on(const NfsClient *client, const Connection *connection, uint32_t xid)
{
    RpcTask *task = task_find(client, xid);
    return task && task->connection == connection->index ? task : NULL;
}

/* The server has not run the call. It goes again once there is a new context, and the wait for that
 * is none of its latency. */
static bool renews_context(NfsClient *client, const Connection *connection, RpcTask *task,
                           const RpcReply *header, Nanos now)
{
    if (task->renewals == RENEWAL_LIMIT ||
        !rpc_auth_renews(connection->transport.auth, task->tags[0], header))
        return false;
    task->renewals++;
    task->delayed_since = now;
    task_enqueue(client, task, task->resending);
    return true;
}

static Decoded decode_reply(NfsClient *client, const Connection *connection, Request *request,
                            IncomingReply *reply)
{
    if (!reply->is_sound)
        return DECODED_MALFORMED;
    if (reply->header.outcome != RPC_ACCEPTED)
        return take_rejection(client, connection, request, &reply->header);
    Decoded decoded = client->protocol->decode(client->protocol, request, &reply->results);
    for (Request *part = request; client->route.count > 1 && decoded == DECODED_DONE && part &&
                                  (part == request || part->answered);
         part = part->chained)
        if (part->reply.status == NFS_OK &&
            (part->record.op == OP_WRITE || part->record.op == OP_COMMIT))
            part->reply.verifier =
                route_join_verifier(&client->route, connection->node, part->reply.verifier);
    return decoded;
}

static void take_reply(NfsClient *client, const Connection *connection, RpcTask *task,
                       IncomingReply *reply, Nanos arrived, Nanos now)
{
    task->request->own_delay += arrived ? MAX(now - arrived, 0) : 0;
    client->backend.status.heard_at = MAX(client->backend.status.heard_at, now);
    if (reply->is_sound && renews_context(client, connection, task, &reply->header, now))
        return;
    Decoded decoded = decode_reply(client, connection, task->request, reply);
    client->backend.status.slots = client->protocol->slots;
    task_pass_slot_on(client, task);
    take_decoded(client, task, decoded, now);
}

static RpcTask *task_of_reply(NfsClient *client, const Connection *connection, Bytes message)
{
    XdrIn in = xdr_reader(message);
    uint32_t xid = xdr_get32(&in);
    RpcTask *task = in.failed ? NULL : task_on(client, connection, xid);
    client->backend.owner.events[EVENT_STRAY_REPLY] += !task && xid != PING_XID;
    return task;
}

static void take_message(NfsClient *client, Connection *connection, Bytes message, Nanos now)
{
    const Transport *transport = &connection->transport;
    Nanos arrived = transport->channel->times->received;
    RpcTask *task = task_of_reply(client, connection, message);
    IncomingReply reply = {message};
    connection->heard_at = now;
    client->has_kernel_times |= arrived != 0;
    if (task) {
        memcpy(reply.tags, task->tags, sizeof reply.tags);
        if (connection->replaces_dead)
            keepalive_note_revival(client, connection);
        if (transport->auth->covers_data && message.size >= LATE_DATA_SIZE && !transport->tap &&
            unwrapper_add(&client->unwrapper,
                          &(UnwrapJob){NULL, transport->auth, reply, connection->index,
                                       arrived ? arrived : now}))
            return;
        rpc_open_reply(transport->auth, &reply);
    }
    if (transport->tap)
        transport_tap_reply(transport, &reply);
    if (task)
        take_reply(client, connection, task, &reply, arrived, now);
}

/* False if the unwrap thread has no more. A reply whose call has been given up or is to be sent
 * again is a stray one. */
static bool take_unwrapped(NfsClient *client)
{
    UnwrapJob *job = unwrapper_take(&client->unwrapper);
    if (!job)
        return false;
    const Connection *connection = &client->connections.items[job->connection];
    RpcTask *task = task_of_reply(client, connection, job->reply.message);
    if (task)
        take_reply(client, connection, task, &job->reply, job->arrived, client->now = clock_now());
    return true;
}

/* Copying is most of what a large READ costs, and only --verify looks at the data. */
static void pass_over_data(NfsClient *client, Connection *connection)
{
    uint32_t xid;
    const RpcTask *task =
        transport_peek_long(&connection->transport, &xid) ? task_on(client, connection, xid) : NULL;
    if (task && task->request->record.op == OP_READ && !task->request->keeps_data &&
        !task->request->chained)
        transport_pass_over_middle(&connection->transport);
}

/* Takes in the connection's next message. False if there is none left. */
static bool take_polled(NfsClient *client, const Polled *polled)
{
    Connection *connection = polled->connection;
    Bytes message;
    Arrival arrival = transport_take(&connection->transport, &message);
    if (arrival == ARRIVAL_JOINED)
        count_client_event(client, EVENT_FRAGMENTED_REPLY);
    if (arrival == ARRIVAL_WHOLE || arrival == ARRIVAL_JOINED) {
        take_message(client, connection, message, polled->time);
        return true;
    }
    if (arrival == ARRIVAL_GARBAGE)
        count_client_event(client, EVENT_MALFORMED_REPLY);
    int failure = arrival == ARRIVAL_GARBAGE ? EPROTO : polled->failure;
    pass_over_data(client, connection);
    if (failure)
        retransmit_connection_lost(client, connection, failure, polled->time);
    else if (polled->writable && !connection->unflushed)
        connection_flush(connection);
    return false;
}

/* epoll_wait counts whole milliseconds. */
static int await_events(NfsClient *client, struct epoll_event *events, Nanos wait, bool exactly)
{
    int poller = client->connections.poller;
    struct timespec span = clock_timespec(wait);
    if (exactly && wait > 0 && ppoll(&(struct pollfd){poller, POLLIN}, 1, &span, NULL) <= 0)
        return 0;
    client->spinner.spun = 0;
    int count = spinner_wait(&client->spinner, poller, events, POLLED_LIMIT,
                             exactly ? 0 : (int)((wait + MILLISECOND - 1) / MILLISECOND));
    client->backend.status.spun += client->spinner.spun;
    return count;
}

static void read_connection(NfsClient *client, Connection *connection, uint32_t events)
{
    bool works = true;
    if (events & EPOLLERR)
        timestamps_discard_late(connection->transport.channel);
    if (connection->state == CONNECTION_STARTING)
        works = connection_go_on_starting(connection);
    else if (events & ~(uint32_t)EPOLLOUT) /* a refused datagram is one more lost one */
        works = transport_fill(&connection->transport) || connection->endpoint->udp;
    int failure = works ? 0 : errno;
    client->now = clock_now();
    client->polled[client->polled_count++] =
        (Polled){connection, events & EPOLLOUT, failure, client->now};
}

/* Only a connection that was just read can hold bytes which its socket does not show. */
static void read_pending(NfsClient *client)
{
    size_t count = client->polled_count;
    client->polled_count = client->polled_taken = 0;
    for (size_t i = 0; i < count; i++)
        if (transport_is_pending(&client->polled[i].connection->transport))
            read_connection(client, client->polled[i].connection, EPOLLIN);
}

/* Reads all before any is decoded, so that replies are timed when they come. Returns whether
 * anything happened. */
static bool poll_connections(NfsClient *client, Nanos wait, bool exactly)
{
    struct epoll_event events[POLLED_LIMIT];
    int count = await_events(client, events, wait, exactly);
    for (int i = 0; i < count; i++) {
        if (events[i].data.ptr)
            read_connection(client, events[i].data.ptr, events[i].events);
        else
            eventfd_read(client->wake, &(eventfd_t){0});
    }
    if (client->polled_count == 0)
        client->now = clock_now();
    return count > 0;
}

static void await_replies(NfsClient *client, Nanos deadline)
{
    read_pending(client);
    if (client->polled_count > 0)
        return;
    Nanos now = clock_now();
    Nanos early = deadline - WAKE_UP_LEAD;
    bool is_busy = client->ended.first || client->can_write || deadline <= now ||
                   unwrapper_has_done(&client->unwrapper);
    Nanos wait = is_busy ? 0 : MAX(MIN(early, client->next_check) - now, 0);
    bool heard = poll_connections(client, wait, early < client->next_check);
    if (is_busy || early > now)
        return;
    while (!heard && client->now < deadline)
        heard = poll_connections(client, 0, false);
    client->backend.status.spun += MIN(client->now, deadline) - now;
}

size_t replies_reap(Backend *backend, Request **ended, size_t most, Nanos deadline)
{
    NfsClient *client = nfs_client_of(backend);
    if (deadline != AT_HAND && client->polled_taken == client->polled_count) {
        unwrapper_release(&client->unwrapper);
        await_replies(client, deadline);
        sender_collect(&client->connections.sender, false);
    }
    /* No more are decoded than are given back, since the next poll overwrites their bytes. */
    while (client->ended_count < most && client->polled_taken < client->polled_count)
        client->polled_taken += !take_polled(client, &client->polled[client->polled_taken]);
    while (client->ended_count < most && take_unwrapped(client))
        continue;
    size_t count = 0;
    for (RpcTask *task; count < most && (task = client->ended.first);
         client->ended.first = task->next) {
        task->state = TASK_IDLE;
        ended[count++] = task->request;
    }
    client->ended_count -= count;
    return count;
}
