#include "replay/load/workload/generator/pool.h"

#include <math.h>

enum { FANOUT = 16 };

Pool pool_weighted(const Distribution *popularity)
{
    return (Pool){.popularity = distribution_is_even(popularity) ? NULL : popularity};
}

void pool_expect(Pool *pool, size_t count, Random *random)
{
    const Distribution *popularity = pool->popularity;
    size_t first = pool->weights.count;
    size_t end = pool->members.count + count;
    if (!popularity || end <= first)
        return;
    ARRAY_RESERVE(&pool->weights, end);
    pool->weights.count = end;
    float *weights = pool->weights.items + first;
    for (size_t i = 0; i < end - first; i++) {
        double position = ((double)i + random_unit(random)) / (double)(end - first);
        double weight = popularity->exponent > 0
                            ? pow((double)(first + i + 1), -popularity->exponent)
                            : distribution_value(popularity, position);
        /* Shuffled as they come, or the popular objects would lie side by side on the server. */
        size_t place = (size_t)random_below(random, i + 1);
        weights[i] = place < i ? weights[place] : 0;
        weights[place] = (float)weight;
    }
}

static size_t nodes_above(size_t count)
{
    return (count + FANOUT - 1) / FANOUT;
}

/* Level 0 is the weights, and level n is sums[n - 1]. */
static double weight_at(const Pool *pool, size_t level, size_t index)
{
    return level == 0 ? (double)pool->weights.items[index] : pool->sums[level - 1].items[index];
}

static size_t count_at(const Pool *pool, size_t level)
{
    return level == 0 ? pool->members.count : pool->sums[level - 1].count;
}

/* Sums are added up afresh, never adjusted, so that rounding errors cannot pile up. */
static void update_sums(Pool *pool, size_t slot)
{
    for (size_t level = 0; pool->popularity && level < POOL_LEVELS; level++) {
        size_t count = count_at(pool, level);
        slot /= FANOUT;
        double sum = 0;
        for (size_t i = slot * FANOUT; i < MIN(count, (slot + 1) * FANOUT); i++)
            sum += weight_at(pool, level, i);
        ARRAY_RESERVE(&pool->sums[level], slot + 1);
        pool->sums[level].items[slot] = sum;
        pool->sums[level].count = nodes_above(count);
    }
}

void pool_add(Pool *pool, ObjectId object, Random *random)
{
    pool_expect(pool, 1, random);
    ARRAY_PUSH(&pool->members, object);
    update_sums(pool, pool->members.count - 1);
}

typedef struct Ranking {
    PoolKey *key;
    void *context;
} Ranking;

static int compare_members(const void *a, const void *b, void *context)
{
    const Ranking *ranking = context;
    ObjectId first = *(const ObjectId *)a;
    ObjectId second = *(const ObjectId *)b;
    int64_t difference =
        ranking->key(ranking->context, first) - ranking->key(ranking->context, second);
    if (difference == 0)
        return hash_mix(first) < hash_mix(second) ? -1 : first != second;
    return difference < 0 ? -1 : 1;
}

static int compare_weights(const void *a, const void *b)
{
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

void pool_rank(Pool *pool, size_t first, PoolKey *key, void *context)
{
    size_t count = pool->members.count - first;
    if (!pool->popularity || count == 0)
        return;
    qsort_r(pool->members.items + first, count, sizeof(ObjectId), compare_members,
            &(Ranking){key, context});
    qsort(pool->weights.items + first, count, sizeof(float), compare_weights);
    for (size_t slot = first; slot < pool->members.count; slot++)
        update_sums(pool, slot);
}

ObjectId pool_take(Pool *pool, size_t slot)
{
    ObjectId object = pool->members.items[slot];
    pool->members.items[slot] = pool->members.items[--pool->members.count];
    update_sums(pool, pool->members.count);
    return object;
}

/* Which of a node's children holds `*point`, which becomes relative to that child. */
static size_t descend(const Pool *pool, size_t level, size_t node, double *point)
{
    size_t chosen = node * FANOUT;
    size_t end = MIN(count_at(pool, level), chosen + FANOUT);
    for (size_t i = chosen; i < end; i++) {
        double weight = weight_at(pool, level, i);
        if (*point < weight)
            return i;
        *point -= weight;
        chosen = weight > 0 ? i : chosen; /* for when rounding carries the point past the end */
    }
    return chosen;
}

ObjectId pool_pick(const Pool *pool, Random *random)
{
    double total = pool->popularity ? weight_at(pool, POOL_LEVELS, 0) : 0;
    if (total == 0)
        return pool->members.items[pool_any_slot(pool, random)];
    size_t level = 0;
    while (count_at(pool, level) > 1)
        level++;
    double point = random_unit(random) * total;
    size_t node = 0;
    while (level-- > 0)
        node = descend(pool, level, node, &point);
    return pool->members.items[node];
}

void pool_free(Pool *pool)
{
    ARRAY_FREE(&pool->members);
    ARRAY_FREE(&pool->weights);
    for (size_t level = 0; level < POOL_LEVELS; level++)
        ARRAY_FREE(&pool->sums[level]);
}
