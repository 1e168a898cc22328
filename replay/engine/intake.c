/* The IO thread: keeps the queue filled from the source. */
#include "replay/engine/parts.h"

enum { INTAKE_BATCH = 512 };

/* Only this thread touches the places past `stored`, so it fills them unlocked. */
static Next store_batch(Engine *engine, uint64_t *position, uint64_t end, Error *error)
{
    Source *source = engine->run.play.source;
    for (; *position < end; (*position)++) {
        Pending *pending = queue_at(&engine->queue, *position);
        Next next = source->next(source, &pending->record, error);
        if (next != NEXT_ITEM)
            return next;
        hazards_screen(&engine->hazards, &pending->record);
        queue_keep(&engine->queue, pending);
    }
    return NEXT_ITEM;
}

static uint64_t room(const Engine *engine)
{
    return engine->queue.oldest + engine->queue.capacity - engine->run.stored;
}

static void wait_for_room(Engine *engine)
{
    Run *run = &engine->run;
    run->intake_waits = true;
    if (run->phase == PHASE_FILLING)
        pthread_cond_signal(&engine->wake_caller);
    while (run->intake_waits && run->phase < PHASE_DRAINING)
        engine_wait(&engine->wake_intake, engine, NEVER);
}

void *intake_run(void *argument)
{
    Engine *engine = argument;
    Run *run = &engine->run;

    pthread_mutex_lock(&engine->mutex);
    while (run->phase < PHASE_DRAINING && !run->source_ended) {
        if (room(engine) < INTAKE_BATCH) {
            wait_for_room(engine);
            continue;
        }

        uint64_t position = run->stored;
        Error error;
        pthread_mutex_unlock(&engine->mutex);
        Next next = store_batch(engine, &position, position + INTAKE_BATCH, &error);
        pthread_mutex_lock(&engine->mutex);

        if (run->stored == engine->queue.admitted)
            pthread_cond_signal(&engine->wake_sender);
        run->stored = position;
        run->source_ended = next != NEXT_ITEM;
        if (next == NEXT_FAILED)
            *engine_fail(engine, clock_now()) = error;
    }
    pthread_cond_signal(&engine->wake_caller);
    pthread_mutex_unlock(&engine->mutex);
    return NULL;
}
