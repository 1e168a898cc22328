#include "base/units.h"
#include "preprocess/net/packet.h"
#include "preprocess/readers/capture/frame_filter.h"
#include "preprocess/readers/capture/frame_reader.h"
#include "preprocess/readers/capture/packet_source.h"

enum { READ_SIZE = 128 * 1024 };

struct PacketFile {
    FrameReader reader;
    bool (*next)(FrameReader *reader, Frame *frame);
    FrameFilter filter;
    uint64_t count;
};

static const struct PacketFormat {
    bool (*recognize)(Bytes start);
    bool (*next)(FrameReader *reader, Frame *frame);
} formats[] = {{pcapng_recognize, pcapng_next},
               {snoop_recognize, snoop_next},
               {pcap_format_recognize, pcap_format_next}};

static const struct PacketFormat *format_of(Bytes start)
{
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        if (formats[i].recognize(start))
            return &formats[i];
    return NULL;
}

bool packet_file_recognize(Bytes start)
{
    return format_of(start) != NULL;
}

bool packet_source_check_link(int link, Error *error)
{
    if (packet_knows_link(link))
        return true;
    error_set(error, "its link type is not supported: %s",
              pcap_datalink_val_to_description_or_dlt(link));
    return error_hint(error, "Capture on an Ethernet interface, or with tcpdump -i any.");
}

void frame_reader_refill(FrameReader *reader, size_t size)
{
    size_t room = MAX(size, READ_SIZE);
    ARRAY_RESERVE(&reader->buffer, room);
    uint8_t *bytes = reader->buffer.items;
    size_t held = reader->buffer.count - reader->block_at;
    memmove(bytes, bytes + reader->block_at, held);
    for (size_t got = 1; held < size && got > 0; held += got)
        got = stream_read(reader->stream, bytes + held, room - held);
    reader->buffer.count = held;
    reader->block_at = 0;
}

static void note_ending(PacketFile *file)
{
    Ending *ending = file->reader.stream->ending;
    const FrameReader *reader = &file->reader;
    if (!reader->fault || ending->failed) {
        ending->cut |= reader->cut;
        return;
    }
    char what[96];
    snprintf(what, sizeof what, "the capture is damaged after %s packets",
             units_count(file->count).text);
    stream_fail(file->reader.stream, what, reader->fault);
    error_hint(&ending->error, "Copy the file again, or save what comes before the damage: "
                               "editcap FILE SOUND.pcapng");
}

PacketFile *packet_file_open(ByteStream *stream, const char *filter, KeyLog *keylog)
{
    const struct PacketFormat *format = format_of(stream_peek(stream));
    PacketFile *file = NEW(PacketFile);
    file->reader.stream = stream;
    file->reader.keylog = keylog;
    file->filter.text = filter;
    file->next = format ? format->next : pcap_format_next;
    return file;
}

bool packet_file_next(PacketFile *file, Frame *frame)
{
    Ending *ending = file->reader.stream->ending;
    while (!ending->failed) {
        if (!file->next(&file->reader, frame)) {
            note_ending(file);
            break;
        }
        file->count++;
        bool passes = !file->filter.text;
        if (!passes && !frame_filter_apply(&file->filter, frame, &passes, &ending->error))
            ending->failed = true;
        if (passes)
            return true;
    }
    return false;
}

void packet_file_close(PacketFile *file)
{
    if (!file)
        return;
    frame_filter_free(&file->filter);
    ARRAY_FREE(&file->reader.buffer);
    ARRAY_FREE(&file->reader.interfaces);
    free(file);
}
