#include "tools/mpi/rank_message.h"

#include <errno.h>
#include <sys/socket.h>
#include <zlib.h>

enum { READ_SIZE = 64 * 1024 };

Letter *letter_new(const Letter *head, const void *data, size_t size)
{
    uLongf room = size > 0 ? compressBound(size) : 0;
    Letter *letter = memory_alloc(1, sizeof *letter + room);
    *letter = *head;
    if (size > 0 && compress2(letter->body, &room, data, size, Z_BEST_SPEED) != Z_OK)
        memory_exhausted();
    letter->body_size = room;
    return letter;
}

Letter *letter_copy(const Letter *letter)
{
    return memcpy(memory_alloc(1, letter_size(letter)), letter, letter_size(letter));
}

bool letter_unpack(const Letter *letter, void *data, size_t size)
{
    uLongf got = size;
    if (size == 0)
        return letter->body_size == 0;
    return uncompress(data, &got, letter->body, letter->body_size) == Z_OK && got == size;
}

void mailbag_add(Mailbag *bag, const Letter *letter)
{
    ARRAY_RESERVE(bag, bag->count + letter_size(letter));
    memcpy(bag->items + bag->count, letter, letter_size(letter));
    bag->count += letter_size(letter);
}

static void drop_front(Mailbag *bag, size_t size)
{
    bag->count -= size;
    memmove(bag->items, bag->items + size, bag->count);
}

Letter *mailbag_take(Mailbag *bag)
{
    const Letter *first = (const Letter *)bag->items;
    if (bag->count < sizeof *first || bag->count < letter_size(first))
        return NULL;
    Letter *letter = letter_copy(first);
    drop_front(bag, letter_size(letter));
    return letter;
}

bool mailbag_fill(Mailbag *bag, int socket)
{
    for (;;) {
        ARRAY_RESERVE(bag, bag->count + READ_SIZE);
        ssize_t got = recv(socket, bag->items + bag->count, READ_SIZE, MSG_DONTWAIT);
        if (got <= 0)
            return got < 0 && (errno == EAGAIN || errno == EINTR);
        bag->count += (size_t)got;
    }
}

bool mailbag_drain(Mailbag *bag, int socket)
{
    while (bag->count > 0) {
        ssize_t sent = send(socket, bag->items, bag->count, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (sent < 0)
            return errno == EAGAIN || errno == EINTR;
        drop_front(bag, (size_t)sent);
    }
    return true;
}
