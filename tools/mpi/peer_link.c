#include "tools/mpi/peer_link.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>

#include "tools/mpi/rank_message.h"

enum { WAKE_EVERY_MS = 20 };

static struct {
    int socket;
    pthread_mutex_t posting;
    pthread_t thread;
    atomic_bool listens;
    NoteHandler *handler;
    void *context;
} courier = {.posting = PTHREAD_MUTEX_INITIALIZER};

void courier_init(int socket)
{
    courier.socket = socket;
}

void courier_post(uint32_t rank, uint32_t engine, Bytes notes)
{
    RankMessage *message = memory_alloc(1, sizeof *message + notes.size);
    *message = (RankMessage){MESSAGE_NOTES, rank, .engine = engine, .body_size = notes.size};
    bytes_copy(message->body, notes);
    pthread_mutex_lock(&courier.posting);
    rank_message_send(message, courier.socket);
    pthread_mutex_unlock(&courier.posting);
    free(message);
}

static void *receive_notes(void *unused)
{
    MessageBuffer inbox = {0};
    for (bool open = true; open && courier.listens;) {
        poll(&(struct pollfd){courier.socket, POLLIN}, 1, WAKE_EVERY_MS);
        open = message_buffer_fill(&inbox, courier.socket);
        for (RankMessage *message; (message = message_buffer_take(&inbox)); free(message))
            courier.handler(courier.context, message->engine,
                            (Bytes){message->body, message->body_size});
    }
    ARRAY_FREE(&inbox);
    return unused;
}

bool courier_listen(NoteHandler *handler, void *context, Error *error)
{
    courier.listens = handler != NULL;
    if (!handler)
        return pthread_join(courier.thread, NULL) == 0;
    courier.handler = handler;
    courier.context = context;
    errno = pthread_create(&courier.thread, NULL, receive_notes, NULL);
    return errno == 0 || error_system(error, "cannot start a thread");
}
