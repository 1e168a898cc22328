/* The IO thread: keeps the queue filled from the source. */
#include "replay/engine/parts.h"

enum { INTAKE_BATCH = 512 };

/* Only this thread touches the places past `stored`, so it fills them unlocked. */
static Next store_batch(Engine *engine, uint64_t *position, uint64_t end, Error *error)
{
    Source *source = engine->playback.play.source;
    for (; *position < end; (*position)++) {
        Pending *pending = queue_at(&engine->queue, *position);
        Next next = source->next(source, &pending->record, error);
        if (next != NEXT_ITEM)
            return next;
        symlink_guard_screen(&engine->guard, &pending->record);
        queue_keep(&engine->queue, pending);
    }
    return NEXT_ITEM;
}

static uint64_t room(const Engine *engine)
{
    return engine->queue.oldest + engine->queue.capacity - engine->playback.stored;
}

static void wait_for_room(Engine *engine)
{
    Playback *playback = &engine->playback;
    playback->intake_waits = true;
    if (playback->phase == PHASE_FILLING)
        pthread_cond_signal(&engine->wake_caller);
    while (playback->intake_waits && playback->phase < PHASE_DRAINING)
        engine_wait(&engine->wake_intake, engine, NEVER);
}

void *intake_run(void *argument)
{
    Engine *engine = argument;
    Playback *playback = &engine->playback;

    pthread_mutex_lock(&engine->mutex);
    while (playback->phase < PHASE_DRAINING && !playback->source_ended) {
        if (room(engine) < INTAKE_BATCH) {
            wait_for_room(engine);
            continue;
        }

        uint64_t position = playback->stored;
        Error error;
        pthread_mutex_unlock(&engine->mutex);
        Next next = store_batch(engine, &position, position + INTAKE_BATCH, &error);
        pthread_mutex_lock(&engine->mutex);

        if (playback->stored == engine->queue.admitted)
            pthread_cond_signal(&engine->wake_sender);
        playback->stored = position;
        playback->source_ended = next != NEXT_ITEM;
        if (next == NEXT_FAILED)
            *engine_fail(engine, clock_now()) = error;
    }
    pthread_cond_signal(&engine->wake_caller);
    pthread_mutex_unlock(&engine->mutex);
    return NULL;
}
