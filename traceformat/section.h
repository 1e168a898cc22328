/* The frame of a trace file: tagged, deflated sections, chained by their checksums. */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "base/relay.h"
#include "traceformat/pack.h"

enum { SECTION_TAG_SIZE = 4 };

typedef struct SectionWriter {
    FILE *stream;
    bool deflate;
    const char *tag; /* of the section being filled */
    Packer items;

    /* A full section is deflated and written by a second thread, which owns the rest meanwhile. */
    Relay relay;
    const char *full_tag;
    Packer full;
    uint32_t checksum;
    int failure; /* the first errno */
} SectionWriter;

/* Where to pack one more item. Starts a new section when the tag changes or this one is full;
 * `items.count` is then 0. */
Packer *section_next_item(SectionWriter *writer, const char *tag);
/* Writes what is left and frees the buffer. False, with errno, if any write failed. */
bool section_writer_finish(SectionWriter *writer);

typedef struct SectionReader {
    int descriptor;
    uint64_t offset;   /* of the next section */
    uint32_t checksum; /* of the last section */
    char tag[SECTION_TAG_SIZE + 1];
    uint32_t plain_size;
    Packer stored;
    Packer plain;
    Unpacker items; /* after section_unpack */
} SectionReader;

/* Reads the next section and checks its checksum. */
bool section_read(SectionReader *reader, Error *error);
bool section_unpack(SectionReader *reader, Error *error);
void section_reader_free(SectionReader *reader);

static inline bool section_is(const SectionReader *reader, const char *tag)
{
    return memcmp(reader->tag, tag, SECTION_TAG_SIZE) == 0;
}
