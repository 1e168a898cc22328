/* Reports from saved results, whole and with each value in turn replaced by a wrong one. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <glob.h>

#include "base/memory.h"
#include "tools/report/document.h"
#include "tools/report/html/axis.h"
#include "tools/report/report.h"

#define MARKUP "<b>bold&'\""

typedef void Renderer(FILE *, const json_t *, const json_t *);

static char *render(Renderer *renderer, json_t *document)
{
    static char *text; /* not on the stack, which gcc 12 takes for a dangling pointer */
    size_t size;
    FILE *out = open_memstream(&text, &size);
    json_t *documents = json_pack("[O]", document);
    renderer(out, documents, NULL);
    fclose(out);
    json_decref(documents);
    return text;
}

static void check_page(json_t *document)
{
    char *page = render(report_html, document);
    assert_non_null(strstr(page, "</html>"));
    assert_null(strstr(page, "<b>bold"));
    assert_null(strstr(page, "nan%"));
    assert_null(strstr(page, "inf%"));
    free(page);
}

/* Of a list or a table of operations, the first item stands for all. */
static void spoil(json_t *document, json_t *container, const json_t *spoilers, size_t *turn)
{
    json_t *copy = json_copy(container);
    const char *key;
    json_t *value;
    json_object_foreach(copy, key, value) {
        json_object_set(container, key,
                        json_array_get(spoilers, (*turn)++ % json_array_size(spoilers)));
        check_page(document);
        json_object_set(container, key, value);
        spoil(document, value, spoilers, turn);
    }
    if (json_array_size(copy) > 0)
        spoil(document, json_array_get(copy, 0), spoilers, turn);
    json_decref(copy);
}

static void no_wrong_value_breaks_a_page(void **state)
{
    (void)state;
    json_t *spoilers =
        json_pack("[s, n, f, f, i, [n, s], {s:i}]", MARKUP, 1e308, -1e-308, 0, MARKUP, MARKUP, 1);
    glob_t files;
    size_t turn = 0;
    assert_int_equal(glob("tests/data/results/*.json", 0, NULL, &files), 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        Error error;
        json_t *document = document_read(files.gl_pathv[i], &error);
        assert_true(report_check(document, "", &error));
        spoil(document, document, spoilers, &turn);
        json_decref(document);
    }
    globfree(&files);
    json_decref(spoilers);
}

static void csv_keeps_text_as_text(void **state)
{
    (void)state;
    static const char *const rows[][2] = {
        {"plain", "plain,"},    {"=1+1", "\"'=1+1\","},          {" @x", "\"' @x\","},
        {"-2+3", "\"'-2+3\","}, {"a,\"b\"", "\"a,\"\"b\"\"\","}, {"a\nb", "a\\x0ab,"},
        {"a\\x0ab", "a\\x0ab,"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        json_t *document = json_pack("{s:s, s:{s:{}}}", "kind", "run", "by_op", rows[i][0]);
        char *csv = render(report_csv, document);
        assert_memory_equal(strchr(csv, '\n') + 1, rows[i][1], strlen(rows[i][1]));
        free(csv);
        json_decref(document);
    }
}

static void figures_read_well(void **state)
{
    (void)state;
    static const struct {
        double value;
        Format format;
        const char *text;
    } rows[] = {{1234567.8, FORMAT_NUMBER, "1,234,568"},
                {99.97, FORMAT_NUMBER, "100"},
                {2.5, FORMAT_NUMBER, "2.5"},
                {NAN, FORMAT_MS, "-"},
                {1500, FORMAT_US, "1.50 ms"},
                {0.2, FORMAT_CHANGE, "+20%"},
                {-0.1666, FORMAT_CHANGE, "-16.7%"},
                {-1e-9, FORMAT_CHANGE, "0%"},
                {1e300, FORMAT_SECONDS, "1e+300"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_string_equal(format_figure(rows[i].value, rows[i].format).text, rows[i].text);
}

static void axes_have_round_ticks_in_the_right_places(void **state)
{
    (void)state;
    Axis linear = {.format = FORMAT_NUMBER};
    axis_include(&linear, 29000);
    axis_settle(&linear);
    assert_string_equal(axis_label(&linear, linear.ticks[1]).text, "5k");
    assert_true(fabs(axis_place(&linear, 20000) - 2 * axis_place(&linear, 10000)) < 1e-9);

    Axis times = {.format = FORMAT_US, .scale = SCALE_LOG};
    axis_include(&times, 130);
    axis_include(&times, 80000);
    axis_include(&times, 0);
    axis_settle(&times);
    assert_int_equal(times.tick_count, 4);
    assert_string_equal(axis_label(&times, times.ticks[1]).text, "1 ms");
    assert_true(fabs(axis_place(&times, 1000) - 100.0 / 3) < 1e-6);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_wrong_value_breaks_a_page),
        cmocka_unit_test(csv_keeps_text_as_text),
        cmocka_unit_test(figures_read_well),
        cmocka_unit_test(axes_have_round_ticks_in_the_right_places),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
