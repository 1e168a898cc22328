/* Finds the captures and texts that the inputs hold, and the time at which each starts. A part
 * costs no descriptor while it is not being read, so that there may be thousands. */
#pragma once

#include "preprocess/readers/capture/packet_source.h"

enum { PART_LIMIT = 1 << 18 };

/* Where some bytes lie. */
typedef struct ByteRange {
    const char *path; /* NULL if they are behind a descriptor that stays open */
    int descriptor;
    uint64_t offset;
    uint64_t size; /* STREAM_UNBOUNDED for a pipe */
} ByteRange;

typedef struct PartReader {
    int descriptor;
    Ending ending;
    ByteStream *stream;  /* decompressed */
    PacketFile *packets; /* NULL for text */
    bool has_frame;
    Frame frame;
} PartReader;

typedef struct InputPart {
    char *name; /* safe to show */
    ByteRange place;
    const struct Reader *kind;
    bool known_cut; /* its archive was cut, and has been counted as that */
    Nanos first_time;
    struct Bookmark *bookmark; /* once it is being read */
    PartReader *reading;       /* NULL while it is closed */
} InputPart;

typedef struct InputParts {
    ARRAY(InputPart) list;
    const char *filter;
    KeyLog *keylog;
    uint64_t *tallies;
    FILE *scratch; /* holds the members of archives that cannot be read where they lie */
    uint64_t bytes_read;
    FILE **trace; /* as in Inputs */
} InputParts;

/* `path` may be "-", and must outlive the parts. */
bool parts_add(InputParts *parts, const char *path, Error *error);
void parts_sort(InputParts *parts);
/* The size of all, or 0 if that is not known. */
uint64_t parts_size(const InputParts *parts);
void parts_free(InputParts *parts);

/* A capture then stands at its first frame, if it has any. */
bool part_open(InputParts *parts, InputPart *part, Error *error);
/* Counts it if it was cut, and fails if it was damaged. */
bool part_close(InputParts *parts, InputPart *part, Error *error);
