#include <math.h>
#include <setjmp.h>
#include <stdarg.h>

#include "base/distinct.h"
#include "base/heap.h"
#include "base/histogram.h"
#include "base/nearest.h"
#include "base/path.h"
#include "base/payload.h"
#include "base/random.h"
#include "base/table.h"
#include "base/text.h"
#include "base/units.h"

#include <cmocka.h>
#include <zlib.h>

static void units_are_read(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        Nanos time;
    } times[] = {{"500us", 500 * MICROSECOND},
                 {"40ms", 40 * MILLISECOND},
                 {"1.5s", 1500 * MILLISECOND},
                 {"5m", 5 * MINUTE},
                 {"0", 0},
                 {"5", -1},
                 {"-1s", -1},
                 {"s", -1},
                 {"1e30h", -1},
                 {"0x10s", -1},
                 {"", -1},
                 {"nans", -1}};
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        Nanos time = -1;
        assert_int_equal(units_parse_time(times[i].text, &time), times[i].time >= 0);
        assert_int_equal(time, times[i].time);
    }
    uint64_t size;
    assert_true(units_parse_size("8k", &size) && size == 8192);
    assert_true(units_parse_size("1GiB", &size) && size == GIB);
    assert_true(units_parse_size("10MB", &size) && size == 10000000);
    assert_false(units_parse_count("18446744073709551616", &size));
    assert_false(units_parse_count("-1", &size));
    double share;
    assert_true(units_parse_share("1%", &share) && share == 0.01);
    assert_true(units_parse_share("50", &share) && share == 0.5);
    assert_false(units_parse_share("101", &share));
}

static void units_are_written(void **state)
{
    (void)state;
    assert_string_equal(units_time(999600).text, "1.00 ms");
    assert_string_equal(units_size(48 * MIB).text, "48.0 MiB");
    assert_string_equal(units_count(1336400).text, "1,336,400");
}

static void foreign_text_is_made_safe(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"caf\xc3\xa9", "caf\xc3\xa9"},      {"a\nb\033[2J", "a\\x0ab\\x1b[2J"},
        {"latin\xe9", "latin\\xe9"},         {"\\x41", "\\\\x41"},
        {"\xc2\x9b", "\\xc2\\x9b"},          /* a one-character CSI */
        {"\xe2\x80\xa8", "\\xe2\\x80\\xa8"}, /* a line separator */
        {"\xc0\xaf", "\\xc0\\xaf"},          /* '/' in too many bytes */
        {"\xed\xa0\x80", "\\xed\\xa0\\x80"}, /* half a surrogate pair */
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_string_equal(text_safe(cases[i][0]).text, cases[i][1]);
    char small[8];
    text_escape_into(small, sizeof small, bytes_of("abc\xc3\xa9zzzz"));
    assert_string_equal(small, "abc...");
}

static void a_path_that_is_too_long_keeps_its_end(void **state)
{
    (void)state;
    PathBuilder path = {0};
    assert_string_equal(path_text(&path), "/");
    assert_true(path_prepend(&path, bytes_of("leaf")));
    while (path_prepend(&path, bytes_of("folder")))
        continue;
    const char *text = path_text(&path);
    assert_memory_equal(text, ".../folder/", 11);
    assert_string_equal(text + strlen(text) - 12, "/folder/leaf");
}

static void percentiles_are_within_their_stated_error(void **state)
{
    (void)state;
    static Histogram halves[2];
    for (Nanos value = 1; value <= 100000; value++)
        histogram_add(&halves[value % 2], value * 977);
    histogram_merge(&halves[0], &halves[1]);
    for (int thousandths = 1; thousandths < 1000; thousandths++) {
        Nanos exact = (Nanos)thousandths * 100 * 977;
        assert_in_range(histogram_percentile(&halves[0], thousandths / 1000.0), exact - exact / 128,
                        exact + exact / 128);
    }
    assert_int_equal(histogram_percentile(&halves[0], 1), 97700000);
    assert_int_equal((Nanos)(2 * histogram_mean(&halves[0])), 100001 * 977);
    assert_int_equal((Nanos)(histogram_deviation(&halves[0]) / 977), 28867);
}

static void distinct_values_are_counted_closely(void **state)
{
    (void)state;
    static Distinct distinct;
    uint64_t count = 0;
    for (uint64_t goal = 10; goal < 3000000; goal *= 2) {
        for (; count < goal; count++) {
            distinct_add(&distinct, hash_mix(count));
            distinct_add(&distinct, hash_mix(count / 2));
        }
        assert_in_range(distinct_count(&distinct), goal - goal / 33, goal + goal / 33);
    }
}

static void a_heap_gives_the_smallest_first(void **state)
{
    (void)state;
    Heap heap = {0};
    Random random = random_seeded(1);
    for (uint64_t i = 0; i < 1000; i++)
        heap_push(&heap, (int64_t)random_below(&random, 50), i);
    heap_rekey_first(&heap, 25);
    for (HeapItem last = heap_pop(&heap); heap.count > 0;) {
        HeapItem item = heap_pop(&heap);
        assert_true(item.key > last.key || (item.key == last.key && item.value > last.value));
        last = item;
    }
    ARRAY_FREE(&heap);
}

enum { SAMPLE_BLOCKS = 512, SAMPLE_SIZE = SAMPLE_BLOCKS * PAYLOAD_BLOCK };

/* In percent: what deflate leaves of some data, and how many of its blocks are distinct. */
static void sample_payload(double compressible, double duplicate, uint64_t *deflated,
                           uint64_t *distinct)
{
    static uint8_t data[SAMPLE_SIZE];
    static uint8_t packed[2 * SAMPLE_SIZE];
    Payload payload;
    payload_init(&payload, 7, compressible, duplicate);
    payload_fill(&payload, payload_version(1, 0), 0, data, SAMPLE_SIZE / 2);
    payload_fill(&payload, payload_version(2, 0), 0, data + SAMPLE_SIZE / 2, SAMPLE_SIZE / 2);
    uLongf size = sizeof packed;
    assert_int_equal(compress2(packed, &size, data, sizeof data, Z_BEST_SPEED), Z_OK);
    Table blocks = TABLE_OF(bool);
    for (size_t at = 0; at < SAMPLE_SIZE; at += PAYLOAD_BLOCK)
        table_get(&blocks, (Bytes){data + at, PAYLOAD_BLOCK}, NULL);
    *deflated = 100 * size / SAMPLE_SIZE;
    *distinct = 100 * table_count(&blocks) / SAMPLE_BLOCKS;
    table_free(&blocks);
}

static void data_compresses_and_repeats_only_as_asked(void **state)
{
    (void)state;
    uint64_t deflated;
    uint64_t distinct;
    sample_payload(0, 0, &deflated, &distinct);
    assert_true(deflated == 100 && distinct == 100);
    sample_payload(0.75, 0, &deflated, &distinct);
    assert_in_range(deflated, 24, 28);
    assert_int_equal(distinct, 100);
    sample_payload(0, 0.5, &deflated, &distinct);
    assert_in_range(distinct, 55, 68); /* half, and the 64 common blocks */
}

static void data_does_not_depend_on_how_it_is_cut(void **state)
{
    (void)state;
    Payload payload;
    uint8_t whole[3 * PAYLOAD_BLOCK];
    uint8_t part[5000];
    payload_init(&payload, 7, 0, 0);
    payload_fill(&payload, 9, GIB, whole, sizeof whole);
    payload_fill(&payload, 9, GIB + 4001, part, sizeof part);
    assert_memory_equal(part, whole + 4001, sizeof part);
}

static void numbers_are_read_as_people_type_them(void **state)
{
    (void)state;
    static const struct {
        bool (*parse)(const char *, double *);
        const char *text;
        double value; /* -1 if it is refused */
    } cases[] = {
        {units_parse_amount, "10k", 1e4},        {units_parse_amount, "1.5M", 1.5e6},
        {units_parse_amount, "2K", 2000},        {units_parse_amount, "1kB", -1},
        {units_parse_amount, "1e308k", -1},      {units_parse_factor, "4x", 4},
        {units_parse_factor, "x4", -1},          {units_parse_percentile, "p99", 0.99},
        {units_parse_percentile, "p1", 0.01},    {units_parse_percentile, "P99.9", 0.999},
        {units_parse_percentile, "p999", 0.999}, {units_parse_percentile, "99", 0.99},
        {units_parse_percentile, "median", 0.5}, {units_parse_percentile, "p500", -1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        double value;
        value = cases[i].parse(cases[i].text, &value) ? value : -1;
        if (fabs(value - cases[i].value) > 1e-12)
            fail_msg("%s gives %g", cases[i].text, value);
    }
    uint64_t count;
    assert_true(units_parse_whole_amount("1.1k", &count) && count == 1100);
    assert_false(units_parse_whole_amount("1.5", &count));
    assert_false(units_parse_whole_amount("1.0005k", &count));
}

static void a_typo_gets_the_nearest_name_and_nonsense_none(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"repaly", "replay"}, {"reprot", "report"}, {"rnu", "run"},
        {"surf", "surface"},  {"bench", ""},        {"", ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Nearest nearest = {bytes_of(cases[i][0])};
        nearest_offer_words(&nearest, "report|replay|run|surface");
        if (!bytes_equal(nearest.name, bytes_of(cases[i][1])))
            fail_msg("%s gives %s", cases[i][0], text_escape(nearest.name).text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(units_are_read),
        cmocka_unit_test(units_are_written),
        cmocka_unit_test(numbers_are_read_as_people_type_them),
        cmocka_unit_test(a_typo_gets_the_nearest_name_and_nonsense_none),
        cmocka_unit_test(foreign_text_is_made_safe),
        cmocka_unit_test(a_path_that_is_too_long_keeps_its_end),
        cmocka_unit_test(percentiles_are_within_their_stated_error),
        cmocka_unit_test(distinct_values_are_counted_closely),
        cmocka_unit_test(a_heap_gives_the_smallest_first),
        cmocka_unit_test(data_compresses_and_repeats_only_as_asked),
        cmocka_unit_test(data_does_not_depend_on_how_it_is_cut),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
