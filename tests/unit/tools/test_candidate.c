/* Whatever is taken out of a trace, a sound server must give every answer that is expected. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/random.h"
#include "tests/unit/support/run_once.h"
#include "tools/input/trace_input.h"
#include "tools/shrink/candidate.h"

enum { CANDIDATES = 6, WINDOW = 400 };

static void expect_sound(Trace *trace)
{
    const RunOptions options = {.verify = true,
                                .quiet = true,
                                .engines = 1,
                                .depth = 64,
                                .window = 1024,
                                .timeout = MINUTE};
    const Plan plan = {(Load *[]){&trace->load}, 1, .copies = 1, .speed = SPEED_MAX};
    Result *result = NEW(Result);
    assert_true(run_once(&options, &plan, result, &(Error){0}));
    assert_true(result->ops.matched > 0);
    assert_int_equal(result->mismatches.count, 0);
    assert_int_equal(result->wrong_answers.count, 0);
    assert_int_equal(result->skips[SKIP_MISSING_OBJECT], 0);
    free(result);
}

static void reduce_at_random(Trace *trace, Random *random, uint64_t percent)
{
    uint64_t count = trace->summary.records;
    uint64_t start = random_below(random, count);
    bool *needed = memory_alloc(count, sizeof *needed);
    for (uint64_t i = 0; i < WINDOW; i++)
        needed[(start + i) % count] = random_below(random, 100) < percent;
    const Reduction reduction = {
        needed, .entries = {0, random_below(random, trace->summary.image_objects)},
        .simplifications = (uint32_t)random_below(random, 2 * (uint64_t)SIMPLE_LAST),
        .size_limit = 1 + random_below(random, 64 * KIB)};
    Trace *candidate;
    assert_true(candidate_make(&trace->load, &reduction, &candidate, &(Error){0}));
    assert_true(candidate->summary.records < count);
    expect_sound(candidate);
    trace_close(candidate);
    free(needed);
}

static void every_candidate_is_sound(void **state)
{
    (void)state;
    static const char *const paths[] = {
        "sample-traces/corners-v3.pcap.gz", "tests/data/churn-v40.pcap.gz",
        "tests/data/folders-v3.pcap.gz", "tests/data/squash-v3.pcap.gz"};
    Random random = random_seeded(1);
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        Trace *trace = trace_input_open(paths[i], true, &(Error){0});
        assert_non_null(trace);
        for (uint64_t n = 1; n <= CANDIDATES; n++)
            reduce_at_random(trace, &random, 90 * n / CANDIDATES);
        trace_close(trace);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_candidate_is_sound)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
