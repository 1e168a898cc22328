/* Results with one label are runs of one server, and are compared as rounds are. Where a server has
 * only one, nothing shows how its runs vary. The interval then comes from the variation within the
 * runs, and from an allowance for what differs between any two. */
#include "tools/search/saved_comparison.h"

#include <math.h>

#include "base/text.h"
#include "replay/result/steadiness.h"
#include "tools/cli/requirements.h"
#include "tools/report/mount_report.h"
#include "tools/report/report.h"
#include "tools/report/result_json.h"
#include "tools/report/wire_report.h"
#include "tools/report/workload_report.h"
#include "tools/search/comparison_json.h"
#include "tools/search/trial_json.h"

#define RUN_TO_RUN 1.15
#define SHORT_RUN_TO_RUN 2.0
#define SHORT_RUN_S 0.5
enum { STRETCHES = 10 };

typedef struct Saved {
    json_t *runs[SERVER_LIMIT]; /* an array of documents for each server */
    Comparison comparison;
    RoundFigures margins[SERVER_LIMIT];
    double percentile;
} Saved;

static bool is_peak(const json_t *run)
{
    return field_is(run, "kind", "peak");
}

static bool differs(const json_t *a, const json_t *b, const char *path)
{
    if (json_is_number(field(a, path))) /* a tool may have saved 1.0 as 1 */
        return field_number(a, path) != field_number(b, path);
    return (field(a, path) || field(b, path)) && !json_equal(field(a, path), field(b, path));
}

/* The first thing in which the loads differ, or NULL. */
static const char *load_difference(const json_t *first, const json_t *run)
{
    static const char *const paths[] = {"kind",
                                        "settings.speed",
                                        "settings.copies",
                                        "settings.order",
                                        "settings.loop",
                                        "settings.max_gap_s",
                                        "threshold_ms",
                                        "percentile",
                                        "postmark.settings",
                                        "headroom.slowdown"};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        if (differs(first, run, paths[i]))
            return paths[i];
    if (!field(first, "critical_path") != !field(run, "critical_path"))
        return "settings.pace";
    json_t *parameters = field(first, "workload.parameters");
    JSON_EACH_KEY(key, parameters)
        if (strcmp(key, "description") != 0 &&
            differs(parameters, field(run, "workload.parameters"), key))
            return key;
    if (json_object_size(parameters) != json_object_size(field(run, "workload.parameters")))
        return "workload.parameters";
    if (parameters || field_is(first, "kind", "postmark"))
        return NULL;
    if (json_array_size(field(first, "loads")) != json_array_size(field(run, "loads")))
        return "loads";
    /* Each release prepares a capture in its own way, and so gives it another checksum. */
    const char *mark = differs(first, run, "nfsplay_version") ? "name" : "checksum";
    JSON_EACH(load, field(first, "loads"))
        if (differs(load, json_array_get(field(run, "loads"), load_index), mark) ||
            differs(load, json_array_get(field(run, "loads"), load_index), "parameters"))
            return "loads";
    return NULL;
}

static bool check_results(const json_t *runs, const TextList *paths, Error *error)
{
    JSON_EACH(run, runs) {
        const SafeText path = text_safe(paths->items[run_index]);
        if (!field(run, "latency_us") && !is_peak(run))
            return error_set(error, "%s is not a result of replay, run, postmark or peak",
                             path.text);
        const char *difference = load_difference(json_array_get(runs, 0), run);
        if (difference)
            return error_set(error, "%s is not of the same load as %s: they differ in \"%s\"",
                             path.text, text_safe(paths->items[0]).text,
                             text_safe(difference).text);
    }
    return true;
}

/* Results that all have one label are of one server at different times. */
static bool group_by_name(Saved *saved, const json_t *runs, const json_t *names, Error *error)
{
    Comparison *comparison = &saved->comparison;
    bool has_labels = true;
    bool labels_differ = false;
    JSON_EACH(run, runs) {
        has_labels &= *field_text(run, "label") != '\0';
        labels_differ |= differs(run, json_array_get(runs, 0), "label");
    }
    bool by_label = has_labels && labels_differ;
    JSON_EACH(run, runs) {
        const char *name =
            by_label ? field_text(run, "label") : field_text(json_array_get(names, run_index), "");
        size_t server = by_label ? 0 : comparison->servers;
        while (server < comparison->servers && strcmp(comparison->labels[server], name) != 0)
            server++;
        if (server == SERVER_LIMIT) {
            error_set(error, "these are results of more than %d servers", SERVER_LIMIT);
            return error_hint(error, "Runs of one server need the same --label.");
        }
        if (server == comparison->servers) {
            comparison->labels[comparison->servers++] = name;
            saved->runs[server] = json_array();
        }
        JSON_EACH(earlier, saved->runs[server])
            if (json_equal(earlier, run))
                return error_set(
                    error, "a result of %s is given twice, and would count as two runs", name);
        json_array_append(saved->runs[server], field(run, ""));
    }
    return true;
}

static bool is_timed(const json_t *run)
{
    return isfinite(field_number(run, "scheduled_s"));
}

static const json_t *calls_of(const json_t *run, Op op)
{
    return op_name(op) ? field(field(run, op_is_side(op) ? "side_by_op" : "by_op"), op_name(op))
                       : NULL;
}

static RoundFigures figures_of(const json_t *run, double percentile)
{
    RoundFigures figures = {0};
    double *values = figures.values;
    if (is_peak(run)) {
        figures.is_bound = json_is_true(field(run, "lower_bound"));
        values[METRIC_THROUGHPUT] = field_number(run, "peak_ops_per_s");
        return figures;
    }
    for (Op op = 0; op < OP_COUNT; op++)
        values[op] = result_json_statistic(calls_of(run, op), "latency_us", percentile) / 1000;
    values[METRIC_LATENCY] = result_json_statistic(run, "latency_us", percentile) / 1000;
    bool is_held_back = field_is(run, "limited_by", "generator");
    /* PostMark's rate is that of its own processes, and makes no claim to be a capacity. */
    figures.is_bound =
        is_held_back || (field_is(run, "limited_by", "dependencies") && !field(run, "postmark"));
    if (!field(run, "critical_path") && !is_timed(run))
        values[METRIC_THROUGHPUT] = field_number(run, "ops_per_s");
    else if (field(run, "critical_path") && !is_held_back)
        values[METRIC_RUN_TIME] =
            field_number(run, "slowdown") > 0 ? field_number(run, "elapsed_s") : NAN;
    else if (!is_held_back)
        values[METRIC_RESPONSE] = result_json_statistic(run, "response_us", percentile) / 1000;
    return figures;
}

/* Stretches by calls, so that those of two replays are the same parts of the trace. */
static void cut_into_stretches(const json_t *run, RoundFigures stretches[STRETCHES])
{
    Timeline timeline;
    Nanos elapsed;
    double calls = (double)result_json_read_timeline(run, &timeline, &elapsed) / STRETCHES;
    for (int i = 0; i < STRETCHES; i++) {
        const Stretch stretch = timeline_stretch(&timeline, elapsed, i * calls, (i + 1) * calls);
        double *values = stretches[i].values;
        values[METRIC_LATENCY] = stretch.latency;
        values[METRIC_RESPONSE] = stretch.latency + stretch.lateness;
        values[METRIC_THROUGHPUT] = values[METRIC_RUN_TIME] = stretch.length;
    }
}

static double relative_error(const json_t *run, Op op)
{
    const json_t *calls = calls_of(run, op);
    return field_number(calls, "latency_us.stddev") / field_number(calls, "latency_us.mean") /
           sqrt(field_number(calls, "count"));
}

static double peak_margin(const json_t *run)
{
    return log(field_number(run, "interval.1") / field_number(run, "interval.0")) / 2;
}

static RoundFigures margins_between(const json_t *first, const json_t *run, double confidence)
{
    RoundFigures margins = {0};
    bool is_short =
        fmin(field_number(first, "elapsed_s"), field_number(run, "elapsed_s")) < SHORT_RUN_S;
    double allowance = log(is_short ? SHORT_RUN_TO_RUN : RUN_TO_RUN);
    if (is_peak(run)) {
        margins.values[METRIC_THROUGHPUT] =
            hypot(allowance, hypot(peak_margin(first), peak_margin(run)));
        return margins;
    }
    RoundFigures stretches[2][STRETCHES];
    cut_into_stretches(first, stretches[0]);
    cut_into_stretches(run, stretches[1]);
    for (Metric metric = METRIC_LATENCY; metric < METRIC_COUNT; metric++) {
        /* The error of a ratio of sums, in which a stretch counts by its share. */
        double sums[2] = {0, 0};
        for (int i = 0; i < 2 * STRETCHES; i++)
            sums[i % 2] += stretches[i % 2][i / 2].values[metric] / STRETCHES;
        Sample gaps = {0};
        for (int i = 0; i < STRETCHES; i++)
            sample_add(&gaps, stretches[1][i].values[metric] / sums[1] -
                                  stretches[0][i].values[metric] / sums[0]);
        const Interval interval = sample_interval(&gaps, confidence);
        margins.values[metric] = hypot(allowance, (interval.high - interval.low) / 2);
    }
    for (Op op = 0; op < OP_COUNT; op++)
        margins.values[op] = margins.values[METRIC_LATENCY] +
                             3 * hypot(relative_error(first, op), relative_error(run, op));
    return margins;
}

/* A server with more runs than there are rounds has several in each. */
static RoundFigures mean_figures(const Saved *saved, size_t server, size_t round)
{
    RoundFigures mean = {0};
    double count = 0;
    for (size_t i = round; i < json_array_size(saved->runs[server]);
         i += saved->comparison.rounds) {
        const RoundFigures figures =
            figures_of(json_array_get(saved->runs[server], i), saved->percentile);
        for (Metric metric = 0; metric < METRIC_COUNT; metric++)
            mean.values[metric] += log(figures.values[metric]);
        mean.is_bound |= figures.is_bound;
        count++;
    }
    for (Metric metric = 0; metric < METRIC_COUNT; metric++)
        mean.values[metric] = exp(mean.values[metric] / count);
    return mean;
}

static void take_readings(Saved *saved)
{
    Comparison *comparison = &saved->comparison;
    const json_t *first = json_array_get(saved->runs[0], 0);
    comparison->rounds = SIZE_MAX;
    for (size_t server = 0; server < comparison->servers; server++)
        comparison->rounds = MIN(comparison->rounds, json_array_size(saved->runs[server]));
    comparison->readings =
        memory_alloc(comparison->rounds * comparison->servers, sizeof(RoundFigures));
    comparison->is_paced = field(first, "critical_path") != NULL;
    comparison->has_think_time = workload_report_has_think_time(first);
    comparison->latency_is_queueing = !comparison->has_think_time && !is_peak(first) &&
                                      !is_timed(first) && !comparison->is_paced &&
                                      !field_is(first, "kind", "postmark");
    comparison->margins = comparison->rounds == 1 ? saved->margins : NULL;
    for (size_t server = 0; server < comparison->servers; server++) {
        for (size_t round = 0; round < comparison->rounds; round++)
            comparison->readings[round * comparison->servers + server] =
                mean_figures(saved, server, round);
        saved->margins[server] =
            margins_between(first, json_array_get(saved->runs[server], 0), comparison->confidence);
    }
}

static void add_run(json_t *document, Saved *saved, size_t server, size_t round)
{
    Comparison *comparison = &saved->comparison;
    json_t *run = json_deep_copy(json_array_get(saved->runs[server], round));
    const RoundFigures figures = figures_of(run, saved->percentile);
    comparison_add_trial(document, server, round, run, &figures);
    document_add_counts(document, "ops", field(run, "ops"));
    document_add_counts(document, "side_ops", field(run, "side_ops"));
    report_judge_older(run);
    if (json_is_false(field(run, "valid"))) {
        comparison->unsound |= 1U << server;
        document_doubt(document, "A result of %s is not valid. %s", comparison->labels[server],
                       text_safe(field_text(run, "invalid_because.0")).text);
    }
    if (field_is(run, "limited_by", "generator"))
        document_note(document, "nfsplay itself limited a run of %s, so only its latency counts.",
                      comparison->labels[server]);
    json_decref(run);
}

static void note_difference(json_t *document, const Saved *saved, const char *path)
{
    bool varies = false;
    for (size_t server = 0; server < saved->comparison.servers; server++)
        JSON_EACH(run, saved->runs[server])
            varies |= differs(json_array_get(saved->runs[0], 0), run, path);
    if (varies)
        document_note(document,
                      "The runs also differ in \"%s\", which may be the cause of a change.",
                      text_safe(path).text);
}

static void note_differences(json_t *document, const Saved *saved)
{
    static const char *const circumstances[] = {"nfs_version", "connections", "engines",
                                                "seed",        "client",      "nfsplay_version"};
    for (size_t i = 0; i < COUNT_OF(circumstances); i++)
        note_difference(document, saved, circumstances[i]);
    mount_report_note_unlike(document);
    wire_report_note_unlike(document);
    json_t *settings = json_object();
    for (size_t server = 0; server < saved->comparison.servers; server++)
        JSON_EACH(run, saved->runs[server])
            json_object_update(settings, field(run, "settings"));
    JSON_EACH_KEY(key, settings) {
        char path[64];
        snprintf(path, sizeof path, "settings.%s", key);
        note_difference(document, saved, path);
    }
    json_decref(settings);
}

static void add_server(json_t *document, Saved *saved, size_t server)
{
    const json_t *runs = saved->runs[server];
    for (size_t round = 0; round < json_array_size(runs); round++)
        add_run(document, saved, server, round);
    json_t *row =
        comparison_add_server(document, &saved->comparison, server, field_text(runs, "0.target"));
    double scale = field_number(row, "elapsed_s") / field_number(runs, "0.elapsed_s");
    json_object_set(row, "mount", field(runs, "0.mount"));
    wire_report_copy(row, field(runs, "0"));
    json_object_set(row, "headroom", field(runs, "0.headroom"));
    if (json_is_array(field(runs, "0.elapsed_range_s")) && isfinite(scale))
        json_object_set_new(
            row, "elapsed_range_s",
            interval_json((Interval){scale * field_number(runs, "0.elapsed_range_s.0"),
                                     scale * field_number(runs, "0.elapsed_range_s.1")}));
}

static bool report(Saved *saved, const OutputOptions *output, Error *error)
{
    const json_t *first = json_array_get(saved->runs[0], 0);
    json_t *document = output_document("compare");
    json_object_update_new(document, json_pack("{s:b, s:b, s:[], s:[], s:[]}", "complete", true,
                                               "saved", true, "notes", "servers", "trials"));
    json_object_set(document, "loads", field(first, "loads"));
    document_set(document, "percentile", saved->percentile > 0 ? 100 * saved->percentile : NAN);
    document_start_valid(document);
    for (size_t server = 0; server < saved->comparison.servers; server++)
        add_server(document, saved, server);
    note_differences(document, saved);
    comparison_conclude(document, &saved->comparison);
    if (saved->comparison.margins)
        document_note(document,
                      "One run does not show how a server's runs vary, so the intervals assume "
                      "%.0f%%, or a factor of %.0f for runs under %.1f s. To measure it, save "
                      "several runs of each server under its own --label.",
                      100 * (RUN_TO_RUN - 1), SHORT_RUN_TO_RUN, SHORT_RUN_S);
    FILE *text = output_text_stream(output);
    if (text)
        report_text(text, document);
    requirements_judge(&output->requirements, document, text);
    return output_write(output, document, error);
}

Exit saved_comparison_run(const TextList *paths, const OutputOptions *output, double confidence,
                          double percentile, Error *error)
{
    Saved saved = {.comparison = {.confidence = confidence, .is_saved = true},
                   .percentile = percentile};
    json_t *runs = json_array();
    json_t *names = json_array();
    bool done = output_check(output, paths, error) &&
                report_read(paths->items, paths->count, runs, names, error) &&
                check_results(runs, paths, error) && group_by_name(&saved, runs, names, error);
    if (done && output->labels.count > 0 && output->labels.count != saved.comparison.servers)
        done = error_set(error, "give a --label for each of the %zu servers, or none",
                         saved.comparison.servers);
    for (size_t i = 0; done && i < output->labels.count; i++)
        saved.comparison.labels[i] = output->labels.items[i];
    if (done) {
        take_readings(&saved);
        done = report(&saved, output, error);
    }
    for (size_t server = 0; server < saved.comparison.servers; server++)
        json_decref(saved.runs[server]);
    free(saved.comparison.readings);
    json_decref(runs);
    json_decref(names);
    return done ? EXIT_DONE : EXIT_FAILED;
}
