/* Factors, the D-optimal choice, the fit, and what seeding saves. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "tests/unit/support/simulated_server.h"
#include "tools/report/document.h"
#include "tools/search/surface/journal.h"
#include "tools/search/surface/quadratic.h"
#include "tools/search/surface/surface.h"

typedef struct Testbed {
    TrialRunner runner;
    Surface surface;
    SimulatedServer server;
} Testbed;

static Grid grid_of(const char *first, const char *second)
{
    Grid grid = {0};
    Error error;
    assert_true(grid_add_factor(&grid, first, &error) && grid_add_factor(&grid, second, &error));
    return grid;
}

/* More disks help only with enough threads to keep them busy. */
static double capacity_of(const Grid *grid, size_t cell)
{
    double disks = strtod(grid_level(grid, cell, 0)->text, NULL);
    double threads = strtod(grid_level(grid, cell, 1)->text, NULL);
    return 1 / (1 / (2500 * disks) + 1 / (1000 * threads));
}

static TrialStatus run(TrialRunner *runner, double rate, Trial *trial, Error *error)
{
    Testbed *testbed = CONTAINER_OF(runner, Testbed, runner);
    testbed->server.capacity = capacity_of(testbed->surface.grid, testbed->surface.cell);
    return testbed->server.runner.run(&testbed->server.runner, rate, trial, error);
}

/* Returns the mean number of trials. */
static double map(size_t samples, bool unseeded, double error_limit)
{
    enum { RUNS = 20 };
    Grid grid = grid_of("disks=1,2,3,4", "threads=1,2,4,8,16,32,64,100");
    PeakGoal goal = simulated_goal(POLICY_BINSEARCH);
    double trials = 0;
    double errors = 0;
    for (unsigned seed = 0; seed < RUNS; seed++) {
        Testbed testbed = {{run}, {&grid, samples, unseeded}, simulated_server(0, 1, 0.1, seed)};
        Error error;
        size_t searched = 0;
        testbed.server.capacity_noise = 0.02;
        surface_map(&testbed.surface, &goal, &testbed.runner, &error);
        for (size_t i = 0; i < 32; i++) {
            const Cell *cell = &testbed.surface.cells[i];
            assert_true(cell->searched != (cell->predicted > 0));
            searched += cell->searched;
            errors += fabs((cell->peak.rate + cell->predicted) / capacity_of(&grid, i) - 1) / 32;
        }
        assert_int_equal(searched, samples ? samples : 32);
        trials += testbed.server.trials;
        surface_free(&testbed.surface);
    }
    print_message("samples %zu, %s: %.0f trials, mean error %.1f%%\n", samples,
                  unseeded ? "unseeded" : "seeded", trials / RUNS, 100 * errors / RUNS);
    assert_true(errors / RUNS < error_limit);
    grid_free(&grid);
    return trials / RUNS;
}

static void seeding_and_sampling_cut_the_cost(void **state)
{
    (void)state;
    double unseeded = map(0, true, 0.05);
    double seeded = map(0, false, 0.05);
    assert_true(seeded < unseeded * 0.7);
    assert_true(map(10, false, 0.1) < seeded / 2);
}

static void a_line_is_best_measured_at_its_ends_and_middle(void **state)
{
    (void)state;
    Grid grid = grid_of("x=0,1,2,3,4,5,6", "only=one");
    bool chosen[7];
    quadratic_choose(&grid, 3, chosen);
    assert_memory_equal(chosen, ((bool[]){1, 0, 0, 1, 0, 0, 1}), sizeof chosen);
    grid_free(&grid);
}

static void a_square_is_best_measured_on_three_levels(void **state)
{
    (void)state;
    Grid grid = grid_of("x=0,1,2,3,4", "y=1k,2k,4k,8k,16k");
    bool chosen[25];
    quadratic_choose(&grid, 9, chosen);
    for (size_t i = 0; i < COUNT_OF(chosen); i++)
        assert_int_equal(chosen[i], i / 5 % 2 == 0 && i % 5 % 2 == 0);
    grid_free(&grid);
}

static void the_fewest_samples_recover_a_quadratic_exactly(void **state)
{
    (void)state;
    Grid grid = grid_of("fs=ext4,xfs,zfs", "x=0,1,2,3,4");
    bool chosen[15];
    double values[15];
    double fitted[15];
    for (size_t i = 0; i < COUNT_OF(values); i++)
        values[i] = (double)(i - i % 5) * (double)(i % 5 + 2) - pow((double)(i % 5), 2);
    assert_int_equal(quadratic_term_count(&grid), 7);
    quadratic_choose(&grid, 7, chosen);
    assert_true(quadratic_fit(&grid, chosen, values, fitted));
    for (size_t i = 0; i < COUNT_OF(values); i++)
        assert_true(fabs(fitted[i] - values[i]) < 1e-6);
    *(bool *)memchr(chosen, true, sizeof chosen) = false;
    assert_false(quadratic_fit(&grid, chosen, values, fitted));
    grid_free(&grid);
}

static void bad_factors_are_refused(void **state)
{
    (void)state;
    static const char *const rows[][2] = {{"x", "NAME=A,B,C"},      {"=1", "NAME=A,B,C"},
                                          {"a b=1", "NAME=A,B,C"},  {"x=1,,2", "empty value"},
                                          {"x=1,1", "\"1\" twice"}, {"DISKS=3", "given twice"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        Grid grid = grid_of("disks=1,2", "threads=1,2");
        Error error;
        assert_false(grid_add_factor(&grid, rows[i][0], &error));
        assert_non_null(strstr(error.what, rows[i][1]));
        grid_free(&grid);
    }
}

static void a_version_1_state_file_can_be_read(void **state)
{
    (void)state;
    Journal journal;
    Trial trial;
    Error error;
    json_t *saved = document_read("tests/data/surface-v1.state", &error);
    json_t *search = field(saved, "search");
    json_object_set_new(search, "nfsplay_version", json_string("9.0.0"));
    assert_true(journal_open(&journal, "tests/data/surface-v1.state", search, &error));
    assert_true(journal_recall(&journal, 0, 500, &trial));
    assert_true(trial.verdict == VERDICT_SUSTAINED && trial.achieved > 0);
    assert_false(journal_recall(&journal, 1, 500, &trial));
    journal_close(&journal);
    json_decref(saved);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(seeding_and_sampling_cut_the_cost),
        cmocka_unit_test(a_line_is_best_measured_at_its_ends_and_middle),
        cmocka_unit_test(a_square_is_best_measured_on_three_levels),
        cmocka_unit_test(the_fewest_samples_recover_a_quadratic_exactly),
        cmocka_unit_test(bad_factors_are_refused),
        cmocka_unit_test(a_version_1_state_file_can_be_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
