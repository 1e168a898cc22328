#include "tools/report/result_json.h"

#include <inttypes.h>
#include <math.h>
#include <sched.h>
#include <sys/utsname.h>

#include "replay/result/validity.h"
#include "tools/report/adaptations.h"
#include "tools/report/fidelity.h"
#include "tools/report/mount_report.h"
#include "tools/report/wire_report.h"

static json_t *microseconds(double nanoseconds)
{
    return json_real(nanoseconds / (double)MICROSECOND);
}

static json_t *seconds(Nanos time)
{
    return json_real(clock_seconds(time));
}

static const struct {
    const char *key;
    double share;
} percentiles[] = {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p999", 0.999}, {"max", 1}};

const char *result_json_statistic_key(double percentile)
{
    for (size_t i = 0; i < COUNT_OF(percentiles); i++)
        if (fabs(percentiles[i].share - percentile) < 1e-9)
            return percentiles[i].key;
    return percentile == 0 ? "mean" : NULL;
}

double result_json_statistic(const json_t *run, const char *times, double percentile)
{
    const char *key = result_json_statistic_key(percentile);
    if (!(field_number(field(run, times), "max") > 0))
        return NAN;
    if (key)
        return field_number(field(run, times), key);
    const json_t *buckets = field(field(run, "buckets"), times);
    double left = 0;
    JSON_EACH(bucket, buckets)
        left += percentile * field_number(bucket, "1");
    JSON_EACH(bucket, buckets)
        if ((left -= field_number(bucket, "1")) <= 0)
            return field_number(bucket, "0");
    return NAN;
}

static Nanos read_time(double nanoseconds)
{
    return (Nanos)fmin(fmax(nanoseconds, 0), (double)NEVER / TIMELINE_POINTS);
}

uint64_t result_json_read_timeline(const json_t *run, Timeline *timeline, Nanos *elapsed)
{
    uint64_t calls = 0;
    *elapsed = read_time(field_number(run, "elapsed_s") * SECOND);
    *timeline = (Timeline){read_time(field_number(run, "timeline.1.time_s") * SECOND)};
    timeline->interval = timeline->interval ? timeline->interval : *elapsed;
    JSON_EACH(point, field(run, "timeline")) {
        double ops = fmin(fmax(field_number(point, "ops"), 0), 0x1p53);
        if (timeline->count == TIMELINE_POINTS)
            return calls;
        calls += (uint64_t)ops;
        timeline->points[timeline->count++] = (TimelinePoint){
            .ops = (uint64_t)ops,
            .latency_sum = read_time(ops * field_number(point, "latency_mean_us") * MICROSECOND),
            .lateness_sum = read_time(ops * field_number(point, "lateness_mean_us") * MICROSECOND)};
    }
    return calls;
}

json_t *result_json_spread(const Histogram *histogram)
{
    json_t *spread = json_pack("{s:o, s:o}", "mean", microseconds(histogram_mean(histogram)),
                               "stddev", microseconds(histogram_deviation(histogram)));
    for (size_t i = 0; i < COUNT_OF(percentiles); i++)
        json_object_set_new(
            spread, percentiles[i].key,
            microseconds((double)histogram_percentile(histogram, percentiles[i].share)));
    return spread;
}

json_t *result_json_buckets(const Histogram *histogram)
{
    json_t *buckets = json_array();
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        if (histogram->buckets[i])
            json_array_append_new(
                buckets, json_pack("[o, o]", microseconds((double)histogram_bucket_middle(i)),
                                   json_count(histogram->buckets[i])));
    return buckets;
}

json_t *result_json_timeline(const Timeline *timeline, Nanos elapsed)
{
    json_t *points = json_array();
    for (uint32_t i = 0; i < timeline->count; i++) {
        const TimelinePoint *point = &timeline->points[i];
        Nanos start = i * timeline->interval;
        /* The last interval is shorter, but one that is nearly empty would give a wild rate. */
        Nanos length = MAX(MIN(timeline->interval, elapsed - start), timeline->interval / 4);
        double ops = (double)MAX(point->ops, 1);
        json_array_append_new(
            points, json_pack("{s:o, s:o, s:f, s:f, s:o, s:o, s:o, s:f}", "time_s", seconds(start),
                              "ops", json_count(point->ops), "ops_per_s",
                              (double)point->ops / clock_seconds(length), "mb_per_s",
                              (double)point->bytes / 1e6 / clock_seconds(length), "latency_mean_us",
                              microseconds((double)point->latency_sum / ops), "latency_max_us",
                              microseconds((double)point->latency_max), "lateness_mean_us",
                              microseconds((double)point->lateness_sum / ops), "delayed_share",
                              (double)point->delayed / ops));
    }
    return points;
}

json_t *result_json_counts(const OpCounts *counts, const char *total)
{
    return json_pack("{s:o, s:o, s:o, s:o, s:o}", total, json_count(op_counts_total(counts)),
                     "matched", json_count(counts->matched), "mismatched",
                     json_count(counts->mismatched), "skipped", json_count(counts->skipped),
                     "failed", json_count(counts->failed));
}

/* Of calls that were translated from SMB, only those that move data did the same work there.
 * OP_COUNT stands for all calls together. */
static bool is_comparable(const Result *result, Op op)
{
    return result->fidelity.tallies[TALLY_SMB_CALLS] == 0 || op == OP_READ || op == OP_WRITE ||
           op == OP_COMMIT;
}

static json_t *operations_json(const Result *result, bool side)
{
    json_t *all = json_object();
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        const OpResult *of_op = &result->by_op[op];
        if (op_counts_total(&of_op->counts) == 0 || op_is_side(op) != side)
            continue;
        json_t *one = result_json_counts(&of_op->counts, "count");
        json_object_set_new(one, "retransmitted", json_count(of_op->retransmitted));
        json_object_set_new(one, "translated", json_count(of_op->translated));
        json_object_set_new(one, "latency_us", result_json_spread(&of_op->latency));
        if (of_op->traced_latency.count && is_comparable(result, op))
            json_object_set_new(one, "traced_latency_us",
                                result_json_spread(&of_op->traced_latency));
        json_object_set_new(all, op_name(op), one);
    }
    return all;
}

static json_t *call_json(uint64_t record, Op op, const char *path)
{
    return json_pack("{s:o, s:s, s:o?}", "record", json_count(record), "op", op_name(op), "path",
                     json_string(path));
}

json_t *result_json_finding(const Finding *finding)
{
    const EarlierCall *earlier = &finding->earlier;
    json_t *json = call_json(finding->record, finding->op, finding->path);
    json_object_update_new(
        json,
        json_pack("{s:s, s:o?, s:o?, s:o?}", "aspect", finding->aspect, "expected",
                  json_string(finding->expected), "got", json_string(finding->got), "earlier",
                  earlier->record ? call_json(earlier->record, earlier->op, earlier->path) : NULL));
    return json;
}

static json_t *timed_call_json(const Finding *call)
{
    json_t *json = call_json(call->record, call->op, call->path);
    json_object_set_new(json, "sent_s", json_real(clock_seconds(call->sent)));
    if (call->latency > 0)
        json_object_set_new(json, "latency_us", json_real((double)call->latency / MICROSECOND));
    return json;
}

static json_t *findings_json(const Findings *findings, json_t *(*json_of)(const Finding *))
{
    json_t *list = json_array();
    for (uint64_t i = 0; i < MIN(findings->count, FINDING_LIMIT); i++)
        json_array_append_new(list, json_of(&findings->first[i]));
    return list;
}

static int by_falling_latency(const void *a, const void *b)
{
    Nanos first = ((const Finding *)a)->latency;
    Nanos second = ((const Finding *)b)->latency;
    return (first < second) - (first > second);
}

static json_t *slowest_json(const Result *result)
{
    Findings *sorted = NEW(Findings);
    *sorted = result->slowest;
    qsort(sorted->first, sorted->count, sizeof *sorted->first, by_falling_latency);
    json_t *list = findings_json(sorted, timed_call_json);
    free(sorted);
    return list;
}

json_t *result_json_verified(const Result *result)
{
    return json_pack("{s:o, s:o, s:o, s:o}", "wrong_answers",
                     json_count(result->wrong_answers.count), "bytes",
                     json_count(result->verified_bytes), "unread_hole_bytes",
                     json_count(result->unverified_holes), "first",
                     findings_json(&result->wrong_answers, result_json_finding));
}

void result_json_add_excused(json_t *excused, const Result *result)
{
    for (Match excuse = MATCH_EXACT + 1; excuse < MATCH_NONE; excuse++) {
        json_int_t before = json_integer_value(json_object_get(excused, excuse_name(excuse)));
        json_object_set_new(excused, excuse_name(excuse),
                            json_count((uint64_t)before + result->excused[excuse]));
    }
}

static void add_outcomes(json_t *document, const Result *result)
{
    json_t *kinds = json_array();
    for (uint32_t i = 0; i < result->mismatch_kind_count; i++) {
        const MismatchKind *kind = &result->mismatch_kinds[i];
        json_array_append_new(kinds, json_pack("{s:s, s:s, s:s, s:o}", "op", op_name(kind->op),
                                               "expected", status_name(kind->expected).text, "got",
                                               status_name(kind->got).text, "count",
                                               json_count(kind->count)));
    }
    json_t *skips = json_object();
    for (SkipReason reason = 0; reason < SKIP_REASON_COUNT; reason++)
        json_object_set_new(skips, skip_reason_name(reason), json_count(result->skips[reason]));
    json_t *events = json_object();
    for (Event event = 0; event < EVENT_COUNT; event++)
        json_object_set_new(events, event_name(event), json_count(result->events[event]));
    json_object_set_new(document, "mismatches",
                        json_pack("{s:o, s:o, s:o}", "count", json_count(result->mismatches.count),
                                  "by_kind", kinds, "first",
                                  findings_json(&result->mismatches, result_json_finding)));
    json_object_set_new(document, "unanswered",
                        findings_json(&result->unanswered, timed_call_json));
    json_object_set_new(document, "slowest", slowest_json(result));
    json_object_set_new(document, "skips", skips);
    json_object_set_new(document, "skips_estimated", json_boolean(result->cut_off_is_estimated));
    json_object_set_new(document, "events", events);
    json_object_set_new(document, "adaptations", adaptations_json(result->adaptations));
    json_object_set_new(document, "excused", json_object());
    result_json_add_excused(field(document, "excused"), result);
    if (result->verified)
        json_object_set_new(document, "verify", result_json_verified(result));
}

static void add_latencies(json_t *document, const Result *result)
{
    json_object_set_new(document, "latency_us", result_json_spread(&result->latency));
    json_object_set_new(document, "lateness_us", result_json_spread(&result->lateness));
    json_object_set_new(document, "response_us", result_json_spread(&result->response));
    if (result->traced_latency.count && is_comparable(result, OP_COUNT))
        json_object_set_new(document, "traced_latency_us",
                            result_json_spread(&result->traced_latency));
    json_object_set_new(document, "delayed_share",
                        json_real((double)result->delayed / (double)MAX(result->latency.count, 1)));
    json_object_set_new(document, "limited_by", json_string(limit_name(result->limited_by)));
    json_object_set_new(document, "limit_advice", json_string(result->limit_advice));
}

static void add_circumstances(json_t *document, const Result *result)
{
    json_object_set_new(document, "nfs_version",
                        result->mount.file_system[0] ? json_null()
                                                     : json_string(version_name(result->version)));
    mount_report_add(document, result);
    wire_report_add(document, result);
    json_object_set_new(document, "clients", json_count(result->clients));
    json_object_set_new(document, "engines", json_count(result->engines));
    if (result->peers.shared)
        json_object_set_new(document, "between_engines",
                            json_pack("{s:o, s:o, s:f}", "messages",
                                      json_count(result->peers.messages), "calls_that_waited",
                                      json_count(result->peers.calls), "waited_s",
                                      result->peers.waited / SECOND));
    json_object_set_new(document, "connections", json_count(result->connections));
    json_object_set_new(document, "one_identity", json_boolean(result->one_identity));
    json_object_set_new(document, "warmup_ops", json_count(result->warmup_ops));
    json_object_set_new(document, "folder", json_safe(result->folder));
    json_object_set_new(document, "kept", json_boolean(result->kept));
    json_object_set_new(document, "image",
                        json_pack("{s:o, s:o, s:o}", "objects", json_count(result->image_objects),
                                  "bytes", json_count(result->image_bytes), "elapsed_s",
                                  seconds(result->image_elapsed)));
    json_object_set_new(document, "touched",
                        json_pack("{s:o, s:o}", "objects", json_count(result->touched_objects),
                                  "bytes", json_count(result->touched_bytes)));
}

void result_json_add_run_time(json_t *document, const Result *result)
{
    json_t *clients = json_array();
    for (uint32_t i = 0; i < MIN(result->client_count, CLIENT_LIMIT); i++) {
        const ClientResult *client = &result->by_client[i];
        json_array_append_new(
            clients, json_pack("{s:o, s:o, s:o, s:o}", "address", json_safe(client->address.text),
                               "calls", json_count(client->calls), "traced_s",
                               seconds(client->traced), "elapsed_s", seconds(client->elapsed)));
    }
    json_object_set_new(document, "traced_elapsed_s", seconds(result->traced_elapsed));
    document_set(document, "slowdown", result_slowdown(result));
    const RoundTimes *rounds = &result->round_times;
    if (rounds->count > 0) {
        document_set(document, "round_s", rounds->elapsed / (double)rounds->count / SECOND);
        document_set(document, "traced_round_s", rounds->traced / (double)rounds->count / SECOND);
    }
    json_object_set_new(document, "by_client", clients);
    json_object_set_new(document, "clients_not_listed",
                        json_count(result->client_count - json_array_size(clients)));
    if (!result->paced)
        return;
    const CriticalPath *path = &result->critical_path;
    json_t *by_op = json_object();
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        if (path->waiting[op] > 0)
            json_object_set_new(by_op, op_name(op),
                                json_pack("{s:o}", "waiting_s", seconds(path->waiting[op])));
    json_object_set_new(document, "critical_path",
                        json_pack("{s:o, s:o, s:o, s:o, s:o}", "elsewhere_s",
                                  seconds(path->elsewhere), "held_s",
                                  seconds(MAX(result->elapsed - path->elsewhere - path->thinking -
                                                  critical_path_waiting(path),
                                              0)),
                                  "thinking_s", seconds(path->thinking), "waiting_s",
                                  seconds(critical_path_waiting(path)), "by_op", by_op));
}

static void add_steadiness(json_t *document, const Result *result)
{
    const Steadiness *steadiness = &result->steadiness;
    if (steadiness->settled == SETTLED_NOT_ASKED)
        return;
    bool is_known = steadiness->settled != SETTLED_UNKNOWN;
    json_object_set_new(document, "settled",
                        is_known ? json_boolean(steadiness->settled == SETTLED_YES) : json_null());
    if (result->load_kind == LOAD_TRACE)
        document_set(document, "rounds", steadiness->rounds);
    if (is_known)
        json_object_set_new(document, "settling",
                            json_pack("{s:s, s:f, s:f}", "figure",
                                      result->timed ? "response" : "throughput", "range_share",
                                      steadiness->range, "trend_share", steadiness->trend));
}

json_t *result_json_by_load(const Result *result, const json_t *loads)
{
    json_t *all = json_array();
    for (uint32_t i = 0; i < MIN(result->load_count, LOAD_LIMIT); i++) {
        const LoadResult *load = &result->by_load[i];
        OpCounts ops = {0};
        for (Op op = OP_NULL; op < OP_COUNT; op++)
            if (!op_is_side(op))
                op_counts_add(&ops, &load->by_op[op]);
        json_array_append_new(
            all, json_pack("{s:s, s:o, s:f, s:o, s:o, s:f, s:o, s:o}", "name",
                           field_text(json_array_get(loads, i), "name"), "ops",
                           result_json_counts(&ops, "total"), "ops_per_s",
                           (double)ops.matched / clock_seconds(MAX(result->elapsed, 1)),
                           "bytes_read", json_count(load->bytes_read), "bytes_written",
                           json_count(load->bytes_written), "mb_per_s",
                           result_megabytes_per_s(result, load->bytes_read + load->bytes_written),
                           "latency_us", result_json_spread(&load->latency), "response_us",
                           result_json_spread(&load->response)));
    }
    return all;
}

/* A call that the target has nothing for was never on offer. */
static double offered_rate(const Result *result)
{
    uint64_t due = result->latency.count + result->ops.failed + result->skips[SKIP_CUT_OFF];
    return result->timed && !result->paced ? (double)due / clock_seconds(result->scheduled) : NAN;
}

void result_json_add(json_t *document, const Result *result)
{
    const Doubts doubts = validity_doubts(result);
    document_start_valid(document);
    for (size_t i = 0; i < doubts.count; i++)
        document_doubt(document, "%s", doubts.reasons[i]);
    json_object_set_new(document, "complete", json_boolean(result->complete));
    json_object_set_new(document, "ops", result_json_counts(&result->ops, "total"));
    json_object_set_new(document, "elapsed_s", seconds(result->elapsed));
    json_object_set_new(document, "scheduled_s",
                        result->timed && !result->paced ? seconds(result->scheduled) : json_null());
    if (result->client_count > 0) {
        result_json_add_run_time(document, result);
        json_object_set_new(document, "fidelity", fidelity_json(result));
    }
    json_object_set_new(document, "ops_per_s", json_real(result_rate(result)));
    document_set(document, "offered_ops_per_s", offered_rate(result));
    add_steadiness(document, result);
    json_object_set_new(
        document, "mb_per_s",
        json_real(result_megabytes_per_s(result, result->bytes_read + result->bytes_written)));
    json_object_set_new(document, "bytes_read", json_count(result->bytes_read));
    json_object_set_new(document, "bytes_written", json_count(result->bytes_written));
    add_latencies(document, result);
    add_circumstances(document, result);
    json_object_set_new(document, "by_load", result_json_by_load(result, field(document, "loads")));
    json_object_set_new(document, "by_op", operations_json(result, false));
    if (result->client_count > 0 || op_counts_total(&result->side_ops) > 0) {
        json_object_set_new(document, "side_ops", result_json_counts(&result->side_ops, "total"));
        json_object_set_new(document, "side_by_op", operations_json(result, true));
    }
    add_outcomes(document, result);
    json_object_set_new(document, "timeline",
                        result_json_timeline(&result->timeline, result->elapsed));
    json_object_set_new(
        document, "buckets",
        json_pack("{s:o, s:o, s:o}", "latency_us", result_json_buckets(&result->latency),
                  "response_us", result_json_buckets(&result->response), "traced_latency_us",
                  is_comparable(result, OP_COUNT) ? result_json_buckets(&result->traced_latency)
                                                  : json_array()));
}

json_t *result_json_load(const Load *load)
{
    return json_pack("{s:o, s:o}", "name", json_safe(load->name ? load->name : ""), "checksum",
                     json_sprintf("%016" PRIx64, load->identity));
}

static json_t *client_json(void)
{
    struct utsname system = {0};
    cpu_set_t cores = {0};
    uname(&system);
    sched_getaffinity(0, sizeof cores, &cores);
    char kernel[sizeof system.sysname + sizeof system.release];
    snprintf(kernel, sizeof kernel, "%s %s", system.sysname, system.release);
    return json_pack("{s:o, s:i, s:o}", "host", json_safe(system.nodename), "cores",
                     CPU_COUNT(&cores), "kernel", json_safe(kernel));
}

void result_json_add_setup(json_t *document, const RunOptions *options, const Plan *plan)
{
    json_t *loads = json_array();
    for (size_t i = 0; i < plan->load_count; i++)
        json_array_append_new(loads, result_json_load(plan->loads[i]));
    const char *target = run_target(options);
    json_object_set_new(document, "target", json_safe(target ? target : "built-in"));
    json_object_set_new(document, "client", client_json());
    json_object_set_new(document, "seed", json_count(plan->seed));
    json_object_set_new(document, "loads", loads);
    json_object_set_new(
        document, "settings",
        json_pack("{s:o, s:o, s:s, s:o, s:o, s:o, s:o, s:o, s:o, s:b, s:b, s:b, s:f, s:f}", "speed",
                  plan->speed == SPEED_MAX ? json_string("max") : json_real(plan->speed), "copies",
                  json_count(plan->copies), "order", order_name(plan->order), "stagger_s",
                  seconds(plan->stagger), "max_gap_s", seconds(plan->max_gap), "warmup_s",
                  seconds(plan->warmup + plan->full_speed_warmup), "duration_s",
                  seconds(plan->duration), "depth", json_count(options->depth), "window",
                  json_count(options->window), "verify", options->verify, "age", options->age,
                  "existing", options->existing, "compressible", options->compressible, "duplicate",
                  options->duplicate));
    if (options->before_measure)
        json_object_set_new(field(document, "settings"), "before_measure",
                            json_safe(options->before_measure));
    if (plan->rounds)
        json_object_set_new(field(document, "settings"), "loop", json_true());
    if (plan->no_padding)
        json_object_set_new(field(document, "settings"), "no_padding", json_true());
    json_object_set_new(field(document, "settings"), "pace",
                        json_string(plan->pace == PACE_CLIENTS ? "clients" : "clock"));
}
