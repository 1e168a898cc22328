/* Draws actions from shuffled batches that each hold the mix. Independent draws would miss a 27%
 * share by 0.14 points over 100,000 calls; batches keep every count within a few calls of its due,
 * however long the run. */
#pragma once

#include "base/random.h"
#include "replay/load/workload/workload.h"

/* An Op in its plain form (I/O at random places), or one of these. */
typedef enum Action {
    ACTION_MISS = OP_COUNT, /* a lookup that fails */
    ACTION_TRUNCATE,
    ACTION_OPEN_BY_HANDLE,
    ACTION_OPEN_CREATING,
    ACTION_READ_SEQUENTIAL,
    ACTION_WRITE_SEQUENTIAL,
    ACTION_APPEND,
    ACTION_COUNT,
} Action;

enum { MIX_BATCH = 100 }; /* on average: fractions of an action carry over to the next */

typedef struct OpMix {
    double shares[ACTION_COUNT];
    double credit[ACTION_COUNT];
    uint32_t advanced[ACTION_COUNT]; /* played early, and passed over when they are drawn */
    uint8_t actions[MIX_BATCH + ACTION_COUNT];
    size_t left;
    bool has_side_calls;
} OpMix;

OpMix op_mix_new(const Workload *workload);
Action op_mix_draw(OpMix *op_mix, Random *random);
/* Side calls are in no batch: they fall due as the others are drawn. False if none is due. */
bool op_mix_take_side_call(OpMix *op_mix, Action *action);

/* Whether there are empty files to write: those that it creates, or the spare ones that it removes.
 */
static inline bool op_mix_supplies_files(const OpMix *op_mix)
{
    const double *shares = op_mix->shares;
    return shares[OP_CREATE] + shares[ACTION_OPEN_CREATING] + shares[OP_REMOVE] > 0;
}
