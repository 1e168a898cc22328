/* Opening the engine, and what may be set or asked between plays. */
#include "base/random.h"
#include "replay/engine/parts.h"

enum { READ_AHEAD = 8192, SMALLEST_TRANSFER = 512 };

Engine *engine_open(Backend *backend, const EngineOptions *options)
{
    Engine *engine = NEW(Engine);
    TargetView *view = &engine->view;
    engine->backend = backend;
    engine->options = *options;
    engine->scratch = NEW(Result);
    pthread_mutex_init(&engine->mailbox.mutex, NULL);
    engine->pool.calls = SPARSE_OF(Call);
    queue_init(&engine->queue, options->window, READ_AHEAD);
    view->nonce = random_unique();
    view->traits = backend->traits;
    adapter_init(&view->adapter);
    listings_init(&view->listings);
    handles_init(&view->handles);
    view->handles.keeps_names = !view->traits.is_built_in && !view->traits.is_verbatim;
    handles_bind(&view->handles, EXPORT_OBJECT, backend->root, true);
    engine_set_limits(engine, &(FileSystemFacts){0});
    backend->owner =
        (BackendOwner){&view->adapter.can, engine->scratch->events, view->adapter.counts};
    return engine;
}

void engine_close(Engine *engine)
{
    if (!engine)
        return;
    engine->backend->close(engine->backend, !engine->watchdog.silent);
    ARRAY_FREE(&engine->mailbox.messages);
    queue_free(&engine->queue);
    adapter_free(&engine->view.adapter);
    listings_free(&engine->view.listings);
    handles_free(&engine->view.handles);
    sparse_free(&engine->pool.calls);
    free(engine->scratch);
    free(engine);
}

bool engine_can_fork(const Engine *engine)
{
    return !adapter_has_stand_ins(&engine->view.adapter);
}

Engine *engine_fork(const Engine *engine, uint32_t index, uint32_t count, Error *error)
{
    Backend *backend = engine->backend->fork(engine->backend, index, count, error);
    if (!backend)
        return NULL;
    EngineOptions options = engine->options;
    options.depth = backend_share(options.depth, index, count);
    Engine *fork = engine_open(backend, &options);
    TargetView *view = &fork->view;
    view->adapter.can = engine->view.adapter.can;
    name_book_merge(&view->adapter.names, &engine->view.adapter.names);
    view->handles.base = &engine->view.handles;
    view->witness = engine->view.witness;
    view->replaces_handles = engine->view.replaces_handles;
    view->write_verifier = engine->view.write_verifier;
    view->write_verifier_seen = engine->view.write_verifier_seen;
    fork->intake.guard = engine->intake.guard;
    if (index == 0) {
        fork->watchdog.heartbeat = engine->watchdog.heartbeat;
        fork->watchdog.next_heartbeat = engine->watchdog.next_heartbeat;
    }
    return fork;
}

void engine_join(Engine *engine, Engine *fork)
{
    TargetView *view = &engine->view;
    view->adapter.can.needs |= fork->view.adapter.can.needs;
    engine_take_adaptations(fork, view->adapter.counts);
    name_book_merge(&view->adapter.names, &fork->view.adapter.names);
    handles_merge(&view->handles, &fork->view.handles);
    symlink_guard_merge(&engine->intake.guard, &fork->intake.guard);
    engine->watchdog.silent |= fork->watchdog.silent;
    engine->names_made += fork->names_made;
    engine_close(fork);
}

void engine_screen(Engine *engine, Record *record)
{
    symlink_guard_screen(&engine->intake.guard, record);
}

Backend *engine_backend(const Engine *engine)
{
    return engine->backend;
}

Capabilities *engine_capabilities(Engine *engine)
{
    return &engine->view.adapter.can;
}

void engine_set_witness(Engine *engine, const char *name, const Attributes *attributes)
{
    if (attributes->known & HAS_MTIME)
        engine->view.witness = (Witness){name, attributes->mtime};
}

uint64_t *engine_adaptations(Engine *engine)
{
    return engine->view.adapter.counts;
}

void engine_take_adaptations(Engine *engine, uint64_t counts[ADAPTATION_COUNT])
{
    uint64_t *own = engine->view.adapter.counts;
    for (Adaptation adaptation = 0; adaptation < ADAPTATION_COUNT; adaptation++)
        counts[adaptation] += own[adaptation];
    memset(own, 0, ADAPTATION_COUNT * sizeof *own);
}

void engine_set_limits(Engine *engine, const FileSystemFacts *facts)
{
    uint32_t most = engine->backend->traits.transfer_limit;
    engine->view.adapter.can.read_limit =
        facts->read_limit ? MAX(MIN(facts->read_limit, most), SMALLEST_TRANSFER) : most;
    engine->view.adapter.can.write_limit =
        facts->write_limit ? MAX(MIN(facts->write_limit, most), SMALLEST_TRANSFER) : most;
}

void engine_set_heartbeat(Engine *engine, ObjectId object)
{
    engine->watchdog.heartbeat =
        (Record){.op = OP_SETATTR, .object = object, .set.which = SET_MTIME_NOW};
    engine->watchdog.next_heartbeat = engine->backend->now(engine->backend) + HEARTBEAT;
}

uint64_t engine_names_made(const Engine *engine)
{
    return engine->names_made;
}

bool engine_server_answers(const Engine *engine)
{
    return !engine->watchdog.silent;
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
