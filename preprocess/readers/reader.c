#include "preprocess/readers/reader.h"

#include "base/hash.h"

static const Reader *const readers[] = {&capture_reader, &nfsdump_reader, &script_reader};

const Reader *reader_at(size_t place)
{
    return place < COUNT_OF(readers) ? readers[place] : NULL;
}

size_t reader_place(const Reader *reader)
{
    size_t place = 0;
    while (reader_at(place) != reader)
        place++;
    return place;
}

const Reader *reader_for(Bytes start, Nanos *first_time)
{
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        if (readers[i]->recognize(start, first_time))
            return readers[i];
    return NULL;
}

bool reading_note_progress(Reading *reading, Error *error)
{
    uint64_t done = reading->parts.bytes_read;
    if (done - reading->reported < MIB)
        return true;
    reading->reported = done;
    watch_tell(&reading->inputs->watch, WORK_READING, done, reading->size);
    return resume_save_if_due(&reading->resume, error);
}

uint64_t reading_hash_of_start(Bytes bytes, Nanos time)
{
    enum { TELLING_SIZE = 256 };
    return hash_bytes((Bytes){bytes.data, MIN(bytes.size, TELLING_SIZE)}, (uint64_t)time);
}

/* An input that the state holds already was counted then, if it was cut. */
bool reading_finish_part(Reading *reading, InputPart *part, Error *error)
{
    if (part->bookmark) {
        part->known_cut |= part->bookmark->was_cut;
        part->bookmark->was_cut |= part->reading->ending.cut && !part->reading->ending.failed;
    }
    return part_close(&reading->parts, part, error);
}
