#include "tools/report/result_text.h"

#include <inttypes.h>
#include <math.h>

#include "base/console/plural.h"
#include "base/console/wrap.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/result/validity.h"
#include "tools/report/adaptations.h"
#include "tools/report/fidelity.h"
#include "tools/report/headline.h"
#include "tools/report/report.h"
#include "tools/report/run_time.h"

enum { LABEL_WIDTH = 12, FINDINGS_SHOWN = 10, SPARK_WIDTH = 44, COUNT_WIDTH = 12 };

static void label(FILE *out, const char *text)
{
    fprintf(out, "%-*s", LABEL_WIDTH, text);
}

#define ROW(out, name, format, ...) \
    wrap_line(out, LABEL_WIDTH, "%-*s" format, LABEL_WIDTH, name, __VA_ARGS__)

void result_text_spread(FILE *out, const char *name, const Histogram *histogram)
{
    ROW(out, name, "mean %s, median %s, p99 %s, max %s",
        units_time((Nanos)histogram_mean(histogram)).text,
        units_time(histogram_percentile(histogram, 0.5)).text,
        units_time(histogram_percentile(histogram, 0.99)).text, units_time(histogram->max).text);
}

/* One character for each slice of the run, as high as its share of the highest value. */
static void print_spark(FILE *out, const double *values, size_t count, double highest)
{
    static const char *const heights[] = {"_", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    for (size_t i = 0; i < count; i++)
        fputs(heights[highest > 0 ? (size_t)ceil(values[i] / highest * 8) : 0], out);
}

void result_text_timeline(FILE *out, const Timeline *timeline, bool with_lateness)
{
    double rates[SPARK_WIDTH];
    double lateness[SPARK_WIDTH];
    double highest[2] = {0, 0};
    uint32_t step = (timeline->count + SPARK_WIDTH - 1) / SPARK_WIDTH;
    size_t count = 0;
    for (uint32_t first = 0; first < timeline->count; first += step, count++) {
        double ops = 0;
        double late = 0;
        for (uint32_t i = first; i < MIN(first + step, timeline->count); i++) {
            ops += (double)timeline->points[i].ops;
            late += (double)timeline->points[i].lateness_sum;
        }
        rates[count] = ops / clock_seconds(MIN(step, timeline->count - first) * timeline->interval);
        lateness[count] = late / fmax(ops, 1);
        highest[0] = fmax(highest[0], rates[count]);
        highest[1] = fmax(highest[1], lateness[count]);
    }
    if (count < 2)
        return;
    label(out, "Over time");
    print_spark(out, rates, count, highest[0]);
    fprintf(out, " up to %s op/s\n", units_count((uint64_t)highest[0]).text);
    if (with_lateness) {
        label(out, "");
        print_spark(out, lateness, count, highest[1]);
        fprintf(out, " up to %s late\n", units_time((Nanos)highest[1]).text);
    }
}

static void print_fidelity(FILE *out, const Result *result)
{
    json_t *fidelity = fidelity_json(result);
    JSON_EACH(note, field(fidelity, "notes"))
        ROW(out, note_index < json_array_size(field(fidelity, "shortfalls")) ? "Shortfall" : "Note",
            "%s", field_text(note, ""));
    json_decref(fidelity);
}

static void print_op_counts(FILE *out, const char *name, const OpCounts *ops, const char *remark)
{
    ROW(out, name, "%s matched, %s mismatched, %s skipped, %s failed%s",
        units_count(ops->matched).text, units_count(ops->mismatched).text,
        units_count(ops->skipped).text, units_count(ops->failed).text, remark);
}

void result_text_validity(FILE *out, const Result *result)
{
    const Doubts doubts = validity_doubts(result);
    for (size_t i = 0; i < doubts.count; i++)
        ROW(out, i == 0 ? "NOT VALID" : "", "%s", doubts.reasons[i]);
}

void result_text_opening(FILE *out, const Result *result, const json_t *document)
{
    result_text_validity(out, result);
    if (result->paced) {
        run_time_text(out, document, "took");
        return;
    }
    json_t *headline = json_object();
    headline_conclude(headline, document);
    if (field(headline, "conclusion"))
        wrap_line(out, 0, "%s\n", field_text(headline, "conclusion"));
    json_decref(headline);
}

void result_text_verified(FILE *out, const Result *result)
{
    label(out, "Verified");
    fprintf(out, "%s; %s of data compared\n",
            plural(result->wrong_answers.count, "wrong answer").text,
            units_size(result->verified_bytes).text);
    if (result->unverified_holes > 0)
        fprintf(out, "%*s%s in the middle of the image's holes were not read\n", LABEL_WIDTH, "",
                units_size(result->unverified_holes).text);
}

static void print_peers(FILE *out, const PeerWaits *peers)
{
    ROW(out, "Shared", "%s waited for another engine or rank%s%s%s",
        plural(peers->calls, "call").text, peers->calls ? ", " : "",
        peers->calls ? units_time((Nanos)(peers->waited / (double)peers->calls)).text : "",
        peers->calls ? " on average" : "");
}

static void print_outcomes(FILE *out, const Result *result)
{
    const OpCounts *ops = &result->ops;
    ROW(out, "Calls", "%s in %s over NFSv%s, from %s%s", units_count(op_counts_total(ops)).text,
        units_time(result->elapsed).text, version_name(result->version),
        plural(MAX(result->engines, 1), "engine").text,
        result->complete ? "" : " (cut short: a partial result)");
    print_op_counts(out, "Outcomes", ops, "");
    if (op_counts_total(&result->side_ops) > 0)
        print_op_counts(out, "Side calls", &result->side_ops, " (NFSACL, NLM)");
    if (result->peers.shared)
        print_peers(out, &result->peers);
    print_fidelity(out, result);
    if (result->verified)
        result_text_verified(out, result);
}

static void print_setting(FILE *out, const json_t *document)
{
    json_t *settling = json_object();
    headline_settled(settling, document);
    if (field(settling, "conclusion"))
        ROW(out, "Steadiness", "%s", field_text(settling, "conclusion"));
    json_decref(settling);
    if (field(document, "label"))
        ROW(out, "Server", "%s (%s)", field_text(document, "label"),
            field_text(document, "target"));
    ROW(out, "Client", "%s", report_client(document).text);
}

void result_text_overview(FILE *out, const Result *result, const json_t *document)
{
    print_outcomes(out, result);
    double rate = result_rate(result);
    Figure shown = units_count((uint64_t)llround(rate));
    if (rate < 100)
        snprintf(shown.text, sizeof shown.text, "%.1f", rate);
    ROW(out, "Throughput", "%s op/s, %.1f MB/s read, %.1f MB/s written", shown.text,
        result_megabytes_per_s(result, result->bytes_read),
        result_megabytes_per_s(result, result->bytes_written));
    double offered = field_number(document, "offered_ops_per_s");
    if (offered > rate && result->limited_by != LIMIT_SCHEDULE)
        ROW(out, "  offered", "%s op/s", format_figure(offered, FORMAT_NUMBER).text);
    result_text_spread(out, "Latency", &result->latency);
    if (result->traced_latency.count)
        result_text_spread(out, "  as traced", &result->traced_latency);
    if (result->timed) {
        result_text_spread(out, "Lateness", &result->lateness);
        result_text_spread(out, "Response", &result->response);
        label(out, "Delayed");
        fprintf(out, "%.1f%% of calls went out more than 1 ms late\n",
                100.0 * (double)result->delayed / (double)MAX(result->latency.count, 1));
    }
    ROW(out, "Data", "%s in %s at the start; touched %s in %s",
        units_size(result->image_bytes).text, plural(result->image_objects, "object").text,
        units_size(result->touched_bytes).text, units_count(result->touched_objects).text);
    result_text_timeline(out, &result->timeline, result->timed);
    print_setting(out, document);
    if (result->kept)
        ROW(out, "Kept in", "%s", text_safe(result->folder).text);
    wrap_line(out, 0, "\n%s", result->limit_advice);
}

void result_text_percentiles(FILE *out, const Histogram *histogram, bool in_full)
{
    const Nanos values[] = {histogram_percentile(histogram, 0.5),
                            histogram_percentile(histogram, 0.99), (Nanos)histogram_mean(histogram),
                            histogram->max};
    for (size_t i = 0; i < (in_full ? 4 : 2); i++)
        fprintf(out, " %8s", histogram->count ? units_time(values[i]).text : "-");
}

void result_text_operations(FILE *out, const Result *result)
{
    bool traced = result->traced_latency.count > 0;
    fprintf(out, "\n%-14s %10s %8s %8s %8s %8s%s\n", "Operation", "calls", "median", "p99", "mean",
            "max", traced ? "  traced-mean" : "");
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        const OpResult *of_op = &result->by_op[op];
        if (of_op->latency.count == 0)
            continue;
        fprintf(out, "%-14s %10s", op_name(op), units_count(of_op->latency.count).text);
        result_text_percentiles(out, &of_op->latency, true);
        if (traced)
            fprintf(out, " %12s",
                    of_op->traced_latency.count
                        ? units_time((Nanos)histogram_mean(&of_op->traced_latency)).text
                        : "-");
        fputc('\n', out);
    }
}

static void print_findings(FILE *out, const Findings *findings)
{
    for (uint64_t i = 0; i < MIN(findings->count, FINDINGS_SHOWN); i++) {
        const Finding *finding = &findings->first[i];
        char place[32] = "whole tree";
        if (finding->record)
            snprintf(place, sizeof place, "record %" PRIu64, finding->record);
        wrap_line(out, 4, "  %s, %s %s: %s expected %s, got %s", place, op_name(finding->op),
                  finding->path, finding->aspect, finding->expected, finding->got);
    }
    if (findings->count > FINDINGS_SHOWN)
        fprintf(out, "  and %s more\n", units_count(findings->count - FINDINGS_SHOWN).text);
}

static void print_mismatches(FILE *out, const Result *result)
{
    if (result->mismatches.count == 0)
        return;
    fputs("\nMismatches\n", out);
    for (uint32_t i = 0; i < result->mismatch_kind_count; i++) {
        const MismatchKind *kind = &result->mismatch_kinds[i];
        fprintf(out, "%10s  %s: expected %s, got %s\n", units_count(kind->count).text,
                op_name(kind->op), status_name(kind->expected).text, status_name(kind->got).text);
    }
    print_findings(out, &result->mismatches);
}

/* The counts that are not zero, under a heading if there are any. */
static void print_counts(FILE *out, const char *heading, const uint64_t *counts,
                         const char *const *texts, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        if (counts[i] == 0 || !texts[i])
            continue;
        if (heading)
            fprintf(out, "\n%s\n", heading);
        heading = NULL;
        wrap_line(out, COUNT_WIDTH, "%10s  %s", units_count(counts[i]).text, texts[i]);
    }
}

static void print_by_operation(FILE *out, const Result *result)
{
    const char *names[OP_COUNT];
    uint64_t skipped[OP_COUNT];
    uint64_t translated[OP_COUNT];
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        names[op] = op_name(op);
        skipped[op] = result->by_op[op].counts.skipped;
        translated[op] = result->by_op[op].translated;
    }
    print_counts(out, "Skipped, by operation", skipped, names, OP_COUNT);
    print_counts(out, "Translated to the nearest equivalent on the target", translated, names,
                 OP_COUNT);
}

void result_text_problems(FILE *out, const Result *result)
{
    static const char *const skips[SKIP_REASON_COUNT] = {
        [SKIP_MISSING_OBJECT] = "the call that should have made their object failed",
        [SKIP_UNSAFE_NAME] =
            "their name, or a link by that name, could lead outside the run's folder",
        [SKIP_NEEDS_IDENTITY] = "they were refused to a user whom the export does not let us be",
        [SKIP_NO_EQUIVALENT] = "the target's version has nothing like them",
        [SKIP_TRACED_TROUBLE] = "the traced server put them off, or could not do them",
        [SKIP_UNDECODED] = "the capture does not show their arguments",
        [SKIP_CUT_OFF] = "their turn had not come when the time was up",
        [SKIP_UPKEEP] =
            "they keep up sessions, delegations or layouts, which nfsplay handles itself",
    };
    static const char *const events[EVENT_COUNT] = {
        [EVENT_RECONNECT] = "connections lost and opened again",
        [EVENT_RETRANSMIT] = "calls sent again",
        [EVENT_JUKEBOX] = "JUKEBOX or DELAY replies, each waited out",
        [EVENT_SHORT_READ] = "short reads, continued",
        [EVENT_SHORT_WRITE] = "short writes, continued",
        [EVENT_SPLIT] = "reads, writes and listings split to fit the server's limit",
        [EVENT_FRAGMENTED_REPLY] = "replies in several fragments",
        [EVENT_VERIFIER_CHANGE] = "changes of the write verifier: uncommitted data may be lost",
        [EVENT_MALFORMED_REPLY] = "malformed replies",
        [EVENT_STRAY_REPLY] = "replies to no call in flight",
        [EVENT_LISTING_RESTART] = "listings started again, since a cookie was refused or not known",
        [EVENT_REPAIR_SENT] = "repairs sent, and not measured",
        [EVENT_REPAIR_FAILED] = "repairs that failed",
        [EVENT_SESSION_RECOVERY] = "lost sessions set up again",
        [EVENT_WARMUP_MISMATCH] = "mismatches in the warm-up",
    };
    static const char *const excuses[MATCH_NONE] = {
        [EXCUSED_TRACED_TROUBLE] = "the traced server put them off, or could not do them",
        [EXCUSED_UNEXPLAINED] = "they failed in the capture for a cause that it does not show",
        [EXCUSED_ONE_IDENTITY] = "they were refused to a user whom we cannot be",
        [EXCUSED_TWO_ERRORS] = "they are wrong in two ways, and the server told the other",
        [EXCUSED_REMOVED_OBJECT] = "a server may or may not still know a removed object",
        [EXCUSED_NOTHING_TO_CANCEL] = "a replay waits for no lock, and so has none to cancel",
        [EXCUSED_TRANSLATED_OPEN] = "what stands in for an OPEN does not refuse what that would",
        [EXCUSED_TRANSLATED_SEEK] = "what stands in for a SEEK does not fail past the end",
        [EXCUSED_RAN_TWICE] = "they were sent again, and had run the first time",
        [EXCUSED_LOST_STATE] = "they were sent again after the server had lost an open",
    };
    print_mismatches(out, result);
    if (result->wrong_answers.count > 0)
        fputs("\nWrong answers\n", out);
    print_findings(out, &result->wrong_answers);
    json_t *adaptations = adaptations_json(result->adaptations);
    adaptations_print(out, "Adapted", adaptations, true);
    json_decref(adaptations);
    print_counts(out, "Skipped, because", result->skips, skips, SKIP_REASON_COUNT);
    print_by_operation(out, result);
    print_counts(out, "Counted as matched though they differed, because", result->excused, excuses,
                 MATCH_NONE);
    print_counts(out, "Along the way", result->events, events, EVENT_COUNT);
    if (result->one_identity)
        fputs("\nEvery call was made as one identity, so permissions and owners were not tested.\n",
              out);
}
