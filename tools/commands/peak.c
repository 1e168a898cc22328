#include "replay/cluster/ranks_share.h"
#include "tools/search/conclusion.h"
#include "tools/search/peak/peak_options.h"
#include "tools/search/testbed.h"

typedef struct PeakSettings {
    SearchOptions search;
    PeakGoal goal;
    Pace pace;
    double slowdown;
} PeakSettings;

static Exit search(SearchLoad *search_load, const PeakGoal *goal, Error *error)
{
    ServerTrials server_trials = server_trials_new(search_load);
    Peak peak = peak_search(goal, &server_trials.runner, error);
    bool cleaned = testbed_close(&server_trials.testbed, error);
    Exit status = EXIT_FAILED;
    if (peak.trials.count > 0 || !error->what[0]) {
        json_t *document = search_load_document(search_load, "peak");
        conclude_peak(document, &peak, goal);
        bool answered = peak.outcome != OUTCOME_STOPPED && peak.rate > 0;
        status = search_load_report(search_load, document, answered && cleaned, error);
    }
    peak_free(&peak);
    return status;
}

static Exit search_headroom(SearchLoad *search_load, const PeakSettings *settings, Error *error)
{
    const SearchOptions *options = search_load->options;
    Testbed testbed = testbed_new(search_load, options->run.target);
    Headroom headroom = {settings->slowdown > 0 ? settings->slowdown : USUAL_SLOWDOWN,
                         settings->goal.accuracy, (uint32_t)ranks_least_copies(&options->run),
                         (uint32_t)options->max_copies, options->max_gap};
    TrialStatus status = TRIAL_DONE;
    testbed.rises = true;
    for (TrialRequest request;
         status != TRIAL_FAILED && (request = headroom_next(&headroom)).copies;) {
        status = testbed_play(&testbed, request, error);
        headroom_add(&headroom, request.copies, status, testbed.result);
        if (status == TRIAL_DONE && !options->output.quiet)
            headroom_show(&headroom, "");
    }
    bool answered = testbed_close(&testbed, error) && status != TRIAL_FAILED && headroom.holds > 0;
    Exit exit = EXIT_FAILED;
    if (headroom.trials.count > 0 || !error->what[0]) {
        json_t *document = search_load_document(search_load, "peak");
        json_object_set_new(field(document, "settings"), "pace", json_string("clients"));
        conclude_headroom(document, &headroom);
        exit = search_load_report(search_load, document, answered, error);
    }
    headroom_free(&headroom);
    return exit;
}

static bool check_headroom(const PeakSettings *settings, const TextList *operands, Error *error)
{
    const PeakGoal *goal = &settings->goal;
    if (load_input_has_workload(operands))
        return error_set(
            error, "--pace clients and --slowdown are for traces, and the load is a workload");
    if (goal->start > 0 || goal->step > 0 || goal->most_rate > 0 || settings->search.copies > 1) {
        error_set(error, "--pace clients searches the number of copies, so it takes no --start, "
                         "--step, --max-rate or --copies");
        return error_hint(error, "--max-copies sets how far it goes.");
    }
    return true;
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    PeakSettings *settings = context;
    bool wants_headroom = settings->pace == PACE_CLIENTS || settings->slowdown > 0;
    if (wants_headroom && !check_headroom(settings, operands, error))
        return EXIT_USAGE;
    if (wants_headroom)
        settings->search.criterion = (Criterion){0};
    SearchLoad search_load;
    Exit status = search_load_open(&search_load, &settings->search, operands, error);
    if (status == EXIT_DONE) {
        peak_options_complete(&settings->goal, &search_load);
        status = wants_headroom ? search_headroom(&search_load, settings, error)
                                : search(&search_load, &settings->goal, error);
    }
    search_load_close(&search_load);
    return status;
}

static const Option options[] = {
    {"pace", OPTION_CHOICE, offsetof(PeakSettings, pace), "clock|clients", .preset = "clock",
     .help = "clock finds the highest rate; clients finds how many copies of a trace the server "
             "has room for"},
    {"slowdown", OPTION_SHARE, offsetof(PeakSettings, slowdown), "P", .least = 0.01,
     .help = "find how many copies of a trace the server can take before the work slows by P; "
             "--pace clients alone uses 20%"},
    {0},
};

static const OptionGroup groups[] = {
    {run_target_options, offsetof(SearchOptions, run)},
    {options, 0},
    {search_threshold_options, 0},
    {peak_options, offsetof(PeakSettings, goal)},
    SEARCH_OPTION_GROUPS,
    {0},
};

static const Command peak = {
    .name = "peak",
    .rank = 100,
    .operands = "[LOAD...]",
    .most_operands = ANY_NUMBER,
    .summary = "find the highest rate that a server sustains",
    .description =
        "Finds the highest rate at which the response time stays within the threshold. Several "
        "loads play together, and are scaled as a whole. If nfsplay or the load reaches its limit "
        "before the server does, the result says that it is a lower bound.",
    .example = "nfsplay peak monday.feut --target filer:/scratch --threshold 10ms --html peak.html",
    .groups = groups,
    .main_options = MAIN_OPTIONS("target", "threshold", "percentile", "slowdown", "start",
                                 "max-rate", "duration", "budget", "json", "html"),
    .settings_size = sizeof(PeakSettings),
    .run = run,
};
REGISTER_COMMAND(peak)
