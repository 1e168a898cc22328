#include "replay/cluster/engine_count.h"

#include <math.h>
#include <sched.h>

#include "base/console/wrap.h"

enum {
    CORES_EACH = 3,
    LEAST_DEPTH_EACH = 64,
    LEAST_CLIENTS_EACH = 8, /* of one copy: fewer do not divide evenly */
    LEAST_CALLS_EACH = 200000,
};
/* One engine does several times this, but is then no longer punctual. */
#define CALLS_A_SECOND_EACH 100000.0

const char *engine_count_obstacle(const Export *export, const RunOptions *options)
{
    if (!options->splits_copies)
        return "this command gives out only whole copies";
    if (!engine_can_fork(export->engine))
        return "the target needs stand-ins, which one engine must keep track of";
    return NULL;
}

static uint64_t count_clients(const Plan *plan)
{
    uint64_t clients = 0;
    for (size_t i = 0; i < plan->load_count; i++)
        clients += (uint64_t)plan->loads[i]->clients * plan->copies;
    return clients;
}

static double engines_for_load(const Plan *plan)
{
    double needed = 0;
    for (size_t i = 0; i < plan->load_count; i++) {
        const Load *load = plan->loads[i];
        double calls = (double)load->calls * plan->copies;
        if (plan->speed != SPEED_MAX)
            needed += calls * plan_speed_of(plan, i) / clock_seconds(MAX(load->duration, SECOND)) /
                      CALLS_A_SECOND_EACH;
        else
            needed += load->calls > 0 && !plan->rounds ? calls / LEAST_CALLS_EACH : INFINITY;
    }
    return ceil(needed);
}

static uint64_t engines_by_default(const Export *export, const RunOptions *options,
                                   const Plan *plan)
{
    cpu_set_t cores;
    if (options->verify || sched_getaffinity(0, sizeof cores, &cores) != 0)
        return 1;
    uint64_t most =
        MIN((uint64_t)CPU_COUNT(&cores) / CORES_EACH, options->depth / LEAST_DEPTH_EACH);
    uint32_t helpful = engine_backend(export->engine)->traits.most_engines;
    most = helpful ? MIN(most, helpful) : most;
    return (uint64_t)fmin((double)most, engines_for_load(plan));
}

uint32_t engine_count_choose(const Export *export, const RunOptions *options, const Plan *plan,
                             uint32_t members)
{
    uint64_t copies = plan->copies * plan->load_count;
    uint64_t clients = count_clients(plan) / members;
    const char *obstacle = engine_count_obstacle(export, options);
    uint64_t usable = obstacle           ? copies
                      : options->engines ? clients
                      : plan->rounds     ? copies /* each engine would follow every call */
                                         : MAX(copies, clients / LEAST_CLIENTS_EACH);
    if (!engine_can_fork(export->engine) || (members > 1 && options->verify))
        usable = 1;
    uint64_t wanted =
        options->engines ? options->engines : engines_by_default(export, options, plan);
    uint64_t engines = MAX(MIN(MIN(wanted, usable), options->depth), 1);
    static bool said;
    if (engines < options->engines && !options->quiet && !said)
        console_say("only %u of the --engines can be used: %s", (unsigned)engines,
                    engines < usable ? "each needs a --depth of 1 at least"
                    : obstacle       ? obstacle
                    : members > 1 && options->verify
                        ? "with --verify, ranks that share a copy have one each"
                        : "there are no more clients");
    said |= engines < options->engines;
    return (uint32_t)engines;
}
