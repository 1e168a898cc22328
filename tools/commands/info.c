#include "base/text.h"
#include "base/units.h"
#include "replay/run/simulation.h"
#include "tools/cli/output.h"
#include "tools/input/profile.h"
#include "tools/input/trace_input.h"
#include "tools/input/trace_stats.h"
#include "tools/report/pages/page.h"
#include "tools/report/result_json.h"
#include "tools/report/run_time.h"
#include "tools/report/trace_summary.h"

typedef struct InfoSettings {
    OutputOptions output;
    bool concurrency;
    uint64_t window;
    Nanos latency;
    const char *added_latency;
} InfoSettings;

#define FIELD(name) offsetof(InfoSettings, name)

static const Option options[] = {
    {"added-latency", OPTION_TEXT, FIELD(added_latency), "T",
     "predict how long the work would take if every call took T longer, such as 10ms or -500us"},
    {"concurrency", OPTION_FLAG, FIELD(concurrency),
     .help =
         "estimate the highest rate at which the calls can be replayed, for each order and window"},
    {"window", OPTION_COUNT, FIELD(window), "N", "estimate that rate only for this window", NULL, 1,
     1 << 22},
    {"latency", OPTION_TIME, FIELD(latency), "T",
     "estimate it for a server that takes T for every call", NULL, 1, 1e12},
    {0},
};

static const OptionGroup groups[] = {
    {options, 0}, {output_options, FIELD(output)}, {output_report_options, FIELD(output)}, {0}};

static void add_lists(json_t *document, const Summary *summary, const TraceStats *stats)
{
    json_t *by_op = json_object();
    json_t *side_by_op = json_object();
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        if (summary->calls_by_op[op])
            json_object_set_new(op_is_side(op) ? side_by_op : by_op, op_name(op),
                                json_pack("{s:o, s:o, s:o}", "count",
                                          json_count(summary->calls_by_op[op]), "errors",
                                          json_count(stats->errors[op]), "traced_latency_us",
                                          result_json_spread(&stats->by_op[op])));
    json_t *clients = json_array();
    for (size_t i = 0; i < summary->clients.count; i++)
        json_array_append_new(clients, json_pack("{s:o, s:o}", "address",
                                                 json_safe(summary->clients.items[i].text), "calls",
                                                 json_count(stats->by_client[i])));
    json_t *servers = json_array();
    ARRAY_EACH(server, &summary->servers)
        json_array_append_new(servers, json_safe(server->text));
    json_t *versions = json_object();
    for (Version version = VERSION_SMB2; version <= VERSION_4_2; version++)
        if (stats->by_version[version])
            json_object_set_new(versions, version_name(version),
                                json_count(stats->by_version[version]));
    json_object_update_new(document, json_pack("{s:o, s:o, s:o, s:o, s:o}", "by_op", by_op,
                                               "side_by_op", side_by_op, "clients", clients,
                                               "servers", servers, "calls_by_version", versions));
}

static json_t *document_of(const Plan *traces, const TraceStats *stats)
{
    json_t *document = output_document("info");
    json_t *loads = json_array();
    Summary summary = {0};
    uint64_t file_size = 0;
    for (size_t i = 0; i < traces->load_count; i++) {
        json_array_append_new(loads, result_json_load(traces->loads[i]));
        trace_summary_join(&summary, traces->loads[i]->summary, i == 0);
        file_size += CONTAINER_OF(traces->loads[i], Trace, load)->file_size;
    }
    trace_summary_add(document, &summary);
    json_object_update_new(
        document,
        json_pack("{s:o, s:o, s:o, s:o, s:o, s:o, s:{s:o}}", "loads", loads, "trace_bytes",
                  json_count(file_size), "bytes_read", json_count(stats->bytes_read),
                  "bytes_written", json_count(stats->bytes_written), "traced_latency_us",
                  result_json_spread(&stats->latency), "timeline",
                  result_json_timeline(&stats->timeline, summary.duration), "buckets",
                  "traced_latency_us", result_json_buckets(&stats->latency)));
    add_lists(document, &summary, stats);
    run_time_name_loads(field(document, "clients"), traces);
    summary_free(&summary);
    if (stats->simulations.count > 0)
        json_object_set_new(document, "concurrency", json_array());
    ARRAY_EACH(simulation, &stats->simulations)
        json_array_append_new(
            json_object_get(document, "concurrency"),
            json_pack("{s:s, s:o, s:f, s:f, s:o}", "order", order_name(simulation->order), "window",
                      json_count(simulation->window), "ops_per_s", simulation->ops_per_s,
                      "mean_in_flight", simulation->mean_in_flight, "most_in_flight",
                      json_count(simulation->most_in_flight)));
    return document;
}

static bool parse_added_latency(const char *text, Nanos *time, Error *error)
{
    if (!units_parse_time(text + (*text == '-' || *text == '+'), time))
        return error_set(
            error, "--added-latency takes a time with its unit, such as 10ms or -500us, not \"%s\"",
            text_safe(text).text);
    *time = *text == '-' ? -*time : *time;
    return true;
}

static bool add_prediction(json_t *document, const Plan *traces, Nanos added_latency, Error *error)
{
    Result *result = NEW(Result);
    uint64_t too_quick;
    bool predicted = simulation_run_time(traces, added_latency, result, &too_quick, error);
    if (predicted) {
        json_t *prediction = json_pack(
            "{s:f, s:f, s:o}", "added_latency_s", clock_seconds(added_latency), "elapsed_s",
            clock_seconds(result->elapsed), "calls_at_zero", json_count(too_quick));
        result_json_add_run_time(prediction, result);
        document_set(document, "predicted_elapsed_s", clock_seconds(result->elapsed));
        json_object_set_new(document, "prediction", prediction);
        run_time_name_loads(field(prediction, "by_client"), traces);
        predicted = run_time_add_range(prediction, traces, added_latency, error);
        json_object_set(document, "elapsed_range_s", field(prediction, "elapsed_range_s"));
    }
    free(result);
    return predicted;
}

static bool report(const InfoSettings *settings, const Plan *traces, const TraceStats *stats,
                   Nanos added_latency, Error *error)
{
    FILE *out = output_text_stream(&settings->output);
    json_t *document = document_of(traces, stats);
    if (settings->latency)
        document_set(document, "simulated_latency_s", clock_seconds(settings->latency));
    if (!profile_add(document, traces, error) ||
        (settings->added_latency && !add_prediction(document, traces, added_latency, error))) {
        json_decref(document);
        return false;
    }
    if (out)
        info_text(out, document);
    for (size_t i = 0; out && i < traces->load_count; i++) {
        fputc('\n', out);
        if (traces->load_count > 1)
            fprintf(out, "%s:\n", text_safe(traces->loads[i]->name).text);
        trace_input_print_account(out, traces->loads[i]->summary);
    }
    return output_write(&settings->output, document, error);
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    const InfoSettings *settings = context;
    bool simulates = settings->concurrency || settings->window || settings->latency;
    Nanos added_latency = 0;
    if (settings->added_latency &&
        !parse_added_latency(settings->added_latency, &added_latency, error))
        return EXIT_USAGE;
    Plan traces = {0};
    bool opened = output_check(&settings->output, operands, error) &&
                  trace_set_open(&traces, operands, settings->output.quiet, error);
    TraceStats *stats = opened ? trace_stats_take(&traces, error) : NULL;
    bool done = stats &&
                (!simulates || trace_stats_simulate(stats, &traces, (uint32_t)settings->window,
                                                    settings->latency, error)) &&
                report(settings, &traces, stats, added_latency, error);
    trace_stats_free(stats);
    trace_set_close(&traces);
    return done ? EXIT_DONE : EXIT_FAILED;
}

static const Command info = {
    .name = "info",
    .rank = 20,
    .operands = "TRACE...",
    .least_operands = 1,
    .most_operands = ANY_NUMBER,
    .summary = "show what a trace holds",
    .description =
        "Shows what kind of load a trace is: its rate over time, its sizes, its heaviest files, "
        "users and clients, and what a cache would serve. Also shows its operations and traced "
        "latencies, the initial image that it needs, and how good its capture was. Several traces "
        "count as one load, in which they all start together.",
    .example = "nfsplay info site.feut --concurrency",
    .groups = groups,
    .settings_size = sizeof(InfoSettings),
    .run = run,
};

REGISTER_COMMAND(info)
