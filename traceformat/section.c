#include "traceformat/section.h"

#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>
#include <zlib.h>

/* A run holds one unpacked section for each copy that it plays, so they are kept small. */
enum { SECTION_FULL = 64 * 1024, SECTION_LIMIT = 64 * 1024 * 1024 };

typedef struct Header { /* little-endian */
    char tag[SECTION_TAG_SIZE];
    uint32_t stored_size;
    uint32_t plain_size; /* equal to stored_size when not deflated */
    uint32_t checksum;
} Header;

static uint32_t checksum_after(uint32_t previous, const Header *header, Bytes stored)
{
    uLong sum = crc32(previous, (const uint8_t *)header, offsetof(Header, checksum));
    return (uint32_t)(stored.size ? crc32(sum, stored.data, (uInt)stored.size) : sum);
}

enum { DEFLATE_LEVEL = 2 };

static size_t size_of(const Packer *columns)
{
    size_t size = 0;
    for (SectionColumn column = 0; column < COLUMN_COUNT; column++)
        size += columns[column].count;
    return size;
}

/* Each part gets codes of its own. False unless the result is smaller than `plain_size`. */
static bool deflate_parts(SectionWriter *writer, const Packer *parts, size_t count,
                          size_t plain_size)
{
    if (!writer->deflater && deflateInit(writer->deflater = NEW(z_stream), DEFLATE_LEVEL) != Z_OK)
        memory_exhausted();
    z_stream *stream = writer->deflater;
    ARRAY_RESERVE(&writer->stored, plain_size);
    deflateReset(stream);
    stream->next_out = writer->stored.items;
    stream->avail_out = (uInt)plain_size;
    stream->avail_in = 0;
    for (size_t i = 0; i < count; i++) {
        deflateParams(stream, DEFLATE_LEVEL,
                      i > COLUMN_TIMES ? Z_HUFFMAN_ONLY : Z_DEFAULT_STRATEGY);
        stream->next_in = parts[i].items;
        stream->avail_in = (uInt)parts[i].count;
        deflate(stream, Z_BLOCK);
        if (stream->avail_out == 0)
            return false;
    }
    bool smaller = deflate(stream, Z_FINISH) == Z_STREAM_END && stream->avail_out > 0;
    writer->stored.count = plain_size - stream->avail_out;
    return smaller;
}

/* Returns the plain size. */
static size_t store_full(SectionWriter *writer)
{
    Packer parts[1 + COLUMN_COUNT] = {0}; /* the columns' sizes come first */
    size_t count = tag_has_columns(writer->full_tag) ? COUNT_OF(parts) : 2;
    memcpy(parts + 1, writer->full, sizeof writer->full);
    for (SectionColumn column = 0; count > 2 && column < COLUMN_COUNT; column++)
        pack_number(&parts[0], writer->full[column].count);
    size_t plain_size = parts[0].count + size_of(writer->full);
    if (!writer->deflate || !deflate_parts(writer, parts, count, plain_size)) {
        writer->stored.count = 0;
        for (size_t i = 0; i < count; i++)
            pack_exactly(&writer->stored, (Bytes){parts[i].items, parts[i].count});
    }
    ARRAY_FREE(&parts[0]);
    return plain_size;
}

static void write_full(void *context)
{
    SectionWriter *writer = context;
    size_t plain_size = store_full(writer);
    const Bytes stored = {writer->stored.items, writer->stored.count};
    Header header = {.stored_size = htole32((uint32_t)stored.size),
                     .plain_size = htole32((uint32_t)plain_size)};
    memcpy(header.tag, writer->full_tag, sizeof header.tag);
    writer->checksum = checksum_after(writer->checksum, &header, stored);
    header.checksum = htole32(writer->checksum);
    if (plain_size > SECTION_LIMIT)
        writer->failure = EFBIG;
    if (!writer->failure && (fwrite(&header, sizeof header, 1, writer->stream) != 1 ||
                             (stored.size && !fwrite(stored.data, stored.size, 1, writer->stream))))
        writer->failure = errno;
}

static void write_section(SectionWriter *writer)
{
    relay_wait(&writer->relay);
    for (SectionColumn column = 0; column < COLUMN_COUNT; column++) {
        const Packer emptied = writer->full[column];
        writer->full[column] = writer->columns[column];
        writer->columns[column] = emptied;
        writer->columns[column].count = 0;
    }
    writer->full_tag = writer->tag;
    if (writer->deflate && size_of(writer->full) >= SECTION_FULL)
        relay_hand_over(&writer->relay, write_full, writer);
    else
        write_full(writer);
}

Packer *section_next_item(SectionWriter *writer, const char *tag)
{
    if (writer->tag && (size_of(writer->columns) >= SECTION_FULL ||
                        memcmp(writer->tag, tag, SECTION_TAG_SIZE) != 0))
        write_section(writer);
    writer->tag = tag;
    return writer->columns;
}

bool section_writer_finish(SectionWriter *writer)
{
    if (writer->tag)
        write_section(writer);
    relay_finish(&writer->relay);
    writer->tag = NULL;
    if (fflush(writer->stream) != 0 && !writer->failure)
        writer->failure = errno;
    for (SectionColumn column = 0; column < COLUMN_COUNT; column++) {
        ARRAY_FREE(&writer->columns[column]);
        ARRAY_FREE(&writer->full[column]);
    }
    ARRAY_FREE(&writer->stored);
    if (writer->deflater)
        deflateEnd(writer->deflater);
    free(writer->deflater);
    writer->deflater = NULL;
    errno = writer->failure;
    return writer->failure == 0;
}

static bool read_exactly(const SectionReader *reader, uint64_t offset, void *into, size_t size,
                         Error *error)
{
    for (size_t done = 0; done < size;) {
        ssize_t got =
            pread(reader->descriptor, (char *)into + done, size - done, (off_t)(offset + done));
        if (got < 0 && errno != EINTR)
            return error_system(error, "cannot be read");
        if (got == 0)
            return error_set(error, "%s is cut short at byte %" PRIu64, reader->what,
                             offset + done);
        done += (size_t)MAX(got, 0);
    }
    return true;
}

static bool damaged(const SectionReader *reader, const char *sign, Error *error)
{
    return error_set(error, "%s is damaged near byte %" PRIu64 " (%s)", reader->what,
                     reader->offset, sign);
}

bool section_read(SectionReader *reader, Error *error)
{
    Header header;
    if (!read_exactly(reader, reader->offset, &header, sizeof header, error))
        return false;
    size_t size = le32toh(header.stored_size);
    reader->plain_size = le32toh(header.plain_size);
    if (reader->plain_size > SECTION_LIMIT || size > reader->plain_size)
        return damaged(reader, "an impossible section size", error);

    ARRAY_RESERVE(&reader->stored, size);
    reader->stored.count = size;
    if (!read_exactly(reader, reader->offset + sizeof header, reader->stored.items, size, error))
        return false;
    reader->checksum =
        checksum_after(reader->checksum, &header, (Bytes){reader->stored.items, size});
    if (reader->checksum != le32toh(header.checksum))
        return damaged(reader, "a wrong checksum", error);
    memcpy(reader->tag, header.tag, sizeof header.tag);
    reader->offset += sizeof header + size;
    reader->columns[0] = (Unpacker){0};
    return true;
}

static bool split_columns(SectionReader *reader)
{
    Unpacker all = reader->columns[0];
    size_t sizes[COLUMN_COUNT];
    for (SectionColumn column = 0; column < COLUMN_COUNT; column++)
        sizes[column] = (size_t)unpack_upto(&all, SECTION_LIMIT);
    for (SectionColumn column = 0; column < COLUMN_COUNT; column++) {
        Bytes bytes = unpack_exactly(&all, sizes[column]);
        reader->columns[column] = (Unpacker){bytes.data, bytes.data + bytes.size};
    }
    return !all.failed;
}

bool section_unpack(SectionReader *reader, Error *error)
{
    const uint8_t *plain = reader->stored.items;
    if (reader->stored.count < reader->plain_size) {
        uLongf size = reader->plain_size;
        ARRAY_RESERVE(&reader->plain, size);
        if (uncompress(reader->plain.items, &size, plain, reader->stored.count) != Z_OK ||
            size != reader->plain_size)
            return damaged(reader, "a section that does not inflate", error);
        plain = reader->plain.items;
    }
    reader->columns[0] = (Unpacker){.at = plain, .end = plain + reader->plain_size};
    return !tag_has_columns(reader->tag) || split_columns(reader) ||
           damaged(reader, "columns that do not fit their section", error);
}

void section_reader_free(SectionReader *reader)
{
    ARRAY_FREE(&reader->stored);
    ARRAY_FREE(&reader->plain);
}
