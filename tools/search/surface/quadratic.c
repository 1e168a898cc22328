#include "tools/search/surface/quadratic.h"

#include <math.h>

#include "base/random.h"

enum { RESTARTS = 8 };

/* Lets a design that is still singular be compared with others. */
#define RIDGE 1e-6
#define SINGULAR 1e-9

typedef double Terms[TERM_LIMIT];

typedef struct Design {
    size_t cell_count;
    size_t term_count;
    Terms *terms;              /* of each cell */
    Terms inverse[TERM_LIMIT]; /* of X'X, where X has the terms of the chosen cells as its rows */
    double log_determinant;
} Design;

static size_t column_count(const Factor *factor)
{
    return factor->numeric ? 1 : factor->levels.count - 1;
}

static bool has_square(const Factor *factor)
{
    return factor->numeric && factor->levels.count > 2;
}

size_t quadratic_term_count(const Grid *grid)
{
    size_t columns = 0;
    size_t count = 1;
    for (const Factor *factor = grid->factors; factor < grid->factors + grid->factor_count;
         factor++) {
        count += column_count(factor) * (1 + columns) + has_square(factor);
        columns += column_count(factor);
    }
    return count;
}

static void fill_terms(const Grid *grid, size_t cell, double *terms)
{
    Terms columns = {1};
    size_t column_total = 1;
    *terms++ = 1;
    for (size_t i = 0; i < grid->factor_count; i++) {
        const Factor *factor = &grid->factors[i];
        const Level *level = grid_level(grid, cell, i);
        size_t earlier = column_total;
        for (size_t column = 0; column < column_count(factor); column++) {
            bool is_this_level = level == &factor->levels.items[column + 1];
            double value = factor->numeric ? level->position : (double)is_this_level;
            for (size_t other = 0; other < earlier; other++)
                *terms++ = value * columns[other];
            columns[column_total++] = value;
        }
        if (has_square(factor))
            *terms++ = level->position * level->position;
    }
}

static Design *design_new(const Grid *grid)
{
    Design *design = NEW(Design);
    design->cell_count = grid_cell_count(grid);
    design->term_count = quadratic_term_count(grid);
    design->terms = memory_alloc(design->cell_count, sizeof(Terms));
    for (size_t cell = 0; cell < design->cell_count; cell++)
        fill_terms(grid, cell, design->terms[cell]);
    return design;
}

static void design_free(Design *design)
{
    free(design->terms);
    free(design);
}

static double dot(const Design *design, const double *a, const double *b)
{
    double sum = 0;
    for (size_t i = 0; i < design->term_count; i++)
        sum += a[i] * b[i];
    return sum;
}

static void add_scaled(const Design *design, double *to, const double *from, double scale)
{
    for (size_t i = 0; i < design->term_count; i++)
        to[i] += from[i] * scale;
}

static void solve(const Design *design, const double *vector, double *solution)
{
    for (size_t i = 0; i < design->term_count; i++)
        solution[i] = dot(design, design->inverse[i], vector);
}

/* Gauss-Jordan in place. X'X is symmetric and not negative, so it needs no pivoting. */
static bool invert(Design *design)
{
    design->log_determinant = 0;
    for (size_t k = 0; k < design->term_count; k++) {
        double *row = design->inverse[k];
        double pivot = row[k];
        if (pivot < SINGULAR)
            return false;
        design->log_determinant += log(pivot);
        row[k] = 1;
        for (size_t i = 0; i < design->term_count; i++)
            row[i] /= pivot;
        for (size_t i = 0; i < design->term_count; i++) {
            if (i == k)
                continue;
            double scale = design->inverse[i][k];
            design->inverse[i][k] = 0;
            add_scaled(design, design->inverse[i], row, -scale);
        }
    }
    return true;
}

static bool design_select(Design *design, const bool *chosen, double ridge)
{
    memset(design->inverse, 0, sizeof design->inverse);
    for (size_t i = 0; i < design->term_count; i++) {
        design->inverse[i][i] = ridge;
        for (size_t cell = 0; cell < design->cell_count; cell++)
            if (chosen[cell])
                add_scaled(design, design->inverse[i], design->terms[cell], design->terms[cell][i]);
    }
    return invert(design);
}

/* Swaps `out` for the cell that raises the determinant most, if one does. With d(a, b) for
 * a' inverse b, a swap multiplies it by (1 + d(in, in)) (1 - d(out, out)) + d(in, out)^2. */
static void exchange(Design *design, bool *chosen, size_t out)
{
    Terms solved_out;
    solve(design, design->terms[out], solved_out);
    double kept = 1 - dot(design, design->terms[out], solved_out);
    double best_gain = 1.001;
    size_t best = out;
    for (size_t in = 0; in < design->cell_count; in++) {
        if (chosen[in])
            continue;
        Terms solved_in;
        solve(design, design->terms[in], solved_in);
        double shared = dot(design, design->terms[in], solved_out);
        double gain = (1 + dot(design, design->terms[in], solved_in)) * kept + shared * shared;
        if (gain > best_gain) {
            best_gain = gain;
            best = in;
        }
    }
    chosen[out] = false;
    chosen[best] = true;
    if (best != out)
        design_select(design, chosen, RIDGE);
}

static void improve(Design *design, bool *chosen)
{
    double before = -INFINITY;
    design_select(design, chosen, RIDGE);
    while (design->log_determinant > before) {
        before = design->log_determinant;
        for (size_t cell = 0; cell < design->cell_count; cell++)
            if (chosen[cell])
                exchange(design, chosen, cell);
    }
}

void quadratic_choose(const Grid *grid, size_t count, bool *chosen)
{
    Design *design = design_new(grid);
    bool *candidate = memory_alloc(design->cell_count, sizeof(bool));
    Random random = random_seeded(0);
    double best = -INFINITY;
    for (int restart = 0; restart < RESTARTS; restart++) {
        for (size_t cell = 0, wanted = count; cell < design->cell_count; cell++) {
            candidate[cell] = random_below(&random, design->cell_count - cell) < wanted;
            wanted -= candidate[cell];
        }
        improve(design, candidate);
        if (design->log_determinant > best + SINGULAR) {
            best = design->log_determinant;
            memcpy(chosen, candidate, design->cell_count * sizeof(bool));
        }
    }
    free(candidate);
    design_free(design);
}

bool quadratic_fit(const Grid *grid, const bool *known, const double *values, double *fitted)
{
    Design *design = design_new(grid);
    bool determined = design_select(design, known, 0);
    Terms moments = {0};
    Terms coefficients;
    for (size_t cell = 0; cell < design->cell_count; cell++)
        if (known[cell])
            add_scaled(design, moments, design->terms[cell], values[cell]);
    solve(design, moments, coefficients);
    for (size_t cell = 0; determined && cell < design->cell_count; cell++)
        fitted[cell] = dot(design, design->terms[cell], coefficients);
    design_free(design);
    return determined;
}
