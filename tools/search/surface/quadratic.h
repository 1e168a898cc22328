/* A quadratic surface over a grid: which cells to measure for it, and its fit to them. */
#pragma once

#include "tools/search/surface/grid.h"

enum { TERM_LIMIT = 64 };

/* A constant, each factor, the square of each numeric one with three levels or more, and each
 * product of two. A factor that is not numeric counts once for each level but its first. The
 * functions below need this to be at most TERM_LIMIT. */
size_t quadratic_term_count(const Grid *grid);
/* Marks the `count` cells, at least one for each term, that pin the surface down best: a D-optimal
 * design, found by Fedorov's exchanges. The choice depends on nothing but the arguments. */
void quadratic_choose(const Grid *grid, size_t count, bool *chosen);
/* Least squares through the `known` cells' values, giving `fitted` for every cell. False if those
 * cells do not determine the surface. */
bool quadratic_fit(const Grid *grid, const bool *known, const double *values, double *fitted);
