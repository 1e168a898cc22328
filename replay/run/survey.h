/* How an image on the server differs from its map, and what makes it the same again.
 *
 * After a run, nobody knows how far that got. So whatever a trace may have removed, moved or added
 * is taken for stray, and is removed and made again; what it may have changed is changed back. A
 * workload's calls are not known beforehand, so its file set goes by what is found. */
#pragma once

#include "replay/engine/engine.h"
#include "replay/load/mixer.h"

typedef struct Survey Survey;

/* With `is_used`, a run has changed the image, and the traces are read. The streams must outlive
 * it. */
Survey *survey_open(const Streams *streams, bool is_used, uint32_t name_limit, Error *error);
/* Takes NULL. */
void survey_close(Survey *survey);

/* The builder's records for all that should have stayed in place, as RECORD_DONE_BEFORE. */
Source *survey_open_lookups(const Survey *survey, Error *error);
/* Takes in an answer to one of those. */
void survey_compare(Survey *survey, const Record *record, const Reply *reply);
/* How many objects were found to differ. */
size_t survey_differing(const Survey *survey);

/* After the lookups: removes what runs have added. Names that no run makes are left alone. */
bool survey_remove_strays(Survey *survey, Engine *engine, Error *error);
/* After that: the records that put the rest right. */
Source *survey_open_repairs(const Survey *survey, Error *error);
