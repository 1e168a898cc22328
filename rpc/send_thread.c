#include "rpc/send_thread.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "traceformat/pack.h"

/* Smaller pieces would stay in a nearer cache, but their system calls cost more than that saves. */
enum { PIECE_SIZE = 1024 * 1024 };

typedef struct ShippedCall {
    Call *call;
    uint32_t xid; /* another one shows that the call was given up meanwhile */
} ShippedCall;

typedef struct Shipment {
    struct Shipment *next;
    Freight *freight;
    size_t size; /* with the data */
    Nanos began;
    ARRAY(ShippedCall) calls;
    Packer frame;  /* all but the data */
    DataGaps gaps; /* each `at` is in the frame */
    size_t frame_sent;
    size_t gaps_sent; /* the one in hand shrinks as it goes out */
} Shipment;

typedef ARRAY(struct pollfd) Blocked;

void sender_init(Sender *sender, const Payload *payload, int wake_receiver)
{
    *sender = (Sender){payload, wake_receiver, .wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
                       .mutex = PTHREAD_MUTEX_INITIALIZER, .let_go = PTHREAD_COND_INITIALIZER};
}

static bool is_sent(const Shipment *shipment)
{
    return shipment->frame_sent == shipment->frame.count &&
           shipment->gaps_sent == shipment->gaps.count;
}

/* Sends the frame up to the next gap, and a piece of that. False if the kernel did not take all. */
static bool send_piece(const Payload *payload, int socket, Shipment *shipment, uint8_t *piece)
{
    DataGap none = {.at = shipment->frame.count};
    DataGap *gap = shipment->gaps_sent < shipment->gaps.count
                       ? &shipment->gaps.items[shipment->gaps_sent]
                       : &none;
    struct iovec parts[] = {
        {shipment->frame.items + shipment->frame_sent, gap->at - shipment->frame_sent},
        {piece, MIN(gap->size, PIECE_SIZE)}};
    payload_fill(payload, gap->version, gap->offset, piece, parts[1].iov_len);
    bool more = gap->size > PIECE_SIZE || gap->at < shipment->frame.count;
    ssize_t sent = sendmsg(socket, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2},
                           MSG_DONTWAIT | MSG_NOSIGNAL | (more ? MSG_MORE : 0));
    if (sent < 0 && errno != EAGAIN && errno != EINTR) {
        shutdown(socket, SHUT_RDWR); /* the receive thread sees that, and sends the calls again */
        shipment->frame_sent = shipment->frame.count;
        shipment->gaps_sent = shipment->gaps.count;
        return true;
    }
    size_t taken = (size_t)MAX(sent, 0);
    size_t data = taken - MIN(taken, parts[0].iov_len);
    shipment->frame_sent += taken - data;
    gap->offset += data;
    gap->size -= data;
    shipment->gaps_sent += gap != &none && gap->size == 0;
    return taken == parts[0].iov_len + parts[1].iov_len;
}

/* Works on the freight's first shipment. False if its socket is full. */
static bool serve(Sender *sender, Freight *freight, uint8_t *piece)
{
    Shipment *shipment = freight->first;
    if (!shipment->began) {
        shipment->began = clock_now();
        ARRAY_PUSH(&sender->begun, shipment);
    }
    sender->in_hand = freight;
    pthread_mutex_unlock(&sender->mutex);
    while (!is_sent(shipment) && send_piece(sender->payload, freight->socket, shipment, piece))
        continue;
    pthread_mutex_lock(&sender->mutex);
    sender->in_hand = NULL;
    pthread_cond_signal(&sender->let_go);
    if (!is_sent(shipment))
        return false;
    freight->first = shipment->next;
    ARRAY_PUSH(&sender->done, shipment);
    if (sender->room_wanted)
        eventfd_write(sender->wake_receiver, 1);
    sender->room_wanted = false;
    return true;
}

/* Gives each freight a turn. Returns whether any can go on at once. */
static bool serve_all(Sender *sender, Blocked *blocked, uint8_t *piece)
{
    bool goes_on = false;
    for (Freight **link = &sender->loaded; *link && !sender->ending;) {
        Freight *freight = *link;
        if (!freight->first) {
            *link = freight->next;
            freight->is_loaded = false;
            continue;
        }
        if (serve(sender, freight, piece))
            goes_on = true;
        else
            ARRAY_PUSH(blocked, (struct pollfd){freight->socket, POLLOUT});
        link = &freight->next;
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
        sender->sleeps = true; /* unless a shipment comes meanwhile */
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

void sender_measure(Sender *sender)
{
    pthread_mutex_lock(&sender->mutex);
    sender->measures = true;
    rouse(sender);
}

void sender_free(Sender *sender)
{
    sender_collect(sender, false);
    ARRAY_FREE(&sender->begun);
    ARRAY_FREE(&sender->done);
    close(sender->wake);
}

void sender_ship(Sender *sender, Freight *freight, int socket, Bytes bytes, const DataGaps *gaps,
                 Call *calls)
{
    Shipment *shipment = NEW(Shipment);
    *shipment = (Shipment){.freight = freight, .size = bytes.size};
    size_t at = 0;
    ARRAY_EACH(gap, gaps) {
        pack_exactly(&shipment->frame, (Bytes){bytes.data + at, gap->at - at});
        ARRAY_PUSH(&shipment->gaps,
                   (DataGap){shipment->frame.count, gap->size, gap->version, gap->offset});
        at = gap->at + gap->size;
    }
    pack_exactly(&shipment->frame, (Bytes){bytes.data + at, bytes.size - at});
    for (; calls; calls = calls->next_unstamped)
        ARRAY_PUSH(&shipment->calls, (ShippedCall){calls, calls->xid});
    freight->bytes += bytes.size;
    sender->outstanding++;

    pthread_mutex_lock(&sender->mutex);
    *(freight->first ? &freight->last->next : &freight->first) = shipment;
    freight->last = shipment;
    if (!freight->is_loaded) {
        freight->next = sender->loaded;
        sender->loaded = freight;
    }
    freight->is_loaded = true;
    if (sender->in_hand != freight)
        freight->socket = socket;
    rouse(sender);
}

static void collect(Sender *sender)
{
    ARRAY_EACH(begun, &sender->begun)
        ARRAY_EACH(shipped, &(*begun)->calls)
            if (shipped->call->xid == shipped->xid)
                shipped->call->sent = (*begun)->began;
    ARRAY_EACH(done, &sender->done) {
        Shipment *shipment = *done;
        shipment->freight->bytes -= shipment->size;
        sender->outstanding--;
        ARRAY_FREE(&shipment->calls);
        ARRAY_FREE(&shipment->frame);
        ARRAY_FREE(&shipment->gaps);
        free(shipment);
    }
    sender->begun.count = sender->done.count = 0;
}

bool sender_collect(Sender *sender, bool room_wanted)
{
    if (sender->outstanding == 0)
        return false;
    pthread_mutex_lock(&sender->mutex);
    bool made_room = sender->done.count > 0;
    collect(sender);
    sender->room_wanted = room_wanted;
    pthread_mutex_unlock(&sender->mutex);
    return made_room;
}

void sender_withdraw(Sender *sender, Freight *freight)
{
    pthread_mutex_lock(&sender->mutex);
    while (sender->in_hand == freight)
        pthread_cond_wait(&sender->let_go, &sender->mutex);
    for (; freight->first; freight->first = freight->first->next)
        ARRAY_PUSH(&sender->done, freight->first);
    collect(sender);
    rouse(sender);
}
