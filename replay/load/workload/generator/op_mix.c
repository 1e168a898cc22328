#include "replay/load/workload/generator/op_mix.h"

static void split(OpMix *op_mix, Op op, Action action, double share)
{
    op_mix->shares[action] = share;
    op_mix->shares[op] = MAX(op_mix->shares[op] - share, 0);
}

OpMix op_mix_new(const Workload *workload)
{
    OpMix op_mix = {0};
    Mix mix = workload_mix(workload);
    memcpy(op_mix.shares, mix.shares, sizeof mix.shares);
    split(&op_mix, OP_LOOKUP, ACTION_MISS, mix.shares[OP_LOOKUP] * mix.failed_lookups);
    split(&op_mix, OP_SETATTR, ACTION_TRUNCATE, mix.shares[OP_SETATTR] * workload->truncations);
    split(&op_mix, OP_READ, ACTION_READ_SEQUENTIAL,
          mix.shares[OP_READ] * workload->reads[PATTERN_SEQUENTIAL]);
    split(&op_mix, OP_WRITE, ACTION_WRITE_SEQUENTIAL,
          mix.shares[OP_WRITE] * workload->writes[PATTERN_SEQUENTIAL]);
    split(&op_mix, OP_WRITE, ACTION_APPEND,
          mix.shares[OP_WRITE] * workload->writes[PATTERN_APPEND]);
    split(&op_mix, OP_OPEN, ACTION_OPEN_BY_HANDLE,
          mix.shares[OP_OPEN] * workload->opens[OPEN_BY_HANDLE]);
    split(&op_mix, OP_OPEN, ACTION_OPEN_CREATING,
          mix.shares[OP_OPEN] * workload->opens[OPEN_CREATING]);
    for (size_t action = 0; action < ACTION_COUNT; action++) {
        op_mix.credit[action] = 0.5;
        op_mix.has_side_calls |= op_is_side((Op)action) && op_mix.shares[action] > 0;
    }
    return op_mix;
}

static void refill(OpMix *op_mix)
{
    for (size_t action = 0; action < ACTION_COUNT; action++) {
        if (op_is_side((Op)action))
            continue;
        op_mix->credit[action] += op_mix->shares[action] * MIX_BATCH;
        size_t count = (size_t)op_mix->credit[action];
        op_mix->credit[action] -= (double)count;
        memset(op_mix->actions + op_mix->left, (int)action, count);
        op_mix->left += count;
    }
}

Action op_mix_draw(OpMix *op_mix, Random *random)
{
    for (;;) {
        if (op_mix->left == 0)
            refill(op_mix);
        size_t place = (size_t)random_below(random, op_mix->left);
        Action action = op_mix->actions[place];
        op_mix->actions[place] = op_mix->actions[--op_mix->left];
        for (Op op = OP_ACL_NULL; op_mix->has_side_calls && op_is_side(op); op++)
            op_mix->credit[op] += op_mix->shares[op];
        if (op_mix->advanced[action] == 0)
            return action;
        op_mix->advanced[action]--;
    }
}

bool op_mix_take_side_call(OpMix *op_mix, Action *action)
{
    for (Op op = OP_ACL_NULL; op_mix->has_side_calls && op_is_side(op); op++) {
        if (op_mix->credit[op] >= 1) {
            op_mix->credit[op]--;
            *action = (Action)op;
            return true;
        }
    }
    return false;
}
