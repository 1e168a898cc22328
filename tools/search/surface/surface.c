#include "tools/search/surface/surface.h"

#include <math.h>

#include "tools/search/surface/quadratic.h"

static bool is_subset(const Grid *grid, size_t samples)
{
    return samples > 0 && samples < grid_cell_count(grid);
}

bool surface_check_samples(const Grid *grid, size_t samples, Error *error)
{
    size_t terms = quadratic_term_count(grid);
    if (is_subset(grid, samples) && terms > TERM_LIMIT)
        return error_set(error, "--samples fits at most %d terms, and these factors have %zu",
                         TERM_LIMIT, terms);
    if (is_subset(grid, samples) && samples < terms)
        return error_set(error,
                         "--samples must be at least %zu, the terms of these factors' "
                         "quadratic surface",
                         terms);
    return true;
}

/* The peak of the nearest cell that has one, the latest among equals; 0 if none has. */
static double nearest_peak(const Surface *surface)
{
    double least = INFINITY;
    double rate = 0;
    for (size_t other = 0; other < surface->cell; other++) {
        double distance = grid_distance(surface->grid, surface->cell, other);
        if (surface->cells[other].peak.rate > 0 && distance <= least) {
            least = distance;
            rate = surface->cells[other].peak.rate;
        }
    }
    return rate;
}

static void search_cell(Surface *surface, PeakGoal goal, TrialRunner *runner, Error *error)
{
    Cell *cell = &surface->cells[surface->cell];
    double seed = surface->unseeded ? 0 : nearest_peak(surface);
    /* A step under the neighbour's peak, since trials right at a peak are the dearest. */
    if (seed > 0)
        goal.start = seed * sqrt(goal.accuracy);
    cell->peak = peak_search(&goal, runner, error);
    cell->searched = cell->peak.trials.count > 0;
    if (cell->peak.outcome == OUTCOME_OUT_OF_TIME || cell->peak.outcome == OUTCOME_STOPPED)
        surface->outcome = cell->peak.outcome;
}

/* The fit is to logarithms: factors tend to multiply a rate, and no prediction can be negative.
 * A lower bound is no measurement of the server, and stays out. */
static void predict(Surface *surface)
{
    size_t count = grid_cell_count(surface->grid);
    bool *known = memory_alloc(count, sizeof(bool));
    double *logs = memory_alloc(count, sizeof(double));
    double *fitted = memory_alloc(count, sizeof(double));
    for (size_t i = 0; i < count; i++) {
        known[i] = peak_is_bracketed(&surface->cells[i].peak);
        logs[i] = known[i] ? log(surface->cells[i].peak.rate) : 0;
    }
    surface->fitted = quadratic_fit(surface->grid, known, logs, fitted);
    double spare = -(double)quadratic_term_count(surface->grid);
    double squares = 0;
    for (size_t i = 0; surface->fitted && i < count; i++) {
        spare += known[i];
        squares += known[i] ? pow(logs[i] - fitted[i], 2) : 0;
        surface->cells[i].predicted = surface->cells[i].searched ? 0 : exp(fitted[i]);
    }
    if (spare > 0)
        surface->fit_error = expm1(sqrt(squares / spare));
    free(known);
    free(logs);
    free(fitted);
}

void surface_map(Surface *surface, const PeakGoal *goal, TrialRunner *runner, Error *error)
{
    size_t count = grid_cell_count(surface->grid);
    bool subset = is_subset(surface->grid, surface->samples);
    bool *chosen = memory_alloc(count, sizeof(bool));
    if (subset)
        quadratic_choose(surface->grid, surface->samples, chosen);
    surface->cells = memory_alloc(count, sizeof(Cell));
    surface->outcome = OUTCOME_FOUND;
    surface->fit_error = NAN;
    for (surface->cell = 0; surface->cell < count && surface->outcome == OUTCOME_FOUND;
         surface->cell++)
        if (!subset || chosen[surface->cell])
            search_cell(surface, *goal, runner, error);
    if (subset && surface->outcome == OUTCOME_FOUND)
        predict(surface);
    free(chosen);
}

void surface_free(Surface *surface)
{
    for (size_t i = 0; surface->cells && i < grid_cell_count(surface->grid); i++)
        peak_free(&surface->cells[i].peak);
    free(surface->cells);
    surface->cells = NULL;
}
