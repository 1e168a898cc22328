#include "replay/backend/folder/folder_backend.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/detach.h"
#include "base/interrupt.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/backend/folder/mount_table.h"
#include "replay/backend/folder/ring.h"

enum {
    DESCRIPTORS_EACH = 3, /* that an operation holds at most */
    OTHER_DESCRIPTORS = 64,
    LEAST_KEPT = 32,
    MOST_KEPT = 16384,
};

#define LONGEST_WAIT (100 * MILLISECOND)
/* While operations take less than this, the engine polls for their end. */
#define QUICK (100 * MICROSECOND)
#define PATIENCE_AFTER_INTERRUPT (2 * SECOND)

/* What an engine's back end shares with its forks. */
typedef struct SharedMount {
    FolderMount mount;
    const Payload *payload;
    Nanos timeout;
    SafeText name;
    MountFacts facts; /* with the kernel's counts from when the measurement began */
    Descriptor *root;
    atomic_bool is_counting;
    bool has_counted;
    uint32_t players; /* under the nodes' mutex */
    bool is_stuck;    /* a thread may still be using it */
} SharedMount;

typedef struct FolderBackend {
    Backend backend;
    SharedMount *shared;
    bool is_fork;
    uint32_t depth;
    WorkerPool workers;
    Ring *ring; /* may be NULL */
    ARRAY(Operation *) all;
    Operation *unused;
    OperationList unflushed;
    OperationList done;
    OperationList reaped; /* their replies are in use until the next reap */
    ARRAY(Request *) given_up;
    uint32_t running; /* also those that were given up */
    bool is_quick;
    atomic_bool woken;
} FolderBackend;

static FolderBackend *folder_of(const Backend *backend)
{
    return CONTAINER_OF(backend, FolderBackend, backend);
}

static Error *fail(FolderBackend *own)
{
    own->backend.status.failed = true;
    own->backend.status.error = (Error){0};
    return &own->backend.status.error;
}

static Operation *take_operation(FolderBackend *own)
{
    Operation *operation = own->unused;
    if (operation)
        own->unused = operation->next;
    else
        ARRAY_PUSH(&own->all, operation = NEW(Operation));
    own->running++;
    return operation;
}

static void put_operation(FolderBackend *own, Operation *operation)
{
    operation->request = NULL;
    operation->next = own->unused;
    own->unused = operation;
}

static void submit(Backend *backend, Request *request)
{
    FolderBackend *own = folder_of(backend);
    SharedMount *shared = own->shared;
    if (!shared->is_counting && backend->owner.is_measuring &&
        !atomic_exchange(&shared->is_counting, true))
        shared->facts.sent = mount_table_count_calls(&shared->facts);
    Operation *operation = take_operation(own);
    operation_prepare(operation, request, &backend->owner.can->identity);
    request->alone = own->running <= 2;
    if (!own->ring || !ring_take(own->ring, operation))
        operation_list_add(&own->unflushed, operation);
    backend->status.has_unflushed = true;
}

static void flush(Backend *backend)
{
    FolderBackend *own = folder_of(backend);
    backend->status.has_unflushed = false;
    if (own->unflushed.first && !workers_give(&own->workers, &own->unflushed))
        error_set(fail(own), "cannot start a thread");
    if (own->ring)
        ring_submit(own->ring);
}

static void collect(FolderBackend *own)
{
    if (own->workers.has_done)
        workers_collect(&own->workers, &own->done);
    if (own->ring && ring_is_busy(own->ring))
        ring_collect(own->ring, &own->done);
}

static void await(FolderBackend *own, Nanos deadline)
{
    WorkerPool *workers = &own->workers;
    bool on_ring = own->ring && ring_is_busy(own->ring);
    Nanos now = clock_now();
    deadline = MIN(deadline, now + LONGEST_WAIT);
    if (own->running > 0 && own->running <= 2 && own->is_quick && !on_ring && workers->may_spin) {
        bool came = workers_spin_until(&workers->has_done, MIN(deadline, now + 2 * QUICK));
        own->backend.status.spun += clock_now() - now;
        if (came)
            return;
    }
    if (!workers_let_engine_sleep(workers) || atomic_exchange(&own->woken, false))
        return;
    const struct timespec left = clock_timespec(MAX(deadline - clock_now(), 0));
    if (on_ring)
        ring_wait(own->ring, deadline);
    else if (ppoll(&(struct pollfd){workers->wake, POLLIN}, 1, &left, NULL) > 0)
        eventfd_read(workers->wake, &(eventfd_t){0});
    workers_collect(workers, &own->done);
}

static void take_outcome(FolderBackend *own, const Operation *operation)
{
    own->backend.status.heard_at = MAX(own->backend.status.heard_at, operation->ended);
    own->is_quick = operation->ended - operation->began < QUICK;
    if (operation->outcome != EMFILE && operation->outcome != ENFILE)
        return;
    errno = operation->outcome;
    error_system(fail(own), "cannot open a file in %s", own->backend.name);
    error_hint(&own->backend.status.error, "Raise the limit with \"ulimit -n\", or lower --depth.");
}

static size_t reap(Backend *backend, Request **ended, size_t most, Nanos deadline)
{
    FolderBackend *own = folder_of(backend);
    size_t count = 0;
    for (Operation *operation; (operation = operation_list_take(&own->reaped));)
        put_operation(own, operation);
    while (count < most && own->given_up.count > 0)
        ended[count++] = own->given_up.items[--own->given_up.count];
    collect(own);
    if (!own->done.first && count == 0 && deadline != AT_HAND) {
        await(own, deadline);
        collect(own);
    }
    for (Operation *operation; count < most && (operation = operation_list_take(&own->done));) {
        own->running--;
        operation_list_add(&own->reaped, operation);
        if (!operation->request)
            continue;
        take_outcome(own, operation);
        operation_answer(operation);
        ended[count++] = operation->request;
        operation->request = NULL;
    }
    return count;
}

static void wake(Backend *backend)
{
    folder_of(backend)->woken = true;
    eventfd_write(folder_of(backend)->workers.wake, 1);
}

static Nanos now(Backend *backend)
{
    (void)backend;
    return clock_now();
}

static void give_up(FolderBackend *own, Operation *operation, bool has_begun)
{
    Request *request = operation->request;
    if (!request)
        return;
    request->ending = ENDED_UNANSWERED;
    request->ended_at = clock_now();
    request->sent = request->sent || !has_begun ? request->sent : request->ended_at;
    ARRAY_PUSH(&own->given_up, request);
    operation->request = NULL;
}

static void cancel(Backend *backend)
{
    FolderBackend *own = folder_of(backend);
    workers_recall(&own->workers, &own->unflushed);
    for (Operation *operation; (operation = operation_list_take(&own->unflushed)); own->running--) {
        give_up(own, operation, false);
        put_operation(own, operation);
    }
    ARRAY_EACH(operation, &own->all)
        give_up(own, *operation, true);
}

/* Even opening and closing can hang, so a worker does it. Gives an errno; ETIMEDOUT if it hung. */
static int run_chore(FolderBackend *own, Handler *chore)
{
    Operation *operation = take_operation(own);
    uint32_t others = own->running - 1;
    operation->chore = chore;
    operation->own = operation->user = own->shared->mount.target.identity;
    operation_list_add(&own->unflushed, operation);
    flush(&own->backend);
    Nanos start = clock_now();
    while (own->running > others &&
           clock_now() - start < (interrupted()
                                      ? MIN(own->shared->timeout, PATIENCE_AFTER_INTERRUPT)
                                      : own->shared->timeout))
        reap(&own->backend, &(Request *){NULL}, 1, NO_DEADLINE);
    return own->running > others ? ETIMEDOUT : operation->outcome;
}

static int close_everything(Actor *actor, Operation *operation)
{
    (void)operation;
    states_release_all(actor->mount);
    descriptors_trim(actor->mount);
    descriptors_drop(actor->mount, NULL);
    return 0;
}

static bool connect_clients(Backend *backend, const ClientSet *clients, Error *error)
{
    (void)backend, (void)clients, (void)error;
    return true;
}

static void begin_play(Backend *backend)
{
    SharedMount *shared = folder_of(backend)->shared;
    nodes_lock(&shared->mount.nodes);
    if (shared->players++ == 0)
        shared->mount.payload = *shared->payload;
    nodes_unlock(&shared->mount.nodes);
}

static ThreadCpu end_play(Backend *backend, bool reachable)
{
    FolderBackend *own = folder_of(backend);
    SharedMount *shared = own->shared;
    nodes_lock(&shared->mount.nodes);
    bool is_last = --shared->players == 0;
    nodes_unlock(&shared->mount.nodes);
    if (is_last && shared->is_counting && !shared->has_counted) {
        shared->facts.sent =
            call_counts_since(mount_table_count_calls(&shared->facts), &shared->facts.sent);
        shared->has_counted = true;
    }
    if (is_last && reachable && own->running == 0)
        run_chore(own, close_everything);
    return (ThreadCpu){0};
}

static void describe(Backend *backend, MountFacts *facts)
{
    const FolderBackend *own = folder_of(backend);
    SharedMount *shared = own->shared;
    *facts = shared->facts;
    facts->is_direct = shared->mount.target.direct;
    facts->direct_refused = shared->mount.direct_refused;
    facts->uses_ring = own->ring != NULL;
    facts->sent.count = shared->has_counted ? facts->sent.count : 0;
    shared->is_counting = shared->has_counted = false;
}

/* What a stuck thread may yet touch is left as it is, and the process ends without waiting. */
static void close_backend(Backend *backend, bool reachable)
{
    (void)reachable;
    FolderBackend *own = folder_of(backend);
    SharedMount *shared = own->shared;
    reap(backend, &(Request *){NULL}, 1, AT_HAND);
    if (!own->is_fork && !shared->is_stuck && own->running == 0 && shared->root) {
        descriptor_put(&shared->mount, shared->root);
        run_chore(own, close_everything);
    }
    if (own->running > 0) {
        shared->is_stuck = true;
        detach_note_stuck(own);
        return;
    }
    workers_stop(&own->workers);
    ring_close(own->ring);
    ARRAY_EACH(operation, &own->all)
        operation_free(*operation);
    ARRAY_FREE(&own->all);
    ARRAY_FREE(&own->given_up);
    if (!own->is_fork && !shared->is_stuck) {
        nodes_free(&shared->mount.nodes);
        free(shared);
    }
    free(own);
}

static Backend *fork_backend(const Backend *backend, uint32_t index, uint32_t count, Error *error);

static FolderBackend *new_backend(SharedMount *shared, uint32_t depth, Error *error)
{
    const FolderMount *mount = &shared->mount;
    const Traits traits = {VERSION_4_2, MIB, .is_mount = true};
    FolderBackend *own = NEW(FolderBackend);
    *own = (FolderBackend){
        {submit, flush, reap, wake, now, cancel, connect_clients, begin_play, end_play,
         fork_backend, close_backend, traits, shared->name.text, shared->name.text,
         KEY_OF(mount->nodes.root->handle),
         mount->target.has_identity || !mount->is_root ? &mount->target.identity : NULL,
         .describe = describe},
        shared,
        .depth = depth};
    if (workers_init(&own->workers, &shared->mount, error))
        return own;
    free(own);
    return NULL;
}

static void try_ring(FolderBackend *own)
{
    FolderMount *mount = &own->shared->mount;
    if (mount->target.uses_ring && mount->target.direct && mount->is_local_disk)
        own->ring = ring_open(mount, own->depth, own->workers.wake);
}

static Backend *fork_backend(const Backend *backend, uint32_t index, uint32_t count, Error *error)
{
    FolderBackend *fork = new_backend(
        folder_of(backend)->shared, backend_share(folder_of(backend)->depth, index, count), error);
    if (!fork)
        return NULL;
    fork->is_fork = true;
    try_ring(fork);
    return &fork->backend;
}

static int open_root(Actor *actor, Operation *operation)
{
    (void)operation;
    static const char *const local[] = {"ext2",  "ext3", "ext4",  "xfs",
                                        "btrfs", "f2fs", "tmpfs", "overlay"};
    FolderMount *mount = actor->mount;
    SharedMount *shared = CONTAINER_OF(mount, SharedMount, mount);
    struct stat status;
    int root = open(mount->target.path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (root < 0)
        return errno;
    shared->root = descriptor_adopt(actor, mount->nodes.root, root, 0);
    if (fstat(root, &status) != 0)
        return errno;
    if (access(descriptor_path(shared->root).text, F_OK) != 0 && errno == ENOENT)
        return ENOSYS;
    mount->device = status.st_dev;
    int again = descriptor_open_below(mount, root, ".", O_PATH, 0);
    mount->lacks_openat2 = again < 0 && (errno == ENOSYS || errno == EPERM);
    if (again >= 0)
        close(again);

    mount_table_describe(root, &shared->facts);
    for (size_t i = 0; i < COUNT_OF(local); i++)
        mount->is_local_disk |= strcmp(shared->facts.file_system, local[i]) == 0;
    mount->alignment =
        mount_protocol(&shared->facts) == MOUNT_OF_OTHER ? (uint32_t)getpagesize() : 1;
    return 0;
}

/* Gives how many descriptors may be kept open between calls. */
static bool allow_descriptors(uint32_t depth, size_t *kept, Error *error)
{
    struct rlimit files = {0};
    rlim_t needed = (rlim_t)DESCRIPTORS_EACH * depth + OTHER_DESCRIPTORS;
    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = MAX(files.rlim_cur, MIN(files.rlim_max, needed + 4 * MOST_KEPT));
    setrlimit(RLIMIT_NOFILE, &files);
    if (files.rlim_cur >= needed + LEAST_KEPT) {
        *kept = (size_t)MIN(MAX((files.rlim_cur - needed) / 2, LEAST_KEPT), MOST_KEPT);
        return true;
    }
    error_set(error, "the limit on open files is %s, and a --depth of %u in a folder needs %s",
              units_count(files.rlim_cur).text, depth, units_count(needed + LEAST_KEPT).text);
    return error_hint(error, "Raise the limit with \"ulimit -n\", or lower --depth.");
}

static bool explain(const SharedMount *shared, int failure, Error *error)
{
    errno = failure;
    if (failure == ETIMEDOUT && interrupted())
        return error_set(error, "interrupted");
    if (failure == ETIMEDOUT)
        return error_set(error, "%s has not answered for %s", shared->name.text,
                         units_time(shared->timeout).text);
    if (failure == ENOSYS)
        return error_set(error, "a folder can only be a target while /proc is mounted");
    error_system(error, "cannot open the folder %s", shared->name.text);
    return failure == ENOENT &&
           error_hint(error, "The target must exist: a run makes its own folder inside it.");
}

Backend *folder_backend_open(const FolderTarget *target, uint32_t depth, Nanos timeout,
                             const Payload *payload, Error *error)
{
    SharedMount *shared = NEW(SharedMount);
    *shared =
        (SharedMount){{*target, .is_root = geteuid() == 0, .is_exposed = true}, payload, timeout};
    text_escape_into(shared->name.text, 400, bytes_of(target->path)); /* leaves room in an Error */
    nodes_init(&shared->mount.nodes);
    FolderBackend *own = allow_descriptors(depth, &shared->mount.descriptor_limit, error)
                             ? new_backend(shared, depth, error)
                             : NULL;
    if (!own) {
        nodes_free(&shared->mount.nodes);
        free(shared);
        return NULL;
    }
    int failure = run_chore(own, open_root);
    if (failure) {
        explain(shared, failure, error);
        close_backend(&own->backend, false);
        return NULL;
    }
    try_ring(own);
    return &own->backend;
}
