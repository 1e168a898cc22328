#include "rpc/unwrap_thread.h"

#include <sys/eventfd.h>

#include "base/memory.h"

static void append(UnwrapJobs *jobs, UnwrapJob *job)
{
    job->next = NULL;
    *(jobs->first ? &jobs->last->next : &jobs->first) = job;
    jobs->last = job;
}

static UnwrapJob *take_first(UnwrapJobs *jobs)
{
    UnwrapJob *job = jobs->first;
    jobs->first = job ? job->next : NULL;
    return job;
}

static void free_all(UnwrapJobs *jobs)
{
    while (jobs->first)
        free(take_first(jobs));
}

void unwrapper_init(Unwrapper *unwrapper, int wake_engine)
{
    *unwrapper = (Unwrapper){wake_engine, .mutex = PTHREAD_MUTEX_INITIALIZER,
                             .changed = PTHREAD_COND_INITIALIZER};
}

static void *run(void *argument)
{
    Unwrapper *unwrapper = argument;
    const ThreadCpu start = thread_cpu_now();
    pthread_mutex_lock(&unwrapper->mutex);
    while (!unwrapper->ending) {
        UnwrapJob *job = take_first(&unwrapper->waiting);
        if (!job) {
            pthread_cond_wait(&unwrapper->changed, &unwrapper->mutex);
            continue;
        }
        pthread_mutex_unlock(&unwrapper->mutex);
        rpc_open_reply(job->auth, &job->reply);
        pthread_mutex_lock(&unwrapper->mutex);
        append(&unwrapper->done, job);
        eventfd_write(unwrapper->wake_engine, 1);
    }
    unwrapper->used = thread_cpu_since(start);
    pthread_mutex_unlock(&unwrapper->mutex);
    return NULL;
}

bool unwrapper_add(Unwrapper *unwrapper, const UnwrapJob *job)
{
    if (!unwrapper->started && pthread_create(&unwrapper->thread, NULL, run, unwrapper) != 0)
        return false;
    unwrapper->started = true;
    UnwrapJob *copy = memory_resize(NULL, 1, sizeof *job + job->reply.message.size);
    *copy = *job;
    bytes_copy(copy->bytes, job->reply.message);
    copy->reply.message.data = copy->bytes;
    pthread_mutex_lock(&unwrapper->mutex);
    append(&unwrapper->waiting, copy);
    pthread_cond_signal(&unwrapper->changed);
    pthread_mutex_unlock(&unwrapper->mutex);
    return true;
}

bool unwrapper_has_done(Unwrapper *unwrapper)
{
    if (!unwrapper->started)
        return false;
    pthread_mutex_lock(&unwrapper->mutex);
    bool has_done = unwrapper->done.first != NULL;
    pthread_mutex_unlock(&unwrapper->mutex);
    return has_done;
}

UnwrapJob *unwrapper_take(Unwrapper *unwrapper)
{
    if (!unwrapper->started)
        return NULL;
    pthread_mutex_lock(&unwrapper->mutex);
    UnwrapJob *job = take_first(&unwrapper->done);
    pthread_mutex_unlock(&unwrapper->mutex);
    if (job)
        append(&unwrapper->taken, job);
    return job;
}

void unwrapper_release(Unwrapper *unwrapper)
{
    free_all(&unwrapper->taken);
}

ThreadCpu unwrapper_stop(Unwrapper *unwrapper)
{
    if (!unwrapper->started)
        return (ThreadCpu){0};
    pthread_mutex_lock(&unwrapper->mutex);
    unwrapper->ending = true;
    pthread_cond_signal(&unwrapper->changed);
    pthread_mutex_unlock(&unwrapper->mutex);
    pthread_join(unwrapper->thread, NULL);
    free_all(&unwrapper->waiting);
    free_all(&unwrapper->done);
    free_all(&unwrapper->taken);
    unwrapper->started = unwrapper->ending = false;
    return unwrapper->used;
}
