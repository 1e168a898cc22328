/* Starting a play, watching over it from the caller's thread, and ending it. */
#include <errno.h>
#include <sys/eventfd.h>

#include "base/interrupt.h"
#include "replay/engine/parts.h"

enum { SHARED_PLAY = 1 << 18 };
#define SUPERVISE_EVERY (100 * MILLISECOND)
#define DRAIN_AFTER_FAILURE (2 * SECOND)

static void announce_end(Handover *handover)
{
    pthread_mutex_lock(&handover->mutex);
    handover->is_over = true;
    pthread_mutex_unlock(&handover->mutex);
    pthread_cond_signal(&handover->wake_intake);
    pthread_cond_signal(&handover->wake_caller);
}

void engine_enter(Engine *engine, Phase phase, Nanos now)
{
    Playback *playback = &engine->playback;
    if (phase <= playback->phase)
        return;
    playback->phase = phase;
    if (phase == PHASE_MEASURING)
        engine->counter.start = engine->schedule.wait_since = engine->schedule.unhindered_since =
            engine->counter.last_finish = now;
    if (phase == PHASE_OVER)
        announce_end(&engine->handover);
}

Error *engine_fail(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    if (playback->failed)
        return &playback->later_error;
    playback->failed = true;
    playback->give_up_at = now + DRAIN_AFTER_FAILURE;
    engine_enter(engine, PHASE_DRAINING, now);
    return playback->error;
}

PlayProgress play_progress_of(const Result *result)
{
    PlayProgress progress = {.bytes = result->bytes_read + result->bytes_written,
                             .errors = result->mismatches.count + result->wrong_answers.count,
                             .lateness = result->lateness.sum,
                             .elapsed = result->elapsed};
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        const Histogram *latency = &result->by_op[op].latency;
        progress.answered += op_is_side(op) ? 0 : latency->count;
        progress.latency += op_is_side(op) ? 0 : latency->sum;
    }
    return progress;
}

void engine_publish_progress(Engine *engine, Nanos now)
{
    PlayProgress progress = play_progress_of(engine->counter.result);
    progress.finished = engine->counter.finished;
    progress.elapsed = engine_elapsed(engine, now);
    pthread_mutex_lock(&engine->handover.mutex);
    engine->handover.progress = progress;
    pthread_mutex_unlock(&engine->handover.mutex);
}

bool engine_leave_warm_up(Engine *engine)
{
    Handover *handover = &engine->handover;
    if (!engine->playback.play.warmed)
        return true;
    pthread_mutex_lock(&handover->mutex);
    if (!engine->playback.awaits_caller) {
        engine->playback.awaits_caller = handover->is_warm = true;
        pthread_cond_signal(&handover->wake_caller);
    }
    bool may_leave = !handover->is_warm;
    pthread_mutex_unlock(&handover->mutex);
    return may_leave;
}

static void supervise(Engine *engine)
{
    const Play *play = &engine->playback.play;
    Handover *handover = &engine->handover;
    pthread_mutex_lock(&handover->mutex);
    while (!handover->is_over) {
        const struct timespec deadline = clock_timespec(clock_now() + SUPERVISE_EVERY);
        if (!handover->is_warm)
            pthread_cond_timedwait(&handover->wake_caller, &handover->mutex, &deadline);
        bool is_warm = handover->is_warm;
        const PlayProgress progress = handover->progress;
        pthread_mutex_unlock(&handover->mutex);
        if (is_warm)
            play->warmed(play->context);
        else if (play->progress)
            play->progress(play->context, &progress);
        pthread_mutex_lock(&handover->mutex);
        handover->is_warm &= !is_warm;
        if (is_warm)
            eventfd_write(engine->wake_receiver, 1);
    }
    pthread_mutex_unlock(&handover->mutex);
}

/* Returns an errno, or 0 once the ring is filled. */
static int start_intake(Engine *engine, pthread_t *thread)
{
    Handover *handover = &engine->handover;
    handover->queue = engine->queue;
    handover->granted = engine->intake.granted = engine->queue.spare;
    int failure = pthread_create(thread, NULL, intake_run, engine);
    pthread_mutex_lock(&handover->mutex);
    while (!failure && !handover->intake_waits && handover->source == NEXT_ITEM)
        pthread_cond_wait(&handover->wake_caller, &handover->mutex);
    pthread_mutex_unlock(&handover->mutex);
    return failure;
}

static bool run_threads(Engine *engine, Error *error)
{
    const Play *play = &engine->playback.play;
    pthread_t intake;
    pthread_t receiver;
    int failure = play->pacer ? 0 : start_intake(engine, &intake);
    bool has_intake = !play->pacer && !failure;
    if (engine->connections.sender.outstanding > 0)
        sender_start(&engine->connections.sender);
    if (!failure && play->ready && !interrupted())
        play->ready(play->context);
    if (!failure && !(failure = pthread_create(&receiver, NULL, receive_run, engine))) {
        supervise(engine);
        pthread_join(receiver, NULL);
    }
    announce_end(&engine->handover);
    if (has_intake)
        pthread_join(intake, NULL);
    thread_cpu_note(engine->counter.result, sender_stop(&engine->connections.sender));
    errno = failure;
    return !failure || error_system(error, "cannot start the engine's threads");
}

static void complete_result(const Engine *engine, Result *result)
{
    const Schedule *schedule = &engine->schedule;
    const Pacer *pacer = engine->playback.play.pacer;
    Nanos duration = engine->playback.play.duration;
    count_sum_up(&engine->counter);
    result->scheduled = schedule->beyond_duration || result->skips[SKIP_CUT_OFF]
                            ? MAX(duration, schedule->last_due)
                            : schedule->last_due;
    result->complete = !engine->playback.failed;
    result->server_silent = engine->watchdog.silent;
    result->paced = pacer != NULL;
    result->engines = 1;
    result->peers.shared = engine_shares(engine);
    result->cut_off = pacer && (schedule->abandoned || !pacer_is_done(pacer));
    if (pacer)
        pacer_report(pacer, result);
    result->version = engine->protocol->version;
    result->depth = engine->options.depth;
    result->window = engine->options.window;
    result->connections = engine->connections.nfs.count;
    result->slots = engine->protocol->slots;
    result->one_identity = engine->view.adapter.can.one_identity;
    result->identity_uid = engine->view.adapter.can.identity.uid;
    result_judge_limit(result);
}

bool engine_play(Engine *engine, const Play *play, Result *result, Error *error)
{
    if (engine->watchdog.silent)
        return error_set(error, "%s does not answer", engine->target.host);
    if (!result)
        engine->scratch->timeline = (Timeline){0};
    engine->playback = (Playback){.play = *play, .error = error, .give_up_at = NEVER};
    engine->counter = (Counter){.result = result ? result : engine->scratch,
                                .version = engine->view.version,
                                .timed = play->timed,
                                .first_copy = play->first_copy,
                                .touched = SPARSE_OF(uint64_t),
                                .clients = play->clients};
    engine->schedule = (Schedule){.next_due = NEVER};
    engine->intake = (Intake){0};
    memset(&engine->handover.queue, 0, sizeof(Handover) - offsetof(Handover, queue));
    engine->watchdog.next_check = 0;
    engine->view.play = &engine->playback.play;
    /* It goes into the data, which the engines of a shared play must agree on. */
    engine->view.play_number =
        MAX(engine->view.play_number + 1, shard_shares(play->shard) ? SHARED_PLAY : 0);
    engine->view.result = engine->counter.result;
    engine->protocol->events = engine->counter.result->events;
    queue_restart(&engine->queue, play->rules);
    peers_begin(engine);
    bool ran = run_threads(engine, error);
    sparse_free(&engine->counter.touched);
    if (ran && result)
        complete_result(engine, result);
    peers_end(engine);
    if (!ran)
        return false;
    engine->protocol->events = engine->scratch->events;
    if (engine->protocol->rest && !engine->watchdog.silent)
        engine->protocol->rest(engine->protocol);
    return !engine->playback.failed;
}
