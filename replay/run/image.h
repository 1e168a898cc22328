/* The images of a plan's copies, inside a run's folder. */
#pragma once

#include <limits.h>

#include "base/payload.h"
#include "replay/load/mixer.h"
#include "replay/result/result.h"
#include "replay/run/marker.h"
#include "replay/run/options.h"

typedef struct ImageSize {
    uint64_t objects;
    uint64_t bytes;
    uint64_t growth;
} ImageSize;

ImageSize image_size(const Streams *streams);
/* With a new seed for the data. */
ImageNote image_note(const Plan *plan, const RunOptions *options);
void image_payload(const ImageNote *note, Payload *payload);
/* `options->dir`; else, for an image that is kept for --existing, a name that its loads decide;
 * else a new name. With several ranks, with the rank after it. */
void image_folder_name(const Plan *plan, const RunOptions *options, bool lasting,
                       char name[NAME_MAX + 1]);

/* What the top folders' names start with. An extra copy is one that a search adds to an image. */
enum { TOP_NAME_SIZE = 40 };
#define COPY_PREFIX "copy-"
#define EXTRA_COPY_PREFIX ".nfsplay-extra-"

/* Makes a stream's top folder in `parent`. The record points into `name`. */
Record image_top_record(const Stream *stream, const char *prefix, ObjectId parent,
                        char name[TOP_NAME_SIZE]);
/* The stream's map, with its padding. */
EntrySource *image_open_map(const Stream *stream, Error *error);
/* The records that fill the top folders. */
Source *image_open(const Streams *streams, bool aged, uint64_t seed, Error *error);

/* Fills in the findings' paths from the loads' maps, under each copy's folder if there are many. */
void findings_spell_paths(Findings *findings, const Streams *streams);
/* After that: fills in their earlier calls, where the load is a trace. */
void findings_find_causes(Findings *findings, const Streams *streams);
