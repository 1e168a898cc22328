/* How an image on the server differs from its map, and what makes it the same again.
 *
 * After a run, nobody knows how far that got. So whatever a trace may have removed, moved or added
 * is taken for stray, and is removed and made again; what it may have changed is changed back. A
 * workload's calls are not known beforehand, so its file set goes by what is found. */
#pragma once

#include "replay/engine/engine.h"
#include "replay/load/mixer.h"

typedef struct ImageDiff ImageDiff;

/* With `is_used`, a run has changed the image, and the traces are read. The streams must outlive
 * it. */
ImageDiff *image_diff_open(const Streams *streams, bool is_used, const Capabilities *can,
                           Error *error);
/* Takes NULL. */
void image_diff_close(ImageDiff *diff);

/* The builder's records for all that should have stayed in place, as RECORD_DONE_BEFORE. */
Source *image_diff_open_lookups(const ImageDiff *diff, Error *error);
/* Takes in an answer to one of those. */
void image_diff_compare(ImageDiff *diff, const Record *record, const Reply *reply);
/* How many objects were found to differ. */
size_t image_diff_differing(const ImageDiff *diff);

/* After the lookups: removes what runs have added. Names that no run makes are left alone. */
bool image_diff_remove_strays(ImageDiff *diff, Engine *engine, Error *error);
/* After that: the records that put the rest right. */
Source *image_diff_open_repairs(const ImageDiff *diff, Error *error);
