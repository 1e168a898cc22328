/* The operations on a file's data. */
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <unistd.h>

#include "replay/backend/folder/operation.h"

#define LAST_OFFSET ((uint64_t)INT64_MAX - 2 * MIB)

static bool aligns(const FolderMount *mount)
{
    return mount_is_direct(mount) && mount->alignment > 1;
}

/* Direct I/O and dirty pages of the same file must not meet: the kernel may lose either's data. */
static void begin_io(FolderMount *mount, FileNode *node, bool is_direct)
{
    nodes_lock(&mount->nodes);
    node->buffered_writers += !is_direct;
    while (is_direct ? node->buffered_writers > 0 : node->direct_users > 0)
        nodes_wait(&mount->nodes);
    node->direct_users += is_direct;
    nodes_unlock(&mount->nodes);
}

static void end_io(FolderMount *mount, FileNode *node, bool is_direct)
{
    nodes_lock(&mount->nodes);
    if (--*(is_direct ? &node->direct_users : &node->buffered_writers) == 0)
        pthread_cond_broadcast(&mount->nodes.changed);
    nodes_unlock(&mount->nodes);
}

void data_end_direct(FolderMount *mount, FileNode *node)
{
    end_io(mount, node, true);
}

/* The nearest thing to direct I/O: the bytes are written out at once, and their pages dropped. */
static int push_out(const Descriptor *file, uint64_t offset, uint64_t size)
{
    uint64_t page = (uint64_t)getpagesize();
    unsigned wholly =
        SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
    int failure = errno_unless(
        sync_file_range(file->number, (off_t)offset, (off_t)size, wholly) == 0 || errno == ENOSYS);
    posix_fadvise(file->number, (off_t)(offset / page * page),
                  (off_t)roundup(size + offset % page, page), POSIX_FADV_DONTNEED);
    return failure;
}

ByteSpan data_span_to_read(const FolderMount *mount, const Record *record)
{
    uint64_t unit = aligns(mount) ? mount->alignment : 1;
    uint64_t offset = MIN(record->offset, LAST_OFFSET);
    return (ByteSpan){offset / unit * unit, (size_t)roundup(offset % unit + record->length, unit)};
}

void data_take_read(Operation *operation, ByteSpan span, size_t got)
{
    const Record *record = &operation->record;
    size_t before = (size_t)MIN(record->offset - span.offset, got);
    operation->reply.count = MIN(got - before, record->length);
    operation->reply.data = (Bytes){operation->buffer + before, (size_t)operation->reply.count};
    operation->reply.eof = got < span.size && before + operation->reply.count == got;
}

int syscall_read(Actor *actor, Operation *operation)
{
    FolderMount *mount = actor->mount;
    int failure = operation->object->type == TYPE_FOLDER
                      ? EISDIR
                      : operation_open(actor, operation,
                                       USE_READ | (mount_is_direct(mount) ? USE_DIRECT : 0));
    if (failure)
        return failure;
    const ByteSpan span = data_span_to_read(mount, &operation->record);
    bool is_direct = operation->descriptor->use & USE_DIRECT;
    if (is_direct)
        begin_io(mount, operation->object, true);
    ssize_t got = pread(operation->descriptor->number, operation_room(operation, span.size),
                        span.size, (off_t)span.offset);
    failure = errno_unless(got >= 0);
    if (is_direct)
        end_io(mount, operation->object, true);
    else if (mount->target.direct)
        push_out(operation->descriptor, span.offset, span.size);
    data_take_read(operation, span, (size_t)MAX(got, 0));
    return failure;
}

/* With the cache in use, what a program would leave to its close is left to that here too. */
static bool only_closes(const FolderMount *mount, const Record *record)
{
    return (record->flags & RECORD_AT_CLOSE) && !mount->target.direct;
}

static int write_data(const FolderMount *mount, Operation *operation)
{
    static const int stabilities[] = {[WRITE_DATA_SYNC] = RWF_DSYNC, [WRITE_FILE_SYNC] = RWF_SYNC};
    const Record *record = &operation->record;
    const Descriptor *file = operation->descriptor;
    Stability stability =
        only_closes(mount, record) ? WRITE_UNSTABLE : MIN(record->stability, WRITE_FILE_SYNC);
    const struct iovec data = {operation->buffer, (size_t)record->length};
    ssize_t written =
        pwritev2(file->number, &data, 1, (off_t)record->offset, stabilities[stability]);
    if (written < 0)
        return errno;
    operation->reply.count = (uint64_t)written;
    operation->reply.committed = stability;
    return mount->target.direct && !(file->use & USE_DIRECT) && written > 0
               ? push_out(file, record->offset, (uint64_t)written)
               : 0;
}

static void close_if_remote(Actor *actor, Operation *operation)
{
    if (actor->mount->is_local_disk)
        return;
    descriptor_put(actor->mount, operation->descriptor);
    operation->descriptor = NULL;
    descriptors_drop_for_data(actor->mount, operation->object);
}

int syscall_write(Actor *actor, Operation *operation)
{
    FolderMount *mount = actor->mount;
    const Record *record = &operation->record;
    Nanos began = clock_now();
    uint8_t *data = operation_room(operation, (size_t)record->length);
    if (operation->wire.data.size > 0)
        bytes_copy(data,
                   (Bytes){operation->wire.data.data + record->offset, (size_t)record->length});
    else
        payload_fill(&mount->payload, operation->data_version, record->offset, data,
                     (size_t)record->length);
    operation->began += clock_now() - began; /* making the data is no part of the latency */

    bool is_aligned = (record->offset | record->length) % mount->alignment == 0;
    int failure = operation_open(
        actor, operation, USE_WRITE | (mount_is_direct(mount) && is_aligned ? USE_DIRECT : 0));
    if (failure || record->offset > LAST_OFFSET)
        return failure ? failure : EFBIG;
    bool is_direct = operation->descriptor->use & USE_DIRECT;
    bool takes_turns = aligns(mount);
    if (takes_turns)
        begin_io(mount, operation->object, is_direct);
    failure = write_data(mount, operation);
    if (takes_turns)
        end_io(mount, operation->object, is_direct);
    if (only_closes(mount, record))
        close_if_remote(actor, operation);
    return failure;
}

int syscall_commit(Actor *actor, Operation *operation)
{
    if (only_closes(actor->mount, &operation->record)) {
        close_if_remote(actor, operation);
        return 0;
    }
    int failure = operation_open(actor, operation, USE_WRITE | USE_ANY_CACHING);
    return failure ? failure : errno_unless(fsync(operation->descriptor->number) == 0);
}

static int unless_lacking(int failure)
{
    return failure == EOPNOTSUPP || failure == ENOSYS || failure == ENOTTY ? NO_EQUIVALENT
                                                                           : failure;
}

int syscall_allocate(Actor *actor, Operation *operation)
{
    const Record *record = &operation->record;
    int mode = record->op == OP_DEALLOCATE ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : 0;
    int failure = operation_open(actor, operation, USE_WRITE | USE_ANY_CACHING);
    if (failure || add_saturating(record->offset, record->length) > INT64_MAX)
        return failure ? failure : EFBIG;
    return unless_lacking(
        errno_unless(fallocate(operation->descriptor->number, mode, (off_t)record->offset,
                               (off_t)record->length) == 0));
}

int syscall_seek(Actor *actor, Operation *operation)
{
    const Record *record = &operation->record;
    int failure = operation->object->type == TYPE_FOLDER
                      ? EISDIR
                      : operation_open(actor, operation, USE_READ | USE_ANY_CACHING);
    return failure ? failure
                   : errno_unless(lseek(operation->descriptor->number,
                                        (off_t)MIN(record->offset, INT64_MAX),
                                        record->seek_content ? SEEK_HOLE : SEEK_DATA) >= 0);
}

/* A length of 0 means up to the source's end. The engine reads and writes what cannot be copied. */
static int copy_range(const FolderMount *mount, Operation *operation, const Descriptor *from)
{
    const Record *record = &operation->record;
    const Descriptor *to = operation->descriptor;
    if (record->op == OP_CLONE) {
        const struct file_clone_range range = {from->number, record->offset2, record->length,
                                               record->offset};
        int failure = errno_unless(ioctl(to->number, FICLONERANGE, &range) == 0);
        return (failure == EINVAL || failure == EXDEV) && record->status == NFS_OK
                   ? NO_EQUIVALENT
                   : unless_lacking(failure);
    }
    off_t source = (off_t)MIN(record->offset2, LAST_OFFSET);
    off_t place = (off_t)MIN(record->offset, LAST_OFFSET);
    uint64_t wanted = record->length ? record->length : UINT64_MAX;
    uint64_t *copied = &operation->reply.count;
    for (ssize_t count = 1; count > 0 && *copied < wanted; *copied += (uint64_t)count)
        if ((count = copy_file_range(from->number, &source, to->number, &place,
                                     (size_t)MIN(wanted - *copied, GIB), 0)) < 0)
            return errno == EXDEV ? NO_EQUIVALENT : unless_lacking(errno);
    return mount->target.direct && *copied > 0 ? push_out(to, record->offset, *copied) : 0;
}

int syscall_copy(Actor *actor, Operation *operation)
{
    FolderMount *mount = actor->mount;
    Descriptor *from = NULL;
    int failure = operation->other->type == TYPE_FOLDER
                      ? EISDIR
                      : descriptor_get(actor, operation->other, USE_READ, &from);
    if (!failure && !(failure = operation_open(actor, operation, USE_WRITE))) {
        begin_io(mount, operation->object, false);
        failure = copy_range(mount, operation, from);
        end_io(mount, operation->object, false);
    }
    descriptor_put(mount, from);
    return failure;
}
