#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

#include "base/textfile.h"
#include "replay/load/workload/canned.h"
#include "replay/load/workload/generator/sfs_rules.h"
#include "replay/load/workload/parameters.h"
#include "tests/unit/support/near.h"

static Workload *parse(Bytes bytes, Error *error)
{
    char *text = textfile_decode(bytes, error);
    Workload *workload = text ? workload_parse("w", text, NULL, error) : NULL;
    free(text);
    return workload;
}

static Workload *must(Workload *workload, const Error *error)
{
    if (!workload)
        fail_msg("%s", error->what);
    return workload;
}

static void assert_same_distribution(const Distribution *a, const Distribution *b)
{
    assert_true(a->exponent == b->exponent &&
                distribution_is_scaled(a) == distribution_is_scaled(b));
    for (int i = 0; i < 100; i++)
        assert_true(distribution_value(a, i / 100.0) == distribution_value(b, i / 100.0));
}

static void assert_same(Workload *a, Workload *b)
{
    for (const Parameter *parameter = parameters; parameter->name; parameter++) {
        char *texts[] = {parameter_text(parameter, a), parameter_text(parameter, b)};
        if (parameter->type == PARAMETER_DISTRIBUTION && texts[0] && texts[1])
            assert_same_distribution(parameter_field(parameter, a), parameter_field(parameter, b));
        else
            assert_string_equal(texts[0] ? texts[0] : "", texts[1] ? texts[1] : "");
        free(texts[0]);
        free(texts[1]);
    }
}

static const char plain[] =
    "mix getattr:9 read:1\nfile-size 1k-8k:3 1M:1\nfile-popularity zipf(0.6)\n";

static void assert_reads_as_plain(Bytes bytes)
{
    Error error;
    Workload *wanted = must(parse(bytes_of(plain), &error), &error);
    Workload *got = must(parse(bytes, &error), &error);
    assert_same(got, wanted);
    workload_free(wanted);
    workload_free(got);
}

static void spellings_read_the_same(void **state)
{
    (void)state;
    static const char *const cases[] = {
        "\ufeffformat 1\r\nmix getattr:9 read:1\r\nfile-size 1k-8k:3 1M:1\r\nfpop "
        "zipf(0.6)\r\n\x1a",
        "MIX = GetAttr:90%, READ:10 %\rFile_Size: 1K - 8 KiB : 3; 1024k=1\rFILE-POPULARITY ZIPF "
        "0.6",
        "  # note\n\n\tmix\n getattr\t9 # most\n\n read 1\n  file-size\n1024-8192 3\n1048576 1\n"
        "file-popularity\u00a0zipf ( .6 )   \n\n",
        "op 1:4 6:1 getattr:5\nfsize 1k\u20138k:0.75,1MiB:0.25\nfile-popularity=zipf:0.6",
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_reads_as_plain(bytes_of(cases[i]));
}

static void wide_encodings_read_the_same(void **state)
{
    (void)state;
    for (unsigned form = 0; form < 8; form++) {
        size_t width = form & 1 ? 4 : 2;
        uint8_t bytes[4 * sizeof plain];
        size_t size = 0;
        for (int at = form & 2 ? -1 : 0; at < (int)strlen(plain); at++) {
            uint32_t code = at < 0 ? 0xfeff : (uint8_t)plain[at];
            for (size_t i = 0; i < width; i++)
                bytes[size++] = (uint8_t)(code >> 8 * (form & 4 ? width - 1 - i : i));
        }
        assert_reads_as_plain((Bytes){bytes, size});
    }
}

static void mistakes_get_the_line_and_what_was_expected(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "w:1: expected at least one parameter"},
        {"format 3\nrate 1", "w:1: expected format 2, found 3"},
        {"rate 5\n\nspeed 3", "w:3: expected the name of a parameter, found \"speed\""},
        {"mix\n getattr 1\n raed 2", "w:3: expected the name of a parameter or more of mix, found"},
        {"#\r\nmix getattr:1\r\n\r\n read:x\r\n", "w:4: mix: expected a weight of 0 or more"},
        {"mix sequence:1", "w:1: mix: expected an operation"},
        {"mix getacl:1", "w:1: mix: it needs more NFS calls"},
        {"mix 22:1", "w:1: mix: expected an operation"},
        {"mix read:0\n\nrate 1", "w:1: mix: expected at least one value with a weight above 0"},
        {"mix read:-1", "w:1: mix: expected a weight"},
        {"mix read:1,5", "w:1: mix: expected VALUE:WEIGHT for each number"},
        {"file-size 1,500", "w:1: file-size: expected VALUE:WEIGHT for each number"},
        {"file-size 1-7k", "w:1: file-size: expected a size such as 8k or a range"},
        {"file-size 8k-1k", "w:1: file-size: expected a size"},
        {"file-size 5T", "w:1: file-size: expected a size"},
        {"file-size 2x", "w:1: file-size: expected a size"},
        {"file-size zipf(1)", "w:1: file-size: expected zipf(EXPONENT, LARGEST)"},
        {"file-size pareto(1, 0, 1M)", "w:1: file-size: expected pareto(SHAPE, SMALLEST, LARGEST)"},
        {"file-size uniform(1, 2, 3, 4)", "w:1: file-size: expected uniform(LOW, HIGH)"},
        {"files-per-folder 1.5", "w:1: files-per-folder: expected a whole number"},
        {"rate 1\nrate 2", "w:2: expected rate only once"},
        {"rate nan", "w:1: rate: expected a number, or bytes as in 500MB/s, found \"nan\""},
        {"max-depth 0", "w:1: max-depth: expected 1 to 100"},
        {"reads append", "w:1: reads: expected random|sequential, found \"append\""},
        {"failed-lookups 101%", "w:1: failed-lookups: expected a share"},
        {"arrivals \x1b[2J", "w:1: arrivals: expected even|poisson, found \"\\x1b[2J\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Error error;
        assert_null(parse(bytes_of(cases[i][0]), &error));
        error.what[strlen(cases[i][1])] = '\0';
        assert_string_equal(error.what, cases[i][1]);
    }
}

static double mean_of_quantiles(const Distribution *distribution)
{
    enum { STEPS = 200000 };
    double sum = 0;
    for (int i = 0; i < STEPS; i++)
        sum += distribution_value(distribution, (i + 0.5) / STEPS);
    return sum / STEPS;
}

static void distributions_have_their_textbook_figures(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        double lower_quartile, mean;
    } cases[] = {
        {"8k", 8192, 8192},
        {"100:1 200:2 1000:0", 100, 166.67},
        {"1-4", 2, 2.5},
        {"uniform(1000, 3000)", 1500, 2000},
        {"bimodal(5000, 45000, 50%)", 5000, 25000},
        {"pareto(2, 1000, 100000)", 1154.7, 1980.2}, /* 1000 / sqrt(0.75); 2000 / 1.01 */
        {"zipf(1, 100)", 2, 19.278},                 /* 100 / H(100) */
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Distribution sizes = {0};
        size_t line;
        Error error;
        assert_true(distribution_parse(&sizes, cases[i].text, QUANTITY_SIZE, &line, &error));
        assert_near(distribution_value(&sizes, 0.25) / cases[i].lower_quartile, 1, 0.001);
        assert_near(distribution_mean(&sizes) / cases[i].mean, 1, 0.001);
        assert_near(mean_of_quantiles(&sizes) / cases[i].mean, 1, 0.001);
        distribution_free(&sizes);
    }
}

static void canned_workloads_have_the_published_figures(void **state)
{
    (void)state;
    static const Op columns[] = {OP_LOOKUP,      OP_READ,   OP_WRITE,  OP_GETATTR, OP_READLINK,
                                 OP_READDIR,     OP_CREATE, OP_REMOVE, OP_FSSTAT,  OP_SETATTR,
                                 OP_READDIRPLUS, OP_ACCESS, OP_COMMIT, OP_FSINFO};
    static const struct {
        const char *name;
        double mean_size, exponent, total, weights[COUNT_OF(columns)];
    } cases[] = {
        {"specsfs97", 27351, 0, 100, {27, 18, 9, 11, 7, 2, 1, 1, 1, 1, 9, 7, 5, 1}},
        {"sfs2008", 27351, 0, 100, {24, 18, 10, 26, 1, 1, 1, 1, 1, 4, 2, 11}},
        {"laddis", 139264, 0, 100, {34, 22, 15, 13, 8, 3, 2, 1, 1, 1}},
        {"webserver", 10500, 0.6, 100, {14, 28, 0, 55, 0, 1, 0, 0, 1, 0, 0, 1}},
        {"webproxy", 10500, 0.6, 101, {14, 6, 23, 18, 0, 1, 11, 11, 1, 0, 0, 4, 12}},
        {"database", 64 << 20, 0, 100, {0, 61, 31, 3, 0, 0, 0, 0, 0, 0, 0, 1, 4}},
        {"peerpeer", 3.7e6, 1.2, 100, {1, 54, 35, 1, 0, 0, 1, 1, 1, 0, 0, 1, 5}},
        {"mail", 4700, 1.3, 100, {27, 14, 24, 3, 0, 0, 0, 0, 1, 4, 0, 3, 24}},
        {"news", 25600, 0.3, 100, {1, 22, 64, 0, 0, 1, 1, 1, 1, 0, 0, 1, 8}},
    };
    enum { WITHOUT_PUBLISHED_FIGURES = 7 };
    assert_null(canned_workloads[COUNT_OF(cases) + WITHOUT_PUBLISHED_FIGURES].name);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Error error;
        Workload *workload = must(workload_open(cases[i].name, &error), &error);
        for (size_t column = 0; column < COUNT_OF(columns); column++)
            assert_near(workload->mix[columns[column]] * cases[i].total, cases[i].weights[column],
                        1e-4);
        assert_near(distribution_mean(&workload->file_size) / cases[i].mean_size, 1, 0.01);
        assert_near(workload->file_popularity.exponent, cases[i].exponent, 1e-6);
        workload_free(workload);
    }
}

static void hit_ratios_give_the_proxy_mix(void **state)
{
    (void)state;
    Error error;
    Workload *proxy = must(workload_open("WebProxy", &error), &error);
    /* The ratios behind the paper's table must lead back to it. */
    assert_true(workload_set(proxy, "memory-hit-ratio", "56.25%", &error));
    Mix mix = workload_mix(proxy);
    for (Op op = 0; op < OP_V3_COUNT; op++)
        assert_near(mix.shares[op], proxy->mix[op], 0.01);

    assert_true(workload_set(proxy, "memory-hit-ratio", "0.8", &error));
    assert_true(workload_set(proxy, "disk_hit_ratio", "75", &error));
    assert_true(workload_set(proxy, "file-size", "20k", &error));
    mix = workload_mix(proxy);
    double request = mix.shares[OP_GETATTR] / 0.8;
    assert_near(mix.shares[OP_LOOKUP] / request, 0.2, 1e-6);
    assert_near(mix.shares[OP_READ] / request, 0.15 * 3, 1e-6);
    assert_near(mix.shares[OP_WRITE] / request, 0.05 * 3, 1e-6);
    assert_near(mix.shares[OP_REMOVE] / request, 0.05, 1e-6);
    assert_near(mix.failed_lookups, 0.25, 1e-6);
    workload_free(proxy);
}

static void an_fstress_folder_equals_its_workload_file(void **state)
{
    (void)state;
    Error error;
    Workload *folder = must(workload_open("tests/data/workloads/fstress", &error), &error);
    Workload *file = must(workload_open("tests/data/workloads/format-1.workload", &error), &error);
    assert_same(folder, file);
    assert_near(folder->writes[PATTERN_APPEND], 0.5, 1e-6);
    workload_free(folder);
    workload_free(file);
}

static void workloads_are_told_from_traces(void **state)
{
    (void)state;
    assert_true(workload_recognize("mail"));
    assert_true(workload_recognize("tests/data/workloads/fstress"));
    assert_true(workload_recognize("workloads/news.workload"));
    assert_false(workload_recognize("tests/data/mail-v3.pcap.gz"));
    assert_false(workload_recognize("tests/data"));
    assert_false(workload_recognize("no such thing"));
}

static void sfs_rules_find_each_fault(void **state)
{
    (void)state;
    static const struct {
        OpCounts getattrs;
        Nanos response;
        const char *fault;
    } cases[] = {
        {{.matched = 5200, .failed = 90}, 39 * MILLISECOND, ""},
        {{.matched = 5400}, 0, "getattr was 51.9% of the calls, more than 1.5 points from 50.0%"},
        {{.matched = 4900, .failed = 100}, 0, "1.0% of the calls were skipped or never answered"},
        {{.matched = 4800, .mismatched = 200}, 0, "2.0% of the calls met an unexpected error"},
        {{.matched = 5000}, 41 * MILLISECOND, "the mean response time was 41.0 ms, above 40.0 ms"},
    };
    Error error;
    Workload *sfs = must(
        parse(bytes_of("rules sfs\ndata-per-rate 1M\nmix getattr:2 read write"), &error), &error);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Result *result = NEW(Result);
        result->complete = true;
        result->ops = result->by_op[OP_GETATTR].counts = cases[i].getattrs;
        result->by_op[OP_READ].counts.matched = result->by_op[OP_WRITE].counts.matched = 2500;
        result->ops.matched += 5000;
        histogram_add(&result->response, cases[i].response);
        SfsVerdict verdict = sfs_verdict(sfs, &(TrialPlan){10, 5 * MINUTE, 5 * MINUTE}, result);
        assert_int_equal(verdict.fault_count, i > 0);
        assert_string_equal(verdict.faults[0], cases[i].fault);
        const TrialPlan others[] = {
            {SPEED_MAX, 5 * MINUTE, 5 * MINUTE}, {10, 5 * MINUTE, MINUTE}, {10, 0, 5 * MINUTE}};
        for (size_t j = 0; j < COUNT_OF(others); j++)
            assert_int_equal(sfs_verdict(sfs, &others[j], result).fault_count,
                             verdict.fault_count + 1);
        free(result);
    }
    workload_free(sfs);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(spellings_read_the_same),
        cmocka_unit_test(wide_encodings_read_the_same),
        cmocka_unit_test(mistakes_get_the_line_and_what_was_expected),
        cmocka_unit_test(distributions_have_their_textbook_figures),
        cmocka_unit_test(canned_workloads_have_the_published_figures),
        cmocka_unit_test(hit_ratios_give_the_proxy_mix),
        cmocka_unit_test(an_fstress_folder_equals_its_workload_file),
        cmocka_unit_test(workloads_are_told_from_traces),
        cmocka_unit_test(sfs_rules_find_each_fault),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
