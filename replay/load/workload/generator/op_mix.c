#include "replay/load/workload/generator/op_mix.h"

static void split(Deck *deck, Op op, Action action, double share)
{
    deck->shares[action] = share;
    deck->shares[op] = MAX(deck->shares[op] - share, 0);
}

Deck deck_new(const Workload *workload)
{
    Deck deck = {0};
    Mix mix = workload_mix(workload);
    memcpy(deck.shares, mix.shares, sizeof mix.shares);
    split(&deck, OP_LOOKUP, ACTION_MISS, mix.shares[OP_LOOKUP] * mix.failed_lookups);
    split(&deck, OP_SETATTR, ACTION_TRUNCATE, mix.shares[OP_SETATTR] * workload->truncations);
    split(&deck, OP_READ, ACTION_READ_SEQUENTIAL,
          mix.shares[OP_READ] * workload->reads[PATTERN_SEQUENTIAL]);
    split(&deck, OP_WRITE, ACTION_WRITE_SEQUENTIAL,
          mix.shares[OP_WRITE] * workload->writes[PATTERN_SEQUENTIAL]);
    split(&deck, OP_WRITE, ACTION_APPEND, mix.shares[OP_WRITE] * workload->writes[PATTERN_APPEND]);
    split(&deck, OP_OPEN, ACTION_OPEN_BY_HANDLE,
          mix.shares[OP_OPEN] * workload->opens[OPEN_BY_HANDLE]);
    split(&deck, OP_OPEN, ACTION_OPEN_CREATING,
          mix.shares[OP_OPEN] * workload->opens[OPEN_CREATING]);
    for (size_t action = 0; action < ACTION_COUNT; action++) {
        deck.credit[action] = 0.5;
        deck.has_side_calls |= op_is_side((Op)action) && deck.shares[action] > 0;
    }
    return deck;
}

static void refill(Deck *deck)
{
    for (size_t action = 0; action < ACTION_COUNT; action++) {
        if (op_is_side((Op)action))
            continue;
        deck->credit[action] += deck->shares[action] * DECK_CARDS;
        size_t count = (size_t)deck->credit[action];
        deck->credit[action] -= (double)count;
        memset(deck->cards + deck->left, (int)action, count);
        deck->left += count;
    }
}

Action deck_deal(Deck *deck, Random *random)
{
    for (;;) {
        if (deck->left == 0)
            refill(deck);
        size_t place = (size_t)random_below(random, deck->left);
        Action action = deck->cards[place];
        deck->cards[place] = deck->cards[--deck->left];
        for (Op op = OP_ACL_NULL; deck->has_side_calls && op_is_side(op); op++)
            deck->credit[op] += deck->shares[op];
        if (deck->advanced[action] == 0)
            return action;
        deck->advanced[action]--;
    }
}

bool deck_take_side_call(Deck *deck, Action *action)
{
    for (Op op = OP_ACL_NULL; deck->has_side_calls && op_is_side(op); op++) {
        if (deck->credit[op] >= 1) {
            deck->credit[op]--;
            *action = (Action)op;
            return true;
        }
    }
    return false;
}
