#include <setjmp.h>
#include <stdarg.h>

#include "base/disk_hash.h"
#include "base/index.h"
#include "base/random.h"
#include "base/slab.h"

#include <cmocka.h>

enum { ITEMS = 3000 };

/* Many items share one, and some lie at the very end, so that searches wrap round. */
static uint32_t crowded_hash(uint32_t item)
{
    return item % 10 == 0 ? UINT32_MAX : (uint32_t)hash_mix(item / 3);
}

static IndexCell *find(const Index *index, uint32_t item)
{
    INDEX_EACH(cell, index, crowded_hash(item))
        if (cell->item == item)
            return cell;
    return NULL;
}

static bool keep_two_in_three(void *context, uint32_t item)
{
    bool *held = context;
    assert_true(held[item]);
    return held[item] = item % 3 != 0;
}

static void an_index_agrees_with_a_plain_array(void **state)
{
    (void)state;
    Index index = {0};
    bool held[ITEMS + 1] = {0};
    Random random = random_seeded(1);
    for (int step = 1; step <= 30000; step++) {
        uint32_t item = 1 + (uint32_t)random_below(&random, ITEMS);
        IndexCell *cell = find(&index, item);
        assert_int_equal(cell != NULL, held[item]);
        if (cell)
            index_remove(&index, cell);
        else
            index_add(&index, crowded_hash(item), item);
        held[item] = !held[item];
        if (step % 4000 == 0)
            index_sift(&index, keep_two_in_three, held);
    }
    assert_true(index.capacity < 2 * (size_t)ITEMS);
    index_free(&index);
}

static void a_slab_uses_a_block_again_and_clears_it(void **state)
{
    (void)state;
    Slab slab = {0};
    SlabRef refs[ITEMS];
    for (size_t i = 0; i < ITEMS; i++)
        memset(slab_at(&slab, refs[i] = slab_take(&slab, 1 + i)), (int)(i % 255 + 1), 1 + i);
    slab_give_back(&slab, refs[99], 100);
    assert_int_equal(slab_take(&slab, 100), refs[99]);
    for (size_t i = 0; i < ITEMS; i++) {
        const uint8_t *bytes = slab_at(&slab, refs[i]);
        assert_int_equal(bytes[0], i == 99 ? 0 : i % 255 + 1);
        assert_int_equal(bytes[i], bytes[0]);
    }
    slab_free(&slab);
}

static void a_disk_hash_keeps_all_as_it_grows(void **state)
{
    (void)state;
    enum { KEYS = 120000 };
    Error error;
    DiskHash hash = {scratch_open(&error)};
    for (uint32_t i = 0; i < KEYS; i += 2)
        disk_hash_put(&hash, hash_fingerprint((Bytes){0}, i), i);
    for (uint32_t value, i = 0; i < KEYS; i++) {
        assert_int_equal(disk_hash_find(&hash, hash_fingerprint((Bytes){0}, i), &value),
                         i % 2 == 0);
        assert_int_equal(value, i % 2 ? 0 : i);
    }
    assert_true(hash.start > 0 && scratch_check(hash.file, &error));
    scratch_close(hash.file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_index_agrees_with_a_plain_array),
        cmocka_unit_test(a_slab_uses_a_block_again_and_clears_it),
        cmocka_unit_test(a_disk_hash_keeps_all_as_it_grows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
