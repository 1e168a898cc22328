#include "tools/mpi/rank_message.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <zlib.h>

enum { READ_SIZE = 64 * 1024, WAKE_EVERY_MS = 100 };

RankMessage *rank_message_new(const RankMessage *head, const void *data, size_t size)
{
    uLongf room = size > 0 ? compressBound(size) : 0;
    RankMessage *message = memory_alloc(1, sizeof *message + room);
    *message = *head;
    if (size > 0 && compress2(message->body, &room, data, size, Z_BEST_SPEED) != Z_OK)
        memory_exhausted();
    message->body_size = room;
    return message;
}

RankMessage *rank_message_copy(const RankMessage *message)
{
    return memcpy(memory_alloc(1, rank_message_size(message)), message, rank_message_size(message));
}

bool rank_message_unpack(const RankMessage *message, void *data, size_t size)
{
    uLongf got = size;
    if (size == 0)
        return message->body_size == 0;
    return uncompress(data, &got, message->body, message->body_size) == Z_OK && got == size;
}

void message_buffer_add(MessageBuffer *buffer, const RankMessage *message)
{
    ARRAY_RESERVE(buffer, buffer->count + rank_message_size(message));
    memcpy(buffer->items + buffer->count, message, rank_message_size(message));
    buffer->count += rank_message_size(message);
}

static void drop_front(MessageBuffer *buffer, size_t size)
{
    buffer->count -= size;
    memmove(buffer->items, buffer->items + size, buffer->count);
}

RankMessage *message_buffer_take(MessageBuffer *buffer)
{
    const RankMessage *first = (const RankMessage *)buffer->items;
    if (buffer->count < sizeof *first || buffer->count < rank_message_size(first))
        return NULL;
    RankMessage *message = rank_message_copy(first);
    drop_front(buffer, rank_message_size(message));
    return message;
}

bool message_buffer_fill(MessageBuffer *buffer, int socket)
{
    for (;;) {
        ARRAY_RESERVE(buffer, buffer->count + READ_SIZE);
        ssize_t got = recv(socket, buffer->items + buffer->count, READ_SIZE, MSG_DONTWAIT);
        if (got <= 0)
            return got < 0 && (errno == EAGAIN || errno == EINTR);
        buffer->count += (size_t)got;
    }
}

bool message_buffer_drain(MessageBuffer *buffer, int socket)
{
    while (buffer->count > 0) {
        ssize_t sent = send(socket, buffer->items, buffer->count, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (sent < 0)
            return errno == EAGAIN || errno == EINTR;
        drop_front(buffer, (size_t)sent);
    }
    return true;
}

void rank_message_send(const RankMessage *message, int socket)
{
    MessageBuffer buffer = {0};
    message_buffer_add(&buffer, message);
    while (message_buffer_drain(&buffer, socket) && buffer.count > 0)
        poll(&(struct pollfd){socket, POLLOUT}, 1, WAKE_EVERY_MS);
    ARRAY_FREE(&buffer);
}
