/* The IO thread: stores the source's records in the queue's ring. */
#include <sys/eventfd.h>

#include "replay/engine/parts.h"

enum { INTAKE_BATCH = 512 };

static Next store_batch(const Queue *queue, Source *source, SymlinkGuard *guard, uint64_t *position,
                        uint64_t end, Error *error)
{
    for (; *position < end; (*position)++) {
        Pending *pending = queue_at(queue, *position);
        queue_prefetch(queue, *position, end, true);
        Next next = source->next(source, &pending->record, error);
        if (next != NEXT_ITEM)
            return next;
        symlink_guard_screen(guard, &pending->record);
        queue_keep(queue, pending);
    }
    return NEXT_ITEM;
}

void *intake_run(void *argument)
{
    Engine *engine = argument;
    Handover *handover = &engine->handover;
    pthread_mutex_lock(&handover->mutex);
    const Queue queue = handover->queue;
    while (!handover->is_over && handover->source == NEXT_ITEM) {
        uint64_t position = handover->stored;
        uint64_t end = MIN(handover->granted, position + INTAKE_BATCH);
        if (position == end) {
            handover->intake_waits = true;
            if (position == queue.spare)
                pthread_cond_signal(&handover->wake_caller);
            pthread_cond_wait(&handover->wake_intake, &handover->mutex);
            continue;
        }
        pthread_mutex_unlock(&handover->mutex);
        Next next = store_batch(&queue, engine->playback.play.source, &engine->guard, &position,
                                end, &handover->source_error);
        pthread_mutex_lock(&handover->mutex);
        handover->stored = position;
        handover->source = next;
        if (handover->receiver_starves)
            eventfd_write(engine->wake_receiver, 1);
        handover->receiver_starves = false;
    }
    pthread_cond_signal(&handover->wake_caller);
    pthread_mutex_unlock(&handover->mutex);
    return NULL;
}

void intake_fetch(Engine *engine, Nanos now)
{
    Handover *handover = &engine->handover;
    Queue *queue = &engine->queue;
    engine->intake.granted = queue->admitted + queue->spare;
    pthread_mutex_lock(&handover->mutex);
    handover->granted = engine->intake.granted;
    engine->intake.stored = handover->stored;
    engine->intake.ended = handover->source != NEXT_ITEM;
    handover->receiver_starves = handover->stored == queue->admitted;
    bool wakes = handover->intake_waits;
    handover->intake_waits = false;
    if (handover->source == NEXT_FAILED)
        *engine_fail(engine, now) = handover->source_error;
    pthread_mutex_unlock(&handover->mutex);
    if (wakes)
        pthread_cond_signal(&handover->wake_intake);
}

void intake_take_paced(Engine *engine, Nanos now)
{
    const PacedCall call = pacer_take(engine->playback.play.pacer, engine_elapsed(engine, now));
    for (uint32_t i = 0; i < call.part_count; i++) {
        Pending *pending = queue_at(&engine->queue, engine->intake.stored++);
        pending->record = call.records[i];
        symlink_guard_screen(&engine->guard, &pending->record);
        queue_keep(&engine->queue, pending);
        pending->ticket = i + 1 == call.part_count ? call.ticket : 0;
    }
}
