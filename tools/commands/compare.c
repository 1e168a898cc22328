#include "tools/search/contest.h"
#include "tools/search/saved_comparison.h"

/* A longer trace has its pauses shortened for the paced trials, unless --duration says otherwise.
 */
#define LONGEST_PACED MINUTE

static bool check_settings(const CompareSettings *settings, const TextList *loads, Error *error)
{
    if (settings->targets.count < 2 || settings->targets.count > SERVER_LIMIT)
        return error_set(error, "compare needs --target 2 to %d times, or several saved results",
                         SERVER_LIMIT);
    size_t labels = settings->search.output.labels.count;
    if (labels > 0 && labels != settings->targets.count)
        return error_set(error, "give a --label for each --target, or none");
    if (settings->request.speed != SPEED_MAX && settings->request.rate > 0)
        return error_set(error, "give --rate or --speed, not both");
    if (settings->request.speed != SPEED_MAX && load_input_has_workload(loads))
        return error_set(error, "--speed is for traces; a workload takes --rate");
    for (size_t i = 0; i < settings->targets.count; i++)
        if (!run_check_target(settings->targets.items[i], error))
            return false;
    return true;
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    CompareSettings *settings = context;
    if (operands->count > 1 && settings->targets.count == 0)
        return saved_comparison_run(operands, &settings->search.output, settings->confidence,
                                    settings->search.criterion.percentile, error);
    if (!check_settings(settings, operands, error))
        return EXIT_USAGE;
    settings->search.run.target = settings->targets.items[0]; /* each testbed has its own */
    settings->search.keep_bursts |= settings->request.speed != SPEED_MAX;
    settings->longest_paced = settings->search.duration ? settings->search.duration : LONGEST_PACED;
    SearchLoad search_load;
    Exit status = search_load_open(&search_load, &settings->search, operands, error);
    if (status == EXIT_DONE)
        status = contest_run(settings, &search_load, error);
    search_load_close(&search_load);
    return status;
}

static const Option options[] = {
    {"target", OPTION_LIST, offsetof(CompareSettings, targets), "URL",
     .help = "a server; give two or more, the baseline first"},
    {"trials", OPTION_COUNT, offsetof(CompareSettings, rounds), "N", .preset = "10", .least = 2,
     .most = 1000, .help = "on each server"},
    {"rate", OPTION_RATE, offsetof(CompareSettings, request.rate), "N|max", .preset = "max",
     .least = 1, .most = MOST_RATE, .help = "calls a second"},
    {"speed", OPTION_SPEED, offsetof(CompareSettings, request.speed), "X|max", .least = 1e-6,
     .most = 1e9, .help = "play a trace at X times its own pace, in place of a rate"},
    {"slowdown", OPTION_SHARE, offsetof(CompareSettings, slowdown), "P", .preset = "20%",
     .help = "a server's headroom is the most copies of the traces at which the work takes at most "
             "this much longer than one; 0 leaves it out"},
    {"max-copies", OPTION_COUNT, offsetof(CompareSettings, search.max_copies), "N",
     .preset = "1024", .least = 1, .most = COPY_LIMIT,
     .help = "the most copies of a trace that a trial may play"},
    {"confidence", OPTION_SHARE, offsetof(CompareSettings, confidence), "P", .preset = "95%",
     .least = 0.5, .most = 0.9999, .help = "that all the intervals hold the true differences"},
    {0},
};

static const OptionGroup groups[] = {{options, 0}, SEARCH_OPTION_GROUPS, {0}};

static const Command compare = {
    .name = "compare",
    .rank = 120,
    .operands = "TRACE... | WORKLOAD | RESULT.json...",
    .most_operands = ANY_NUMBER,
    .summary = "tell which server is faster, and by how much",
    .description =
        "Runs the same load on each server in turn, round after round, and compares each "
        "with the first: overall and for each operation, with a confidence interval "
        "and a verdict. For traces or captures it answers three "
        "questions: how long the work takes, how much each server can carry, and how many copies "
        "of the load it has room for. With no --target, "
        "it compares results that --json saved; those with the same --label count as runs of one "
        "server.",
    .example = "nfsplay compare monday.feut --target old:/scratch --target new:/scratch",
    .groups = groups,
    .settings_size = sizeof(CompareSettings),
    .run = run,
};
REGISTER_COMMAND(compare)
