/* Turns a plan into the one source that the engine plays. */
#pragma once

#include "replay/load/plan.h"

enum {
    FIRST_MIXED_OBJECT = 16, /* those below are the run's own */
    SPARE_OBJECTS = 256,     /* after each stream's others, for the aging of its image */
};

/* One copy of one load, and where its numbers lie among the run's. */
typedef struct Stream {
    Load *load;
    size_t load_index;
    uint32_t copy;
    ObjectId object_base; /* added to the load's own */
    uint32_t client_base;
    uint64_t padding; /* of its image; its numbers lie between the load's and the spare ones */
    const struct Round *round; /* NULL unless it loops */
    bool is_twin;              /* the second tree of a copy, with the clients of the first */
    bool is_built;             /* its map has nothing more to build */
} Stream;

typedef struct Streams {
    Stream *items; /* release with free */
    uint32_t count;
    uint32_t clients;
    ObjectId first_unused;
} Streams;

bool mixer_place(const Plan *plan, Streams *streams, Error *error);
/* Turns the numbers in a stream's record into the run's. */
void mixer_renumber(const Streams *streams, uint32_t index, Record *record);
/* The one that has this object of the run. */
const Stream *mixer_stream_of(const Streams *streams, ObjectId object);
/* How late the stream starts. */
Nanos mixer_stagger(const Stream *stream, const Plan *plan);

/* Gives one stream's records, in its load's own numbers. */
typedef Source *StreamOpener(const Stream *stream, const void *context, Error *error);

/* For a stream that has none to give. */
Source *mixer_no_records(void);

/* Merges by time, warm-up first. The streams must outlive the source. */
Source *mixer_open(const Streams *streams, StreamOpener *open, const void *context, Error *error);
