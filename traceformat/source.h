/* Everything that loads a server is a source of records. */
#pragma once

#include "base/error.h"
#include "base/memory.h"
#include "traceformat/entry.h"

typedef enum Next { NEXT_ITEM, NEXT_END, NEXT_FAILED } Next;

typedef struct Source {
    /* Fills in the whole record. Its names and dependencies stay valid until the next call, its
     * credential until `close`. */
    Next (*next)(struct Source *source, Record *record, Error *error);
    void (*close)(struct Source *source);
} Source;

/* The entries of a map: first those of the initial image, each folder before what it holds. */
typedef struct EntrySource {
    /* The entry's bytes stay valid until the next call. */
    Next (*next)(struct EntrySource *source, Entry *entry, Error *error);
    void (*close)(struct EntrySource *source);
} EntrySource;

/* `close` hooks for a source that is the first member of one allocated block. */
static inline void source_free(Source *source)
{
    free(source);
}

static inline void entry_source_free(EntrySource *source)
{
    free(source);
}

/* The first member of a source that changes another's records, and owns that other. */
typedef struct Filter {
    Source source;
    Source *inner;
} Filter;

static inline void filter_close(Source *source)
{
    Source *inner = CONTAINER_OF(source, Filter, source)->inner;
    inner->close(inner);
    free(source);
}

/* What NFSv3 needs a service of its own for. */
typedef struct SideServices {
    bool acls;
    bool locks;
} SideServices;

typedef enum LoadKind { LOAD_TRACE, LOAD_WORKLOAD, LOAD_POSTMARK } LoadKind;

/* What decides a workload's file set. */
typedef struct SetOrigin {
    uint64_t shape; /* a hash of the parameters that bear on it */
    uint64_t seed;
    double rate;
    ObjectId numbers; /* of each copy, which its data depends on; 0 if they are not known */
} SetOrigin;

/* Something to play: an initial image, and the records that run on it. A load numbers its objects
 * from TOP_OBJECT and its clients from 0; a run gives each copy a folder and numbers of its own.
 * The number of a removed object may be used again for a new one. */
typedef struct Load {
    /* Each gives a new reader, or NULL with the error. `copy` lets copies of a synthetic load
     * differ. Readers of one load may be open together, but only one thread uses them at a time. */
    EntrySource *(*open_map)(struct Load *load, uint32_t copy, Error *error);
    Source *(*open_records)(struct Load *load, uint32_t copy, Error *error);
    void (*close)(struct Load *load);

    const char *name;
    uint64_t identity;    /* a trace's checksum */
    ObjectId last_object; /* the highest number that it can use */
    uint32_t clients;
    const struct Host *client_hosts; /* a trace's, by number; NULL for a synthetic load */
    const struct Summary *summary;   /* a trace's; NULL likewise */
    uint64_t calls;                  /* 0 when not known */
    Nanos duration;                  /* 0 when not known */
    uint64_t image_objects;
    uint64_t image_bytes;  /* of data, without holes */
    uint64_t growth_bytes; /* the most that the records add to that at any one time */
    bool from_capture;     /* it was prepared on the way, and another release may do so otherwise */
    bool has_dependencies; /* whether the fine and captured orders can be used */
    bool modifies;
    SideServices uses;
    LoadKind kind;
    SetOrigin set;
} Load;
