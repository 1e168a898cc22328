/* Reads files of nfsdump text, one after another. */
#include "preprocess/readers/nfsdump/nfsdump.h"
#include "preprocess/readers/reader.h"

static bool read_text(Reading *reading, Nfsdump *dump, InputPart *part, Error *error)
{
    if (!part_open(&reading->parts, part, error))
        return false;
    ByteStream *stream = part->reading->stream;
    part->bookmark =
        resume_bookmark(&reading->resume, part->name, reading_hash_of_start(stream_peek(stream), 0),
                        part->first_time, error);
    if (!part->bookmark)
        return false;
    uint8_t chunk[STREAM_PEEK_SIZE];
    uint64_t *taken = &part->bookmark->taken;
    const uint64_t taken_before = *taken;
    uint64_t at = 0;
    for (size_t size; (size = stream_read(stream, chunk, sizeof chunk)) > 0; at += size) {
        size_t old = (size_t)MIN(*taken - at, size);
        nfsdump_feed(dump, (Bytes){chunk + old, size - old});
        *taken += size - old;
        if (!reading_note_progress(reading, error))
            return false;
    }
    if (!stream->ending->failed && at > taken_before)
        nfsdump_end_file(dump);
    return reading_finish_part(reading, part, error);
}

static bool read_texts(Reading *reading, Error *error)
{
    if (reading->inputs->filter)
        return error_set(error, "a packet filter cannot be applied to nfsdump text");
    Nfsdump *dump = nfsdump_open(reading->history, reading->tallies);
    bool done = resume_attach(&reading->resume, reader_place(&nfsdump_reader), nfsdump_checkpoint,
                              dump, error);
    ARRAY_EACH(part, &reading->parts.list)
        done = done && read_text(reading, dump, part, error);
    done = resume_finish(&reading->resume, done, error);
    nfsdump_close(dump);
    return done;
}

const Reader nfsdump_reader = {"nfsdump text", "lines", nfsdump_recognize, read_texts};
