/* The receive thread: matches replies with their calls. It alone opens and closes sockets. */
#include <errno.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>

#include "base/interrupt.h"
#include "replay/engine/parts.h"

enum { MALFORMED_TRIES = 3, POLLED_LIMIT = 256, LEAST_TURN = 64 };

/* Waking takes about this long, so the thread wakes early for what is due, and polls until then. */
#define WAKE_UP_LEAD (25 * MICROSECOND)

static Decoded take_rejection(Engine *engine, Call *call, const RpcReply *header, Nanos now)
{
    NfsService service = protocol_service(engine->protocol, call->request.record.op);
    if (service == SERVICE_NLM && header->outcome <= RPC_NO_PROCEDURE) {
        engine->protocol->offers[service] = false;
        return DECODED_AGAIN;
    }
    if (header->outcome == RPC_AUTH_REFUSED &&
        call->request.record.who == &engine->view.adapter.can.identity) {
        Error *error = engine_fail(engine, now);
        error_set(error, "%s refuses our calls: %s", engine->target.host, rpc_outcome_text(header));
        error_hint(error,
                   "The export may want a reserved source port, or Kerberos. Run as root, or "
                   "export it with \"insecure\" and sec=sys.");
    } else if (service == SERVICE_NFS &&
               (header->outcome == RPC_NO_PROGRAM || header->outcome == RPC_WRONG_VERSION)) {
        error_set(engine_fail(engine, now), "%s does not serve NFS version %d here: %s",
                  engine->target.host, engine->protocol->version / 10, rpc_outcome_text(header));
    }
    reply_clear(&call->request.reply);
    /* No standard has NFSACL, and Ganesha cannot decode a SETACL as Linux sends it. */
    bool lacks = header->outcome == RPC_NO_PROCEDURE || service == SERVICE_NFSACL;
    call->request.reply.status = header->outcome == RPC_AUTH_REFUSED ? NFSERR_ACCES
                                 : lacks                             ? NFSERR_NOTSUPP
                                                                     : NFSERR_SERVERFAULT;
    return DECODED_DONE;
}

static void conclude(Engine *engine, Call *call, Nanos now)
{
    bool done = round_trips_advance(&engine->view, call);
    if (done)
        complete_answered(engine, call, now);
    if (call->follower)
        compound_settle(engine, call, now);
    if (done) {
        call_release(engine, call, now);
        return;
    }
    call->began = now;
    round_trips_prepare(&engine->view, call);
    call_submit(engine, call, false);
}

static void conclude_as(Engine *engine, Call *call, Status status, Nanos now)
{
    reply_clear(&call->request.reply);
    call->request.reply.status = status;
    conclude(engine, call, now);
}

static bool wrote_nothing(const Request *request)
{
    return request->record.op == OP_WRITE && request->reply.status == NFS_OK &&
           request->reply.count == 0 && request->record.length > 0;
}

static void take_decoded(Engine *engine, Call *call, Decoded decoded, Nanos now)
{
    if (decoded == DECODED_AGAIN || decoded == DECODED_GRACE)
        call->began = now;
    bool overdue = now - call->began > engine->options.timeout;
    if (decoded == DECODED_DONE && wrote_nothing(&call->request) && !overdue) {
        engine->view.adapter.counts[ADAPT_EMPTY_WRITES]++;
        retransmit_pause(engine, call, now);
    } else if (decoded == DECODED_DONE) {
        conclude(engine, call, now);
    } else if (decoded == DECODED_MALFORMED) {
        count_event(&engine->counter, EVENT_MALFORMED_REPLY);
        if (++call->tries < MALFORMED_TRIES)
            call_submit(engine, call, true);
        else
            conclude_as(engine, call, NFSERR_BADXDR, now);
    } else if (overdue) {
        conclude_as(engine, call, NFSERR_JUKEBOX, now);
    } else if (decoded == DECODED_AGAIN) {
        call_submit(engine, call, false);
    } else {
        count_event(&engine->counter, EVENT_JUKEBOX);
        retransmit_pause(engine, call, now);
    }
}

static void take_message(Engine *engine, Connection *connection, Bytes message, Nanos now)
{
    XdrIn in = xdr_reader(message);
    XdrIn start = in;
    uint32_t xid = xdr_get32(&start);
    Call *call = call_pool_find(&engine->pool, connection->index, xid);
    connection->heard_at = now;
    if (connection->replaces_dead && call)
        keepalive_note_revival(engine, connection);
    if (!call || start.failed) {
        engine->counter.result->events[EVENT_STRAY_REPLY] += xid != PING_XID;
        return;
    }
    engine->watchdog.heard_at = MAX(engine->watchdog.heard_at, now);
    RpcReply header;
    Decoded decoded = DECODED_MALFORMED;
    if (rpc_get_reply(&in, &header))
        decoded = header.outcome == RPC_ACCEPTED
                      ? engine->protocol->decode(engine->protocol, &call->request, &in)
                      : take_rejection(engine, call, &header, now);
    call_pass_slot_on(engine, call);
    take_decoded(engine, call, decoded, now);
}

/* Copying is most of what a large READ costs, and only --verify looks at the data. */
static void pass_over_data(Engine *engine, Connection *connection)
{
    uint32_t xid;
    const Call *call =
        !engine->playback.play.verifier && transport_peek_long(&connection->transport, &xid)
            ? call_pool_find(&engine->pool, connection->index, xid)
            : NULL;
    if (call && call->request.record.op == OP_READ && !call->follower)
        transport_pass_over_middle(&connection->transport);
}

/* What one poll found on one connection. */
typedef struct Polled {
    Connection *connection;
    bool writable;
    int failure;
    Nanos time;
} Polled;

static bool take_turn(Engine *engine)
{
    engine->schedule.replies_since_turn = 0;
    return dispatch_turn(engine, clock_now());
}

static void take_polled(Engine *engine, const Polled *polled)
{
    Connection *connection = polled->connection;
    int failure = polled->failure;
    if (connection->state == CONNECTION_STARTING && !failure && !connection_confirm(connection))
        failure = errno;
    Bytes message;
    for (Arrival arrival;
         (arrival = transport_take(&connection->transport, &message)) != ARRIVAL_NONE;) {
        if (arrival == ARRIVAL_GARBAGE) {
            count_event(&engine->counter, EVENT_MALFORMED_REPLY);
            failure = EPROTO;
            break;
        }
        if (arrival == ARRIVAL_JOINED)
            count_event(&engine->counter, EVENT_FRAGMENTED_REPLY);
        take_message(engine, connection, message, polled->time);
        /* The server gets half of the calls to work on, while we are busy with the other half. */
        if (++engine->schedule.replies_since_turn >= MAX(engine->options.depth / 2, LEAST_TURN))
            take_turn(engine);
    }
    pass_over_data(engine, connection);
    if (failure)
        retransmit_connection_lost(engine, connection, failure, polled->time);
    else if (polled->writable)
        connection_flush(connection);
}

/* epoll_wait counts whole milliseconds. */
static int await_events(int poller, struct epoll_event *events, Nanos wait, bool exactly)
{
    struct timespec span = clock_timespec(wait);
    if (exactly && wait > 0 && ppoll(&(struct pollfd){poller, POLLIN}, 1, &span, NULL) <= 0)
        return 0;
    return epoll_wait(poller, events, POLLED_LIMIT,
                      exactly ? 0 : (int)((wait + MILLISECOND - 1) / MILLISECOND));
}

/* Reads all before it settles any, so that replies are timed when they come. */
static size_t poll_connections(const Engine *engine, Polled *polled, Nanos wait, bool exactly)
{
    struct epoll_event events[POLLED_LIMIT];
    int count = await_events(engine->connections.poller, events, wait, exactly);
    size_t found = 0;
    for (int i = 0; i < count; i++) {
        Connection *connection = events[i].data.ptr;
        if (!connection) {
            eventfd_read(engine->wake_receiver, &(eventfd_t){0});
            continue;
        }
        bool readable = events[i].events & ~(uint32_t)EPOLLOUT;
        /* A refused datagram is one more lost one. */
        bool ended = readable && !transport_fill(&connection->transport);
        int failure = ended && !connection->transport.udp ? errno : 0;
        polled[found++] = (Polled){connection, events[i].events & EPOLLOUT, failure, clock_now()};
    }
    return found;
}

static void take_replies(Engine *engine, const Polled *polled, size_t count)
{
    uint32_t in_flight = engine->pool.in_flight;
    sender_collect(&engine->connections.sender, false);
    for (size_t i = 0; i < count; i++)
        take_polled(engine, &polled[i]);
    if (count > 0 && engine->pool.in_flight <= in_flight / 8)
        engine->schedule.starved_since = polled[0].time;
}

static void check_the_run(Engine *engine, Nanos now)
{
    const Play *play = &engine->playback.play;
    unsigned tolerated = play->purpose == PURPOSE_TIDY || play->purpose == PURPOSE_PROBE;
    if (interrupt_count() > tolerated)
        error_set(engine_fail(engine, now), "interrupted");
    else if (play->stop && *play->stop)
        error_set(engine_fail(engine, now), "another engine has failed");
    retransmit_check(engine, now);
    engine_publish_progress(engine, now);
}

void *receive_run(void *argument)
{
    Engine *engine = argument;
    Playback *playback = &engine->playback;
    ThreadCpu start = {0};
    Polled polled[POLLED_LIMIT];
    /* At full speed, do not push aside a server on the same processors for each single reply. */
    if (!playback->play.timed && sched_getscheduler(0) == SCHED_OTHER)
        pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
    prctl(PR_SET_TIMERSLACK, 1UL);
    playback->warming_since = clock_now();
    for (Nanos now = playback->warming_since;; now = clock_now()) {
        if (now >= engine->watchdog.next_check)
            check_the_run(engine, now);
        bool more = take_turn(engine);
        if (playback->phase == PHASE_OVER)
            break;
        if (engine_is_measuring(engine) && start.running == 0) {
            start = thread_cpu_now();
            sender_measure(&engine->connections.sender);
        }
        Nanos due = engine->schedule.next_due - WAKE_UP_LEAD;
        Nanos turn_end = clock_now();
        Nanos wait = more ? 0 : MAX(MIN(due, engine->watchdog.next_check) - turn_end, 0);
        size_t count = poll_connections(engine, polled, wait, due < engine->watchdog.next_check);
        /* Polling for a time that is about to come is no sign of being overworked. */
        while (count == 0 && !more && due <= turn_end && clock_now() < due + WAKE_UP_LEAD)
            count = poll_connections(engine, polled, 0, false);
        if (!more && due <= turn_end && start.running > 0)
            start.running += MAX(MIN(clock_now(), due + WAKE_UP_LEAD) - turn_end, 0);
        take_replies(engine, polled, count);
    }
    thread_cpu_note(engine->counter.result, thread_cpu_since(start));
    return NULL;
}
