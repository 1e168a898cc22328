#include <math.h>

#include "base/text.h"
#include "nfs/client/target.h"
#include "tools/report/format.h"
#include "tools/search/comparison_json.h"
#include "tools/search/testbed.h"

enum { SERVER_LIMIT = 8 };

/* Unless --duration says otherwise, paced trials may take this share of the budget. */
#define PACED_SHARE 0.4

typedef struct CompareSettings {
    SearchOptions search;
    TextList targets;
    uint64_t rounds;
    double confidence;
    TrialRequest request;
    Nanos paced_duration;
} CompareSettings;

typedef struct Contender {
    Testbed testbed;
    OpCounts ops;
    unsigned held_back;     /* trials that nfsplay limited */
    unsigned held_by_trace; /* trials at full speed that its dependencies limited */
} Contender;

typedef struct Contest {
    const CompareSettings *settings;
    SearchLoad *search_load;
    Contender contenders[SERVER_LIMIT];
    TrialRequest request;
    TrialRequest paced;
    Comparison comparison;
    json_t *trials;
} Contest;

static bool is_full_speed(TrialRequest request)
{
    return request.rate == 0 && request.speed == SPEED_MAX;
}

static TrialStatus play_trial(Contender *contender, TrialRequest request, Error *error)
{
    TrialStatus status = testbed_play(&contender->testbed, request, error);
    const Result *result = contender->testbed.result;
    if (status != TRIAL_DONE)
        return status;
    contender->ops.matched += result->ops.matched;
    contender->ops.mismatched += result->ops.mismatched;
    contender->ops.failed += result->ops.failed;
    contender->held_back += result->limited_by == LIMIT_GENERATOR;
    contender->held_by_trace += is_full_speed(request) && result->limited_by == LIMIT_DEPENDENCIES;
    return TRIAL_DONE;
}

static void show_turn(const Contest *contest, size_t server, double rate,
                      const RoundFigures *reading)
{
    fprintf(stderr, "round %2zu, %c: %9s op/s, latency %8s", contest->comparison.rounds + 1,
            server_letter(server), format_figure(rate, FORMAT_NUMBER).text,
            format_figure(reading->values[METRIC_LATENCY], FORMAT_MS).text);
    if (reading->values[METRIC_RUN_TIME] > 0)
        fprintf(stderr, ", run time %s",
                format_figure(reading->values[METRIC_RUN_TIME], FORMAT_SECONDS).text);
    fputc('\n', stderr);
}

static TrialStatus play_turn(Contest *contest, size_t server, Error *error)
{
    const SearchOptions *options = &contest->settings->search;
    Comparison *comparison = &contest->comparison;
    Contender *contender = &contest->contenders[server];
    const Result *result = contender->testbed.result;
    RoundFigures *reading =
        &comparison->readings[comparison->rounds * comparison->servers + server];
    TrialStatus status = play_trial(contender, contest->request, error);
    if (status != TRIAL_DONE)
        return status;
    *reading = reading_of(result, is_full_speed(contest->request), options->criterion.percentile);
    double rate = result_rate(result);
    Limit limit = result->limited_by;
    if (comparison->is_paced &&
        (status = play_trial(contender, contest->paced, error)) != TRIAL_DONE)
        return status;
    if (comparison->is_paced)
        reading_add_paced(reading, result, options->criterion.percentile);
    json_t *trial =
        json_pack("{s:i, s:o, s:f, s:f, s:s}", "round", (int)comparison->rounds + 1, "server",
                  json_sprintf("%c", server_letter(server)), "ops_per_s", rate, "latency_ms",
                  reading->values[METRIC_LATENCY], "limited_by", limit_name(limit));
    if (comparison->is_paced)
        document_set(trial, "run_time_s",
                     isfinite(result_slowdown(result)) ? clock_seconds(result->elapsed) : NAN);
    json_array_append_new(contest->trials, trial);
    if (!options->output.quiet)
        show_turn(contest, server, rate, reading);
    return TRIAL_DONE;
}

/* Trials that do not count, on the first `servers`, find how much of a trace fits in one. */
static TrialStatus size_trials(Contest *contest, TrialRequest *request, size_t servers,
                               Error *error)
{
    uint64_t fewest = UINT64_MAX;
    for (size_t i = 0; i < servers; i++) {
        Testbed *testbed = &contest->contenders[i].testbed;
        TrialStatus status = testbed_play(testbed, *request, error);
        if (status != TRIAL_DONE)
            return status;
        fewest = MIN(fewest,
                     op_counts_total(&testbed->result->ops) - testbed->result->skips[SKIP_CUT_OFF]);
    }
    request->calls = MAX(fewest / contest->settings->search.copies, 1);
    return TRIAL_DONE;
}

/* A round counts only once every server has run in it. */
static TrialStatus play_rounds(Contest *contest, Error *error)
{
    Comparison *comparison = &contest->comparison;
    TrialStatus status = TRIAL_DONE;
    if (comparison->is_paced &&
        (status = size_trials(contest, &contest->request, 1, error)) == TRIAL_DONE)
        status = size_trials(contest, &contest->paced, comparison->servers, error);
    while (status == TRIAL_DONE && comparison->rounds < contest->settings->rounds) {
        for (size_t turn = 0; status == TRIAL_DONE && turn < comparison->servers; turn++)
            status = play_turn(contest, comparison_server_at(comparison, comparison->rounds, turn),
                               error);
        comparison->rounds += status == TRIAL_DONE;
    }
    return status;
}

static void note_prefix(json_t *document, const Contest *contest, const char *trials,
                        uint64_t calls)
{
    uint64_t all = contest->search_load->scale.calls;
    if (calls > 0 && calls < all)
        document_note(
            document,
            "Each %s played the first %s of the trace's %s calls. A longer --duration plays more.",
            trials, units_count(calls).text, units_count(all).text);
}

static void add_server(json_t *document, const Contest *contest, size_t server)
{
    const Contender *contender = &contest->contenders[server];
    char letter = server_letter(server);
    double wrong = (double)(contender->ops.mismatched + contender->ops.failed) /
                   (double)MAX(op_counts_total(&contender->ops), 1);
    json_array_append_new(field(document, "servers"),
                          json_pack("{s:o, s:s}", "server", json_sprintf("%c", letter), "target",
                                    text_safe(contest->settings->targets.items[server]).text));
    if (wrong > 0.01)
        document_note(document,
                      "%c gave an unexpected answer, or none, to %s of the calls, so it "
                      "did not do the same work.",
                      letter, format_figure(wrong, FORMAT_SHARE).text);
    if (contender->held_back > 0)
        document_note(document,
                      "nfsplay itself limited %u of %c's trials. They count for latency "
                      "only, which then includes some of nfsplay's own time; a lower --rate avoids "
                      "that.",
                      contender->held_back, letter);
    if (contest->comparison.is_paced && 2 * contender->held_by_trace > contest->comparison.rounds)
        document_note(document,
                      "The trace's dependencies limited %c at full speed, so it can carry more "
                      "than that. Raise --copies to find out how much.",
                      letter);
}

static Exit report(Contest *contest, bool completed, Error *error)
{
    json_t *document = search_load_document(contest->search_load, "compare");
    json_object_del(document, "target");
    json_object_set_new(document, "servers", json_array());
    for (size_t server = 0; server < contest->comparison.servers; server++)
        add_server(document, contest, server);
    comparison_conclude(document, &contest->comparison);
    json_object_set(document, "trials", contest->trials);
    note_prefix(document, contest, "trial of the run time", contest->paced.calls);
    note_prefix(document, contest, "trial at full speed", contest->request.calls);
    if (contest->comparison.rounds < contest->settings->rounds)
        document_note(document, "Only %zu of %zu rounds were run.", contest->comparison.rounds,
                      (size_t)contest->settings->rounds);
    return search_load_report(contest->search_load, document, completed, error);
}

static Exit compare_servers(const CompareSettings *settings, SearchLoad *search_load, Error *error)
{
    size_t servers = settings->targets.count;
    bool full_speed = is_full_speed(settings->request);
    Contest contest = {
        settings, search_load, .request = settings->request,
        .paced = {.speed = 1, .pace = PACE_CLIENTS, .duration = settings->paced_duration},
        .trials = json_array()};
    contest.comparison =
        (Comparison){servers,
                     0,
                     memory_alloc(servers * settings->rounds, sizeof(RoundFigures)),
                     settings->confidence,
                     full_speed && search_load->trace,
                     full_speed && !search_load->trace};
    for (size_t i = 0; i < servers; i++)
        contest.contenders[i].testbed = testbed_new(search_load, settings->targets.items[i]);
    TrialStatus end = play_rounds(&contest, error);
    bool completed = end == TRIAL_DONE;
    for (size_t i = 0; i < servers; i++)
        completed &= testbed_close(&contest.contenders[i].testbed, error);
    if (end == TRIAL_OUT_OF_TIME && !error->what[0])
        search_load_blame_budget(search_load, error);
    Exit status = EXIT_FAILED;
    if (contest.comparison.rounds > 0 || !error->what[0])
        status = report(&contest, completed, error);
    free(contest.comparison.readings);
    json_decref(contest.trials);
    return status;
}

static bool check_settings(const CompareSettings *settings, const char *load, Error *error)
{
    if (settings->targets.count < 2 || settings->targets.count > SERVER_LIMIT)
        return error_set(error, "compare needs --target 2 to %d times", SERVER_LIMIT);
    if (settings->request.speed != SPEED_MAX && settings->request.rate > 0)
        return error_set(error, "give --rate or --speed, not both");
    if (settings->request.speed != SPEED_MAX && workload_recognize(load))
        return error_set(error, "--speed is for traces; a workload takes --rate");
    Target target;
    for (size_t i = 0; i < settings->targets.count; i++)
        if (!target_parse(settings->targets.items[i], &target, error))
            return false;
    return true;
}

/* 0 is the usual length of a trial. */
static Nanos paced_duration(const CompareSettings *settings)
{
    const SearchOptions *options = &settings->search;
    double trials = (double)((settings->rounds + 1) * settings->targets.count);
    return options->duration > 0 ? 0
           : options->budget > 0 ? (Nanos)(PACED_SHARE * (double)options->budget / trials)
                                 : 24 * 60 * MINUTE;
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    CompareSettings *settings = context;
    if (!check_settings(settings, operands->items[0], error))
        return EXIT_USAGE;
    settings->search.keep_bursts |= settings->request.speed != SPEED_MAX;
    settings->paced_duration = paced_duration(settings);
    SearchLoad search_load;
    Exit status = search_load_open(&search_load, &settings->search, operands, error);
    if (status == EXIT_DONE)
        status = compare_servers(settings, &search_load, error);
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
    {"speed", OPTION_RATE, offsetof(CompareSettings, request.speed), "X|max", .least = 1e-6,
     .most = 1e9, .help = "play a trace at X times its own pace, in place of a rate"},
    {"confidence", OPTION_SHARE, offsetof(CompareSettings, confidence), "P", .preset = "95%",
     .least = 0.5, .most = 0.9999, .help = "that all the intervals hold the true differences"},
    {0},
};

static const OptionGroup groups[] = {{options, 0}, SEARCH_OPTION_GROUPS, {0}};

static const Command compare = {
    .name = "compare",
    .rank = 120,
    .operands = "LOAD",
    .least_operands = 1,
    .most_operands = 1,
    .summary = "tell which server is faster, and by how much",
    .description =
        "Runs the same load on each server in turn, round after round, and compares each "
        "with the first: overall and for each operation, with a confidence interval "
        "and a verdict. LOAD is a workload, a trace or a capture. For a trace it answers two "
        "questions: how long the work takes, and how much each server can carry.",
    .example = "nfsplay compare monday.feut --target old:/scratch --target new:/scratch",
    .groups = groups,
    .settings_size = sizeof(CompareSettings),
    .run = run,
};
REGISTER_COMMAND(compare)
