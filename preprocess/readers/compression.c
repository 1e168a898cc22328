#include "preprocess/readers/compression.h"

#include <archive.h>
#include <archive_entry.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "base/memory.h"

enum { CHUNK_SIZE = 64 * 1024, TAR_MAGIC_AT = 257 };

#define MAGIC(text)                               \
    {                                             \
        (const uint8_t *)(text), sizeof(text) - 1 \
    }

static size_t fail_damaged(ByteStream *stream, const char *cause)
{
    if (stream->ending->failed)
        return 0;
    stream_fail(stream, "the compressed or archived data is damaged", cause);
    error_hint(&stream->ending->error, "Copy the file again. Or unpack what is left of it with the "
                                       "tool that packed it, and give that instead.");
    return 0;
}

static bool is_padding(const uint8_t *bytes, size_t size)
{
    return size == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* ---- gzip, through zlib, because libarchive does not verify its checksum ---- */

typedef struct Gzip {
    ByteStream stream;
    z_stream zlib;
    bool between_members;
    uint8_t chunk[CHUNK_SIZE];
} Gzip;

static bool gzip_refill(Gzip *gzip)
{
    z_stream *zlib = &gzip->zlib;
    while (zlib->avail_in == 0 ||
           (gzip->between_members && is_padding(zlib->next_in, zlib->avail_in))) {
        zlib->next_in = gzip->chunk;
        zlib->avail_in = (uInt)stream_read(gzip->stream.below, gzip->chunk, CHUNK_SIZE);
        if (zlib->avail_in == 0)
            return false;
    }
    return true;
}

static size_t gzip_pull(ByteStream *stream, uint8_t *to, size_t size)
{
    Gzip *gzip = CONTAINER_OF(stream, Gzip, stream);
    z_stream *zlib = &gzip->zlib;
    zlib->next_out = to;
    zlib->avail_out = (uInt)size;
    while (zlib->avail_out == size) {
        bool has_input = gzip_refill(gzip);
        if (!has_input && gzip->between_members)
            break;
        int result = inflate(zlib, Z_NO_FLUSH);
        gzip->between_members = result == Z_STREAM_END;
        if (result == Z_STREAM_END) {
            inflateReset(zlib);
        } else if (result == Z_BUF_ERROR) {
            stream->ending->cut = true;
            break;
        } else if (result != Z_OK) {
            return fail_damaged(stream, zlib->msg ? zlib->msg : zError(result));
        }
    }
    return size - zlib->avail_out;
}

static void gzip_release(ByteStream *stream)
{
    inflateEnd(&CONTAINER_OF(stream, Gzip, stream)->zlib);
}

static ByteStream *gzip_open(ByteStream *below)
{
    enum { GZIP_WRAPPER = 16 };
    Gzip *gzip = NEW(Gzip);
    gzip->stream = (ByteStream){
        .pull = gzip_pull, .release = gzip_release, .below = below, .ending = below->ending};
    if (inflateInit2(&gzip->zlib, GZIP_WRAPPER + MAX_WBITS) != Z_OK)
        memory_exhausted();
    return &gzip->stream;
}

/* ---- zstd, through its own library, because libarchive refuses the windows of --long ---- */

typedef struct Zstd {
    ByteStream stream;
    ZSTD_DCtx *context;
    ZSTD_inBuffer in;
    bool between_frames;
    uint8_t chunk[CHUNK_SIZE];
} Zstd;

static bool zstd_refill(Zstd *zstd)
{
    ZSTD_inBuffer *in = &zstd->in;
    while (in->pos == in->size ||
           (zstd->between_frames && is_padding(zstd->chunk + in->pos, in->size - in->pos))) {
        *in =
            (ZSTD_inBuffer){zstd->chunk, stream_read(zstd->stream.below, zstd->chunk, CHUNK_SIZE)};
        if (in->size == 0)
            return false;
    }
    return true;
}

static size_t zstd_pull(ByteStream *stream, uint8_t *to, size_t size)
{
    Zstd *zstd = CONTAINER_OF(stream, Zstd, stream);
    ZSTD_outBuffer out = {.size = size};
    out.dst = to;
    for (bool has_input = true; out.pos == 0 && has_input;) {
        has_input = zstd_refill(zstd);
        if (!has_input && zstd->between_frames)
            return 0;
        size_t wanted = ZSTD_decompressStream(zstd->context, &out, &zstd->in);
        if (ZSTD_getErrorCode(wanted) == ZSTD_error_memory_allocation)
            memory_exhausted();
        if (ZSTD_isError(wanted))
            return fail_damaged(stream, ZSTD_getErrorName(wanted));
        zstd->between_frames = wanted == 0;
    }
    stream->ending->cut |= out.pos == 0 && !zstd->between_frames;
    return out.pos;
}

static void zstd_release(ByteStream *stream)
{
    ZSTD_freeDCtx(CONTAINER_OF(stream, Zstd, stream)->context);
}

static ByteStream *zstd_open(ByteStream *below)
{
    Zstd *zstd = NEW(Zstd);
    zstd->stream = (ByteStream){
        .pull = zstd_pull, .release = zstd_release, .below = below, .ending = below->ending};
    if (!(zstd->context = ZSTD_createDCtx()))
        memory_exhausted();
    ZSTD_DCtx_setParameter(zstd->context, ZSTD_d_windowLogMax,
                           ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound);
    return &zstd->stream;
}

/* ---- The rest, through libarchive ---- */

typedef struct Decompressor {
    ByteStream stream;
    struct archive *archive;
    uint64_t given; /* to libarchive */
    size_t chunk_size;
    uint8_t chunk[CHUNK_SIZE];
} Decompressor;

static la_ssize_t unpacker_read(struct archive *archive, void *context, const void **block)
{
    (void)archive;
    Decompressor *unpacker = context;
    size_t count = stream_read(unpacker->stream.below, unpacker->chunk, CHUNK_SIZE);
    unpacker->given += count;
    unpacker->chunk_size = count;
    *block = unpacker->chunk;
    return (la_ssize_t)count;
}

static la_int64_t unpacker_skip(struct archive *archive, void *context, la_int64_t count)
{
    (void)archive;
    return (la_int64_t)stream_pass(((Decompressor *)context)->stream.below, (uint64_t)count);
}

/* libarchive tells a cut input from a damaged one only in words, and not always. */
static size_t unpacker_end_early(Decompressor *unpacker)
{
    const char *cause = archive_error_string(unpacker->archive);
    if (unpacker->stream.below->ended &&
        (!cause || strcasestr(cause, "truncated") || strcasestr(cause, "no progress")))
        unpacker->stream.ending->cut = true;
    else
        fail_damaged(&unpacker->stream, cause ? cause : "no reason is given");
    unpacker->stream.ended = true;
    return 0;
}

static size_t unpacker_pull_data(Decompressor *unpacker, uint8_t *to, size_t size)
{
    la_ssize_t count = archive_read_data(unpacker->archive, to, size);
    return count >= 0 ? (size_t)count : unpacker_end_early(unpacker);
}

static void unpacker_release(ByteStream *stream)
{
    archive_read_free(CONTAINER_OF(stream, Decompressor, stream)->archive);
}

static Decompressor *unpacker_new(ByteStream *below)
{
    Decompressor *unpacker = NEW(Decompressor);
    unpacker->stream =
        (ByteStream){.release = unpacker_release, .below = below, .ending = below->ending};
    unpacker->archive = archive_read_new();
    if (!unpacker->archive)
        memory_exhausted();
    return unpacker;
}

static void unpacker_start(Decompressor *unpacker)
{
    if (archive_read_open2(unpacker->archive, unpacker, NULL, unpacker_read, unpacker_skip, NULL) !=
        ARCHIVE_OK)
        unpacker_end_early(unpacker);
}

/* A decompressor stops without a word at a further stream whose header is damaged. */
static void check_nothing_is_left(Decompressor *unpacker)
{
    uint64_t left = unpacker->given - (uint64_t)archive_filter_bytes(unpacker->archive, -1);
    size_t size = MIN(left, unpacker->chunk_size);
    const uint8_t *rest = unpacker->chunk + unpacker->chunk_size - size;
    do {
        if (!is_padding(rest, size)) {
            fail_damaged(&unpacker->stream, "other bytes follow its end");
            return;
        }
        rest = unpacker->chunk;
    } while ((size = stream_read(unpacker->stream.below, unpacker->chunk, CHUNK_SIZE)) > 0);
}

/* Takes one of libarchive's blocks at a time, since a read that fails loses what it had copied. */
static size_t filter_pull(ByteStream *stream, uint8_t *to, size_t size)
{
    Decompressor *unpacker = CONTAINER_OF(stream, Decompressor, stream);
    size_t count = unpacker_pull_data(unpacker, to, MIN(size, CHUNK_SIZE));
    if (count == 0 && !stream->ended)
        check_nothing_is_left(unpacker);
    return count;
}

typedef struct Compression {
    Bytes magic;
    int (*support)(struct archive *archive); /* NULL where there is an `open` */
    ByteStream *(*open)(ByteStream *below);
} Compression;

static const Compression *compression_of(Bytes start)
{
    static const Compression compressions[] = {
        {MAGIC("\x1f\x8b\x08"), NULL, gzip_open},
        {MAGIC("BZh"), archive_read_support_filter_bzip2},
        {MAGIC("\xfd\x37zXZ\0"), archive_read_support_filter_xz},
        {MAGIC("\x28\xb5\x2f\xfd"), NULL, zstd_open},
        {MAGIC("\x50\x2a\x4d\x18"), NULL, zstd_open}, /* as pzstd starts */
        {MAGIC("\x04\x22\x4d\x18"), archive_read_support_filter_lz4},
    };
    for (size_t i = 0; i < COUNT_OF(compressions); i++)
        if (bytes_start_with(start, compressions[i].magic))
            return &compressions[i];
    return NULL;
}

static ByteStream *filter_open(ByteStream *below, const Compression *compression)
{
    Decompressor *unpacker = unpacker_new(below);
    struct archive *archive = unpacker->archive;
    unpacker->stream.pull = filter_pull;
    compression->support(archive);
    archive_read_support_format_raw(archive);
    archive_read_support_format_empty(archive);
    unpacker_start(unpacker);
    if (unpacker->stream.ended)
        return &unpacker->stream;
    struct archive_entry *entry;
    int result = archive_read_next_header(archive, &entry);
    if (archive_filter_count(archive) < 2)
        fail_damaged(&unpacker->stream, "its header is cut or malformed");
    else if (result < ARCHIVE_WARN)
        unpacker_end_early(unpacker);
    unpacker->stream.ended = result != ARCHIVE_OK || below->ending->failed;
    return &unpacker->stream;
}

bool compression_recognize(Bytes start)
{
    return compression_of(start) != NULL;
}

ByteStream *compression_open(ByteStream *stream)
{
    for (int depth = 0; depth < LAYER_LIMIT; depth++) {
        const Compression *compression = compression_of(stream_peek(stream));
        if (!compression)
            return stream;
        stream =
            compression->support ? filter_open(stream, compression) : compression->open(stream);
    }
    if (compression_recognize(stream_peek(stream)))
        stream_fail(stream, "over a limit", "it is compressed too many times over");
    return stream;
}

/* ---- Archives ---- */

typedef struct MemberStream {
    ByteStream stream;
    Decompressor *archive;
} MemberStream;

bool compression_is_archive(Bytes start)
{
    return bytes_start_with(start, bytes_of("PK\x03\x04")) ||
           (start.size > TAR_MAGIC_AT &&
            bytes_start_with((Bytes){start.data + TAR_MAGIC_AT, start.size - TAR_MAGIC_AT},
                             bytes_of("ustar")));
}

ByteStream *compression_open_archive(ByteStream *stream)
{
    Decompressor *unpacker = unpacker_new(stream);
    archive_read_support_format_tar(unpacker->archive);
    archive_read_support_format_zip_streamable(unpacker->archive);
    unpacker_start(unpacker);
    return &unpacker->stream;
}

static size_t member_pull(ByteStream *stream, uint8_t *to, size_t size)
{
    Decompressor *archive = CONTAINER_OF(stream, MemberStream, stream)->archive;
    return unpacker_pull_data(archive, to, MIN(size, CHUNK_SIZE));
}

static ArchiveMember member_of(Decompressor *unpacker, struct archive_entry *entry)
{
    MemberStream *member = NEW(MemberStream);
    *member = (MemberStream){{.pull = member_pull, .ending = unpacker->stream.ending}, unpacker};
    const char *name = archive_entry_pathname(entry);
    int format = archive_format(unpacker->archive) & ARCHIVE_FORMAT_BASE_MASK;
    return (ArchiveMember){
        .name = name ? name : "?",
        .size = (uint64_t)archive_entry_size(entry),
        .in_place = format == ARCHIVE_FORMAT_TAR && archive_entry_sparse_count(entry) == 0,
        .offset = (uint64_t)archive_filter_bytes(unpacker->archive, 0),
        .stream = &member->stream,
    };
}

bool compression_next_member(ByteStream *archive, ArchiveMember *member)
{
    Decompressor *unpacker = CONTAINER_OF(archive, Decompressor, stream);
    while (!archive->ended && !archive->ending->failed) {
        struct archive_entry *entry;
        int result = archive_read_next_header(unpacker->archive, &entry);
        if (result == ARCHIVE_EOF) {
            /* The checksum of a compressed archive lies past the last member. */
            while (!archive->below->pass &&
                   stream_read(archive->below, unpacker->chunk, CHUNK_SIZE) > 0)
                continue;
            archive->ended = true;
        } else if (result != ARCHIVE_OK && result != ARCHIVE_WARN) {
            unpacker_end_early(unpacker);
        } else if (archive_entry_filetype(entry) == AE_IFREG && !archive_entry_hardlink(entry)) {
            *member = member_of(unpacker, entry);
            return true;
        }
    }
    return false;
}
