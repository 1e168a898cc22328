#include <math.h>

#include "base/console/plural.h"
#include "base/console/wrap.h"
#include "base/text.h"
#include "replay/result/validity.h"
#include "tools/report/format.h"
#include "tools/report/mount_report.h"
#include "tools/report/result_json.h"
#include "tools/search/comparison_json.h"
#include "tools/search/saved_comparison.h"
#include "tools/search/testbed.h"

/* A longer trace has its pauses shortened for the paced trials, unless --duration says otherwise.
 */
#define LONGEST_PACED MINUTE
/* Of the budget that the trials at full speed leave, for the paced ones. */
#define PACED_SHARE 0.7
enum { PAUSES_PER_TRIAL = 4, FEWEST_PACED_ROUNDS = 3 };

typedef struct CompareSettings {
    SearchOptions search;
    TextList targets;
    uint64_t rounds;
    double confidence;
    TrialRequest request;
    Nanos longest_paced;
} CompareSettings;

typedef struct Contender {
    Testbed testbed;
    double calls;
    double wrong;           /* of those: not answered, or not as expected */
    uint64_t wrong_answers; /* by --verify */
    unsigned held_back;     /* trials that nfsplay limited */
    unsigned held_by_trace; /* trials at full speed that its dependencies limited */
} Contender;

typedef struct Contest {
    const CompareSettings *settings;
    SearchLoad *search_load;
    Contender contenders[SERVER_LIMIT];
    TrialRequest request;
    TrialRequest paced;
    size_t paced_rounds;
    Nanos paced_length; /* of a trial, as it is expected */
    Comparison comparison;
    json_t *trials;
} Contest;

static bool is_full_speed(TrialRequest request)
{
    return request.rate == 0 && request.speed == SPEED_MAX;
}

static bool wants_run_time(const Contest *contest)
{
    return !contest->search_load->workload && is_full_speed(contest->settings->request);
}

static TrialStatus play_trial(Contender *contender, TrialRequest request, Error *error)
{
    TrialStatus status = testbed_play(&contender->testbed, request, error);
    const Result *result = contender->testbed.result;
    if (status != TRIAL_DONE)
        return status;
    double calls = (double)op_counts_total(&result->ops);
    contender->calls += calls;
    contender->wrong_answers += result->wrong_answers.count;
    contender->wrong += calls * validity_wrong_share(result) + (double)result->ops.failed;
    contender->held_back += result->limited_by == LIMIT_GENERATOR;
    contender->held_by_trace +=
        is_full_speed(request) && result->likely_limit == LIMIT_DEPENDENCIES;
    return TRIAL_DONE;
}

static void show_turn(const Contest *contest, size_t server, double rate,
                      const RoundFigures *reading)
{
    double run_time = reading->values[METRIC_RUN_TIME];
    wrap_line(stderr, 2, "round %2zu, %s: %9s op/s, latency %8s%s%s",
              contest->comparison.rounds + 1, comparison_name(&contest->comparison, server),
              format_figure(rate, FORMAT_NUMBER).text,
              format_figure(reading->values[METRIC_LATENCY], FORMAT_MS).text,
              run_time > 0 ? ", run time " : "",
              run_time > 0 ? format_figure(run_time, FORMAT_SECONDS).text : "");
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
    double megabytes = result_megabytes_per_s(result, result->bytes_read + result->bytes_written);
    Limit limit = result->limited_by;
    bool paces = comparison->rounds < contest->paced_rounds;
    if (paces && (status = play_trial(contender, contest->paced, error)) != TRIAL_DONE)
        return status;
    if (comparison->is_paced)
        reading_add_paced(reading, paces ? result : NULL, options->criterion.percentile);
    json_t *trial =
        json_pack("{s:i, s:o, s:f, s:f, s:s}", "round", (int)comparison->rounds + 1, "server",
                  json_sprintf("%c", server_letter(server)), "ops_per_s", rate, "latency_ms",
                  reading->values[METRIC_LATENCY], "limited_by", limit_name(limit));
    document_set(trial, "mb_per_s", megabytes);
    json_object_set_new(trial, "latency_us", result_json_spread(&result->latency));
    json_object_set_new(trial, "response_us", result_json_spread(&result->response));
    if (comparison->is_paced)
        document_set(trial, "run_time_s",
                     reading->values[METRIC_RUN_TIME] > 0 ? reading->values[METRIC_RUN_TIME] : NAN);
    json_array_append_new(contest->trials, trial);
    if (!options->output.quiet)
        show_turn(contest, server, rate, reading);
    return TRIAL_DONE;
}

/* A trial that does not count shows what one at full speed takes, with building and removing its
 * files. Paced trials get what is left of the budget, in as many rounds as that allows. */
static TrialStatus plan_paced_trials(Contest *contest, Error *error)
{
    const CompareSettings *settings = contest->settings;
    SearchLoad *search_load = contest->search_load;
    Nanos began = search_load_elapsed(search_load);
    TrialStatus status = testbed_play(&contest->contenders[0].testbed, contest->request, error);
    Nanos turn = search_load_elapsed(search_load) - began;
    double servers = (double)settings->targets.count;
    double left = (double)(settings->search.budget - began - turn) -
                  (double)settings->rounds * servers * (double)turn;
    double room = settings->search.budget > 0 ? PACED_SHARE * left / servers : INFINITY;
    double length =
        fmin(room / (double)settings->rounds - (double)turn, (double)settings->longest_paced);

    Plan plan = search_load_plan(search_load);
    bool is_long = (double)(plan_longest_load(&plan) - plan.warmup) > length;
    plan.max_gap = contest->paced.max_gap =
        settings->search.max_gap > 0 ? settings->search.max_gap
        : is_long                    ? (Nanos)fmax(length / PAUSES_PER_TRIAL, MILLISECOND)
                                     : 0;
    TraceScale scale;
    if (status != TRIAL_DONE || !trace_scale_read(&scale, &plan, NULL, error))
        return status != TRIAL_DONE ? status : TRIAL_FAILED;
    contest->paced_length = scale.length + turn;
    double rounds = fmin(room / (double)contest->paced_length, (double)settings->rounds);
    contest->paced_rounds =
        rounds >= (double)MIN(FEWEST_PACED_ROUNDS, settings->rounds) ? (size_t)rounds : 0;
    contest->comparison.is_paced = contest->paced_rounds > 0;
    contest->comparison.latency_is_queueing = !contest->comparison.is_paced;
    return TRIAL_DONE;
}

/* A round counts only once every server has run in it. */
static TrialStatus play_rounds(Contest *contest, Error *error)
{
    Comparison *comparison = &contest->comparison;
    TrialStatus status = wants_run_time(contest) ? plan_paced_trials(contest, error) : TRIAL_DONE;
    while (status == TRIAL_DONE && comparison->rounds < contest->settings->rounds) {
        for (size_t turn = 0; status == TRIAL_DONE && turn < comparison->servers; turn++)
            status = play_turn(contest, comparison_server_at(comparison, comparison->rounds, turn),
                               error);
        comparison->rounds += status == TRIAL_DONE;
    }
    return status;
}

static void note_what_was_played(json_t *document, const Contest *contest)
{
    if (!wants_run_time(contest))
        return;
    if (!contest->comparison.is_paced)
        document_note(
            document,
            "The --budget left no room to measure how long the work takes: each such trial "
            "takes about %s.",
            units_time(contest->paced_length).text);
    else if (contest->paced_rounds < contest->comparison.rounds)
        document_note(document,
                      "The --budget left room for the run time in only %zu of the rounds.",
                      contest->paced_rounds);
    if (contest->comparison.is_paced && contest->paced.max_gap > 0)
        document_note(document, "Pauses in the trace were shortened to %s for the run time.",
                      units_time(contest->paced.max_gap).text);
}

static void add_server(json_t *document, Contest *contest, size_t server)
{
    const Contender *contender = &contest->contenders[server];
    const char *name = comparison_name(&contest->comparison, server);
    double wrong = contender->wrong / fmax(contender->calls, 1);
    comparison_add_server(document, &contest->comparison, server,
                          text_safe(contest->settings->targets.items[server]).text);
    mount_report_add(json_array_get(field(document, "servers"), server), contender->testbed.result);
    contest->comparison.unsound |=
        (uint32_t)(wrong > MOST_WRONG_SHARE || contender->wrong_answers > 0) << server;
    if (contest->settings->search.run.verify)
        json_object_set_new(json_array_get(field(document, "servers"), server), "wrong_answers",
                            json_count(contender->wrong_answers));
    if (contender->wrong_answers > 0)
        document_doubt(document, "%s gave %s.", name,
                       plural(contender->wrong_answers, "wrong answer").text);
    if (wrong > MOST_WRONG_SHARE)
        document_doubt(document,
                       "%s gave an unexpected answer, or none, to %s of the calls, so it "
                       "did not do the same work.",
                       name, format_figure(wrong, FORMAT_SHARE).text);
    if (contender->held_back > 0 && contest->comparison.is_paced)
        document_note(
            document,
            "nfsplay itself limited %u of %s's trials, whose run time or throughput is left out.",
            contender->held_back, name);
    else if (contender->held_back > 0)
        document_note(document,
                      "nfsplay itself limited %u of %s's trials. They count for latency "
                      "only, which then includes some of nfsplay's own time; a lower --rate avoids "
                      "that.",
                      contender->held_back, name);
    if (contest->comparison.is_paced && 2 * contender->held_by_trace > contest->comparison.rounds)
        document_note(document,
                      "The trace's dependencies limited %s at full speed, so it can carry more "
                      "than that. Raise --copies to find out how much.",
                      name);
}

static Exit report(Contest *contest, bool completed, Error *error)
{
    json_t *document = search_load_document(contest->search_load, "compare");
    json_object_del(document, "target");
    json_object_del(document, "label");
    json_object_set_new(document, "servers", json_array());
    for (size_t server = 0; server < contest->comparison.servers; server++)
        add_server(document, contest, server);
    comparison_conclude(document, &contest->comparison);
    mount_report_note_unlike(document);
    json_object_set(document, "trials", contest->trials);
    note_what_was_played(document, contest);
    if (contest->comparison.rounds < contest->settings->rounds)
        document_note(document, "Only %zu of %zu rounds were run.", contest->comparison.rounds,
                      (size_t)contest->settings->rounds);
    return search_load_report(contest->search_load, document, completed, error);
}

static Exit compare_servers(const CompareSettings *settings, SearchLoad *search_load, Error *error)
{
    size_t servers = settings->targets.count;
    Contest contest = {settings, search_load, .request = settings->request,
                       .paced = {.speed = 1, .pace = PACE_CLIENTS}, .trials = json_array()};
    contest.comparison =
        (Comparison){servers, 0, memory_alloc(servers * settings->rounds, sizeof(RoundFigures)),
                     settings->confidence, .latency_is_queueing = is_full_speed(settings->request)};
    const TextList *labels = &settings->search.output.labels;
    for (size_t i = 0; i < servers; i++) {
        contest.contenders[i].testbed = testbed_new(search_load, settings->targets.items[i]);
        contest.contenders[i].testbed.takes_turns = true;
        contest.comparison.labels[i] = i < labels->count ? labels->items[i] : NULL;
    }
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
        return error_set(error, "compare needs --target 2 to %d times, or several saved results",
                         SERVER_LIMIT);
    size_t labels = settings->search.output.labels.count;
    if (labels > 0 && labels != settings->targets.count)
        return error_set(error, "give a --label for each --target, or none");
    if (settings->request.speed != SPEED_MAX && settings->request.rate > 0)
        return error_set(error, "give --rate or --speed, not both");
    if (settings->request.speed != SPEED_MAX && (!load || workload_recognize(load)))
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
    if (!check_settings(settings, operands->count > 0 ? operands->items[0] : NULL, error))
        return EXIT_USAGE;
    settings->search.run.target = settings->targets.items[0]; /* each testbed has its own */
    settings->search.keep_bursts |= settings->request.speed != SPEED_MAX;
    settings->longest_paced = settings->search.duration ? settings->search.duration : LONGEST_PACED;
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
    {"speed", OPTION_SPEED, offsetof(CompareSettings, request.speed), "X|max", .least = 1e-6,
     .most = 1e9, .help = "play a trace at X times its own pace, in place of a rate"},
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
        "and a verdict. For traces or captures it answers two "
        "questions: how long the work takes, and how much each server can carry. With no --target, "
        "it compares results that --json saved; those with the same --label count as runs of one "
        "server.",
    .example = "nfsplay compare monday.feut --target old:/scratch --target new:/scratch",
    .groups = groups,
    .settings_size = sizeof(CompareSettings),
    .run = run,
};
REGISTER_COMMAND(compare)
