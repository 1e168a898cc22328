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
    CompletionHandler *handler;
    void *context;
} peer_link = {.posting = PTHREAD_MUTEX_INITIALIZER};

void peer_link_init(int socket)
{
    peer_link.socket = socket;
}

void peer_link_post(uint32_t rank, uint32_t engine, Bytes completions)
{
    RankMessage *message = memory_alloc(1, sizeof *message + completions.size);
    *message =
        (RankMessage){MESSAGE_COMPLETIONS, rank, .engine = engine, .body_size = completions.size};
    bytes_copy(message->body, completions);
    pthread_mutex_lock(&peer_link.posting);
    rank_message_send(message, peer_link.socket);
    pthread_mutex_unlock(&peer_link.posting);
    free(message);
}

static void *receive_completions(void *unused)
{
    MessageBuffer inbox = {0};
    for (bool open = true; open && peer_link.listens;) {
        poll(&(struct pollfd){peer_link.socket, POLLIN}, 1, WAKE_EVERY_MS);
        open = message_buffer_fill(&inbox, peer_link.socket);
        for (RankMessage *message; (message = message_buffer_take(&inbox)); free(message))
            peer_link.handler(peer_link.context, message->engine,
                              (Bytes){message->body, message->body_size});
    }
    ARRAY_FREE(&inbox);
    return unused;
}

bool peer_link_listen(CompletionHandler *handler, void *context, Error *error)
{
    peer_link.listens = handler != NULL;
    if (!handler)
        return pthread_join(peer_link.thread, NULL) == 0;
    peer_link.handler = handler;
    peer_link.context = context;
    errno = pthread_create(&peer_link.thread, NULL, receive_completions, NULL);
    return errno == 0 || error_system(error, "cannot start a thread");
}
