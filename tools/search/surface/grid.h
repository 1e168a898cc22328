/* The factors of a surface, and the cells that their combinations make. */
#pragma once

#include "base/clock.h"
#include "base/error.h"
#include "base/memory.h"

enum { FACTOR_LIMIT = 8, CELL_LIMIT = 4096 };

typedef struct Level {
    const char *text;
    double position; /* -1 to 1, if the factor is numeric */
} Level;

typedef struct Factor {
    char *name;     /* owns the levels' texts too */
    char *variable; /* NFSPLAY_ and the name, as an environment spells it */
    bool numeric;   /* every level is a number, a size or a time */
    ARRAY(Level) levels;
} Factor;

/* All zeros has no factors. Cells are numbered with the last factor changing fastest. */
typedef struct Grid {
    Factor factors[FACTOR_LIMIT];
    size_t factor_count;
} Grid;

/* "NAME=A,B,C". */
bool grid_add_factor(Grid *grid, const char *text, Error *error);
void grid_free(Grid *grid);

size_t grid_cell_count(const Grid *grid);
const Level *grid_level(const Grid *grid, size_t cell, size_t factor);
/* Squared. Two levels of a factor that is not numeric are as far apart as a numeric one's ends. */
double grid_distance(const Grid *grid, size_t first, size_t second);

/* Sets a server up for a cell: runs the user's command with /bin/sh, and each factor's value in its
 * variable. Its output goes to standard error. Ctrl-C ends it, and so does `limit`. */
bool configure_run(const char *command, const Grid *grid, size_t cell, Nanos limit, Error *error);
