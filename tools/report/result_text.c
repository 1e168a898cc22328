#include "tools/report/result_text.h"

#include <math.h>

#include "tools/report/finding_text.h"
#include "tools/report/headline.h"
#include "tools/report/mount_report.h"
#include "tools/report/pages/page.h"
#include "tools/report/report.h"
#include "tools/report/result_hosts.h"
#include "tools/report/run_time.h"
#include "tools/report/wire_report.h"
#include "tools/report/workload_report.h"

enum { SPARK_WIDTH = 44 };

#define COUNT(root, path) field_figure(root, path, FORMAT_NUMBER).text
#define SIZE(root, path) field_figure(root, path, FORMAT_BYTES).text
#define MICROSECONDS(root, path) field_figure(root, path, FORMAT_US).text

void result_text_spread(FILE *out, const char *label, const json_t *spread)
{
    TEXT_ROW(out, label, "mean %s, median %s, p99 %s, max %s", MICROSECONDS(spread, "mean"),
             MICROSECONDS(spread, "p50"), MICROSECONDS(spread, "p99"), MICROSECONDS(spread, "max"));
}

/* One character for each slice of the run, as high as its share of the highest, which it returns.
 */
static double print_spark(FILE *out, const char *label, const double *values, size_t count)
{
    static const char *const heights[] = {"_", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    double highest = 0;
    for (size_t i = 0; i < count; i++)
        highest = fmax(highest, values[i]);
    fprintf(out, "%-*s", LABEL_WIDTH, label);
    for (size_t i = 0; i < count; i++)
        fputs(heights[values[i] > 0 ? (size_t)ceil(values[i] / highest * 8) : 0], out);
    return highest;
}

void result_text_timeline(FILE *out, const json_t *timeline, bool with_lateness)
{
    double rates[SPARK_WIDTH];
    double lateness[SPARK_WIDTH];
    size_t points = json_array_size(timeline);
    size_t step = (points + SPARK_WIDTH - 1) / SPARK_WIDTH;
    size_t count = 0;
    for (size_t first = 0; first < points; first += step, count++) {
        size_t width = MIN(step, points - first);
        double ops = 0;
        double late = 0;
        for (size_t i = first; i < first + width; i++) {
            const json_t *point = json_array_get(timeline, i);
            ops += field_number(point, "ops");
            late += field_number(point, "ops") * field_number(point, "lateness_mean_us");
        }
        rates[count] = ops / ((double)width * field_number(timeline, "1.time_s"));
        lateness[count] = late / fmax(ops, 1);
    }
    if (count < 2)
        return;
    fprintf(out, " up to %s op/s\n",
            format_figure(floor(print_spark(out, "Over time", rates, count)), FORMAT_NUMBER).text);
    if (with_lateness)
        fprintf(out, " up to %s late\n",
                format_figure(print_spark(out, "", lateness, count), FORMAT_US).text);
}

void result_text_rates(FILE *out, const json_t *timeline, const char *key)
{
    double rates[SPARK_WIDTH] = {0};
    size_t count = MIN(json_array_size(timeline), SPARK_WIDTH);
    JSON_EACH(point, timeline) {
        double *rate = &rates[point_index * count / json_array_size(timeline)];
        *rate = fmax(*rate, field_number(point, key));
    }
    if (count > 1)
        fprintf(out, " up to %s op/s\n",
                format_figure(print_spark(out, "Over time", rates, count), FORMAT_NUMBER).text);
}

void result_text_validity(FILE *out, const json_t *run)
{
    JSON_EACH(reason, field(run, "invalid_because"))
        TEXT_ROW(out, reason_index == 0 ? "NOT VALID" : "", "%s", field_text(reason, ""));
}

void result_text_verified(FILE *out, const json_t *run)
{
    TEXT_ROW(out, "Verified", "%s; %s of data compared",
             field_plural(run, "verify.wrong_answers", "wrong answer").text,
             SIZE(run, "verify.bytes"));
    if (field_number(run, "verify.unread_hole_bytes") > 0)
        TEXT_ROW(out, "", "%s in the middle of the image's holes were not read",
                 SIZE(run, "verify.unread_hole_bytes"));
}

static void print_counts(FILE *out, const char *label, const json_t *counts, const char *remark)
{
    TEXT_ROW(out, label, "%s matched, %s mismatched, %s skipped, %s failed%s",
             COUNT(counts, "matched"), COUNT(counts, "mismatched"), COUNT(counts, "skipped"),
             COUNT(counts, "failed"), remark);
}

static void print_peers(FILE *out, const json_t *peers)
{
    double mean = field_number(peers, "waited_s") / field_number(peers, "calls_that_waited");
    char average[64] = "";
    if (isfinite(mean))
        snprintf(average, sizeof average, ", %s on average",
                 format_figure(mean, FORMAT_SECONDS).text);
    TEXT_ROW(out, "Shared", "%s waited for another engine or rank%s",
             field_plural(peers, "calls_that_waited", "call").text, average);
}

void result_text_mount(FILE *out, const json_t *mount)
{
    char *text = mount_report_describe(mount);
    TEXT_ROW(out, "Mount", "%s", text);
    free(text);
    if (field(mount, "sent_calls"))
        TEXT_ROW(out, "Reached it", "%s by the kernel's count",
                 field_plural(mount, "sent_calls", "call").text);
    JSON_EACH(note, field(mount, "notes"))
        TEXT_ROW(out,
                 note_index < json_array_size(field(mount, "shortfalls")) ? "Shortfall" : "Note",
                 "%s", field_text(note, ""));
}

static void print_outcomes(FILE *out, const json_t *run)
{
    TEXT_ROW(out, "Calls", "%s in %s %s%s, from %s%s", COUNT(run, "ops.total"),
             field_figure(run, "elapsed_s", FORMAT_SECONDS).text,
             field(run, "mount") ? "as system calls" : "over NFSv", field_text(run, "nfs_version"),
             field_plural(run, "engines", "engine").text,
             json_is_true(field(run, "complete")) ? "" : " (cut short: a partial result)");
    print_counts(out, "Outcomes", field(run, "ops"), "");
    if (field_number(run, "side_ops.total") > 0)
        print_counts(out, "Side calls", field(run, "side_ops"), " (NFSACL, NLM)");
    if (field(run, "mount"))
        result_text_mount(out, field(run, "mount"));
    wire_report_print(out, run);
    if (field(run, "between_engines"))
        print_peers(out, field(run, "between_engines"));
    JSON_EACH(note, field(run, "fidelity.notes"))
        TEXT_ROW(out,
                 note_index < json_array_size(field(run, "fidelity.shortfalls")) ? "Shortfall"
                                                                                 : "Note",
                 "%s", field_text(note, ""));
    if (field(run, "verify"))
        result_text_verified(out, run);
}

static void print_throughput(FILE *out, const json_t *run)
{
    double megabyte_seconds = 1e6 * fmax(field_number(run, "elapsed_s"), 1e-9);
    TEXT_ROW(out, "Throughput", "%s op/s, %.1f MB/s read, %.1f MB/s written",
             COUNT(run, "ops_per_s"), field_number(run, "bytes_read") / megabyte_seconds,
             field_number(run, "bytes_written") / megabyte_seconds);
    if (field_number(run, "offered_ops_per_s") > field_number(run, "ops_per_s") &&
        !field_is(run, "limited_by", "schedule"))
        TEXT_ROW(out, "  offered", "%s op/s", COUNT(run, "offered_ops_per_s"));
}

static void print_setting(FILE *out, const json_t *run)
{
    json_t *settling = json_object();
    headline_settled(settling, run);
    if (field(settling, "conclusion"))
        TEXT_ROW(out, "Steadiness", "%s", field_text(settling, "conclusion"));
    json_decref(settling);
    if (field(run, "label"))
        TEXT_ROW(out, "Server", "%s (%s)", field_text(run, "label"), field_text(run, "target"));
    TEXT_ROW(out, "Client", "%s", report_client(run).text);
    if (json_is_true(field(run, "kept")))
        TEXT_ROW(out, "Kept in", "%s", field_text(run, "folder"));
}

void result_text_overview(FILE *out, const json_t *run)
{
    bool is_timed = !field_is(run, "settings.speed", "max");
    print_outcomes(out, run);
    print_throughput(out, run);
    result_text_spread(out, "Latency", field(run, "latency_us"));
    if (field(run, "traced_latency_us"))
        result_text_spread(out, "  as traced", field(run, "traced_latency_us"));
    if (is_timed) {
        result_text_spread(out, "Lateness", field(run, "lateness_us"));
        result_text_spread(out, "Response", field(run, "response_us"));
        TEXT_ROW(out, "Delayed", "%.1f%% of calls went out more than 1 ms late",
                 100 * field_number(run, "delayed_share"));
    }
    TEXT_ROW(out, "Data", "%s in %s at the start; touched %s in %s", SIZE(run, "image.bytes"),
             field_plural(run, "image.objects", "object").text, SIZE(run, "touched.bytes"),
             field_plural(run, "touched.objects", "object").text);
    result_text_timeline(out, field(run, "timeline"), is_timed);
    print_setting(out, run);
    wrap_line(out, 0, "\n%s", field_text(run, "limit_advice"));
}

static void print_headline(FILE *out, const json_t *run)
{
    json_t *headline = json_object();
    headline_conclude(headline, run);
    if (field(headline, "conclusion"))
        wrap_line(out, 0, "%s\n", field_text(headline, "conclusion"));
    json_decref(headline);
}

void result_text(FILE *out, const json_t *run)
{
    bool is_workload = field(run, "workload");
    result_text_validity(out, run);
    if (field(run, "critical_path"))
        run_time_text(out, run, "took");
    else
        print_headline(out, run);
    if (is_workload)
        workload_report_heading(out, run);
    if (field_number(run, "engines") > 0) { /* or else nothing was played */
        result_text_overview(out, run);
        if (json_array_size(field(run, "by_load")) > 1) {
            fputc('\n', out);
            report_table_text(out, workload_report_loads(run));
        }
        fputc('\n', out);
        report_table_text(out,
                          is_workload ? workload_report_table(run) : page_for(run)->table(run));
    }
    finding_print_calls(out, "Slowest calls", field(run, "slowest"));
    result_text_problems(out, run);
    workload_report_remarks(out, run);
    result_hosts_print(out, run);
}
