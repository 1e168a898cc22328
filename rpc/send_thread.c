#include "rpc/send_thread.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "traceformat/pack.h"

/* Smaller pieces would stay in a nearer cache, but their system calls cost more than that saves. */
enum { PIECE_SIZE = 1024 * 1024 };

typedef struct SendBatch {
    struct SendBatch *next;
    SendQueue *queue;
    size_t size; /* with the data */
    Nanos began;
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

static bool is_sent(const SendBatch *batch)
{
    return batch->frame_sent == batch->frame.count && batch->gaps_sent == batch->gaps.count;
}

/* Sends the frame up to the next gap, and a piece of that. False if the channel did not take all.
 */
static bool send_piece(const Payload *payload, Channel *channel, SendBatch *batch, uint8_t *piece)
{
    DataGap none = {.at = batch->frame.count};
    DataGap *gap =
        batch->gaps_sent < batch->gaps.count ? &batch->gaps.items[batch->gaps_sent] : &none;
    struct iovec parts[] = {{batch->frame.items + batch->frame_sent, gap->at - batch->frame_sent},
                            {piece, MIN(gap->size, PIECE_SIZE)}};
    payload_fill(payload, gap->version, gap->offset, piece, parts[1].iov_len);
    bool more = gap->size > PIECE_SIZE || gap->at < batch->frame.count;
    ssize_t sent = channel->write(channel, parts, COUNT_OF(parts), more);
    if (sent < 0 && errno != EAGAIN && errno != EINTR) {
        /* The engine's thread sees that, and sends the calls again. */
        shutdown(channel->socket, SHUT_RDWR);
        batch->frame_sent = batch->frame.count;
        batch->gaps_sent = batch->gaps.count;
        return true;
    }
    size_t taken = (size_t)MAX(sent, 0);
    size_t data = taken - MIN(taken, parts[0].iov_len);
    batch->frame_sent += taken - data;
    gap->offset += data;
    gap->size -= data;
    batch->gaps_sent += gap != &none && gap->size == 0;
    return taken == parts[0].iov_len + parts[1].iov_len;
}

/* Works on the queue's first batch. False if its socket is full. */
static bool serve(Sender *sender, SendQueue *queue, uint8_t *piece)
{
    SendBatch *batch = queue->first;
    if (!batch->began) {
        batch->began = clock_now();
        ARRAY_PUSH(&sender->begun, batch);
    }
    sender->in_hand = queue;
    pthread_mutex_unlock(&sender->mutex);
    while (!is_sent(batch) && send_piece(sender->payload, queue->channel, batch, piece))
        continue;
    pthread_mutex_lock(&sender->mutex);
    sender->in_hand = NULL;
    pthread_cond_signal(&sender->let_go);
    if (!is_sent(batch))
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
    ARRAY_FREE(&sender->begun);
    ARRAY_FREE(&sender->done);
    close(sender->wake);
}

void sender_add(Sender *sender, SendQueue *queue, Channel *channel, const WrittenCalls *calls)
{
    const Bytes bytes = calls->bytes;
    SendBatch *batch = NEW(SendBatch);
    *batch = (SendBatch){.queue = queue, .size = bytes.size};
    size_t at = 0;
    ARRAY_EACH(gap, calls->gaps) {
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
    ARRAY_EACH(begun, &sender->begun)
        ARRAY_EACH(xid, &(*begun)->unstamped)
            sender->stamp(sender, *xid, (*begun)->began);
    ARRAY_EACH(done, &sender->done) {
        SendBatch *batch = *done;
        batch->queue->bytes -= batch->size;
        sender->outstanding--;
        ARRAY_FREE(&batch->unstamped);
        ARRAY_FREE(&batch->frame);
        ARRAY_FREE(&batch->gaps);
        free(batch);
    }
    sender->begun.count = sender->done.count = 0;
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
