#include "base/text.h"
#include "nfs/client/target.h"
#include "tools/report/format.h"
#include "tools/search/comparison_json.h"
#include "tools/search/testbed.h"

enum { SERVER_LIMIT = 8 };

typedef struct CompareSettings {
    SearchOptions search;
    TextList targets;
    uint64_t rounds;
    double confidence;
    TrialRequest request;
} CompareSettings;

typedef struct Contender {
    Testbed testbed;
    OpCounts ops;
    unsigned held_back; /* trials */
} Contender;

typedef struct Contest {
    const CompareSettings *settings;
    SearchLoad *search_load;
    Contender contenders[SERVER_LIMIT];
    Comparison comparison;
    json_t *trials;
} Contest;

static bool is_full_speed(TrialRequest request)
{
    return request.rate == 0 && request.speed == SPEED_MAX;
}

static void record_trial(Contest *contest, size_t server)
{
    const CompareSettings *settings = contest->settings;
    Comparison *comparison = &contest->comparison;
    Contender *contender = &contest->contenders[server];
    const Result *result = contender->testbed.result;
    RoundFigures reading =
        reading_of(result, is_full_speed(settings->request), settings->search.criterion.percentile);
    comparison->readings[comparison->rounds * comparison->servers + server] = reading;
    contender->ops.matched += result->ops.matched;
    contender->ops.mismatched += result->ops.mismatched;
    contender->ops.failed += result->ops.failed;
    contender->held_back += result->limited_by == LIMIT_GENERATOR;
    json_array_append_new(contest->trials, json_pack("{s:i, s:o, s:f, s:f, s:s}", "round",
                                                     (int)comparison->rounds + 1, "server",
                                                     json_sprintf("%c", server_letter(server)),
                                                     "ops_per_s", result_rate(result), "latency_ms",
                                                     reading.values[METRIC_LATENCY], "limited_by",
                                                     limit_name(result->limited_by)));
    if (!settings->search.output.quiet)
        fprintf(stderr, "round %2zu, %c: %9s op/s, latency %8s\n", comparison->rounds + 1,
                server_letter(server), format_figure(result_rate(result), FORMAT_NUMBER).text,
                format_figure(reading.values[METRIC_LATENCY], FORMAT_MS).text);
}

/* A trial on the baseline, which does not count, finds how much of a trace fits in one. */
static TrialStatus size_trials(Contest *contest, Error *error)
{
    Testbed *testbed = &contest->contenders[0].testbed;
    if (!contest->search_load->trace || !is_full_speed(contest->settings->request))
        return TRIAL_DONE;
    TrialStatus status = testbed_play(testbed, contest->settings->request, error);
    const Result *result = testbed->result;
    uint64_t played = op_counts_total(&result->ops) - result->skips[SKIP_CUT_OFF];
    search_load_shorten(contest->search_load, played / contest->settings->search.copies);
    return status;
}

/* A round counts only once every server has run in it. */
static TrialStatus play_rounds(Contest *contest, Error *error)
{
    Comparison *comparison = &contest->comparison;
    for (; comparison->rounds < contest->settings->rounds; comparison->rounds++) {
        for (size_t turn = 0; turn < comparison->servers; turn++) {
            size_t server = comparison_server_at(comparison, comparison->rounds, turn);
            TrialStatus status = testbed_play(&contest->contenders[server].testbed,
                                              contest->settings->request, error);
            if (status != TRIAL_DONE)
                return status;
            record_trial(contest, server);
        }
    }
    return TRIAL_DONE;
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
    const SearchLoad *search_load = contest->search_load;
    if (search_load->prefix.calls > 0 && search_load->prefix.calls < search_load->scale.calls)
        document_note(document,
                      "Each trial played the first %s of the trace's %s calls. A longer --duration "
                      "plays more.",
                      units_count(search_load->prefix.calls).text,
                      units_count(search_load->scale.calls).text);
    if (contest->comparison.rounds < contest->settings->rounds)
        document_note(document, "Only %zu of %zu rounds were run.", contest->comparison.rounds,
                      (size_t)contest->settings->rounds);
    return search_load_report(contest->search_load, document, completed, error);
}

static Exit compare_servers(const CompareSettings *settings, SearchLoad *search_load, Error *error)
{
    size_t servers = settings->targets.count;
    Contest contest = {settings, search_load, .trials = json_array()};
    contest.comparison =
        (Comparison){servers, 0, memory_alloc(servers * settings->rounds, sizeof(RoundFigures)),
                     settings->confidence};
    for (size_t i = 0; i < servers; i++)
        contest.contenders[i].testbed = testbed_new(search_load, settings->targets.items[i]);
    TrialStatus end = size_trials(&contest, error);
    if (end == TRIAL_DONE)
        end = play_rounds(&contest, error);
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

static Exit run(void *context, const TextList *operands, Error *error)
{
    CompareSettings *settings = context;
    if (!check_settings(settings, operands->items[0], error))
        return EXIT_USAGE;
    settings->search.keep_bursts |= settings->request.speed != SPEED_MAX;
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
        "and a verdict. LOAD is a workload, a trace or a capture.",
    .example = "nfsplay compare monday.feut --target old:/scratch --target new:/scratch",
    .groups = groups,
    .settings_size = sizeof(CompareSettings),
    .run = run,
};
REGISTER_COMMAND(compare)
