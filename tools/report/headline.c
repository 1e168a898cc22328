#include "tools/report/headline.h"

#include <math.h>

#include "tools/report/format.h"
#include "tools/report/pages/page.h"

#define NOTABLE_REPAIRS 0.05
#define KEPT_UP 0.95
#define ALIKE 1.1       /* latencies within this ratio */
#define FEWEST_CALLS 30 /* whose mean says more about the server than about chance */

static Figure figure(const json_t *run, const char *path, Format format)
{
    return format_figure(field_number(run, path), format);
}

static bool has_captured_load(const json_t *run)
{
    return field_number(run, "settings.speed") == 1 && field_number(run, "settings.copies") == 1 &&
           json_array_size(field(run, "loads")) == 1 &&
           !(field_number(run, "settings.max_gap_s") > 0);
}

static void compare_with_traced(json_t *to, const json_t *run)
{
    if (field_number(run, "fidelity.smb_calls") > 0) {
        document_conclude(to, "The calls were translated from SMB, so only reads, writes and "
                              "commits can be compared with the traced server's.");
        return;
    }
    double ratio =
        field_number(run, "latency_us.mean") / field_number(run, "traced_latency_us.mean");
    if (!(ratio > 0 && isfinite(ratio)) || json_is_false(field(run, "valid")))
        return;
    if (field_number(run, "ops.matched") < FEWEST_CALLS) {
        document_conclude(to,
                          "With only %s, this run cannot tell whether the server is faster or "
                          "slower than the traced one.",
                          field_plural(run, "ops.matched", "call").text);
        return;
    }
    /* Replies that wait for nfsplay make a server look slow, though never fast. */
    if (ratio >= 1 / ALIKE && field_is(run, "limited_by", "generator")) {
        document_conclude(to, "This run cannot tell whether the server is slower than the traced "
                              "one, since nfsplay itself limited the rate.");
        return;
    }
    const char *subject = json_array_size(field(run, "fidelity.shortfalls")) > 0
                              ? "With less work to do, this server"
                          : has_captured_load(run) ? "This server"
                                                   : "Under this load, this server";
    document_conclude(
        to, "%s was %s the traced one: a call took %s on average, against %s in the capture.",
        subject,
        ratio > ALIKE       ? "slower than"
        : ratio < 1 / ALIKE ? "faster than"
                            : "about as fast as",
        figure(run, "latency_us.mean", FORMAT_US).text,
        figure(run, "traced_latency_us.mean", FORMAT_US).text);
}

static void tell_of_repairs(json_t *to, const json_t *run)
{
    const char *purpose = field(run, "rounds") ? "put the files back between rounds"
                          : field(run, "workload")
                              ? "make files for the load; a set --rate builds those beforehand"
                              : "stand in for what the capture lacks";
    double calls = field_number(run, "events.repairs_sent") / field_number(run, "ops.total");
    bool many = calls > NOTABLE_REPAIRS && isfinite(calls);
    if (many)
        document_conclude(to, "The server also did %s more calls than are counted here, to %s.",
                          format_figure(calls, FORMAT_SHARE).text, purpose);
    double bytes = field_number(run, "fidelity.repair_bytes");
    double counted = field_number(run, "bytes_read") + field_number(run, "bytes_written");
    if (!(bytes > NOTABLE_REPAIRS * counted))
        return;
    Figure written = format_figure(bytes, FORMAT_BYTES);
    if (many)
        document_conclude(to, "Those wrote %s.", written.text);
    else
        document_conclude(to, "The server also wrote %s that is not counted here, to %s.",
                          written.text, purpose);
}

void headline_conclude(json_t *to, const json_t *run)
{
    if (!field_is(run, "limited_by", "schedule") &&
        field_number(run, "ops_per_s") < KEPT_UP * field_number(run, "offered_ops_per_s"))
        document_conclude(to, "The run fell behind: it achieved %s op/s of the %s offered.",
                          figure(run, "ops_per_s", FORMAT_NUMBER).text,
                          figure(run, "offered_ops_per_s", FORMAT_NUMBER).text);
    compare_with_traced(to, run);
    tell_of_repairs(to, run);
}

void headline_settled(json_t *to, const json_t *run)
{
    const json_t *settled = field(run, "settled");
    if (field(run, "rounds"))
        document_conclude(to, "It played %s round%s.", figure(run, "rounds", FORMAT_NUMBER).text,
                          field_number(run, "rounds") == 1 ? "" : "s");
    if (json_is_null(settled))
        document_conclude(to, "The run was too short to tell whether it had settled.");
    else if (json_is_true(settled))
        document_conclude(to, "The run had settled.");
    else if (settled)
        document_conclude(
            to,
            "The run had not settled: in its second half, the %s varied by %s, with a trend of %s.",
            field_is(run, "settling.figure", "throughput") ? "throughput" : "response time",
            figure(run, "settling.range_share", FORMAT_SHARE).text,
            figure(run, "settling.trend_share", FORMAT_CHANGE).text);
}
