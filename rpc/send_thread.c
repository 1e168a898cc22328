#include "rpc/send_thread.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "rpc/framing.h"
#include "traceformat/pack.h"

/* Smaller pieces would stay in a nearer cache, but their system calls cost more than that saves. */
enum { PIECE_SIZE = 1024 * 1024 };
/* A batch is stamped just before its last write, since the reply may come before that returns. So
 * the last write is a short one. */
enum { LONGEST_LAST_WRITE = 64 * 1024, LAST_WRITE = 4096 };

typedef struct SendBatch {
    struct SendBatch *next;
    SendQueue *queue;
    size_t size; /* with the data */
    size_t left;
    Nanos went_out;
    Nanos blocked; /* for how long the socket has been full, in all */
    Nanos blocked_since;
    RpcAuth *auth; /* until it is wrapped */
    AuthTag tag;
    Xids unstamped;
    Packer frame;  /* all but the data */
    DataGaps gaps; /* each `at` is in the frame */
    size_t frame_sent;
    size_t gaps_sent; /* the one in hand shrinks as it goes out */
} SendBatch;

typedef ARRAY(struct pollfd) Blocked;

void sender_init(Sender *sender, const Payload *payload, int wake_engine)
{
    *sender = (Sender){payload, wake_engine, .wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
                       .mutex = PTHREAD_MUTEX_INITIALIZER, .let_go = PTHREAD_COND_INITIALIZER};
}

/* Makes the call whole, and then wraps it. One that cannot be wrapped is like one that was lost. */
static void wrap(const Payload *payload, SendBatch *batch)
{
    Packer whole = {0};
    size_t at = 0;
    ARRAY_RESERVE(&whole, batch->size + AUTH_TRAILER_LIMIT);
    ARRAY_EACH(gap, &batch->gaps) {
        pack_exactly(&whole, (Bytes){batch->frame.items + at, gap->at - at});
        payload_fill(payload, gap->version, gap->offset, whole.items + whole.count, gap->size);
        whole.count += gap->size;
        at = gap->at;
    }
    pack_exactly(&whole, (Bytes){batch->frame.items + at, batch->frame.count - at});
    XdrOut out = xdr_writer(whole.items + whole.count, AUTH_TRAILER_LIMIT);
    bool wrapped = batch->auth->wrap(batch->auth, batch->tag, whole.items + RPC_MARK_SIZE, &out);
    whole.count = (size_t)(out.at - whole.items);
    xdr_patch32(whole.items, RPC_LAST_FRAGMENT | (uint32_t)(whole.count - RPC_MARK_SIZE));
    ARRAY_FREE(&batch->frame);
    batch->frame = whole;
    batch->left = wrapped ? whole.count : 0;
    batch->gaps.count = 0;
    batch->auth = NULL;
}

static void note_last_write(Sender *sender, SendBatch *batch)
{
    pthread_mutex_lock(&sender->mutex);
    batch->went_out = clock_now() - batch->blocked;
    ARRAY_PUSH(&sender->gone_out, batch);
    pthread_mutex_unlock(&sender->mutex);
}

/* Sends the frame up to the next gap, and a piece of that. False if the channel did not take all.
 */
static bool send_piece(Sender *sender, Channel *channel, SendBatch *batch, uint8_t *piece)
{
    DataGap none = {.at = batch->frame.count};
    DataGap *gap =
        batch->gaps_sent < batch->gaps.count ? &batch->gaps.items[batch->gaps_sent] : &none;
    bool is_last = batch->left <= LONGEST_LAST_WRITE;
    size_t most = is_last ? batch->left : batch->left - LAST_WRITE;
    size_t framing = MIN(gap->at - batch->frame_sent, most);
    struct iovec parts[] = {{batch->frame.items + batch->frame_sent, framing},
                            {piece, MIN(MIN(gap->size, PIECE_SIZE), most - framing)}};
    size_t size = framing + parts[1].iov_len;
    payload_fill(sender->payload, gap->version, gap->offset, piece, parts[1].iov_len);
    if (is_last && !batch->went_out)
        note_last_write(sender, batch);
    ssize_t sent = channel->write(channel, parts, COUNT_OF(parts), size < batch->left);
    if (sent < 0 && errno != EAGAIN && errno != EINTR) {
        /* The engine's thread sees that, and sends the calls again. */
        shutdown(channel->socket, SHUT_RDWR);
        batch->left = 0;
        return true;
    }
    size_t taken = (size_t)MAX(sent, 0);
    size_t data = taken - MIN(taken, framing);
    batch->left -= taken;
    batch->frame_sent += taken - data;
    gap->offset += data;
    gap->size -= data;
    batch->gaps_sent += gap != &none && gap->size == 0;
    return taken == size;
}

/* False if the socket is full. */
static bool send_batch(Sender *sender, Channel *channel, SendBatch *batch, uint8_t *piece)
{
    if (batch->auth)
        wrap(sender->payload, batch);
    batch->blocked += batch->blocked_since ? clock_now() - batch->blocked_since : 0;
    while (batch->left > 0 && send_piece(sender, channel, batch, piece))
        continue;
    batch->blocked_since = clock_now();
    return batch->left == 0;
}

/* Works on the queue's first batch. False if its socket is full. */
static bool serve(Sender *sender, SendQueue *queue, uint8_t *piece)
{
    SendBatch *batch = queue->first;
    sender->in_hand = queue;
    pthread_mutex_unlock(&sender->mutex);
    bool is_sent = send_batch(sender, queue->channel, batch, piece);
    pthread_mutex_lock(&sender->mutex);
    sender->in_hand = NULL;
    pthread_cond_signal(&sender->let_go);
    if (!is_sent)
        return false;
    queue->first = batch->next;
    ARRAY_PUSH(&sender->done, batch);
    if (sender->room_wanted)
        eventfd_write(sender->wake_engine, 1);
    sender->room_wanted = false;
    return true;
}

/* Gives each queue a turn. Returns whether any can go on at once. */
static bool serve_all(Sender *sender, Blocked *blocked, uint8_t *piece)
{
    bool goes_on = false;
    for (SendQueue **link = &sender->queues; *link && !sender->ending;) {
        SendQueue *queue = *link;
        if (!queue->first) {
            *link = queue->next;
            queue->is_listed = false;
            continue;
        }
        if (serve(sender, queue, piece))
            goes_on = true;
        else
            ARRAY_PUSH(blocked, (struct pollfd){queue->channel->socket, POLLOUT});
        link = &queue->next;
    }
    return goes_on;
}

static void *run(void *argument)
{
    Sender *sender = argument;
    uint8_t *piece = memory_resize(NULL, PIECE_SIZE, 1);
    Blocked blocked = {0};
    ThreadCpu start = {0};
    pthread_mutex_lock(&sender->mutex);
    while (!sender->ending) {
        if (sender->measures && start.running == 0)
            start = thread_cpu_now();
        blocked.count = 0;
        ARRAY_PUSH(&blocked, (struct pollfd){sender->wake, POLLIN});
        sender->sleeps = true; /* unless a batch comes meanwhile */
        if (serve_all(sender, &blocked, piece) || !sender->sleeps || sender->ending)
            continue;
        sender->polls = true;
        pthread_mutex_unlock(&sender->mutex);
        if (poll(blocked.items, blocked.count, -1) > 0 && blocked.items->revents)
            eventfd_read(sender->wake, &(eventfd_t){0});
        pthread_mutex_lock(&sender->mutex);
        sender->polls = false;
    }
    sender->used = thread_cpu_since(start);
    pthread_mutex_unlock(&sender->mutex);
    ARRAY_FREE(&blocked);
    free(piece);
    return NULL;
}

/* Lets go of the mutex. */
static void rouse(Sender *sender)
{
    bool polls = sender->polls;
    sender->sleeps = sender->polls = false;
    pthread_mutex_unlock(&sender->mutex);
    if (polls)
        eventfd_write(sender->wake, 1);
}

bool sender_start(Sender *sender)
{
    if (!sender->started && sender->wake >= 0)
        sender->started = pthread_create(&sender->thread, NULL, run, sender) == 0;
    return sender->started;
}

ThreadCpu sender_stop(Sender *sender)
{
    sender->used = sender->started ? sender->used : (ThreadCpu){0};
    pthread_mutex_lock(&sender->mutex);
    sender->ending = true;
    rouse(sender);
    if (sender->started)
        pthread_join(sender->thread, NULL);
    sender->started = sender->ending = sender->measures = false;
    return sender->used;
}

void sender_free(Sender *sender)
{
    sender_collect(sender, false);
    ARRAY_FREE(&sender->gone_out);
    ARRAY_FREE(&sender->done);
    close(sender->wake);
}

void sender_add(Sender *sender, SendQueue *queue, Channel *channel, const WrittenCalls *calls)
{
    const Bytes bytes = calls->bytes;
    SendBatch *batch = NEW(SendBatch);
    *batch = (SendBatch){.queue = queue,
                         .size = bytes.size,
                         .left = bytes.size,
                         .auth = calls->auth,
                         .tag = calls->tag};
    size_t at = 0;
    for (size_t i = 0; calls->gaps && i < calls->gaps->count; i++) {
        const DataGap *gap = &calls->gaps->items[i];
        pack_exactly(&batch->frame, (Bytes){bytes.data + at, gap->at - at});
        ARRAY_PUSH(&batch->gaps,
                   (DataGap){batch->frame.count, gap->size, gap->version, gap->offset});
        at = gap->at + gap->size;
    }
    pack_exactly(&batch->frame, (Bytes){bytes.data + at, bytes.size - at});
    ARRAY_EACH(xid, calls->unstamped)
        ARRAY_PUSH(&batch->unstamped, *xid);
    queue->bytes += bytes.size;
    sender->outstanding++;

    pthread_mutex_lock(&sender->mutex);
    *(queue->first ? &queue->last->next : &queue->first) = batch;
    queue->last = batch;
    if (!queue->is_listed) {
        queue->next = sender->queues;
        sender->queues = queue;
    }
    queue->is_listed = true;
    if (sender->in_hand != queue)
        queue->channel = channel;
    sender->measures |= calls->is_measured;
    rouse(sender);
}

static void collect(Sender *sender)
{
    ARRAY_EACH(batch, &sender->gone_out)
        ARRAY_EACH(xid, &(*batch)->unstamped)
            sender->stamp(sender, *xid, (*batch)->went_out);
    ARRAY_EACH(done, &sender->done) {
        SendBatch *batch = *done;
        batch->queue->bytes -= batch->size;
        sender->outstanding--;
        ARRAY_FREE(&batch->unstamped);
        ARRAY_FREE(&batch->frame);
        ARRAY_FREE(&batch->gaps);
        free(batch);
    }
    sender->gone_out.count = sender->done.count = 0;
}

void sender_collect(Sender *sender, bool room_wanted)
{
    if (sender->outstanding == 0)
        return;
    pthread_mutex_lock(&sender->mutex);
    collect(sender);
    sender->room_wanted = room_wanted;
    pthread_mutex_unlock(&sender->mutex);
}

void sender_withdraw(Sender *sender, SendQueue *queue)
{
    pthread_mutex_lock(&sender->mutex);
    while (sender->in_hand == queue)
        pthread_cond_wait(&sender->let_go, &sender->mutex);
    for (; queue->first; queue->first = queue->first->next)
        ARRAY_PUSH(&sender->done, queue->first);
    collect(sender);
    rouse(sender);
}
