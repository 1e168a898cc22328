/* What a search found, as the keys and sentences of its document. docs/reference/json.md lists the
 * keys. */
#pragma once

#include <jansson.h>

#include "tools/search/headroom.h"
#include "tools/search/surface/surface.h"

void conclude_sweep(json_t *document, const TrialList *points, Criterion criterion);
void conclude_peak(json_t *document, const Peak *peak, const PeakGoal *goal);
void conclude_headroom(json_t *document, const Headroom *headroom);
void conclude_surface(json_t *document, const Surface *surface, const PeakGoal *goal);

json_t *goal_json(const PeakGoal *goal);
json_t *grid_json(const Grid *grid);
/* "threads=4, disks=2", safe to print. Release with free. */
char *cell_label(const Grid *grid, size_t cell);
