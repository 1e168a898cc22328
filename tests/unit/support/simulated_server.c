#include "tests/unit/support/simulated_server.h"

#include <math.h>

#define THRESHOLD_MS 40.0
#define TRIAL_MS 2000.0

static double normal(Random *random)
{
    double radius = sqrt(-2 * log(1 - random_unit(random)));
    return radius * cos(2 * M_PI * random_unit(random));
}

static double factor(double luck, double deviation)
{
    return exp(deviation * luck - deviation * deviation / 2);
}

double simulated_noise(Random *random, double deviation)
{
    return factor(normal(random), deviation);
}

/* The R for which R = idle / (1 - load + 2 R / length). That is the queue's steady state at light
 * loads, and above capacity the mean of a backlog that grows for the length of a trial. */
static double response_ms(const SimulatedServer *server, double load)
{
    double half = (load - 1) * TRIAL_MS / 4;
    return half + sqrt(half * half + server->idle_ms * TRIAL_MS / 2);
}

static TrialStatus run(TrialRunner *runner, double rate, Trial *trial, Error *error)
{
    (void)error;
    SimulatedServer *server = CONTAINER_OF(runner, SimulatedServer, runner);
    if (server->budget > 0 && server->trials == server->budget)
        return TRIAL_OUT_OF_TIME;
    double kept = server->trials++ > 0 ? server->drift : 0;
    server->luck = kept * server->luck + sqrt(1 - kept * kept) * normal(&server->random);
    double capacity = server->capacity * factor(server->luck, server->capacity_noise);
    double sent = rate * (1 - server->skipped);
    double response =
        response_ms(server, sent / capacity) * simulated_noise(&server->random, server->noise);
    *trial = (Trial){.rate = rate,
                     .achieved = fmin(sent, capacity),
                     .skipped = server->skipped,
                     .judged_ms = response,
                     .verdict = response > THRESHOLD_MS ? VERDICT_SATURATED : VERDICT_SUSTAINED};
    if (server->held_above > 0 && rate > server->held_above)
        *trial = (Trial){.rate = rate, .judged_ms = TRIAL_MS, .verdict = server->held_by};
    return TRIAL_DONE;
}

SimulatedServer simulated_server(double capacity, double idle_ms, double noise, uint64_t seed)
{
    return (SimulatedServer){{run}, random_seeded(seed), capacity, idle_ms, noise};
}

double simulated_peak(const SimulatedServer *server)
{
    double load = 1 + 2 * THRESHOLD_MS / TRIAL_MS - server->idle_ms / THRESHOLD_MS;
    return server->capacity * fmin(load, 1);
}

PeakGoal simulated_goal(Policy policy)
{
    return (PeakGoal){.criterion.threshold = 40 * MILLISECOND,
                      .region = 0.1,
                      .confidence = 0.95,
                      .accuracy = 0.9,
                      .policy = policy,
                      .least_rate = 5,
                      .most_rate = 1e8};
}
