/* The peak rate over every combination of some factors. */
#pragma once

#include "tools/search/peak/peak.h"
#include "tools/search/surface/grid.h"

typedef struct Cell {
    bool searched;
    Peak peak;
    double predicted; /* for a cell that was not searched; 0 when there is no prediction */
} Cell;

typedef struct Surface {
    const Grid *grid;
    size_t samples; /* how many cells to search; 0 for all */
    bool unseeded;
    size_t cell; /* the one that the runner is being asked about */

    Cell *cells;
    PeakOutcome outcome; /* found, out of time or stopped */
    bool fitted;
    /* How far the measured peaks typically lie from the fit, as a share. NAN unless there are more
     * of them than the fit has terms. */
    double fit_error;
} Surface;

/* Whether `samples` cells can determine the grid's quadratic surface. */
bool surface_check_samples(const Grid *grid, size_t samples, Error *error);
/* Fills in the second half of the surface. Sets the error with OUTCOME_STOPPED. */
void surface_map(Surface *surface, const PeakGoal *goal, TrialRunner *runner, Error *error);
void surface_free(Surface *surface);
