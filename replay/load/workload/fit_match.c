/* How well a fitted workload matches its trace. Both are measured in the same way. */
#include "replay/load/workload/fit.h"

#include <math.h>

#include "base/text_buffer.h"
#include "base/units.h"
#include "replay/load/workload/generator/synthetic.h"

/* Within these, a figure counts as matched: a ratio, and a difference of shares. */
#define CLOSE_RATIO 1.2
#define CLOSE_SHARE 0.1
#define CLOSE_MIX 0.02
enum { MOST_SAMPLED = 1000000 /* calls */ };

static Fit *measure_workload(const Fit *traced, const char *text, Error *error)
{
    char *copy = memory_strdup(text);
    Workload *workload = workload_parse("the workload", copy, NULL, error);
    free(copy);
    if (!workload)
        return NULL;
    double seconds = (double)MIN(traced->calls, MOST_SAMPLED) / workload->rate;
    const TrialPlan trial = {workload->rate, 0, (Nanos)(seconds * SECOND)};
    Synthetic *synthetic = synthetic_open(workload, 1, 1);
    Fit *fit = synthetic_plan_trial(synthetic, &trial, error)
                   ? fit_measure(synthetic_load(synthetic), error)
                   : NULL;
    synthetic_close(synthetic);
    workload_free(workload);
    return fit;
}

static void put_row(FILE *out, const char *name, Figure traced, Figure fitted, bool is_close)
{
    fprintf(out, "%-32s %10s %10s  %s\n", name, traced.text, fitted.text,
            is_close ? "close" : "differs");
}

static void put_amounts(FILE *out, const char *name, Figure (*spell)(uint64_t), double traced,
                        double fitted)
{
    if (traced > 0 || fitted > 0)
        put_row(out, name, spell((uint64_t)fmin(round(traced), 0x1p62)),
                spell((uint64_t)fmin(round(fitted), 0x1p62)),
                MAX(traced, fitted) <= CLOSE_RATIO * MIN(traced, fitted));
}

static Figure percent(double share)
{
    Figure figure;
    snprintf(figure.text, sizeof figure.text, "%.1f%%", 100 * share);
    return figure;
}

static double all_calls(const Fit *fit)
{
    double calls = 0;
    for (Op op = 0; op < OP_COUNT; op++)
        calls += (double)fit->by_op[op] + (double)fit->left_out[op];
    return calls;
}

/* The part of the trace's calls that the workload has in the same share. */
static void put_mix(FILE *out, const Fit *traced, const Fit *fitted)
{
    double shared = 0;
    for (Op op = 0; op < OP_COUNT; op++)
        shared += fmin((double)traced->by_op[op] / all_calls(traced),
                       (double)fitted->by_op[op] / all_calls(fitted));
    put_row(out, "Mix: calls in common", percent(1), percent(shared), shared >= 1 - CLOSE_MIX);
}

static double sum_of(const ValueCounts *counts)
{
    double sum = 0;
    for (size_t i = 0; i < VALUE_RANGES; i++)
        sum += counts->ranges[i].sum;
    return sum;
}

static double mean_of(const ValueCounts *counts)
{
    return sum_of(counts) / (double)MAX(counts->count, 1);
}

static void put_sequential(FILE *out, const char *name, const uint64_t *traced,
                           const uint64_t *fitted)
{
    const uint64_t *both[] = {traced, fitted};
    double shares[2];
    for (size_t i = 0; i < 2; i++) {
        double in_order = (double)both[i][PATTERN_SEQUENTIAL] + (double)both[i][PATTERN_APPEND];
        shares[i] = in_order / fmax(in_order + (double)both[i][PATTERN_RANDOM], 1);
    }
    if (traced[PATTERN_RANDOM] > 0 || shares[0] > 0)
        put_row(out, name, percent(shares[0]), percent(shares[1]),
                fabs(shares[0] - shares[1]) <= CLOSE_SHARE);
}

static void put_table(FILE *out, const Fit *traced, const Fit *fitted)
{
    /* The bytes are those of as many calls as the trace has. */
    double scale = (double)traced->calls / (double)fitted->calls;
    fprintf(out, "%-32s %10s %10s\n", "How well it matches", "Trace", "Workload");
    put_mix(out, traced, fitted);
    put_amounts(out, "Bytes read", units_size, sum_of(&traced->read_size),
                scale * sum_of(&fitted->read_size));
    put_amounts(out, "Bytes written", units_size, sum_of(&traced->write_size),
                scale * sum_of(&fitted->write_size));
    put_amounts(out, "Mean size of a read", units_size, mean_of(&traced->read_size),
                mean_of(&fitted->read_size));
    put_amounts(out, "Mean size of a write", units_size, mean_of(&traced->write_size),
                mean_of(&fitted->write_size));
    put_amounts(out, "Mean size of a file", units_size, mean_of(&traced->file_size),
                mean_of(&fitted->file_size));
    put_sequential(out, "Sequential share of reads", traced->reads, fitted->reads);
    put_sequential(out, "Sequential share of writes", traced->writes, fitted->writes);
    put_amounts(out, "Bursts: most calls in 100 ms", units_count, (double)traced->busiest,
                (double)fitted->busiest);
}

char *fit_match(const Fit *fit, const char *text, Error *error)
{
    Fit *fitted = measure_workload(fit, text, error);
    if (!fitted)
        return NULL;
    TextBuffer table;
    put_table(text_buffer_open(&table), fit, fitted);
    fit_free(fitted);
    return text_buffer_close(&table);
}
