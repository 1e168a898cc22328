/* For traces at full speed there are three phases: finding the copies that saturate each server,
 * the rounds, and the search for each server's headroom. Other loads have only the rounds. */
#include "tools/search/contest.h"

#include <math.h>

#include "base/console/wrap.h"
#include "replay/cluster/ranks_share.h"
#include "replay/result/validity.h"
#include "tools/report/format.h"
#include "tools/report/mount_report.h"
#include "tools/report/result_json.h"
#include "tools/search/comparison_json.h"

/* Of the budget: for the trials at full speed, and the most that is kept for the headroom. */
#define FULL_SPEED_SHARE 0.3
#define HEADROOM_SHARE 0.5
/* A paced trial may well take longer than the capture did. */
#define PACED_ALLOWANCE 1.3
#define HEADROOM_ACCURACY 0.9
enum { PAUSES_PER_TRIAL = 4, FEWEST_ROUNDS = 3, USUAL_HEADROOM_TRIALS = 6 };

static bool is_full_speed(TrialRequest request)
{
    return request.rate == 0 && request.speed == SPEED_MAX;
}

static bool is_quiet(const Contest *contest)
{
    return contest->settings->search.output.quiet;
}

static double budget_of(const Contest *contest)
{
    Nanos budget = contest->settings->search.budget;
    return budget > 0 ? (double)budget : (double)NEVER;
}

static double time_left(const Contest *contest)
{
    return budget_of(contest) - (double)search_load_elapsed(contest->search_load);
}

static TrialStatus play_trial(Contender *contender, TrialRequest request, Error *error)
{
    TrialStatus status = testbed_play(&contender->testbed, request, error);
    const Result *result = contender->testbed.result;
    if (status != TRIAL_DONE)
        return status;
    contender->wrong_answers += result->wrong_answers.count;
    if (request.cut_off > 0) /* a server may fail under more than it has room for */
        return TRIAL_DONE;
    double calls = (double)op_counts_total(&result->ops);
    contender->calls += calls;
    contender->wrong += calls * validity_wrong_share(result) + (double)result->ops.failed;
    contender->held_back += !is_full_speed(request) && result->limited_by == LIMIT_GENERATOR;
    return TRIAL_DONE;
}

/* ---- Saturating the servers ---- */

static TrialStatus saturate(Contest *contest, size_t server, Error *error)
{
    const SearchOptions *options = &contest->settings->search;
    Contender *contender = &contest->contenders[server];
    Saturation *saturation = &contest->saturations[server];
    double trials = (double)contest->comparison.servers * 2 * FEWEST_ROUNDS;
    *saturation = (Saturation){(uint32_t)options->copies, (uint32_t)options->max_copies,
                               (Nanos)fmin(FULL_SPEED_SHARE * budget_of(contest) / trials,
                                           (double)contest->settings->longest_paced)};
    while (saturation->next > 0) {
        Nanos began = search_load_elapsed(contest->search_load);
        TrialStatus status =
            play_trial(contender, (TrialRequest){.copies = saturation->next}, error);
        if (status != TRIAL_DONE)
            return status == TRIAL_FAILED || saturation->copies == 0 ? status : TRIAL_DONE;
        saturation_add(saturation, contender->testbed.result,
                       search_load_elapsed(contest->search_load) - began);
        if (!is_quiet(contest))
            wrap_line(stderr, 2, "capacity, %s: %s op/s with %u %s",
                      comparison_name(&contest->comparison, server),
                      format_figure(saturation->rate, FORMAT_NUMBER).text, saturation->copies,
                      saturation->copies == 1 ? "copy" : "copies");
    }
    return TRIAL_DONE;
}

static bool read_length(const Contest *contest, Nanos max_gap, Nanos *length, Error *error)
{
    Plan plan = search_load_plan(contest->search_load);
    TraceScale scale;
    plan.max_gap = max_gap;
    bool read = trace_scale_read(&scale, &plan, NULL, error);
    *length = scale.length;
    return read;
}

/* Pauses are shortened where the fewest rounds and the headroom would not fit otherwise. */
static bool plan_paced_trials(Contest *contest, Error *error)
{
    const CompareSettings *settings = contest->settings;
    Comparison *comparison = &contest->comparison;
    double rounds = (double)MIN(FEWEST_ROUNDS, settings->rounds);
    double room = time_left(contest);
    for (size_t server = 0; server < comparison->servers; server++)
        room -= rounds * (double)contest->saturations[server].took;
    room /= PACED_ALLOWANCE * (double)comparison->servers;
    double trials = rounds + (settings->slowdown > 0 ? USUAL_HEADROOM_TRIALS : 0);
    double longest = fmin(room / trials, (double)settings->longest_paced);
    Nanos max_gap = settings->search.max_gap;
    Nanos whole;
    if (!read_length(contest, max_gap, &whole, error))
        return false;
    contest->paced_length = whole;
    if (max_gap == 0 && (double)whole > longest) {
        max_gap = (Nanos)fmax(longest / PAUSES_PER_TRIAL, MILLISECOND);
        if (!read_length(contest, max_gap, &contest->paced_length, error))
            return false;
        contest->cuts_pauses = contest->paced_length < whole;
    }
    contest->paced =
        (TrialRequest){.speed = 1,
                       .pace = PACE_CLIENTS,
                       .max_gap = contest->cuts_pauses ? max_gap : settings->search.max_gap};
    comparison->is_paced = (double)contest->paced_length * rounds <= room;
    comparison->latency_is_queueing = !comparison->is_paced;
    return true;
}

static TrialStatus plan_rounds(Contest *contest, Error *error)
{
    TrialStatus status = TRIAL_DONE;
    for (size_t server = 0; status == TRIAL_DONE && server < contest->comparison.servers; server++)
        status = saturate(contest, server, error);
    saturation_match(contest->saturations, contest->comparison.servers);
    return status == TRIAL_DONE && !plan_paced_trials(contest, error) ? TRIAL_FAILED : status;
}

/* ---- The rounds ---- */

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

/* The rates stay those of the trial at full speed. */
static TrialStatus play_paced(Contest *contest, Contender *contender, RoundFigures *reading,
                              Error *error)
{
    const Result *result = contender->testbed.result;
    TrialStatus status = play_trial(contender, contest->paced, error);
    if (status != TRIAL_DONE)
        return status;
    reading_add_paced(reading, result, contest->settings->search.criterion.percentile);
    sample_add(&contender->added_latency,
               histogram_mean(&result->latency) - histogram_mean(&result->traced_latency));
    json_object_set_new(contender->last_run, "latency_us", result_json_spread(&result->latency));
    json_object_set_new(contender->last_run, "response_us", result_json_spread(&result->response));
    result_json_add_run_time(contender->last_run, result);
    return TRIAL_DONE;
}

static TrialStatus play_turn(Contest *contest, size_t server, Error *error)
{
    Comparison *comparison = &contest->comparison;
    Contender *contender = &contest->contenders[server];
    const Result *result = contender->testbed.result;
    RoundFigures *reading =
        &comparison->readings[comparison->rounds * comparison->servers + server];
    TrialRequest request = contest->settings->request;
    request.copies = contest->saturations[server].copies;
    TrialStatus status = play_trial(contender, request, error);
    if (status != TRIAL_DONE)
        return status;
    *reading =
        reading_of(result, is_full_speed(request), contest->settings->search.criterion.percentile);
    json_object_clear(contender->last_run);
    result_json_add(contender->last_run, result);
    mount_report_add(contender->last_run, result);
    json_object_set_new(contender->last_run, "by_load",
                        search_load_figures(contest->search_load, result));
    document_set(contender->last_run, "copies", contender->testbed.plan.copies);
    if (comparison->is_paced &&
        (status = play_paced(contest, contender, reading, error)) != TRIAL_DONE)
        return status;
    comparison_add_trial(contest->document, server, comparison->rounds, contender->last_run,
                         reading);
    if (!is_quiet(contest))
        show_turn(contest, server, field_number(contender->last_run, "ops_per_s"), reading);
    return TRIAL_DONE;
}

static double time_for_headroom(const Contest *contest)
{
    double seconds = 0;
    for (size_t server = 0; server < contest->comparison.servers; server++) {
        const Sample times = comparison_sample(&contest->comparison, server, METRIC_RUN_TIME);
        seconds += times.count > 0 ? exp(times.mean) : 0;
    }
    double wanted = USUAL_HEADROOM_TRIALS * PACED_ALLOWANCE * seconds * SECOND;
    return contest->settings->slowdown > 0 ? fmin(wanted, HEADROOM_SHARE * budget_of(contest)) : 0;
}

/* A round counts only once every server has run in it. Later rounds give way to the headroom. */
static TrialStatus play_rounds(Contest *contest, Error *error)
{
    Comparison *comparison = &contest->comparison;
    TrialStatus status = TRIAL_DONE;
    double before = time_left(contest);
    while (status == TRIAL_DONE && comparison->rounds < contest->settings->rounds) {
        double left = time_left(contest);
        double round = PACED_ALLOWANCE * (before - left) / (double)MAX(comparison->rounds, 1);
        if (comparison->is_paced && comparison->rounds >= FEWEST_ROUNDS &&
            left < round + time_for_headroom(contest))
            break;
        for (size_t turn = 0; status == TRIAL_DONE && turn < comparison->servers; turn++)
            status = play_turn(contest, comparison_server_at(comparison, comparison->rounds, turn),
                               error);
        comparison->rounds += status == TRIAL_DONE;
    }
    return status;
}

/* ---- The headroom ---- */

static Headroom headroom_for(const Contest *contest, size_t server)
{
    const SearchOptions *options = &contest->settings->search;
    const Sample times = comparison_sample(&contest->comparison, server, METRIC_RUN_TIME);
    const Sample rates = comparison_sample(&contest->comparison, server, METRIC_THROUGHPUT);
    uint32_t least = (uint32_t)ranks_least_copies(&options->run);
    bool knows_capacity = rates.count > 0 && !comparison_is_bound(&contest->comparison, server);
    return (Headroom){contest->settings->slowdown,
                      HEADROOM_ACCURACY,
                      least,
                      (uint32_t)options->max_copies,
                      contest->paced.max_gap,
                      times.count > 0 && options->copies == least ? exp(times.mean) : 0,
                      knows_capacity ? exp(rates.mean) / (double)contest->search_load->scale.calls
                                     : 0};
}

/* The servers take turns, so that each gets its share of what is left of the budget. */
static TrialStatus search_headrooms(Contest *contest, Error *error)
{
    size_t servers = contest->comparison.servers;
    for (size_t server = 0; server < servers; server++)
        contest->contenders[server].headroom = headroom_for(contest, server);
    for (size_t server = 0, idle = 0; idle < servers; server = (server + 1) % servers) {
        Contender *contender = &contest->contenders[server];
        const TrialRequest request = headroom_next(&contender->headroom);
        idle = request.copies == 0 ? idle + 1 : 0;
        if (request.copies == 0)
            continue;
        TrialStatus status = play_trial(contender, request, error);
        if (status == TRIAL_FAILED)
            return status;
        headroom_add(&contender->headroom, request.copies, status, contender->testbed.result);
        if (status == TRIAL_DONE && !is_quiet(contest))
            headroom_show(&contender->headroom, comparison_name(&contest->comparison, server));
    }
    return TRIAL_DONE;
}

static TrialStatus play(Contest *contest, Error *error)
{
    TrialStatus status = contest->comparison.asks_both ? plan_rounds(contest, error) : TRIAL_DONE;
    if (status == TRIAL_DONE)
        status = play_rounds(contest, error);
    bool wants_headroom = contest->comparison.is_paced && contest->settings->slowdown > 0;
    return status == TRIAL_DONE && wants_headroom ? search_headrooms(contest, error) : status;
}

Exit contest_run(const CompareSettings *settings, SearchLoad *search_load, Error *error)
{
    size_t servers = settings->targets.count;
    Contest contest = {settings, search_load, .document = json_pack("{s:[]}", "trials")};
    contest.comparison =
        (Comparison){servers,
                     0,
                     memory_alloc(servers * settings->rounds, sizeof(RoundFigures)),
                     settings->confidence,
                     .latency_is_queueing = is_full_speed(settings->request),
                     .asks_both = !search_load->has_workloads && is_full_speed(settings->request)};
    const TextList *labels = &settings->search.output.labels;
    for (size_t i = 0; i < servers; i++) {
        Contender *contender = &contest.contenders[i];
        contender->testbed = testbed_new(search_load, settings->targets.items[i]);
        contender->testbed.takes_turns = true;
        contender->testbed.rises = contest.comparison.asks_both;
        contender->last_run = json_object();
        contest.comparison.labels[i] = i < labels->count ? labels->items[i] : NULL;
    }
    TrialStatus end = play(&contest, error);
    bool completed = end == TRIAL_DONE;
    for (size_t i = 0; i < servers; i++)
        completed &= testbed_close(&contest.contenders[i].testbed, error);
    if (end == TRIAL_OUT_OF_TIME && !error->what[0])
        search_load_blame_budget(search_load, error);
    if (end == TRIAL_OUT_OF_SPACE && !error->what[0])
        error_set(error, "the files of a round would take more than --max-space allows");
    Exit status = contest.comparison.rounds > 0 || !error->what[0]
                      ? contest_report(&contest, completed, error)
                      : EXIT_FAILED;
    for (size_t i = 0; i < servers; i++) {
        headroom_free(&contest.contenders[i].headroom);
        json_decref(contest.contenders[i].last_run);
    }
    free(contest.comparison.readings);
    json_decref(contest.document);
    return status;
}
