/* Loads together, in spells, at a rate in bytes and with clients that think, in virtual time. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>

#include "replay/load/load_set.h"
#include "replay/load/workload/generator/sfs_rules.h"
#include "tests/unit/support/made_trace.h"
#include "tests/unit/support/near.h"
#include "tests/unit/support/run_once.h"
#include "tests/unit/support/virtual_server.h"

#include <cmocka.h>

#define MS MILLISECOND
#define SMALL "max-depth 1\nfiles 4\n"

static Error error;
static Result result;
static ARRAY(Request) seen; /* the reads and writes of the measurement, without their names */

static void watch(Request *request)
{
    if ((request->record.op == OP_READ || request->record.op == OP_WRITE) &&
        !(request->record.flags & (RECORD_INITIAL | RECORD_UNMEASURED)))
        ARRAY_PUSH(&seen, *request);
}

/* 100 SETATTRs, one every 10 ms. */
static Load *open_trace(void)
{
    static const Entry tree[] = {{.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0777},
                                 {2, TOP_OBJECT, NAME("a"), .type = TYPE_FILE, .mode = 0666}};
    Record records[100];
    for (size_t i = 0; i < COUNT_OF(records); i++)
        records[i] = (Record){(Nanos)i * 10 * MS, .op = OP_SETATTR, .object = 2};
    FILE *file = made_trace_file(tree, COUNT_OF(tree), records, COUNT_OF(records));
    return &trace_open(file, "t", &error)->load;
}

static Workload *open_workload(const char *text)
{
    char *copy = memory_strdup(text);
    Workload *workload = workload_parse("w", copy, NULL, &error);
    free(copy);
    if (!workload)
        fail_msg("%s", error.what);
    else if (workload->byte_rate > 0) {
        assert_true(synthetic_measure_call_bytes(workload, &error));
        workload->rate = workload->byte_rate / workload->call_bytes;
    }
    return workload;
}

/* Each text is that of a workload file, or "trace". Every call takes a millisecond. */
static void play(const char *const *texts, size_t count, SetTrial trial, bool verify)
{
    LoadSet set = {count, memory_alloc(count, sizeof(Workload *)),
                   memory_alloc(count, sizeof(Load *))};
    for (size_t i = 0; i < count; i++) {
        if (strcmp(texts[i], "trace") == 0)
            set.traces[i] = open_trace();
        else
            set.workloads[i] = open_workload(texts[i]);
    }
    Plan plan = {.copies = 1};
    RunOptions options = virtual_server_options();
    options.verify = verify;
    SetPlanner *planner = set_planner_open(&set, 1, 1, &plan);
    memset(&result, 0, sizeof result);
    seen.count = 0;
    trial.grace = SECOND;
    virtual_server_start((VirtualSettings){MS, .tamper = watch});
    if (!set_planner_plan_trial(planner, &trial, &plan, &error) ||
        !run_once(&options, &plan, &result, &error))
        fail_msg("%s", error.what);
    assert_int_equal(virtual_server_stop(), 0);
    assert_int_equal(result.ops.matched, op_counts_total(&result.ops));
    assert_int_equal(result.wrong_answers.count, 0);
    set_planner_close(planner);
    load_set_free(&set);
}

static void play_one(const char *text, Nanos warmup, Nanos duration)
{
    play(&text, 1, (SetTrial){OWN_RATES, warmup, duration}, false);
}

static uint64_t calls_of(size_t load, Op op)
{
    return result.by_load[load].by_op[op].matched;
}

static void each_load_has_its_own_rate_and_figures(void **state)
{
    (void)state;
    const char *const loads[] = {SMALL "rate 200\nmix read", "trace",
                                 SMALL "rate 50\nmix write\nwrite-size 1k",
                                 SMALL "think 9ms\nclients 3\nmix access"};
    play(loads, 4, (SetTrial){OWN_RATES, 200 * MS, 595 * MS}, true);
    assert_int_equal(result.load_count, 4);
    assert_int_equal(calls_of(0, OP_READ), 119);
    assert_int_equal(calls_of(1, OP_SETATTR), 60);
    assert_int_equal(calls_of(2, OP_WRITE), 30);
    assert_in_range(calls_of(3, OP_ACCESS), 3 * 59, 3 * 60);
    assert_int_equal(result.by_load[0].bytes_read, 119 * 8 * KIB);
    assert_int_equal(result.by_load[2].bytes_written, 30 * KIB);
    assert_int_equal(result.by_load[0].bytes_written + result.by_load[2].bytes_read, 0);
    assert_int_equal(result.by_load[1].latency.sum, 60 * MS);
    assert_int_equal(result.warmup_ops, 40 + 20 + 10 + 3 * 20);
}

static void a_set_is_scaled_by_its_mean_rate(void **state)
{
    (void)state;
    const char *const loads[] = {SMALL "rate 300", SMALL "rate 400\nbusy 100ms\nidle 300ms"};
    play(loads, 2, (SetTrial){800, 0, SECOND}, false);
    assert_int_equal(calls_of(0, OP_GETATTR), 600);
    assert_int_equal(calls_of(1, OP_GETATTR), 200);
}

static void calls_come_only_in_spells(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint64_t calls;
    } cases[] = {{SMALL "mix read\nbusy 100ms\nidle 300ms\nrate 500", 3 * 50},
                 {SMALL "mix read\nbusy 100ms\nidle 300ms\nrate 4096kB/s", 3 * 50},
                 {SMALL "mix read\nbusy 100ms\nidle 300ms\nthink 0\nclients 2", 3 * 200}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        play_one(cases[i].text, 350 * MS, 1200 * MS);
        assert_int_equal(result.ops.matched, cases[i].calls);
        assert_int_equal(result.warmup_ops, cases[i].calls / 6);
        assert_int_equal(result.elapsed, 1200 * MS);
        ARRAY_EACH(call, &seen)
            assert_in_range((call->sent - seen.items->sent) % (400 * MS), 0, 100 * MS - 1);
    }
}

static void a_rate_in_bytes_holds_whatever_is_drawn(void **state)
{
    (void)state;
    play_one("rate 5MB/s\nmix getattr:3 read:2 write\nreads sequential\nwrites append\nfiles 50\n"
             "file-size 100B-9k\nfile-popularity zipf(1.5)\nwrite-size 10:9 8k:1",
             0, 2 * SECOND);
    assert_near((double)(result.bytes_read + result.bytes_written), 10e6, 32 * KIB);
    assert_near((double)calls_of(0, OP_GETATTR) / (double)result.ops.matched, 0.5, 0.01);
}

static void a_client_waits_for_its_reply_and_then_thinks(void **state)
{
    (void)state;
    play_one(SMALL "mix read\nthink 4ms\nclients 5", 0, SECOND);
    assert_int_equal(result.ops.matched, 5 * 200);
    Nanos last[5] = {0};
    ARRAY_EACH(call, &seen) {
        assert_true(!last[call->record.client] || call->sent - last[call->record.client] == 5 * MS);
        last[call->record.client] = call->sent;
    }
    /* It sends the four calls of a request together. */
    play_one(SMALL "mix read\nthink 4ms\nread-size 32k\nfile-size 1M\nread-ahead 3", 0, SECOND);
    assert_int_equal(result.ops.matched, 4 * 200);
    play_one(SMALL "think 4ms\nclients 20\narrivals poisson", 0, SECOND);
    assert_near((double)result.ops.matched, 20 * 200, 150);
}

static size_t distinct_offsets(uint64_t *most)
{
    uint64_t counts[100] = {0};
    size_t distinct = 0;
    *most = 0;
    ARRAY_EACH(call, &seen) {
        assert_in_range(call->record.offset, 0, 99 * 4 * KIB);
        uint64_t *count = &counts[call->record.offset / (4 * KIB)];
        distinct += (*count)++ == 0;
        *most = MAX(*most, *count);
    }
    return distinct;
}

static void reads_and_writes_share_the_hot_blocks(void **state)
{
    (void)state;
#define BLOCKS "rate 10k\nmix read write\nfiles 1\nfile-size 400k\nread-size 4k\nwrite-size 4k\n"
    uint64_t most;
    play_one(BLOCKS "block-popularity 1:10 0:90", 0, 200 * MS);
    assert_int_equal(distinct_offsets(&most), 10);
    /* The weights 1/r of 100 blocks add up to 5.187. */
    play_one(BLOCKS "block-popularity zipf(1)", 0, SECOND);
    assert_int_equal(distinct_offsets(&most), 100);
    assert_near((double)most, 10000 / 5.187, 120);
}

static void blocks_are_picked_by_their_weights(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        double first_half; /* of the picks among four blocks */
    } cases[] = {{"zipf(2)", 1.25 / (1.25 + 1 / 9.0 + 1 / 16.0)},
                 {"zipf(0.5)", 0.6131},
                 {"3:1 1:1", 0.75},
                 {"uniform(0, 8)", 0.25}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Distribution weights = {0};
        Random random = random_seeded(1);
        assert_true(
            distribution_parse(&weights, cases[i].text, QUANTITY_POPULARITY, &(size_t){0}, &error));
        double picks = 0;
        for (int draw = 0; draw < 100000; draw++)
            picks += distribution_pick(&weights, 4, &random) < 2;
        assert_near(picks / 100000, cases[i].first_half, 0.005);
        distribution_free(&weights);
    }
}

static void new_files_never_overwrite_the_set(void **state)
{
    (void)state;
#define NEW_FILES SMALL "rate 400\nwrites sequential\nnew-file-size 32k\n"
    static const struct {
        const char *text;
        uint64_t made;
    } cases[] = {{NEW_FILES "mix write", 100},
                 {NEW_FILES "mix write\nmax-growth 64k", 2},
                 {NEW_FILES "mix write\nmax-growth 1k", 1},
                 {NEW_FILES "mix write:999 create", 1}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        play_one(cases[i].text, 0, SECOND);
        assert_int_equal(result.events[EVENT_REPAIR_SENT], cases[i].made);
        ARRAY_EACH(call, &seen)
            assert_true(call->record.object > 1000); /* the set's files have the lowest numbers */
    }
}

static void the_mix_holds_at_full_speed_while_calls_wait_for_each_other(void **state)
{
    (void)state;
    const char *text = SMALL "mix create:2 getattr lookup remove:2";
    Workload *workload = open_workload(text);
    MixRow rows[OP_COUNT];
    play(&text, 1, (SetTrial){SPEED_MAX, 0, 5 * SECOND}, true);
    assert_int_equal(mix_find_miss(workload, result.by_load->by_op, 1, rows), OP_COUNT);
    assert_near(rows[OP_GETATTR].achieved, 1 / 6.0, 0.015);

    result.by_load->by_op[OP_GETATTR].matched += 500;
    assert_int_equal(mix_find_miss(workload, result.by_load->by_op, 1, rows), OP_GETATTR);
    workload_free(workload);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_load_has_its_own_rate_and_figures),
        cmocka_unit_test(a_set_is_scaled_by_its_mean_rate),
        cmocka_unit_test(calls_come_only_in_spells),
        cmocka_unit_test(a_rate_in_bytes_holds_whatever_is_drawn),
        cmocka_unit_test(a_client_waits_for_its_reply_and_then_thinks),
        cmocka_unit_test(reads_and_writes_share_the_hot_blocks),
        cmocka_unit_test(blocks_are_picked_by_their_weights),
        cmocka_unit_test(new_files_never_overwrite_the_set),
        cmocka_unit_test(the_mix_holds_at_full_speed_while_calls_wait_for_each_other),
    };
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    ARRAY_FREE(&seen);
    return failed;
}
