#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

#include "replay/load/workload/canned.h"
#include "replay/load/workload/fit.h"
#include "replay/load/workload/generator/pool.h"
#include "replay/load/workload/generator/synthetic.h"
#include "tests/unit/support/near.h"
#include "tests/unit/support/paper_server.h"

#define EVERY_PROCEDURE                                                                      \
    "mix null getattr setattr lookup access readlink read write create mkdir symlink mknod " \
    "remove:4 rmdir rename link readdir readdirplus fsstat fsinfo pathconf commit\n"

/* A workload, played on paper. */
typedef struct Bench {
    Workload *workload;
    Synthetic *synthetic;
    uint32_t copy;
    PaperServer server;
    void (*watch)(struct Bench *bench, const Record *record); /* before the record takes effect */
    uint64_t marks[8];                                        /* what `watch` counts */
    Record last;
    uint64_t by_op[OP_V3_COUNT];
    uint64_t calls;
    uint64_t repairs;
    uint64_t hash;
} Bench;

/* `text` is a canned name or the text of a workload file. */
static Bench bench_open(const char *text, uint64_t seed)
{
    Error error;
    char *copy = memory_strdup(canned_find(text) ? canned_find(text)->text : text);
    Bench bench = {workload_parse("w", copy, NULL, &error), .server = paper_server_new()};
    free(copy);
    if (!bench.workload)
        fail_msg("%s", error.what);
    bench.synthetic = synthetic_open(bench.workload, seed, 2);
    return bench;
}

static void bench_close(Bench *bench)
{
    synthetic_close(bench->synthetic);
    workload_free(bench->workload);
    paper_server_free(&bench->server);
}

static void bench_build(Bench *bench, double rate, uint64_t calls)
{
    Error error;
    Nanos duration = rate > 0 ? (Nanos)((double)calls / rate * SECOND) : MILLISECOND;
    if (!synthetic_plan_trial(bench->synthetic, &(TrialPlan){rate, 0, duration}, &error))
        fail_msg("%s", error.what);
    paper_server_build(&bench->server, synthetic_load(bench->synthetic), bench->copy);
}

static void bench_count(Bench *bench, const Record *record)
{
    bool repair = record->flags & RECORD_REPAIR;
    bench->repairs += repair;
    bench->calls += !repair;
    bench->by_op[record->op] += !repair;
    uint64_t fields[] = {record->op, record->object, record->offset, record->length,
                         (uint64_t)record->time};
    bench->hash = hash_bytes(record->name, hash_bytes(KEY_OF(fields), bench->hash));
    bench->last = *record;
}

/* At SPEED_MAX it stops after `calls`; at a rate the source must end by itself. */
static void bench_play(Bench *bench, double rate, uint64_t calls)
{
    bench_build(bench, rate, calls);
    Load *load = synthetic_load(bench->synthetic);
    uint64_t built = bench->server.bytes;
    Error error;
    Source *source = load->open_records(load, bench->copy, &error);
    bench->last.time = 0;
    for (Record record; (rate > 0 || bench->calls < calls) &&
                        source->next(source, &record, &error) == NEXT_ITEM;) {
        assert_true(record.time >= bench->last.time && record.subject <= load->last_object);
        assert_true(record.length <= MAX(bench->workload->block_size, 8192));
        assert_true(load->modifies || !record_modifies(&record));
        if (bench->watch)
            bench->watch(bench, &record);
        paper_server_apply(&bench->server, &record);
        bench_count(bench, &record);
    }
    source->close(source);
    assert_in_range(bench->server.most_bytes - built, 0, load->growth_bytes);
}

static void assert_mix_holds(const Bench *bench, double tolerance)
{
    /* A burst goes out ahead of its share. */
    tolerance += (double)bench->workload->write_behind / (double)bench->calls;
    for (Op op = 0; op < OP_V3_COUNT; op++)
        assert_near((double)bench->by_op[op] / (double)bench->calls, bench->workload->mix[op],
                    tolerance);
}

static void canned_workloads_keep_their_mix_and_rate(void **state)
{
    (void)state;
    for (const Canned *canned = canned_workloads; canned->name; canned++) {
        Bench bench = bench_open(canned->name, 1);
        bench_play(&bench, 50, 100037);
        assert_int_equal(bench.calls, 100037);
        assert_int_equal(bench.repairs, 0);
        assert_near(clock_seconds(bench.last.time), 100036 / 50.0, 0.05);
        assert_mix_holds(&bench, 0.0002);
        bench_close(&bench);
    }
}

static void any_mix_makes_only_calls_that_succeed(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        bool needs_repairs; /* at full speed */
    } cases[] = {
        {EVERY_PROCEDURE "files 1\nwrites random sequential append\ntruncations 50%"},
        {EVERY_PROCEDURE
         "files 50\nreads random sequential\nwrites sequential\nread-ahead 3\n"
         "file-size 0 1 1-30000 1\nfile-popularity zipf(2)\nclients 3\narrivals poisson"},
        {EVERY_PROCEDURE
         "files 3\nfile-choice best-fit\nfile-popularity 0\nfile-size 0\nread-size 0"},
        {"mix create remove\nfiles-per-folder 0\nmax-depth 1"},
        {"mix create:3 write:4 remove\nwrites sequential\nfile-size pareto(1, 1k, 1M)"},
        {"mix remove:3 create write rmdir\nwrites sequential", true},
        {"mix getattr:99.99 rename:0.01\nfolders-per-folder 0.01x\nlinks-per-folder 0.1x"},
    };
    for (size_t i = 0; i < 2 * COUNT_OF(cases); i++) {
        Bench bench = bench_open(cases[i / 2].text, i);
        bench_play(&bench, i % 2 ? SPEED_MAX : 1000, 40000);
        assert_int_equal(bench.repairs > 0, i % 2 && cases[i / 2].needs_repairs);
        assert_mix_holds(&bench, 0.001);
        bench_close(&bench);
    }
}

static void a_file_never_gets_more_links_than_servers_allow(void **state)
{
    (void)state;
    Bench bench = bench_open("mix link\nfiles 1\nmax-depth 1", 1);
    bench_play(&bench, 1000, 3000);
    assert_in_range(paper_object(&bench.server, TOP_OBJECT + 1)->names, 2, 1000);
    bench_close(&bench);
}

static void the_seed_and_the_copy_decide_the_calls(void **state)
{
    (void)state;
    static const uint32_t runs[][2] = {{7, 0}, {7, 0}, {8, 0}, {7, 1}};
    uint64_t first = 0;
    for (size_t i = 0; i < COUNT_OF(runs); i++) {
        Bench bench = bench_open("webproxy", runs[i][0]);
        bench.copy = runs[i][1];
        bench_play(&bench, 10, 2000);
        first = i == 0 ? bench.hash : first;
        assert_int_equal(bench.hash == first, i < 2);
        bench_close(&bench);
    }
}

static void the_set_grows_with_the_load_between_trials(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint64_t files[3], folders; /* at 10, 30 and again 20 op/s */
    } cases[] = {
        {"webproxy", {1240, 3720, 3720}, 31},
        {"specsfs97", {3657, 10969, 10969}, 366},
        {"database", {8, 8, 8}, 1},
        {"mix create remove\nfiles 95\nfiles-per-folder 10", {95, 95, 95}, 10},
        {"mix create remove\nfiles 95\nfiles-per-folder 2x", {95, 95, 95}, 10},
        {"files-per-rate 10\nfiles-per-folder 1\nfolders-per-folder 1", {100, 300, 300}, 300},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Bench bench = bench_open(cases[i].text, 1);
        for (size_t trial = 0; trial < 3; trial++) {
            bench_play(&bench, (double[]){10, 30, 20}[trial], 3000);
            assert_int_equal(synthetic_files(bench.synthetic), cases[i].files[trial]);
        }
        assert_int_equal(synthetic_load(bench.synthetic)->image_bytes, 0);
        assert_int_equal(bench.server.counts[TYPE_FOLDER], cases[i].folders);
        assert_int_equal(bench.repairs, 0);
        bench_close(&bench);
    }
}

static void absurd_sets_are_refused(void **state)
{
    (void)state;
    static const char *const cases[] = {"data-per-rate 1T", "files-per-folder 1000000x"};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Bench bench = bench_open(cases[i], 1);
        Error error;
        assert_false(synthetic_plan_trial(bench.synthetic, &(TrialPlan){1000, 0, SECOND}, &error));
        assert_non_null(strstr(error.what, "the limit is 134,217,728"));
        bench_close(&bench);
    }
}

static void file_sizes_follow_their_distribution(void **state)
{
    (void)state;
    static const double percent[] = {33, 21, 13, 10, 8, 5, 4, 3, 2, 0, 1};
    Bench bench = bench_open("specsfs97", 3);
    bench_play(&bench, 30, 100000);
    uint64_t counts[COUNT_OF(percent)] = {0};
    uint64_t used = 0;
    Bench fresh = bench_open("specsfs97", 3);
    bench_build(&fresh, 30, 1);
    for (ObjectId object = TOP_OBJECT; paper_object(&fresh.server, object)->type; object++) {
        const PaperObject *file = paper_object(&fresh.server, object);
        assert_in_range(file->depth, 1, 4);
        if (file->size > 0)
            counts[__builtin_ctzll(file->size / KIB)]++;
        used += file->size > 0 && paper_object(&bench.server, object)->uses > 0;
    }
    for (size_t i = 0; i < COUNT_OF(percent); i++)
        assert_near(100.0 * (double)counts[i] / 10969, percent[i], 0.05);
    assert_near((double)fresh.server.bytes / 300e6, 1, 0.01);
    assert_in_range(used, 1096, 1097); /* the working set */
    assert_int_equal(fresh.server.counts[TYPE_SYMLINK], 20);
    bench_close(&fresh);
    bench_close(&bench);
}

static int descending(const void *a, const void *b)
{
    return (*(const uint64_t *)a < *(const uint64_t *)b) -
           (*(const uint64_t *)a > *(const uint64_t *)b);
}

static void popularity_follows_zipf(void **state)
{
    (void)state;
    enum { FILES = 1000, CALLS = 300000 };
    Bench bench = bench_open("files 1000\nmax-depth 1\nfile-popularity zipf(0.9)", 1);
    bench_play(&bench, 1000, CALLS);
    uint64_t uses[FILES];
    double total = 0;
    for (uint32_t i = 0; i < FILES; i++) {
        uses[i] = paper_object(&bench.server, TOP_OBJECT + 1 + i)->uses;
        total += pow(i + 1, -0.9);
    }
    qsort(uses, FILES, sizeof *uses, descending);
    double drawn = 0;
    double due = 0;
    for (uint32_t i = 0; i < FILES; i++) {
        drawn += (double)uses[i] / CALLS;
        due += pow(i + 1, -0.9) / total;
        assert_near(drawn, due, 0.005);
    }
    bench_close(&bench);
}

static void a_pool_keeps_its_weights_as_objects_come_and_go(void **state)
{
    (void)state;
    Distribution weights = {0};
    size_t line;
    Error error;
    assert_true(distribution_parse(&weights, "0:1 1:2 8:1", QUANTITY_POPULARITY, &line, &error));
    Pool pool = pool_weighted(&weights);
    Random random = random_seeded(1);
    pool_expect(&pool, 300, &random);
    for (ObjectId object = 1; object <= 3000; object++) {
        pool_add(&pool, object, &random);
        while (object % 300 == 0 && object < 3000 && pool_count(&pool) > 0)
            pool_take(&pool, pool_any_slot(&pool, &random));
    }
    uint32_t picks[300] = {0};
    for (int i = 0; i < 150000; i++)
        picks[pool_pick(&pool, &random) - 2701]++;
    uint32_t never = 0, light = 0, heavy = 0;
    for (size_t i = 0; i < COUNT_OF(picks); i++) {
        never += picks[i] == 0;
        light += picks[i] > 130 && picks[i] < 270;
        heavy += picks[i] > 1400 && picks[i] < 1800;
    }
    assert_true(never == 75 && light == 150 && heavy == 75);
    pool_free(&pool);
    distribution_free(&weights);
}

enum { APPENDS, STABLE, FOLLOWERS, MISSES };

static void watch_sfs(Bench *bench, const Record *record)
{
    uint64_t size = paper_object(&bench->server, record->object)->size;
    bool follows = record->time == bench->last.time && bench->calls > 0;
    bench->marks[MISSES] += record->status == NFSERR_NOENT;
    bench->marks[FOLLOWERS] += follows;
    if (follows)
        assert_true(record->object == bench->last.object &&
                    record->offset == bench->last.offset + 8192);
    if (record->op != OP_WRITE)
        return;
    bench->marks[APPENDS] += record->offset == size;
    bench->marks[STABLE] += record->how == WRITE_FILE_SYNC;
    if (record->how == WRITE_FILE_SYNC)
        assert_true(record->length <= 7 * KIB && size >= record->length);
}

static void specsfs97_follows_the_rules_of_sfs(void **state)
{
    (void)state;
    Bench bench = bench_open("specsfs97", 1);
    bench.watch = watch_sfs;
    bench_play(&bench, 20, 200000);
    double writes = (double)bench.by_op[OP_WRITE];
    assert_near((double)bench.marks[APPENDS] / writes, 0.70, 0.005);
    assert_near((double)bench.marks[MISSES] / (double)bench.by_op[OP_LOOKUP], 0.35, 0.001);
    /* By the table of request sizes, 100 reads take 164 calls, 51 of them sent ahead. 100 writes
     * take 200, 87 of them sent behind and 49 alone. */
    assert_near((double)bench.marks[STABLE] / writes, 0.49 / 2, 0.015);
    assert_near((double)bench.marks[FOLLOWERS] / 200000, 0.18 * 51 / 164 + 0.09 * 87 / 200, 0.005);
    bench_close(&bench);
}

static void watch_whole_reads(Bench *bench, const Record *record)
{
    if (record->op != OP_READ)
        return;
    assert_int_equal(record->offset, bench->marks[0]);
    bench->marks[0] = record->flags & RECORD_EOF ? 0 : record->offset + record->length;
}

static void sequential_reads_take_whole_files(void **state)
{
    (void)state;
    Bench bench = bench_open("webserver", 1);
    bench.watch = watch_whole_reads;
    bench_play(&bench, 10, 20000);
    bench_close(&bench);
}

static void watch_gaps(Bench *bench, const Record *record)
{
    bench->marks[0] += record->time - bench->last.time > MILLISECOND;
    bench->marks[1] += record->time - bench->last.time > 3 * MILLISECOND;
}

static void poisson_gaps_are_exponential(void **state)
{
    (void)state;
    Bench bench = bench_open("mix null\narrivals poisson", 1);
    bench.watch = watch_gaps;
    bench_play(&bench, 1000, 200000);
    assert_near((double)bench.calls / 200000, 1, 0.01);
    assert_near((double)bench.marks[0] / (double)bench.calls, exp(-1), 0.005);
    assert_near((double)bench.marks[1] / (double)bench.calls, exp(-3), 0.002);
    bench_close(&bench);
}

static void growth_stops_at_its_limit(void **state)
{
    (void)state;
    Bench bench = bench_open("mix write\nwrites append\nfiles 10\nmax-growth 1M", 1);
    bench_play(&bench, 1000, 1000);
    assert_int_equal(bench.server.bytes, 80 * KIB + MIB);
    assert_true(synthetic_reached_growth_limit(bench.synthetic));
    bench_close(&bench);
}

static Workload *fitted_to(Load *load)
{
    Error error;
    Fit *fit = fit_measure(load, &error);
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    fit_write(fit, "a #1\nrate 5", out);
    fclose(out);
    Workload *workload = workload_parse("fitted", text, NULL, &error);
    if (!workload)
        fail_msg("%s", error.what);
    free(text);
    fit_free(fit);
    return workload;
}

static void fit_recovers_the_workload_behind_a_load(void **state)
{
    (void)state;
    Bench bench =
        bench_open("mix read:5 write:2 lookup:2 getattr\nfailed-lookups 25%\nfiles 600\n"
                   "files-per-folder 20\nmax-depth 4\nfolders-per-folder 3\nread-size 4k:3 8k:1\n"
                   "file-size 1M-2M:9 64M:1\nwrite-size 1-999\nfile-popularity 1:9 50:1\n"
                   "popular-files large\nwrites append:1 random:3",
                   1);
    bench_build(&bench, 500, 50000);
    Workload *twin = fitted_to(synthetic_load(bench.synthetic));
    for (Op op = 0; op < OP_V3_COUNT; op++)
        assert_near(twin->mix[op], bench.workload->mix[op], 1e-6);
    assert_near(twin->rate, 500, 0.01);
    assert_near(twin->files_per_rate * twin->rate, 600, 0.1);
    assert_near(twin->failed_lookups, 0.25, 1e-4);
    assert_near(twin->writes[PATTERN_APPEND], 0.25, 0.01);
    assert_near(twin->reads[PATTERN_RANDOM], 1, 0.01);
    assert_near(distribution_mean(&twin->read_size), 5120, 50);
    assert_near(distribution_mean(&twin->write_size), 500, 10);
    assert_near(distribution_mean(&twin->file_size) / MIB, 7.75, 0.15);
    assert_near(distribution_value(&twin->file_popularity, 0.95) /
                    distribution_value(&twin->file_popularity, 0.45),
                50, 10);
    assert_true(twin->popular_files == FAVOUR_LARGE && twin->max_depth == 4 &&
                twin->arrivals == ARRIVALS_EVEN);
    workload_free(twin);
    bench_close(&bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(canned_workloads_keep_their_mix_and_rate),
        cmocka_unit_test(any_mix_makes_only_calls_that_succeed),
        cmocka_unit_test(a_file_never_gets_more_links_than_servers_allow),
        cmocka_unit_test(the_seed_and_the_copy_decide_the_calls),
        cmocka_unit_test(the_set_grows_with_the_load_between_trials),
        cmocka_unit_test(absurd_sets_are_refused),
        cmocka_unit_test(file_sizes_follow_their_distribution),
        cmocka_unit_test(popularity_follows_zipf),
        cmocka_unit_test(a_pool_keeps_its_weights_as_objects_come_and_go),
        cmocka_unit_test(specsfs97_follows_the_rules_of_sfs),
        cmocka_unit_test(sequential_reads_take_whole_files),
        cmocka_unit_test(poisson_gaps_are_exponential),
        cmocka_unit_test(growth_stops_at_its_limit),
        cmocka_unit_test(fit_recovers_the_workload_behind_a_load),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
