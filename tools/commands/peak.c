#include "tools/search/conclusion.h"
#include "tools/search/peak/peak_options.h"
#include "tools/search/testbed.h"

typedef struct PeakSettings {
    SearchOptions search;
    PeakGoal goal;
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

static Exit run(void *context, const TextList *operands, Error *error)
{
    PeakSettings *settings = context;
    SearchLoad search_load;
    Exit status = search_load_open(&search_load, &settings->search, operands, error);
    if (status == EXIT_DONE) {
        peak_options_complete(&settings->goal, &search_load);
        status = search(&search_load, &settings->goal, error);
    }
    search_load_close(&search_load);
    return status;
}

static const OptionGroup groups[] = {
    {run_target_options, offsetof(SearchOptions, run)},
    {search_threshold_options, 0},
    {peak_options, offsetof(PeakSettings, goal)},
    SEARCH_OPTION_GROUPS,
    {0},
};

static const Command peak = {
    .name = "peak",
    .rank = 100,
    .operands = "[TRACE... | WORKLOAD]",
    .most_operands = ANY_NUMBER,
    .summary = "find the highest rate that a server sustains",
    .description = "Searches for the highest rate at which the response time stays within the "
                   "threshold, with few trials far from it and more near it. Traces and captures "
                   "play together, scaled to each rate. If nfsplay or the trace "
                   "gives out before the server does, the result is a lower bound, and says so.",
    .example = "nfsplay peak monday.feut --target filer:/scratch --threshold 10ms --html peak.html",
    .groups = groups,
    .settings_size = sizeof(PeakSettings),
    .run = run,
};
REGISTER_COMMAND(peak)
