#include "tools/search/testbed.h"

#include <math.h>

#include "base/interrupt.h"
#include "base/units.h"
#include "replay/cluster/ranks.h"
#include "replay/run/image.h"
#include "tools/input/image_input.h"
#include "tools/report/adaptations.h"
#include "tools/report/mount_report.h"
#include "tools/report/result_json.h"
#include "tools/report/wire_report.h"

/* A workload's records end by themselves, which leaves its file set fit for another trial. This is
 * how much longer an overloaded server may take over them before they are cut off. */
#define OVERRUN 0.25
/* Most file systems give each object a block, and round its data up to one. */
enum { USUAL_BYTES_PER_OBJECT = 4096 };

static double first_copy_rate(const SearchLoad *search_load)
{
    return (double)search_load->scale.calls / clock_seconds(search_load->options->duration);
}

Testbed testbed_new(SearchLoad *search_load, const char *target)
{
    Testbed testbed = {.search_load = search_load,
                       .run_options = search_load->options->run,
                       .copy_rate = first_copy_rate(search_load),
                       .result = NEW(Result)};
    testbed.run_options.target = target;
    testbed.run_options.quiet = true; /* a search shows a line for each trial instead */
    testbed.run_options.may_overload = true;
    return testbed;
}

static bool end_run(Testbed *testbed, Error *error)
{
    bool failed_before = error->what[0] != '\0';
    bool closed = workspace_close(testbed->workspace, !failed_before, error);
    set_planner_close(testbed->planner);
    testbed->workspace = NULL;
    testbed->planner = NULL;
    testbed->file_set_rate = 0;
    testbed->taken = (Room){0};
    return closed;
}

static bool begin_run(Testbed *testbed, TrialRequest request, Error *error)
{
    SearchLoad *search_load = testbed->search_load;
    const SearchOptions *options = search_load->options;
    /* Earlier folders may have been kept, or be in use by another testbed. */
    if (search_load->runs++ > 0 && options->run.dir && !options->run.existing) {
        snprintf(testbed->dir, sizeof testbed->dir, "%s-%u", options->run.dir, search_load->runs);
        testbed->run_options.dir = testbed->dir;
    }
    testbed->workspace = workspace_open(&testbed->run_options, error);
    testbed->plan = search_load_plan(search_load);
    testbed->plan.copies = (uint32_t)testbed_copies_for(testbed, request.rate);
    if (search_load->has_workloads)
        testbed->planner = set_planner_open(&search_load->set, options->seed + testbed->trials,
                                            testbed->plan.copies, &testbed->plan);
    return testbed->workspace &&
           (!options->run.existing || !testbed->planner ||
            (image_load_find_set(testbed->workspace, testbed->planner, &testbed->plan, error) &&
             workspace_ensure(testbed->workspace, &testbed->plan, error)));
}

double testbed_copies_for(const Testbed *testbed, double rate)
{
    const SearchOptions *options = testbed->search_load->options;
    if (!testbed->search_load->has_traces)
        return (double)options->copies;
    return fmax(ceil(rate / testbed->copy_rate - 1e-3), (double)options->copies);
}

/* With its warm-up. Of a trace that is not scaled to a rate, only a guess. */
static double length_of(const Testbed *testbed, TrialRequest request)
{
    const SearchLoad *search_load = testbed->search_load;
    if (!search_load->has_traces || (search_load->has_workloads && request.rate == 0))
        return (double)(search_load->options->duration + search_load->options->warmup);
    if (request.rate > 0)
        return (double)search_load->scale.calls * testbed_copies_for(testbed, request.rate) /
               request.rate * SECOND;
    bool by_clock = request.speed != SPEED_MAX && request.pace == PACE_CLOCK;
    return by_clock ? (double)search_load->scale.length / request.speed : (double)request.expected;
}

static bool plan_trial(Testbed *testbed, TrialRequest request, Error *error)
{
    const SearchLoad *search_load = testbed->search_load;
    Plan *plan = &testbed->plan;
    *plan = search_load_plan(search_load);
    plan->copies =
        request.copies ? request.copies : (uint32_t)testbed_copies_for(testbed, request.rate);
    testbed->planned = search_load->options->duration;
    if (search_load->has_traces && request.rate > 0) {
        trace_scale_apply(&search_load->scale, request.rate, plan);
        plan->load_speeds = search_load->speeds;
        testbed->planned = plan->duration;
    } else if (search_load->has_workloads) {
        plan->max_gap = search_load->options->max_gap;
    } else {
        plan->speed = request.speed;
        plan->pace = request.pace;
        plan->duration = request.cut_off;
        if (request.pace == PACE_CLIENTS)
            plan->max_gap = request.max_gap;
    }
    const SetTrial trial = {request.rate * search_load->workload_share / plan->copies,
                            search_load->options->warmup, testbed->planned,
                            (Nanos)((double)testbed->planned * OVERRUN)};
    return !testbed->planner || set_planner_plan_trial(testbed->planner, &trial, plan, error);
}

static bool file_set_grows(const Testbed *testbed)
{
    return !testbed->search_load->has_traces && !testbed->run_options.existing &&
           load_set_grows_with_load(&testbed->search_load->set);
}

static uint64_t share_of(uint64_t whole, double share)
{
    return (uint64_t)fmax(fmin(share * (double)whole, 0x1p63), 1);
}

static void find_room(Testbed *testbed)
{
    SearchLoad *search_load = testbed->search_load;
    const SearchOptions *options = search_load->options;
    const Room free = options->run.no_space_check ? (Room){UINT64_MAX, UINT64_MAX}
                                                  : workspace_free_room(testbed->workspace);
    testbed->room = (Room){share_of(free.bytes, options->space_share),
                           share_of(free.objects, options->space_share)};
    bool is_first = search_load->space_limit == 0;
    if (free.bytes == UINT64_MAX)
        return;
    search_load->space_limit =
        is_first ? testbed->room.bytes : MIN(search_load->space_limit, testbed->room.bytes);
    if (is_first && !options->output.quiet && testbed->rises &&
        (search_load->has_traces || file_set_grows(testbed)))
        console_say(
            "the files grow with the load, up to %s: %.3g%% of the free space (--max-space)",
            units_size(testbed->room.bytes).text, 100 * options->space_share);
}

/* What the user has fixed the size of may take all that is free. */
static bool fits_room(Testbed *testbed)
{
    const SearchLoad *search_load = testbed->search_load;
    const ImageSize size = workspace_size_to_build(testbed->workspace, &testbed->plan);
    if (testbed->room.bytes == 0)
        find_room(testbed);
    bool is_fixed = search_load->has_traces ? testbed->plan.copies <= search_load->options->copies
                                            : !file_set_grows(testbed);
    Room *taken = &testbed->taken;
    if (!is_fixed) {
        taken->objects = add_saturating(taken->objects, size.objects);
        taken->bytes = add_saturating(add_saturating(taken->bytes, size.bytes),
                                      MIN(size.objects, UINT32_MAX) * USUAL_BYTES_PER_OBJECT);
    }
    uint64_t growth = is_fixed && search_load->has_traces ? 0 : size.growth;
    return !testbed->rises || (add_saturating(taken->bytes, growth) <= testbed->room.bytes &&
                               taken->objects <= testbed->room.objects);
}

static bool build(Testbed *testbed, Error *error)
{
    if (workspace_ensure(testbed->workspace, &testbed->plan, error))
        return true;
    const Error cause = *error;
    if (file_set_grows(testbed) && !interrupted())
        error_hint(error, "%.250s%sThe file set grows with the load; --files N fixes its size.",
                   cause.hint, cause.hint[0] ? "\n  " : "");
    return false;
}

static void add_counts(json_t *sums, const char *key, const OpCounts *calls)
{
    json_t *counts = result_json_counts(calls, "total");
    document_add_counts(sums, key, counts);
    json_decref(counts);
}

static void add_verified(json_t *sums, const Result *result)
{
    json_t *verified = result_json_verified(result);
    json_t *first =
        field(sums, "verify.first") ? json_incref(field(sums, "verify.first")) : json_array();
    JSON_EACH(finding, field(verified, "first"))
        if (json_array_size(first) < FINDING_LIMIT)
            json_array_append(first, field(finding, ""));
    json_object_del(verified, "first");
    document_add_counts(sums, "verify", verified);
    json_object_set_new(field(sums, "verify"), "first", first);
    json_decref(verified);
}

/* Every trial of every search passes through here. A server that falls silent under a load has
 * given a result; if it stays silent, the next trial fails. */
static TrialStatus run_trial(Testbed *testbed, TrialRequest request, Error *error)
{
    SearchLoad *search_load = testbed->search_load;
    memset(testbed->result, 0, sizeof *testbed->result);
    if ((!testbed->workspace && !begin_run(testbed, request, error)) ||
        !plan_trial(testbed, request, error))
        return TRIAL_FAILED;
    if (!fits_room(testbed))
        return end_run(testbed, error) ? TRIAL_OUT_OF_SPACE : TRIAL_FAILED;
    if (!build(testbed, error))
        return TRIAL_FAILED;
    bool played = workspace_play(testbed->workspace, &testbed->plan, testbed->result, error);
    const char *target = run_target(&testbed->run_options);
    adaptations_gather(search_load->adaptations, target ? target : "built-in",
                       testbed->result->adaptations);
    result_json_add_excused(search_load->excused, testbed->result);
    add_counts(search_load->counts, "ops", &testbed->result->ops);
    add_counts(search_load->counts, "side_ops", &testbed->result->side_ops);
    if (!testbed->takes_turns) {
        mount_report_add(search_load->counts, testbed->result);
        wire_report_add(search_load->counts, testbed->result);
    }
    if (!testbed->takes_turns && request.pace == PACE_CLIENTS) {
        document_set(search_load->counts, "by_load_at_ops_per_s", result_rate(testbed->result));
        json_object_set_new(search_load->counts, "by_load",
                            search_load_figures(search_load, testbed->result));
    }
    if (testbed->result->verified)
        add_verified(search_load->counts, testbed->result);
    if (!played && (interrupted() || (request.rate == 0 && request.cut_off == 0) ||
                    testbed->result->ops.failed == 0))
        return TRIAL_FAILED;
    *error = (Error){0};
    return TRIAL_DONE;
}

/* What a trial will take is only a guess, which a first image or a silent server can upset. Several
 * hosts could not stop at one instant, and go by the guess alone. */
static TrialStatus run_within_budget(Testbed *testbed, TrialRequest request, Error *error)
{
    Nanos budget = testbed->search_load->options->budget;
    if (budget > 0 && ranks->count == 1)
        interrupt_set_deadline(budget - search_load_elapsed(testbed->search_load));
    TrialStatus status = run_trial(testbed, request, error);
    if (!interrupt_clear_deadline())
        return status;
    *error = (Error){0};
    return TRIAL_OUT_OF_TIME;
}

static bool leaves_files_usable(const Testbed *testbed, TrialRequest request)
{
    const Result *result = testbed->result;
    if (testbed->search_load->has_traces || result->ops.failed > 0 ||
        result->wrong_answers.count > 0 || (testbed->takes_turns && testbed->run_options.existing))
        return false;
    bool ran_to_its_end = request.rate > 0 && result->ops.skipped == 0;
    bool modifies = false;
    for (size_t i = 0; i < testbed->plan.load_count; i++)
        modifies |= testbed->plan.loads[i]->modifies;
    return ran_to_its_end || !modifies;
}

static double size_of(const Testbed *testbed, TrialRequest request)
{
    if (request.rate > 0)
        return request.rate;
    return request.copies ? request.copies : (double)testbed->search_load->options->copies;
}

/* Building and removing files takes time in proportion to the load, at worst. */
static double overhead_by(TrialCost cost, double size)
{
    return cost.size > 0 ? (double)cost.overhead * fmax(size / cost.size, 1) : 0;
}

static bool fits_budget(const Testbed *testbed, TrialRequest request)
{
    const SearchOptions *options = testbed->search_load->options;
    double size = size_of(testbed, request);
    double overhead = overhead_by(testbed->last, size);
    if (request.rate == 0) /* a trial of one copy says little about one of hundreds */
        overhead = fmin(overhead, overhead_by(testbed->largest, size));
    double end =
        (double)search_load_elapsed(testbed->search_load) + length_of(testbed, request) + overhead;
    return options->budget == 0 || end <= (double)options->budget;
}

TrialStatus testbed_play(Testbed *testbed, TrialRequest request, Error *error)
{
    if (interrupted())
        return TRIAL_FAILED;
    if (!fits_budget(testbed, request))
        return TRIAL_OUT_OF_TIME;
    Nanos began = search_load_elapsed(testbed->search_load);
    /* A file set never shrinks, and one grown for a higher load would make this one harder. */
    bool outgrown = request.rate < testbed->file_set_rate && file_set_grows(testbed);
    if (outgrown && !end_run(testbed, error))
        return TRIAL_FAILED;
    TrialStatus status = run_within_budget(testbed, request, error);
    if (status != TRIAL_DONE)
        return status;
    testbed->file_set_rate = fmax(testbed->file_set_rate, request.rate);
    if (!leaves_files_usable(testbed, request) && !end_run(testbed, error))
        return TRIAL_FAILED;
    /* A trial that found its files in place says nothing of what building them takes. */
    Nanos played = request.pace == PACE_CLIENTS ? testbed->result->elapsed
                                                : (Nanos)length_of(testbed, request);
    Nanos overhead = MAX(search_load_elapsed(testbed->search_load) - began - played, 0);
    double size = size_of(testbed, request);
    testbed->last =
        (TrialCost){size, MAX(overhead, size == testbed->last.size ? testbed->last.overhead : 0)};
    if (size >= testbed->largest.size)
        testbed->largest = testbed->last;
    testbed->trials++;
    return interrupted() ? TRIAL_FAILED : TRIAL_DONE;
}

bool testbed_reset(Testbed *testbed, Error *error)
{
    testbed->copy_rate = first_copy_rate(testbed->search_load);
    testbed->room = (Room){0};
    return end_run(testbed, error);
}

bool testbed_close(Testbed *testbed, Error *error)
{
    free(testbed->result);
    return testbed_reset(testbed, error);
}
