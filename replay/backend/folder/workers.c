#include "replay/backend/folder/workers.h"

#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/spin.h"

enum { STACK_SIZE = 256 * 1024 };

/* On a local file system, waking a thread takes longer than most calls. */
#define WORKER_SPIN (30 * MICROSECOND)

void operation_list_add(OperationList *list, Operation *operation)
{
    operation->next = NULL;
    *(list->first ? &list->last->next : &list->first) = operation;
    list->last = operation;
}

Operation *operation_list_take(OperationList *list)
{
    Operation *first = list->first;
    list->first = first ? first->next : NULL;
    return first;
}

static void move_all(OperationList *to, OperationList *from)
{
    if (!from->first)
        return;
    *(to->first ? &to->last->next : &to->first) = from->first;
    to->last = from->last;
    from->first = NULL;
}

bool workers_spin_until(const atomic_bool *condition, Nanos deadline)
{
    while (!atomic_load_explicit(condition, memory_order_relaxed))
        if (clock_now() >= deadline)
            return false;
    return true;
}

static void *work(void *context);

/* Sees to it that a thread is on its way to the queue. Each that takes an operation calls the next,
 * so quick operations are left to few threads, and slow ones get one each. */
static void call_worker(WorkerPool *workers)
{
    if (workers->seeking > 0 || !workers->queued.first)
        return;
    if (workers->sleeping > 0) {
        workers->sleeping--;
        workers->seeking++;
        workers->calls++;
        pthread_cond_signal(&workers->has_work);
        return;
    }
    pthread_t thread;
    pthread_attr_t attributes;
    sigset_t all;
    sigfillset(&all);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    pthread_attr_setsigmask_np(&attributes, &all);
    if (pthread_create(&thread, &attributes, work, workers) == 0) {
        workers->seeking++;
        ARRAY_PUSH(&workers->threads, thread);
    }
    pthread_attr_destroy(&attributes);
}

/* With the mutex, as one of those that are seeking. NULL when it is time to stop. */
static Operation *await_operation(WorkerPool *workers)
{
    if (!workers->queued.first && workers->may_spin && workers->seeking == 1) {
        pthread_mutex_unlock(&workers->mutex);
        workers_spin_until(&workers->has_queued, clock_now() + WORKER_SPIN);
        pthread_mutex_lock(&workers->mutex);
    }
    while (!workers->queued.first && !workers->stopping) {
        workers->seeking--;
        workers->sleeping++;
        while (workers->calls == 0 && !workers->stopping)
            pthread_cond_wait(&workers->has_work, &workers->mutex);
        workers->calls -= !workers->stopping;
    }
    Operation *operation = operation_list_take(&workers->queued);
    workers->has_queued = workers->queued.first != NULL;
    workers->seeking--;
    call_worker(workers);
    return operation;
}

static void *work(void *context)
{
    WorkerPool *workers = context;
    Actor actor = actor_new(workers->mount);
    pthread_mutex_lock(&workers->mutex);
    for (Operation *operation; (operation = await_operation(workers));) {
        pthread_mutex_unlock(&workers->mutex);
        descriptors_trim(workers->mount);
        operation_run(&actor, operation);
        pthread_mutex_lock(&workers->mutex);
        operation_list_add(&workers->done, operation);
        workers->has_done = true;
        workers->seeking++;
        if (workers->engine_sleeps)
            eventfd_write(workers->wake, 1);
        workers->engine_sleeps = false;
    }
    pthread_mutex_unlock(&workers->mutex);
    return NULL;
}

bool workers_init(WorkerPool *workers, FolderMount *mount, Error *error)
{
    *workers = (WorkerPool){mount, eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), spin_has_cores(),
                            PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP, PTHREAD_COND_INITIALIZER};
    return workers->wake >= 0 || error_system(error, "cannot set up the threads");
}

bool workers_give(WorkerPool *workers, OperationList *list)
{
    pthread_mutex_lock(&workers->mutex);
    move_all(&workers->queued, list);
    call_worker(workers);
    bool has_threads = workers->threads.count > 0;
    workers->has_queued = true;
    pthread_mutex_unlock(&workers->mutex);
    return has_threads;
}

void workers_collect(WorkerPool *workers, OperationList *list)
{
    pthread_mutex_lock(&workers->mutex);
    move_all(list, &workers->done);
    workers->has_done = workers->engine_sleeps = false;
    pthread_mutex_unlock(&workers->mutex);
}

void workers_recall(WorkerPool *workers, OperationList *list)
{
    pthread_mutex_lock(&workers->mutex);
    move_all(list, &workers->queued);
    pthread_mutex_unlock(&workers->mutex);
}

bool workers_let_engine_sleep(WorkerPool *workers)
{
    pthread_mutex_lock(&workers->mutex);
    bool sleeps = workers->engine_sleeps = !workers->done.first;
    pthread_mutex_unlock(&workers->mutex);
    return sleeps;
}

void workers_stop(WorkerPool *workers)
{
    pthread_mutex_lock(&workers->mutex);
    workers->stopping = true;
    pthread_cond_broadcast(&workers->has_work);
    pthread_mutex_unlock(&workers->mutex);
    ARRAY_EACH(thread, &workers->threads)
        pthread_join(*thread, NULL);
    ARRAY_FREE(&workers->threads);
    close(workers->wake);
}
