/* The user's command that sets a server up for one cell of a surface. */
#pragma once

#include "base/clock.h"
#include "tools/search/surface/grid.h"

/* Runs it with /bin/sh, and each factor's value in its variable. Its output goes
 * to standard error. It is ended by Ctrl-C, or when it has run for `limit`. */
bool configure_run(const char *command, const Grid *grid, size_t cell, Nanos limit, Error *error);
