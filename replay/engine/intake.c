/* The IO thread: keeps the queue filled from the source. */
#include "replay/engine/parts.h"

enum { INTAKE_BATCH = 512 };

/* Only this thread touches the places past `stored`, so it fills them unlocked. */
static Next store_batch(const Queue *queue, Source *source, SymlinkGuard *guard, uint64_t *position,
                        Error *error)
{
    for (uint64_t end = *position + INTAKE_BATCH; *position < end; (*position)++) {
        Pending *pending = queue_at(queue, *position);
        queue_prefetch(queue, *position, end);
        Next next = source->next(source, &pending->record, error);
        if (next != NEXT_ITEM)
            return next;
        symlink_guard_screen(guard, &pending->record);
        queue_keep(queue, pending);
    }
    return NEXT_ITEM;
}

static uint64_t room(const Engine *engine)
{
    return engine->queue.oldest + engine->queue.capacity - engine->intake.stored;
}

static void wait_for_room(Engine *engine)
{
    Playback *playback = &engine->playback;
    engine->intake.waits = true;
    if (playback->phase == PHASE_FILLING)
        pthread_cond_signal(&engine->wake_caller);
    while (engine->intake.waits && playback->phase < PHASE_DRAINING)
        engine_wait(&engine->intake.wake, engine, NEVER);
}

/* Waiting for half of the spare room, the IO thread wakes seldom and is never late. */
void intake_prod(Engine *engine)
{
    if (engine->intake.waits &&
        room(engine) >= (engine->queue.capacity - engine->queue.window) / 2) {
        engine->intake.waits = false;
        pthread_cond_signal(&engine->intake.wake);
    }
}

void intake_take_paced(Engine *engine, Nanos now)
{
    const PacedCall call = pacer_take(engine->playback.play.pacer, engine_elapsed(engine, now));
    for (uint32_t i = 0; i < call.part_count; i++) {
        Pending *pending = queue_at(&engine->queue, engine->intake.stored++);
        pending->record = call.records[i];
        symlink_guard_screen(&engine->intake.guard, &pending->record);
        queue_keep(&engine->queue, pending);
        pending->ticket = i + 1 == call.part_count ? call.ticket : 0;
    }
}

void *intake_run(void *argument)
{
    Engine *engine = argument;
    Intake *intake = &engine->intake;

    if (engine->playback.play.pacer)
        return NULL;
    pthread_mutex_lock(&engine->mutex);
    while (engine->playback.phase < PHASE_DRAINING && !intake->ended) {
        if (room(engine) < INTAKE_BATCH) {
            wait_for_room(engine);
            continue;
        }

        uint64_t position = intake->stored;
        const Queue queue = engine->queue; /* a copy shares no cache line with what others change */
        Error error;
        pthread_mutex_unlock(&engine->mutex);
        Next next =
            store_batch(&queue, engine->playback.play.source, &intake->guard, &position, &error);
        pthread_mutex_lock(&engine->mutex);

        if (intake->stored == engine->queue.admitted)
            pthread_cond_signal(&engine->wake_sender);
        intake->stored = position;
        intake->ended = next != NEXT_ITEM;
        if (next == NEXT_FAILED)
            *engine_fail(engine, clock_now()) = error;
    }
    pthread_cond_signal(&engine->wake_caller);
    pthread_mutex_unlock(&engine->mutex);
    return NULL;
}
