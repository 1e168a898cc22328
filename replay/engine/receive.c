/* The receive thread: matches replies with their calls. It alone opens and closes sockets. */
#include <errno.h>
#include <sys/epoll.h>

#include "replay/engine/parts.h"

enum { MALFORMED_TRIES = 3 };

static Call *call_for(Engine *engine, const Connection *connection, uint32_t xid)
{
    uint32_t index = xid & (engine->xid_step - 1);
    Call *call = &engine->calls[MIN(index, engine->call_count - 1)];
    return call->state == CALL_SENT && call->xid == xid &&
                   engine->connections[call->request.connection] == connection
               ? call
               : NULL;
}

static Decoded take_rejection(Engine *engine, Call *call, const RpcReply *header, Nanos now)
{
    if (header->outcome == RPC_AUTH_REFUSED && call->request.record.who == &engine->identity) {
        Error *error = engine_fail(engine, now);
        error_set(error, "%s refuses our calls: %s", engine->target.host, rpc_outcome_text(header));
        error_hint(error,
                   "The export may want a reserved source port, or Kerberos. Run as root, or "
                   "export it with \"insecure\" and sec=sys.");
    } else if (header->outcome == RPC_NO_PROGRAM || header->outcome == RPC_WRONG_VERSION) {
        error_set(engine_fail(engine, now), "%s does not serve NFS version %d here: %s",
                  engine->target.host, engine->protocol->version / 10, rpc_outcome_text(header));
    }
    reply_clear(&call->request.reply);
    call->request.reply.status = header->outcome == RPC_NO_PROCEDURE   ? NFSERR_NOTSUPP
                                 : header->outcome == RPC_AUTH_REFUSED ? NFSERR_ACCES
                                                                       : NFSERR_SERVERFAULT;
    return DECODED_DONE;
}

static void conclude(Engine *engine, Call *call, Nanos now)
{
    bool done = round_trips_advance(engine, call);
    if (done)
        outcome_answered(engine, call, now);
    if (call->follower)
        compound_settle(engine, call, now);
    if (done) {
        call_release(engine, call, now);
        return;
    }
    call->began = now;
    round_trips_prepare(engine, call);
    call_submit(engine, call, false);
}

static void conclude_as(Engine *engine, Call *call, Status status, Nanos now)
{
    reply_clear(&call->request.reply);
    call->request.reply.status = status;
    conclude(engine, call, now);
}

static void take_decoded(Engine *engine, Call *call, Decoded decoded, Nanos now)
{
    if (decoded == DECODED_AGAIN || decoded == DECODED_GRACE)
        call->began = now;
    bool overdue = now - call->began > engine->options.timeout;
    if (decoded == DECODED_DONE) {
        conclude(engine, call, now);
    } else if (decoded == DECODED_MALFORMED) {
        engine_count(engine, EVENT_MALFORMED_REPLY);
        if (++call->tries < MALFORMED_TRIES)
            call_submit(engine, call, true);
        else
            conclude_as(engine, call, NFSERR_BADXDR, now);
    } else if (overdue) {
        conclude_as(engine, call, NFSERR_JUKEBOX, now);
    } else if (decoded == DECODED_AGAIN) {
        call_submit(engine, call, false);
    } else {
        retransmit_pause(engine, call, now);
    }
}

static void take_message(Engine *engine, const Connection *connection, Bytes message, Nanos now)
{
    XdrIn in = xdr_reader(message);
    XdrIn start = in;
    Call *call = call_for(engine, connection, xdr_get32(&start));
    if (!call || start.failed) {
        engine_count(engine, EVENT_STRAY_REPLY);
        return;
    }
    engine->heard_at = MAX(engine->heard_at, now);
    RpcReply header;
    Decoded decoded = DECODED_MALFORMED;
    if (rpc_get_reply(&in, &header))
        decoded = header.outcome == RPC_ACCEPTED
                      ? engine->protocol->decode(engine->protocol, &call->request, &in)
                      : take_rejection(engine, call, &header, now);
    take_decoded(engine, call, decoded, now);
}

/* Copying is most of what a large READ costs, and only --verify looks at the data. */
static void pass_over_data(Engine *engine, Connection *connection)
{
    uint32_t xid;
    const Call *call = !engine->playback.play.verifier && connection_peek_long(connection, &xid)
                           ? call_for(engine, connection, xid)
                           : NULL;
    if (call && call->request.record.op == OP_READ && !call->follower)
        connection_pass_over_middle(connection);
}

/* What one poll found on one connection. */
typedef struct News {
    Connection *connection;
    bool writable;
    int failure;
    Nanos time;
} News;

static void take_news(Engine *engine, const News *news)
{
    Connection *connection = news->connection;
    int failure = news->failure;
    if (connection->state == CONNECTION_STARTING && !failure && !connection_confirm(connection))
        failure = errno;
    Bytes message;
    for (Arrival arrival; (arrival = connection_take(connection, &message)) != ARRIVAL_NONE;) {
        if (arrival == ARRIVAL_GARBAGE) {
            engine_count(engine, EVENT_MALFORMED_REPLY);
            failure = EPROTO;
            break;
        }
        if (arrival == ARRIVAL_JOINED)
            engine_count(engine, EVENT_FRAGMENTED_REPLY);
        take_message(engine, connection, message, news->time);
    }
    pass_over_data(engine, connection);
    if (failure)
        retransmit_connection_lost(engine, connection, failure, news->time);
    else if (news->writable)
        connection_flush(connection);
}

/* Runs unlocked, so that replies are timed when they come and not when the mutex is free. */
static size_t gather_news(const Engine *engine, News *news, Nanos wait)
{
    struct epoll_event events[CONNECTION_LIMIT + 1];
    int count = epoll_wait(engine->poller, events, COUNT_OF(events),
                           (int)((wait + MILLISECOND - 1) / MILLISECOND));
    size_t found = 0;
    for (int i = 0; i < count; i++) {
        Connection *connection = events[i].data.ptr;
        if (!connection)
            continue; /* the alarm */
        bool readable = events[i].events & ~(uint32_t)EPOLLOUT;
        int failure = readable && !connection_fill(connection) ? errno : 0;
        news[found++] = (News){connection, events[i].events & EPOLLOUT, failure, clock_now()};
    }
    return found;
}

void *receive_run(void *argument)
{
    Engine *engine = argument;
    Playback *playback = &engine->playback;
    ThreadCpu start = {0};
    bool more = false;
    /* At full speed, do not push aside a server on the same processors for each single reply. */
    if (!playback->play.timed && sched_getscheduler(0) == SCHED_OTHER)
        pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
    pthread_mutex_lock(&engine->mutex);
    for (Nanos now = clock_now(); playback->phase != PHASE_OVER;) {
        engine_mark_effort(engine, &start);
        Nanos wait = more ? 0 : MAX(playback->next_check - now, 0);
        News news[CONNECTION_LIMIT];
        pthread_mutex_unlock(&engine->mutex);
        size_t count = gather_news(engine, news, wait);
        pthread_mutex_lock(&engine->mutex);

        uint32_t in_flight = engine->in_flight;
        for (size_t i = 0; i < count; i++)
            take_news(engine, &news[i]);
        if (count > 0 && engine->in_flight <= in_flight / 8)
            playback->starved_since = news[0].time;
        now = clock_now();
        if (now >= playback->next_check)
            retransmit_check(engine, now);
        more = send_pump(engine, now);
    }
    engine_note_effort(engine, start);
    pthread_mutex_unlock(&engine->mutex);
    return NULL;
}
