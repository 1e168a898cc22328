#include "preprocess/readers/input_parts.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/outfile.h"
#include "base/text.h"
#include "preprocess/readers/compression.h"
#include "preprocess/readers/reader.h"
#include "traceformat/trace.h"

typedef enum InputKind {
    CONTENT_READABLE,
    CONTENT_WRAPPED,
    CONTENT_EMPTY,
    CONTENT_TRACE,
    CONTENT_FOREIGN,
} InputKind;

static InputKind content_of(Bytes start)
{
    if (trace_recognize(start))
        return CONTENT_TRACE;
    if (compression_recognize(start) || compression_is_archive(start))
        return CONTENT_WRAPPED;
    if (reader_for(start, &(Nanos){0}))
        return CONTENT_READABLE;
    return start.size == 0 ? CONTENT_EMPTY : CONTENT_FOREIGN;
}

bool input_recognize(Bytes start)
{
    InputKind kind = content_of(start);
    return kind != CONTENT_EMPTY && kind != CONTENT_FOREIGN;
}

static bool open_stream(InputParts *parts, InputPart *part, Error *error)
{
    const ByteRange *place = &part->place;
    int descriptor = place->path ? open(place->path, O_RDONLY | O_CLOEXEC) : place->descriptor;
    if (descriptor < 0) {
        error_system(error, "cannot open %s", part->name);
        return false;
    }
    PartReader *reading = part->reading = NEW(PartReader);
    reading->descriptor = descriptor;
    reading->stream = compression_open(stream_of_file(descriptor, place->offset, place->size,
                                                      &reading->ending, &parts->bytes_read));
    return true;
}

static void open_packets(const InputParts *parts, PartReader *reading)
{
    reading->packets = packet_file_open(reading->stream, parts->filter, parts->keylog);
    reading->has_frame = packet_file_next(reading->packets, &reading->frame);
}

static void release(InputPart *part)
{
    PartReader *reading = part->reading;
    if (!reading)
        return;
    packet_file_close(reading->packets);
    stream_close(reading->stream);
    if (part->place.path)
        close(reading->descriptor);
    free(reading);
    part->reading = NULL;
}

static bool check_sound(const InputPart *part, Error *error)
{
    if (!part->reading->ending.failed)
        return true;
    *error = part->reading->ending.error;
    return error_prefix(error, "%s", part->name);
}

bool part_open(InputParts *parts, InputPart *part, Error *error)
{
    if (part->reading)
        return true;
    if (!open_stream(parts, part, error))
        return false;
    if (part->kind == &capture_reader)
        open_packets(parts, part->reading);
    return true;
}

bool part_close(InputParts *parts, InputPart *part, Error *error)
{
    bool sound = check_sound(part, error);
    parts->tallies[TALLY_CUT_FILES] += sound && part->reading->ending.cut && !part->known_cut;
    release(part);
    return sound;
}

static bool survey(InputParts *parts, const char *name, ByteRange place, int depth, Error *error);

static bool copy_to_scratch(InputParts *parts, ByteStream *stream, ByteRange *place, Error *error)
{
    if (!parts->scratch && !(parts->scratch = outfile_scratch(error)))
        return false;
    *place = (ByteRange){.descriptor = fileno(parts->scratch),
                         .offset = (uint64_t)ftello(parts->scratch)};
    uint8_t chunk[STREAM_PEEK_SIZE];
    for (size_t size; !ferror(parts->scratch) && (size = stream_read(stream, chunk, sizeof chunk));)
        place->size += fwrite(chunk, 1, size, parts->scratch);
    if (fflush(parts->scratch) == 0 && !ferror(parts->scratch))
        return true;
    error_system(error, "cannot unpack the input into a temporary file");
    return error_hint(error, "Set TMPDIR to a folder with more room, or unpack the input first.");
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by LAYER_LIMIT
static bool survey_member(InputParts *parts, const InputPart *archive, const ArchiveMember *member,
                          int depth, Error *error)
{
    if (content_of(stream_peek(member->stream)) >= CONTENT_EMPTY) {
        parts->tallies[TALLY_SKIPPED_INPUTS]++;
        return true;
    }
    ByteRange place = archive->place;
    bool seekable = archive->reading->stream->below->pass != NULL;
    if (member->in_place && seekable) {
        place.offset += member->offset;
        place.size = MIN(member->size, place.size - MIN(place.size, member->offset));
    } else if (!copy_to_scratch(parts, member->stream, &place, error)) {
        return false;
    }
    char name[512];
    snprintf(name, sizeof name, "%.250s(%.250s)", archive->name, text_safe(member->name).text);
    return check_sound(archive, error) && survey(parts, name, place, depth + 1, error);
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by LAYER_LIMIT
static bool survey_archive(InputParts *parts, InputPart *archive, int depth, Error *error)
{
    if (depth == LAYER_LIMIT)
        return error_set(error, "%s: archives lie more than %d deep", archive->name, depth);
    PartReader *reading = archive->reading;
    reading->stream = compression_open_archive(reading->stream);
    size_t before = parts->list.count;
    for (ArchiveMember member; compression_next_member(reading->stream, &member);) {
        bool done = survey_member(parts, archive, &member, depth, error);
        stream_close(member.stream);
        if (!done)
            return false;
    }
    if (reading->ending.cut && parts->list.count > before)
        parts->list.items[parts->list.count - 1].known_cut = true;
    if (!part_close(parts, archive, error))
        return false;
    return depth > 0 || parts->list.count > before ||
           error_set(error, "%s: the archive holds no capture and no nfsdump text", archive->name);
}

static bool keep(InputParts *parts, InputPart *part, Error *error)
{
    if (parts->list.count == PART_LIMIT)
        return error_set(error, "%s: there are more than %d files", part->name, PART_LIMIT);
    if (part->kind == &capture_reader) {
        open_packets(parts, part->reading);
        part->first_time = part->reading->frame.time;
    }
    if (!check_sound(part, error))
        return false;
    if (part->place.size != STREAM_UNBOUNDED)
        release(part);
    ARRAY_PUSH(&parts->list, *part);
    *part = (InputPart){0};
    return true;
}

static bool take_trace(InputParts *parts, InputPart *part, Error *error)
{
    ByteRange place;
    if (!copy_to_scratch(parts, part->reading->stream, &place, error) || !check_sound(part, error))
        return false;
    *parts->trace = parts->scratch;
    parts->scratch = NULL;
    return true;
}

static bool refuse(const InputPart *part, InputKind content, Error *error)
{
    if (content == CONTENT_TRACE) {
        error_set(error, "%s is a trace already, and cannot be joined with other inputs",
                  part->name);
        return error_hint(error,
                          "Prepare each on its own. Traces are merged from plain files only.");
    }
    if (part->reading->ending.cut)
        return error_set(error, "%s: the file is cut short before anything in it can be read",
                         part->name);
    if (content == CONTENT_EMPTY)
        return error_set(error, "%s is empty", part->name);
    error_set(error,
              "%s is not a capture: it is neither pcap, pcapng, snoop, nfsdump text nor a script",
              part->name);
    return error_hint(error, "Wireshark converts other capture formats: "
                             "editcap -F pcap FILE OUT.pcap");
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by LAYER_LIMIT
static bool survey_content(InputParts *parts, InputPart *part, int depth, Error *error)
{
    const Bytes start = stream_peek(part->reading->stream);
    InputKind content = content_of(start);
    if (!check_sound(part, error))
        return false;
    if (content == CONTENT_WRAPPED)
        return survey_archive(parts, part, depth, error);
    part->kind = reader_for(start, &part->first_time);
    if (content < CONTENT_EMPTY)
        return keep(parts, part, error);
    if (depth == 0 && content == CONTENT_TRACE && parts->trace)
        return take_trace(parts, part, error);
    if (depth == 0)
        return refuse(part, content, error);
    parts->tallies[TALLY_SKIPPED_INPUTS]++;
    return true;
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by LAYER_LIMIT
static bool survey(InputParts *parts, const char *name, ByteRange place, int depth, Error *error)
{
    InputPart part = {.name = memory_strdup(name), .place = place};
    bool done = open_stream(parts, &part, error) && survey_content(parts, &part, depth, error);
    release(&part);
    free(part.name);
    return done;
}

bool parts_add(InputParts *parts, const char *path, Error *error)
{
    if (strcmp(path, "-") == 0) {
        if (isatty(STDIN_FILENO))
            return error_set(error, "standard input is a terminal, not a capture");
        const ByteRange input = {.descriptor = STDIN_FILENO, .size = STREAM_UNBOUNDED};
        return survey(parts, "standard input", input, 0, error);
    }
    const SafeText name = text_safe(path);
    struct stat status;
    if (stat(path, &status) != 0)
        return error_system(error, "cannot open %s", name.text);
    if (S_ISDIR(status.st_mode)) {
        error_set(error, "%s is a directory, not a capture", name.text);
        return error_hint(error, "Name the files in it, in any order.");
    }
    uint64_t size = S_ISREG(status.st_mode) ? (uint64_t)status.st_size : STREAM_UNBOUNDED;
    return survey(parts, name.text, (ByteRange){.path = path, .size = size}, 0, error);
}

/* Names break ties, so that the order of the arguments does not matter. */
static int compare_parts(const void *left, const void *right)
{
    const InputPart *a = left;
    const InputPart *b = right;
    if (a->first_time != b->first_time)
        return a->first_time < b->first_time ? -1 : 1;
    return strverscmp(a->name, b->name);
}

void parts_sort(InputParts *parts)
{
    if (parts->list.count > 1)
        qsort(parts->list.items, parts->list.count, sizeof(InputPart), compare_parts);
}

uint64_t parts_size(const InputParts *parts)
{
    uint64_t size = 0;
    for (size_t i = 0; i < parts->list.count; i++)
        size = add_saturating(size, parts->list.items[i].place.size);
    return size == STREAM_UNBOUNDED ? 0 : size;
}

void parts_free(InputParts *parts)
{
    ARRAY_EACH(part, &parts->list) {
        release(part);
        free(part->name);
    }
    ARRAY_FREE(&parts->list);
    if (parts->scratch)
        fclose(parts->scratch);
}
