/* Objects that come and go, and are picked by weight in O(log n).
 *
 * This is the Fstress paper's heap of partial sums, made sixteen wide so that a pick among a
 * million touches five nodes. A weight belongs to a slot, not to its object: whoever fills a
 * vacated slot inherits it, so that the popularities keep their distribution under any churn. */
#pragma once

#include "base/random.h"
#include "replay/load/workload/distribution.h"
#include "traceformat/record.h"

enum { POOL_LEVELS = 8 }; /* 16^8 slots cover every ObjectId */

/* All zeros is an empty pool of equally popular objects. */
typedef struct Pool {
    ARRAY(ObjectId) members;
    const Distribution *popularity; /* NULL when all are equal: then there are no weights */
    ARRAY(float) weights;           /* may outnumber the members */
    ARRAY(double) sums[POOL_LEVELS];
} Pool;

Pool pool_weighted(const Distribution *popularity);
/* Draws the weights of the next `count` members together, so that they fit the distribution as
 * closely as that many can. */
void pool_expect(Pool *pool, size_t count, Random *random);
void pool_add(Pool *pool, ObjectId object, Random *random);
/* Deals out the weights from slot `first` on anew: the higher a member's key, the higher its
 * weight. */
typedef int64_t PoolKey(void *context, ObjectId object);
void pool_rank(Pool *pool, size_t first, PoolKey *key, void *context);
/* Returns the slot's object, and moves the last member there. */
ObjectId pool_take(Pool *pool, size_t slot);
/* The pool must not be empty. If every weight is 0, all count the same. */
ObjectId pool_pick(const Pool *pool, Random *random);
void pool_free(Pool *pool);

static inline size_t pool_count(const Pool *pool)
{
    return pool->members.count;
}

static inline size_t pool_any_slot(const Pool *pool, Random *random)
{
    return (size_t)random_below(random, pool->members.count);
}

static inline bool pool_can_pick(const Pool *pool, size_t slot)
{
    return !pool->popularity || pool->weights.items[slot] > 0;
}
