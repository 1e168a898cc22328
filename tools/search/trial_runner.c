#include "tools/search/testbed.h"

#include "base/console/wrap.h"
#include "tools/report/format.h"

static void show(ServerTrials *server_trials, const Trial *trial, const char *verdict)
{
    const SearchLoad *search_load = server_trials->testbed.search_load;
    if (search_load->options->output.quiet)
        return;
    char copies[32] = "";
    if (search_load->has_traces)
        snprintf(copies, sizeof copies, " by %.0f %s", trial->copies,
                 trial->copies == 1 ? "copy" : "copies");
    wrap_line(stderr, 11, "trial %3u: %s of %s op/s%s, response %s: %s", ++server_trials->shown,
              format_figure(trial->achieved, FORMAT_NUMBER).text,
              format_figure(trial->rate, FORMAT_NUMBER).text, copies,
              format_figure(trial->judged_ms, FORMAT_MS).text, verdict);
}

static TrialStatus attempt(Testbed *testbed, double rate, Trial *trial, Error *error)
{
    const SearchLoad *search_load = testbed->search_load;
    double copies = testbed_copies_for(testbed, rate);
    if (copies > (double)search_load->options->max_copies) {
        *trial = (Trial){.rate = rate, .copies = copies, .verdict = VERDICT_TRACE};
        return TRIAL_DONE;
    }
    TrialStatus status = testbed_play(testbed, (TrialRequest){.rate = rate}, error);
    if (status == TRIAL_OUT_OF_SPACE)
        *trial = (Trial){.rate = rate, .copies = copies, .verdict = VERDICT_SPACE};
    if (status != TRIAL_DONE)
        return status == TRIAL_OUT_OF_SPACE ? TRIAL_DONE : status;
    if (testbed->result->response.count + testbed->result->ops.failed == 0) {
        error_set(error, "a trial at %s op/s sent no calls",
                  format_figure(rate, FORMAT_NUMBER).text);
        error_hint(error, "Raise the rate or --duration.");
        return TRIAL_FAILED;
    }
    *trial = trial_judge(testbed->result, rate, testbed->planned, search_load->options->criterion);
    trial->copies = copies;
    return TRIAL_DONE;
}

/* Calls that wait for each other may do so because the server is slow with each. If it takes the
 * threshold to answer one, no number of copies will help. */
static bool waited_on_dependencies(const ServerTrials *server_trials, const Trial *trial)
{
    const SearchLoad *search_load = server_trials->testbed.search_load;
    const Result *result = server_trials->testbed.result;
    /* A run that caught up after each burst counts as on schedule, however long its calls waited.
     */
    bool in_bursts =
        result->likely_limit == LIMIT_SCHEDULE &&
        result->waits[WAIT_DEPENDENCIES] + result->waits[WAIT_WINDOW] > result->waits[WAIT_SERVER];
    return search_load->has_traces && trial->verdict == VERDICT_SATURATED &&
           (result->likely_limit == LIMIT_DEPENDENCIES || in_bursts) &&
           trial->latency_ms < milliseconds(search_load->options->criterion.threshold) &&
           (server_trials->server_bound == 0 || trial->rate < server_trials->server_bound);
}

/* At a saturated server, more calls at once only lengthen the queue. */
static bool only_queued(const Trial *before, const Trial *after)
{
    return after->verdict == VERDICT_SATURATED && after->latency_ms > 1.3 * before->latency_ms &&
           after->judged_ms > 0.8 * before->judged_ms;
}

/* Shares the rate among twice the copies, each at half the pace, until the trace's dependencies
 * are no longer what holds it back. */
static TrialStatus spread_out(ServerTrials *server_trials, Trial *trial, Error *error)
{
    Testbed *testbed = &server_trials->testbed;
    while (waited_on_dependencies(server_trials, trial)) {
        double copy_rate = testbed->copy_rate;
        Trial before = *trial;
        testbed->copy_rate = trial->rate / (2 * trial->copies);
        if (2 * trial->copies > (double)testbed->search_load->options->max_copies) {
            testbed->copy_rate = copy_rate;
            trial->verdict = VERDICT_TRACE;
            break;
        }
        show(server_trials, trial, "calls waited for each other; trying more copies");
        TrialStatus status = attempt(testbed, before.rate, trial, error);
        if (status != TRIAL_DONE)
            return status;
        if (only_queued(&before, trial)) {
            testbed->copy_rate = copy_rate;
            server_trials->server_bound = trial->rate;
        }
    }
    return TRIAL_DONE;
}

static TrialStatus run(TrialRunner *runner, double rate, Trial *trial, Error *error)
{
    ServerTrials *server_trials = CONTAINER_OF(runner, ServerTrials, runner);
    TrialStatus status = attempt(&server_trials->testbed, rate, trial, error);
    if (status == TRIAL_DONE)
        status = spread_out(server_trials, trial, error);
    if (status != TRIAL_DONE)
        return status;
    show(server_trials, trial, format_word(verdict_name(trial->verdict)));
    SearchLoad *search_load = server_trials->testbed.search_load;
    bool is_best = trial->verdict == VERDICT_SUSTAINED && rate >= search_load->highest_sustained;
    if (is_best || (trial->played > 0 && search_load->highest_sustained == 0)) {
        search_load->highest_sustained = is_best ? rate : 0;
        document_set(search_load->counts, "by_load_at_ops_per_s", rate);
        json_object_set_new(search_load->counts, "by_load",
                            search_load_figures(search_load, server_trials->testbed.result));
    }
    return TRIAL_DONE;
}

ServerTrials server_trials_new(SearchLoad *search_load)
{
    ServerTrials trials = {{run}, testbed_new(search_load, search_load->options->run.target)};
    trials.testbed.rises = true;
    return trials;
}

bool server_trials_reset(ServerTrials *server_trials, Error *error)
{
    server_trials->server_bound = 0;
    return testbed_reset(&server_trials->testbed, error);
}
