#include "replay/load/workload/generator/sfs_rules.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/units.h"
#include "replay/load/workload/generator/op_mix.h"

#define MIX_TOLERANCE 0.015
#define UNANSWERED_LIMIT 0.01
#define LEAST_PHASE (5 * MINUTE) /* of the warm-up, and of the measurement */
#define RESPONSE_LIMIT (40 * MILLISECOND)

static PRINTF_LIKE(2) void add_fault(SfsVerdict *verdict, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(verdict->faults[verdict->fault_count++], sizeof verdict->faults[0], format,
              arguments);
    va_end(arguments);
}

static double share(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}

static double sent(const OpCounts *counts)
{
    return (double)(op_counts_total(counts) - counts->skipped);
}

/* What the target has no call for, such as a close over NFSv3, is left out of the mix. */
Op mix_find_miss(const Workload *workload, const OpCounts by_op[OP_COUNT], uint32_t copies,
                 MixRow rows[OP_COUNT])
{
    const Mix mix = workload_mix(workload);
    double calls = 0;
    double played = 0; /* of the mix */
    for (Op op = 0; op < OP_COUNT; op++) {
        bool left_out = sent(&by_op[op]) == 0 && by_op[op].skipped > 0 && op >= OP_V3_COUNT;
        rows[op].target = left_out ? 0 : mix.shares[op];
        calls += op_is_side(op) ? 0 : sent(&by_op[op]);
        played += op_is_side(op) ? 0 : rows[op].target;
    }
    /* A run ends within a batch, or just after a burst. */
    double slack =
        copies * (MIX_BATCH / 2.0 + (double)(workload->read_ahead + workload->write_behind));
    double most = MAX(MIX_TOLERANCE, slack / MAX(calls, 1));
    Op worst = OP_COUNT;
    for (Op op = 0; op < OP_COUNT; op++) {
        rows[op] = (MixRow){share(rows[op].target, played), share(sent(&by_op[op]), calls)};
        if (!op_is_side(op) && fabs(rows[op].achieved - rows[op].target) > most) {
            most = fabs(rows[op].achieved - rows[op].target);
            worst = op;
        }
    }
    return worst;
}

static void judge_mix(SfsVerdict *verdict)
{
    const MixRow *worst = verdict->rows;
    for (const MixRow *row = verdict->rows; row < verdict->rows + OP_COUNT; row++)
        if (fabs(row->achieved - row->target) > fabs(worst->achieved - worst->target))
            worst = row;
    if (fabs(worst->achieved - worst->target) > MIX_TOLERANCE)
        add_fault(verdict, "%s was %.1f%% of the calls, more than %.1f points from %.1f%%",
                  op_name((Op)(worst - verdict->rows)), 100 * worst->achieved, 100 * MIX_TOLERANCE,
                  100 * worst->target);
}

static void judge_answers(SfsVerdict *verdict, const Result *result)
{
    double total = (double)op_counts_total(&result->ops);
    double unanswered = share((double)(result->ops.failed + result->ops.skipped), total);
    double wrong = share((double)result->ops.mismatched, total);
    Nanos response = (Nanos)histogram_mean(&result->response);
    if (unanswered >= UNANSWERED_LIMIT)
        add_fault(verdict, "%.1f%% of the calls were skipped or never answered", 100 * unanswered);
    if (wrong >= UNANSWERED_LIMIT)
        add_fault(verdict, "%.1f%% of the calls met an unexpected error", 100 * wrong);
    if (response > RESPONSE_LIMIT)
        add_fault(verdict, "the mean response time was %s, above %s", units_time(response).text,
                  units_time(RESPONSE_LIMIT).text);
    if (!result->complete)
        add_fault(verdict, "the run was cut short");
}

SfsVerdict sfs_verdict(const Workload *workload, const TrialPlan *stage, const Result *result)
{
    SfsVerdict verdict = {0};
    Mix mix = workload_mix(workload);
    for (Op op = 0; op < OP_COUNT; op++)
        verdict.rows[op] =
            (MixRow){.target = mix.shares[op],
                     .achieved = share(sent(&result->by_op[op].counts), sent(&result->ops)),
                     .time_share = share(result->by_op[op].latency.sum, result->latency.sum)};
    if (workload->rules != RULES_SFS)
        return verdict;
    judge_mix(&verdict);
    judge_answers(&verdict, result);
    if (stage->warmup < LEAST_PHASE || stage->duration < LEAST_PHASE)
        add_fault(&verdict, "it needs --warmup 5m and --duration 5m");
    if (stage->rate == SPEED_MAX || workload->data_per_rate == 0)
        add_fault(&verdict, "the file set was not sized by the load");
    if (workload->overridden)
        add_fault(&verdict, "--%s changed the workload", workload->overridden);
    return verdict;
}
