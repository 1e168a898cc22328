#include "preprocess/readers/stream.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/memory.h"
#include "base/text.h"

enum { PIPE_POLL_MS = 200 };

typedef struct FileStream {
    ByteStream stream;
    int descriptor;
    uint64_t offset;
    uint64_t left;
    uint64_t *progress;
} FileStream;

/* Never blocks for long, so that an interrupt is seen even if it came just before. */
static ssize_t read_pipe(int descriptor, uint8_t *to, size_t size)
{
    struct pollfd input = {.fd = descriptor, .events = POLLIN};
    if (poll(&input, 1, PIPE_POLL_MS) > 0)
        return read(descriptor, to, size);
    errno = EAGAIN;
    return -1;
}

static size_t file_pull(ByteStream *stream, uint8_t *to, size_t size)
{
    FileStream *file = CONTAINER_OF(stream, FileStream, stream);
    bool is_pipe = file->left == STREAM_UNBOUNDED;
    while (!interrupted()) {
        ssize_t count =
            is_pipe ? read_pipe(file->descriptor, to, size)
                    : pread(file->descriptor, to, MIN(size, file->left), (off_t)file->offset);
        if (count >= 0) {
            file->offset += (size_t)count;
            file->left -= is_pipe ? 0 : (size_t)count;
            *file->progress += (size_t)count;
            return (size_t)count;
        }
        if (errno != EINTR && errno != EAGAIN)
            return stream_fail(stream, "cannot read", strerror(errno));
    }
    return 0;
}

static uint64_t file_pass(ByteStream *stream, uint64_t count)
{
    FileStream *file = CONTAINER_OF(stream, FileStream, stream);
    count = MIN(count, file->left);
    file->offset += count;
    file->left -= count;
    return count;
}

ByteStream *stream_of_file(int descriptor, uint64_t offset, uint64_t size, Ending *ending,
                           uint64_t *progress)
{
    FileStream *file = NEW(FileStream);
    file->stream.pull = file_pull;
    file->stream.pass = size == STREAM_UNBOUNDED ? NULL : file_pass;
    file->stream.ending = ending;
    file->descriptor = descriptor;
    file->offset = offset;
    file->left = size;
    file->progress = progress;
    return &file->stream;
}

static size_t pull(ByteStream *stream, uint8_t *to, size_t size)
{
    size_t count = stream->ended || interrupted() ? 0 : stream->pull(stream, to, size);
    if (count == 0 && interrupted())
        stream_fail(stream, "not read to its end", "interrupted");
    stream->ended = count == 0;
    return count;
}

Bytes stream_peek(ByteStream *stream)
{
    if (!stream->peeked)
        stream->peeked = memory_resize(NULL, STREAM_PEEK_SIZE, 1);
    while (stream->peeked_size < STREAM_PEEK_SIZE && !stream->ended)
        stream->peeked_size += pull(stream, stream->peeked + stream->peeked_size,
                                    STREAM_PEEK_SIZE - stream->peeked_size);
    return (Bytes){stream->peeked, stream->peeked_size};
}

size_t stream_read(ByteStream *stream, uint8_t *to, size_t size)
{
    size_t count = MIN(size, stream->peeked_size - stream->peeked_used);
    if (count == 0)
        return pull(stream, to, size);
    memcpy(to, stream->peeked + stream->peeked_used, count);
    stream->peeked_used += count;
    return count;
}

uint64_t stream_pass(ByteStream *stream, uint64_t count)
{
    return stream->pass && stream->peeked_used == stream->peeked_size ? stream->pass(stream, count)
                                                                      : 0;
}

size_t stream_fail(ByteStream *stream, const char *what, const char *cause)
{
    if (!stream->ending->failed)
        error_set(&stream->ending->error, "%s: %s", what, text_safe(cause).text);
    stream->ending->failed = true;
    return 0;
}

void stream_close(ByteStream *stream)
{
    while (stream) {
        ByteStream *below = stream->below;
        if (stream->release)
            stream->release(stream);
        free(stream->peeked);
        free(stream);
        stream = below;
    }
}
