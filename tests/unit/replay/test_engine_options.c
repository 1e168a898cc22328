/* Seeded, random sets of options, each as a whole run on the simulated back end. SEEDS and
 * FIRST_SEED in the environment choose others. */
#include <setjmp.h>
#include <stdarg.h>

#include "base/random.h"
#include "replay/schedule/loop.h"
#include "tests/unit/support/run_once.h"
#include "tests/unit/support/virtual_server.h"
#include "tools/input/trace_input.h"

#include <cmocka.h>

enum { USUAL_SEEDS = 60 };

static const char *const paths[] = {"sample-traces/corners-v3.pcap.gz",
                                    "sample-traces/churn-v3.pcap.gz", "tests/data/held-v41.pcap.gz",
                                    "tests/data/spool-v3.pcap.gz"};

typedef struct Choice {
    RunOptions options;
    Plan plan;
    Load *loads[2];
    bool loops;
    unsigned runs;
} Choice;

static bool one_in(Random *random, uint64_t count)
{
    return random_below(random, count) == 0;
}

static Plan choose_plan(Random *random, bool loops)
{
    static const double speeds[] = {SPEED_MAX, 1, 50};
    Plan plan = {.load_count = 1 + one_in(random, 4), .seed = random_below(random, 100)};
    plan.copies = 1 + one_in(random, 3);
    plan.speed = speeds[random_below(random, COUNT_OF(speeds))];
    plan.stagger = one_in(random, 4) ? SECOND : 0;
    plan.max_gap = one_in(random, 4) ? MILLISECOND : 0;
    plan.warmup = one_in(random, 4) ? 100 * MILLISECOND : 0;
    plan.duration = loops || one_in(random, 5) ? 1500 * MILLISECOND : 0;
    plan.no_padding = one_in(random, 4);
    plan.order = (Order)random_below(random, ORDER_CAPTURED + 1);
    plan.pace = one_in(random, 2) ? PACE_CLIENTS : PACE_CLOCK;
    if (plan.pace == PACE_CLIENTS && plan.order == ORDER_OBJECT)
        plan.order = ORDER_FINE;
    return plan;
}

static void choose(Choice *choice, uint64_t seed, Load *const *loads)
{
    static const uint64_t sizes[] = {4, 64, 1024};
    Random random = random_seeded(seed);
    RunOptions *options = &choice->options;
    *options = virtual_server_options();
    options->engines = 1 + random_below(&random, 3);
    options->depth = sizes[random_below(&random, 2)];
    options->window = sizes[random_below(&random, 3)];
    options->verify = one_in(&random, 2);
    options->age = one_in(&random, 4);
    options->existing = one_in(&random, 3);
    choice->runs = options->existing ? 2 : 1;
    choice->loops = one_in(&random, 3);
    choice->plan = choose_plan(&random, choice->loops);
    choice->plan.loads = choice->loads;
    for (size_t i = 0; i < COUNT_OF(choice->loads); i++)
        choice->loads[i] = loads[random_below(&random, COUNT_OF(paths))];
}

static void describe(const Choice *choice, uint64_t seed)
{
    const Plan *plan = &choice->plan;
    const RunOptions *options = &choice->options;
    print_message("seed %u: %s%s%s --copies %u --speed %g --order %s --engines %u --depth %u "
                  "--window %u%s%s%s%s%s%s%s%s\n",
                  (unsigned)seed, plan->loads[0]->name, plan->load_count > 1 ? " " : "",
                  plan->load_count > 1 ? plan->loads[1]->name : "", plan->copies, plan->speed,
                  order_name(plan->order), (unsigned)options->engines, (unsigned)options->depth,
                  (unsigned)options->window, plan->pace == PACE_CLIENTS ? " --pace clients" : "",
                  choice->loops ? " --loop" : "", plan->duration ? " --duration" : "",
                  plan->warmup ? " --warmup" : "", plan->stagger ? " --stagger" : "",
                  plan->max_gap ? " --max-gap" : "", options->verify ? " --verify" : "",
                  options->existing ? " --existing" : "");
}

static bool build_image(const Choice *choice, Error *error)
{
    RunOptions options = choice->options;
    options.existing = options.verify = false;
    options.image_only = true;
    Workspace *workspace = workspace_open(&options, error);
    return workspace_close(workspace,
                           workspace && workspace_ensure(workspace, &choice->plan, error), error);
}

static void check(const Choice *choice, const Result *result)
{
    assert_true(result->complete);
    assert_int_equal(result->mismatches.count, 0);
    assert_int_equal(result->wrong_answers.count, 0);
    assert_int_equal(result->ops.failed + result->skips[SKIP_MISSING_OBJECT], 0);
    assert_int_equal(result->events[EVENT_REPAIR_FAILED] + result->events[EVENT_WARMUP_MISMATCH],
                     0);
    assert_true(result->ops.matched > 0);
    assert_int_equal(result->verified_bytes > 0, choice->options.verify);
    if (choice->plan.duration == 0 && choice->plan.warmup == 0)
        assert_int_equal(op_counts_total(&result->ops), plan_calls(&choice->plan));
}

static void try_seed(uint64_t seed, Load *const *loads)
{
    Choice choice;
    Error error;
    choose(&choice, seed, loads);
    describe(&choice, seed);
    virtual_server_start((VirtualSettings){200 * MICROSECOND, 2 * MILLISECOND, seed});
    if ((choice.loops && !loop_plan(&choice.plan, &error)) ||
        (choice.options.existing && !build_image(&choice, &error)))
        fail_msg("%s", error.what);
    for (unsigned run = 0; run < choice.runs; run++) {
        Result *result = NEW(Result);
        if (!run_once(&choice.options, &choice.plan, result, &error))
            fail_msg("%s", error.what);
        check(&choice, result);
        free(result);
    }
    loop_close(&choice.plan);
    assert_int_equal(virtual_server_stop(), choice.options.existing);
}

static void every_option_works_with_every_other(void **state)
{
    (void)state;
    Plan traces = {0};
    const char *asked = getenv("SEEDS");
    const char *first = getenv("FIRST_SEED");
    assert_true(trace_set_open(&traces, &(TextList){(const char **)paths, COUNT_OF(paths)}, true,
                               &(Error){0}));
    uint64_t seed = first ? strtoull(first, NULL, 10) : 1;
    for (uint64_t left = asked ? strtoull(asked, NULL, 10) : USUAL_SEEDS; left > 0; left--)
        try_seed(seed++, traces.loads);
    trace_set_close(&traces);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_option_works_with_every_other),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
