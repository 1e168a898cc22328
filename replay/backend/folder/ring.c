#include "replay/backend/folder/ring.h"

#include <liburing.h>
#include <poll.h>
#include <sys/eventfd.h>

enum { MOST_ENTRIES = 4096 };

struct Ring {
    struct io_uring ring;
    FolderMount *mount;
    int wake;
    bool hears_wake;
    uint32_t room; /* for further reads */
    uint32_t capacity;
    OperationList unsent;
};

Ring *ring_open(FolderMount *mount, uint32_t depth, int wake)
{
    Ring *own = NEW(Ring);
    uint32_t capacity = MIN(depth + 1, MOST_ENTRIES - 1);
    *own = (Ring){.mount = mount, .wake = wake, .room = capacity, .capacity = capacity};
    if (io_uring_queue_init(capacity + 1, &own->ring, 0) != 0) {
        free(own);
        return NULL;
    }
    if (own->ring.features & IORING_FEAT_EXT_ARG)
        return own;
    ring_close(own);
    return NULL;
}

void ring_close(Ring *own)
{
    if (own)
        io_uring_queue_exit(&own->ring);
    free(own);
}

bool ring_take(Ring *own, Operation *operation)
{
    if (operation->record.op != OP_READ || operation->is_checked || own->room == 0 ||
        !(operation->descriptor =
              descriptor_try_direct_read(own->mount, operation->handles[0], &operation->user)))
        return false;
    const ByteSpan span = data_span_to_read(own->mount, &operation->record);
    struct io_uring_sqe *entry = io_uring_get_sqe(&own->ring);
    io_uring_prep_read(entry, operation->descriptor->number, operation_room(operation, span.size),
                       (unsigned)span.size, span.offset);
    io_uring_sqe_set_data(entry, operation);
    operation_list_add(&own->unsent, operation);
    own->room--;
    return true;
}

void ring_submit(Ring *own)
{
    Nanos now = own->unsent.first ? clock_now() : 0;
    for (Operation *operation; (operation = operation_list_take(&own->unsent));)
        operation->began = now;
    if (io_uring_sq_ready(&own->ring) > 0)
        io_uring_submit(&own->ring);
}

bool ring_is_busy(const Ring *own)
{
    return own->room < own->capacity;
}

void ring_wait(Ring *own, Nanos deadline)
{
    if (!own->hears_wake) {
        struct io_uring_sqe *entry = io_uring_get_sqe(&own->ring);
        io_uring_prep_poll_add(entry, own->wake, POLLIN);
        io_uring_sqe_set_data(entry, NULL);
        own->hears_wake = true;
    }
    ring_submit(own);
    Nanos left = MAX(deadline - clock_now(), 0);
    struct io_uring_cqe *completion;
    io_uring_wait_cqe_timeout(&own->ring, &completion,
                              &(struct __kernel_timespec){left / SECOND, left % SECOND});
}

static void finish(Ring *own, Operation *operation, int result, Nanos now)
{
    operation->ended = now;
    operation->outcome = MAX(-result, 0);
    data_take_read(operation, data_span_to_read(own->mount, &operation->record),
                   (size_t)MAX(result, 0));
    data_end_direct(own->mount, operation->descriptor->node);
    descriptor_put(own->mount, operation->descriptor);
    own->room++;
}

void ring_collect(Ring *own, OperationList *done)
{
    Nanos now = clock_now();
    for (struct io_uring_cqe *completion; io_uring_peek_cqe(&own->ring, &completion) == 0;
         io_uring_cqe_seen(&own->ring, completion)) {
        Operation *operation = io_uring_cqe_get_data(completion);
        if (operation) {
            finish(own, operation, completion->res, now);
            operation_list_add(done, operation);
        } else {
            eventfd_read(own->wake, &(eventfd_t){0});
            own->hears_wake = false;
        }
    }
}
