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
     .help = "an export or a mounted folder; give two or more, the baseline first. See \"nfsplay "
             "help target\""},
    {"trials", OPTION_COUNT, offsetof(CompareSettings, rounds), "N", .preset = "10", .least = 2,
     .most = 1000, .help = "how many trials to run on each server"},
    {"rate", OPTION_RATE, offsetof(CompareSettings, request.rate), "N|max", .preset = "max",
     .least = 1, .most = MOST_RATE, .help = "offer this many calls a second"},
    {"speed", OPTION_SPEED, offsetof(CompareSettings, request.speed), "X|max", .least = 1e-6,
     .most = 1e9, .help = "play a trace at X times its own pace, in place of a rate"},
    {"slowdown", OPTION_SHARE, offsetof(CompareSettings, slowdown), "P", .preset = "20%",
     .help = "find how many copies of the traces a server can take before the work slows by P; 0 "
             "skips this"},
    {"max-copies", OPTION_COUNT, offsetof(CompareSettings, search.max_copies), "N",
     .preset = "1024", .least = 1, .most = COPY_LIMIT,
     .help = "the most copies of a trace that a trial may play"},
    {"confidence", OPTION_SHARE, offsetof(CompareSettings, confidence), "P", .preset = "95%",
     .least = 0.5, .most = 0.9999,
     .help = "how sure it must be that all the intervals hold the true differences"},
    {0},
};

static const OptionGroup groups[] = {{options, 0}, SEARCH_OPTION_GROUPS, {0}};

static const Command compare = {
    .name = "compare",
    .rank = 120,
    .operands = "LOAD... | RESULT.json...",
    .most_operands = ANY_NUMBER,
    .summary = "tell which server is faster, and by how much",
    .description = "Runs the same load on each server in turn, several times. It says which is "
                   "faster than the first, by how much and how surely. For traces it also says how "
                   "long the work takes, and how many copies of it each server has room for. "
                   "Without --target, it compares results that --json saved.",
    .example = "nfsplay compare monday.feut --target old:/scratch --target new:/scratch",
    .groups = groups,
    .main_options = MAIN_OPTIONS("target", "label", "trials", "rate", "slowdown", "duration",
                                 "budget", "json", "html"),
    .settings_size = sizeof(CompareSettings),
    .run = run,
};
REGISTER_COMMAND(compare)
