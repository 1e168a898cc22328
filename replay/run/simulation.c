#include "replay/run/simulation.h"

#include "replay/backend/simulated.h"
#include "replay/engine/engine.h"
#include "replay/result/count.h"
#include "replay/schedule/clients/strands.h"

#define LONGEST_LATENCY (24 * 60 * MINUTE)

typedef struct IdealServer {
    SimulatedTarget target;
    const Simulation *simulation;
    double latency_sum;
} IdealServer;

typedef struct TracedServer {
    SimulatedTarget target;
    Nanos added_latency;
    Nanos usual_latency;
    uint64_t too_quick;
} TracedServer;

static bool play(SimulatedTarget *target, const Plan *plan, uint32_t window, Result *result,
                 Error *error)
{
    Streams streams;
    bool placed = mixer_place(plan, &streams, error);
    Play play = {.leeway = LEEWAY_MEASURED,
                 .clients = memory_alloc(streams.clients, sizeof(ClientSpan))};
    Engine *engine =
        engine_open(simulated_open(target), &(EngineOptions){window, window, NO_DEADLINE});
    bool played = placed &&
                  schedule_open(&play.schedule, plan, &streams, (Shard){0}, false, error) &&
                  engine_play(engine, &play, result, error);
    if (played)
        count_clients(result, play.clients, &streams);
    engine_close(engine);
    schedule_close(&play.schedule);
    free(play.clients);
    free(streams.items);
    return played;
}

static Nanos ideal_latency(SimulatedTarget *target, const Request *request)
{
    IdealServer *server = CONTAINER_OF(target, IdealServer, target);
    const Simulation *simulation = server->simulation;
    Nanos latency = simulation->latency ? simulation->latency : request->record.latency;
    latency = MIN(latency ? latency : simulation->usual_latency, MAX(NEVER - target->now, 0));
    server->latency_sum += (double)latency;
    return latency;
}

bool simulation_max_rate(const Plan *traces, Simulation *simulation, Error *error)
{
    IdealServer server = {{ideal_latency}, simulation};
    const Plan plan = {traces->loads,      traces->load_count, .copies = 1,
                       .speed = SPEED_MAX, .no_padding = true, .order = simulation->order};
    Result *result = NEW(Result);
    bool played = play(&server.target, &plan, simulation->window, result, error);
    simulation->ops_per_s = (double)plan_calls(&plan) / clock_seconds(MAX(result->elapsed, 1));
    simulation->mean_in_flight = server.latency_sum / (double)MAX(result->elapsed, 1);
    simulation->most_in_flight = server.target.most_in_flight;
    free(result);
    return played;
}

/* No process waits for a timer's call, nor, since they go early, for a repair. A COMPOUND takes
 * its time once. */
static Nanos traced_latency(SimulatedTarget *target, const Request *request)
{
    TracedServer *server = CONTAINER_OF(target, TracedServer, target);
    const Record *record = &request->record;
    if (record->dependency_count > 0)
        return 0;
    if (record->latency > 0)
        server->usual_latency = MIN(record->latency, NEVER);
    if ((record->flags & RECORD_REPAIR) || strands_is_timed(record->op))
        return SIMULATED_UNSUPPORTED;
    Nanos latency = server->usual_latency + server->added_latency;
    server->too_quick += latency < 0;
    return MIN(MAX(latency, 0), LONGEST_LATENCY);
}

bool simulation_run_time(const Plan *traces, Nanos added_latency, Result *result,
                         uint64_t *too_quick, Error *error)
{
    TracedServer server = {{traced_latency}, added_latency, GUESSED_LATENCY};
    const Plan plan = {traces->loads,      traces->load_count,  .copies = 1,         .speed = 1,
                       .no_padding = true, .order = ORDER_FINE, .pace = PACE_CLIENTS};
    bool played = play(&server.target, &plan, DEPTH_LIMIT, result, error);
    *too_quick = server.too_quick;
    return played;
}
