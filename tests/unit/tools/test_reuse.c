/* The cache curve, against loops whose answer is known and against a sample that holds all pages.
 */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>

#include "base/random.h"
#include "tools/input/reuse.h"

#include <cmocka.h>

static void a_loop_hits_only_in_a_cache_that_holds_it(void **state)
{
    (void)state;
    Reuse *reuse = reuse_new(512);
    assert_true(isnan(reuse_hit_share(reuse, MIB)));
    reuse_add(reuse, 7, 0, MIB / 2, false);
    for (int pass = 0; pass < 10; pass++)
        reuse_add(reuse, 7, 0, MIB, true);
    assert_int_equal(reuse_working_set(reuse), MIB);
    assert_true(fabs(reuse_hit_share(reuse, MIB) - 0.95) < 1e-9);
    assert_true(fabs(reuse_hit_share(reuse, MIB / 2) - 0.05) < 1e-9);
    assert_true(reuse_hit_share(reuse, MIB / 4) == 0);
    reuse_free(reuse);
}

static void a_sample_is_within_two_points(void **state)
{
    (void)state;
    Reuse *whole = reuse_new(1 << 19);
    Reuse *sample = reuse_new(1 << 13);
    Random random = random_seeded(1);
    for (int i = 0; i < 400000; i++) {
        uint64_t block = random_below(&random, UINT64_C(16) << random_below(&random, 15));
        bool is_read = random_below(&random, 4) > 0;
        reuse_add(whole, 2 + (ObjectId)(block % 50), block / 50 * 8 * KIB, 8 * KIB, is_read);
        reuse_add(sample, 2 + (ObjectId)(block % 50), block / 50 * 8 * KIB, 8 * KIB, is_read);
    }
    assert_true(reuse_smallest_cache(sample) >= 8 * MIB);
    assert_true(fabs((double)reuse_working_set(sample) / (double)reuse_working_set(whole) - 1) <
                0.02);
    for (uint64_t size = reuse_smallest_cache(sample); size <= 4 * GIB; size *= 2)
        assert_true(fabs(reuse_hit_share(sample, size) - reuse_hit_share(whole, size)) < 0.02);
    reuse_free(whole);
    reuse_free(sample);
}

static void a_vast_read_takes_little_time(void **state)
{
    (void)state;
    Reuse *reuse = reuse_new(256);
    reuse_add(reuse, 2, 0, UINT64_C(1) << 60, true);
    reuse_add(reuse, 2, UINT64_MAX - 1, UINT64_MAX, true);
    assert_true(fabs((double)reuse_working_set(reuse) / 0x1p60 - 1) < 0.01);
    reuse_free(reuse);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_loop_hits_only_in_a_cache_that_holds_it),
        cmocka_unit_test(a_sample_is_within_two_points),
        cmocka_unit_test(a_vast_read_takes_little_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
