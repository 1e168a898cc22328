#include "tools/search/conclusion.h"
#include "tools/search/peak/peak_options.h"
#include "tools/search/trial_runner.h"

typedef struct PeakSettings {
    SearchOptions search;
    PeakGoal goal;
} PeakSettings;

static Exit search(Subject *subject, const PeakGoal *goal, Error *error)
{
    Probe probe = probe_new(subject);
    Peak peak = peak_search(goal, &probe.prober, error);
    bool cleaned = bench_close(&probe.bench, error);
    Exit status = EXIT_FAILED;
    if (peak.trials.count > 0 || !error->what[0]) {
        json_t *document = subject_document(subject, "peak");
        conclude_peak(document, &peak, goal);
        bool answered = peak.outcome != OUTCOME_STOPPED && peak.rate > 0;
        status = subject_report(subject, document, answered && cleaned, error);
    }
    peak_free(&peak);
    return status;
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    PeakSettings *settings = context;
    Subject subject;
    Exit status = subject_open(&subject, &settings->search, operands, error);
    if (status == EXIT_DONE) {
        peak_options_complete(&settings->goal, &settings->search);
        status = search(&subject, &settings->goal, error);
    }
    subject_close(&subject);
    return status;
}

static const OptionGroup groups[] = {
    {session_target_options, offsetof(SearchOptions, session)},
    {search_threshold_options, 0},
    {peak_options, offsetof(PeakSettings, goal)},
    SEARCH_OPTION_GROUPS,
    {0},
};

static const Command peak = {
    .name = "peak",
    .rank = 100,
    .operands = "LOAD",
    .least_operands = 1,
    .most_operands = 1,
    .summary = "find the highest rate that a server sustains",
    .description = "Searches for the highest rate at which the response time stays within the "
                   "threshold, with few trials far from it and more near it. LOAD is a workload, "
                   "or a trace or capture, which is scaled to each rate. If nfsplay or the trace "
                   "gives out before the server does, the result is a lower bound, and says so.",
    .example = "nfsplay peak monday.feut --target filer:/scratch --threshold 10ms --html peak.html",
    .groups = groups,
    .settings_size = sizeof(PeakSettings),
    .run = run,
};
REGISTER_COMMAND(peak)
