/* The frame of a trace file: tagged, deflated sections, chained by their checksums. */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "base/relay.h"
#include "traceformat/pack.h"

enum { SECTION_TAG_SIZE = 4 };

/* A section whose tag is in lower case keeps like values together, since they deflate better so.
 * Any other has all in its first column. */
typedef enum SectionColumn {
    COLUMN_SHAPES, /* every item has something here */
    COLUMN_OBJECTS,
    COLUMN_AMOUNTS,
    COLUMN_NAMES,
    COLUMN_ORDER,
    COLUMN_TIMES, /* from here on, values are not expected to repeat */
    COLUMN_LATENCIES,
    COLUMN_COUNT,
} SectionColumn;

typedef struct SectionWriter {
    FILE *stream;
    bool deflate;
    const char *tag; /* of the section being filled */
    Packer columns[COLUMN_COUNT];

    /* A full section is deflated and written by a second thread, which owns the rest meanwhile. */
    Relay relay;
    const char *full_tag;
    Packer full[COLUMN_COUNT];
    Packer stored;
    struct z_stream_s *deflater;
    uint32_t checksum;
    int failure; /* the first errno */
} SectionWriter;

/* The columns to pack one more item into. Starts a new section when the tag changes or this one is
 * full; the first column's `count` is then 0. */
Packer *section_next_item(SectionWriter *writer, const char *tag);
/* Writes what is left and frees the buffers; more may follow. False, with errno, if any write
 * failed. */
bool section_writer_finish(SectionWriter *writer);

typedef struct SectionReader {
    const char *what; /* for messages: "the trace" */
    int descriptor;
    uint64_t offset;   /* of the next section */
    uint32_t checksum; /* of the last section */
    char tag[SECTION_TAG_SIZE + 1];
    uint32_t plain_size;
    Packer stored;
    Packer plain;
    Unpacker columns[COLUMN_COUNT]; /* after section_unpack */
} SectionReader;

/* Reads the next section and checks its checksum. */
bool section_read(SectionReader *reader, Error *error);
bool section_unpack(SectionReader *reader, Error *error);
void section_reader_free(SectionReader *reader);

static inline bool section_is(const SectionReader *reader, const char *tag)
{
    return memcmp(reader->tag, tag, SECTION_TAG_SIZE) == 0;
}

static inline bool tag_has_columns(const char *tag)
{
    return *tag >= 'a';
}

static inline bool section_has_more(const SectionReader *reader)
{
    return reader->columns[0].at < reader->columns[0].end;
}
