#include "replay/result/validity.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/units.h"

static PRINTF_LIKE(2) void doubt(Doubts *doubts, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(doubts->reasons[doubts->count++], sizeof doubts->reasons[0], format, arguments);
    va_end(arguments);
}

/* Upkeep is nfsplay's own business, and NFSv3 has nothing to close. */
static uint64_t needless_calls(const Result *result)
{
    uint64_t closes =
        result->by_op[OP_CLOSE].counts.skipped + result->by_op[OP_OPEN_DOWNGRADE].counts.skipped;
    return result->skips[SKIP_UPKEEP] + result->fidelity.side_calls_retried +
           (result->version == VERSION_3 ? closes : 0);
}

Version validity_version_needed(const Result *result)
{
    Version needed = VERSION_ANY;
    for (Op op = OP_UNKNOWN + 1; op < OP_COUNT && result->skips[SKIP_NO_EQUIVALENT] > 0; op++)
        if (result->by_op[op].counts.skipped > 0 && !op_is_upkeep(op))
            needed = op >= OP_ALLOCATE ? VERSION_4_2 : VERSION_4_1;
    return needed > result->version ? needed : VERSION_ANY;
}

static double share_of_calls(const Result *result, uint64_t count)
{
    uint64_t all = op_counts_total(&result->ops) + op_counts_total(&result->side_ops);
    return (double)count / (double)MAX(all - needless_calls(result), 1);
}

double validity_wrong_share(const Result *result)
{
    uint64_t wrong =
        result->ops.mismatched + result->side_ops.mismatched + result->skips[SKIP_MISSING_OBJECT];
    uint64_t cut_off = result->skips[SKIP_CUT_OFF] + result->fidelity.side_calls_cut_off;
    /* Calls that never had their turn must not make the wrong ones look few. */
    return wrong > 0 ? share_of_calls(result, wrong) / (1 - share_of_calls(result, cut_off)) : 0;
}

Doubts validity_doubts(const Result *result)
{
    Doubts doubts = {0};
    uint64_t failed = result->ops.failed + result->side_ops.failed;
    double mismatched =
        share_of_calls(result, result->ops.mismatched + result->side_ops.mismatched);
    double skipped = share_of_calls(result, result->ops.skipped + result->side_ops.skipped -
                                                needless_calls(result));
    if (result->wrong_answers.count > 0)
        doubt(&doubts, "The server gave wrong answers: %s.",
              units_count(result->wrong_answers.count).text);
    if (result->server_silent)
        doubt(&doubts, "The server went silent.");
    else if (failed > 0)
        doubt(&doubts, "The server never answered %s of the calls.", units_count(failed).text);
    if (!result->complete)
        doubt(&doubts, "The run was cut short.");
    if (mismatched > MOST_WRONG_SHARE)
        doubt(&doubts, "%.1f%% of the calls got an unexpected answer.", 100 * mismatched);
    if (skipped > MOST_SKIPPED_SHARE)
        doubt(&doubts, "%.1f%% of the calls were skipped%s.", 100 * skipped,
              2 * result->skips[SKIP_CUT_OFF] > result->ops.skipped
                  ? ", since the run fell behind and its time was up"
                  : "");
    if (doubts.count == 0 && result->ops.matched + result->side_ops.matched == 0)
        doubt(&doubts, "No call was measured.");
    return doubts;
}
