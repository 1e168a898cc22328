#include "replay/engine/intake.h"

#include <errno.h>

enum { INTAKE_BATCH = 512 };

static Next store(Handover *handover, const Queue *queue, uint64_t *position, uint64_t end)
{
    Source *source = handover->source;
    SymlinkGuard *guard = handover->guard;
    for (; *position < end; (*position)++) {
        Pending *pending = queue_at(queue, *position);
        queue_prefetch(queue, *position, end, true);
        Next next = source->next(source, &pending->record, &handover->error);
        if (next != NEXT_ITEM)
            return next;
        symlink_guard_screen(guard, &pending->record);
        queue_keep(queue, pending);
    }
    return NEXT_ITEM;
}

static void *read_ahead(void *argument)
{
    Handover *handover = argument;
    pthread_mutex_lock(&handover->mutex);
    const Queue queue = handover->queue;
    while (!handover->is_over && handover->next == NEXT_ITEM) {
        uint64_t position = handover->stored;
        uint64_t end = MIN(handover->granted, position + INTAKE_BATCH);
        if (position == end) {
            handover->reader_waits = true;
            if (position == queue.spare) /* intake_begin waits for that */
                pthread_cond_signal(&handover->changed);
            pthread_cond_wait(&handover->changed, &handover->mutex);
            continue;
        }
        pthread_mutex_unlock(&handover->mutex);
        Next next = store(handover, &queue, &position, end);
        pthread_mutex_lock(&handover->mutex);
        handover->stored = position;
        handover->next = next;
        if (handover->engine_starves)
            handover->backend->wake(handover->backend);
        handover->engine_starves = false;
    }
    pthread_cond_signal(&handover->changed);
    pthread_mutex_unlock(&handover->mutex);
    return NULL;
}

bool intake_begin(Intake *intake, const Schedule *schedule, Queue *queue, Backend *backend,
                  Error *error)
{
    Handover *handover = NEW(Handover);
    *handover = (Handover){PTHREAD_MUTEX_INITIALIZER,
                           PTHREAD_COND_INITIALIZER,
                           *queue,
                           schedule->records,
                           backend,
                           &intake->guard,
                           queue->spare};
    memset(intake, 0, offsetof(Intake, guard));
    intake->schedule = schedule;
    intake->queue = queue;
    intake->handover = handover;
    intake->has_thread = !schedule->peek && !schedule->is_short && !backend->traits.is_simulated;
    if (!intake->has_thread)
        return true;
    if ((errno = pthread_create(&intake->thread, NULL, read_ahead, handover)) != 0) {
        error_system(error, "cannot start the engine's threads");
        free(handover);
        return false;
    }
    pthread_mutex_lock(&handover->mutex);
    while (!handover->reader_waits && handover->next == NEXT_ITEM)
        pthread_cond_wait(&handover->changed, &handover->mutex);
    pthread_mutex_unlock(&handover->mutex);
    return true;
}

void intake_end(Intake *intake)
{
    Handover *handover = intake->handover;
    pthread_mutex_lock(&handover->mutex);
    handover->is_over = true;
    pthread_cond_signal(&handover->changed);
    pthread_mutex_unlock(&handover->mutex);
    if (intake->has_thread)
        pthread_join(intake->thread, NULL);
    free(handover);
}

void intake_fetch(Intake *intake)
{
    Handover *handover = intake->handover;
    const Queue *queue = intake->queue;
    intake->granted = queue->admitted + queue->spare;
    if (!intake->has_thread) {
        intake->next = store(handover, queue, &intake->stored, intake->granted);
        return;
    }
    pthread_mutex_lock(&handover->mutex);
    handover->granted = intake->granted;
    intake->stored = handover->stored;
    intake->next = handover->next;
    handover->engine_starves = handover->stored == queue->admitted;
    bool wakes = handover->reader_waits;
    handover->reader_waits = false;
    pthread_mutex_unlock(&handover->mutex);
    if (wakes)
        pthread_cond_signal(&handover->changed);
}

void intake_take(Intake *intake)
{
    const Queue *queue = intake->queue;
    if (queue->admitted < intake->stored)
        return;
    intake->next = store(intake->handover, queue, &intake->stored,
                         intake->stored + intake->upcoming.record_count);
    queue_at(queue, intake->stored - 1)->ticket = intake->upcoming.ticket;
}
