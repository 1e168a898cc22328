#include <stdio_ext.h>

#include "base/units.h"
#include "preprocess/capture/frame_filter.h"
#include "preprocess/capture/frame_reader.h"
#include "preprocess/capture/packet_source.h"

enum { BUFFER_SIZE = 128 * 1024, SNAP_LENGTH_AT = 16, FILE_HEADER_SIZE = 24 };

struct PacketFile {
    ByteStream *stream;
    FrameReader reader;
    bool (*next)(FrameReader *reader, Frame *frame); /* NULL if it could not be opened */
    pcap_t *pcap; /* for a pcap file; it owns the reader's stdio */
    FrameFilter filter;
    uint64_t count;
    char buffer[BUFFER_SIZE];
};

static uint32_t magic_of(Bytes start)
{
    XdrIn in = xdr_reader(start);
    return xdr_get32(&in);
}

static bool is_classic(uint32_t magic)
{
    /* Microseconds, nanoseconds, and a variant that some routers still write. */
    static const uint32_t magics[] = {0xa1b2c3d4, 0xa1b23c4d, 0xa1b2cd34};
    for (size_t i = 0; i < COUNT_OF(magics); i++)
        if (magic == magics[i] || __builtin_bswap32(magic) == magics[i])
            return true;
    return false;
}

bool packet_file_recognize(Bytes start)
{
    return is_classic(magic_of(start)) || pcapng_recognize(start) || snoop_recognize(start);
}

static ssize_t read_stream(void *stream, char *to, size_t size)
{
    return (ssize_t)stream_read(stream, (uint8_t *)to, size);
}

static void note_ending(PacketFile *file)
{
    Ending *ending = file->stream->ending;
    const FrameReader *reader = &file->reader;
    if (!reader->fault || ending->failed) {
        ending->cut |= reader->cut;
        return;
    }
    char what[96];
    snprintf(what, sizeof what, "the capture is damaged after %s packets",
             units_count(file->count).text);
    stream_fail(file->stream, what, reader->fault);
    error_hint(&ending->error, "Copy the file again, or save what comes before the damage: "
                               "editcap FILE SOUND.pcapng");
}

static bool blame_libpcap(FrameReader *reader, const char *cause)
{
    reader->cut = feof(reader->stdio);
    return frame_reader_fail(reader, reader->cut ? NULL : cause);
}

static bool classic_next(FrameReader *reader, Frame *frame)
{
    pcap_t *pcap = CONTAINER_OF(reader, PacketFile, reader)->pcap;
    struct pcap_pkthdr *header;
    const uint8_t *bytes;
    int result = pcap_next_ex(pcap, &header, &bytes);
    if (result != 1)
        return result == PCAP_ERROR && blame_libpcap(reader, pcap_geterr(pcap));
    *frame = packet_source_frame(pcap, header, bytes);
    return true;
}

static void classic_open(PacketFile *file, Bytes start)
{
    /* libpcap would cut each packet to the snap length in the header, which is often too low. */
    if (start.size >= FILE_HEADER_SIZE)
        memset(file->stream->peeked + SNAP_LENGTH_AT, 0, sizeof(uint32_t));
    char cause[PCAP_ERRBUF_SIZE];
    file->pcap = pcap_fopen_offline_with_tstamp_precision(file->reader.stdio,
                                                          PCAP_TSTAMP_PRECISION_NANO, cause);
    if (!file->pcap) {
        blame_libpcap(&file->reader, cause);
        note_ending(file);
        file->reader.fault = NULL;
    } else if (packet_source_prepare(file->pcap, NULL, &file->stream->ending->error)) {
        file->next = classic_next;
    } else {
        file->stream->ending->failed = true;
    }
}

PacketFile *packet_file_open(ByteStream *stream, const char *filter)
{
    Bytes start = stream_peek(stream);
    FILE *stdio = fopencookie(stream, "r", (cookie_io_functions_t){.read = read_stream});
    if (!stdio)
        memory_exhausted();
    PacketFile *file = NEW(PacketFile);
    file->stream = stream;
    file->reader.stdio = stdio;
    file->filter.text = filter;
    setvbuf(stdio, file->buffer, _IOFBF, sizeof file->buffer);
    __fsetlocking(stdio, FSETLOCKING_BYCALLER);
    if (pcapng_recognize(start))
        file->next = pcapng_next;
    else if (snoop_recognize(start))
        file->next = snoop_next;
    else
        classic_open(file, start);
    return file;
}

bool packet_file_next(PacketFile *file, Frame *frame)
{
    Ending *ending = file->stream->ending;
    while (file->next && !ending->failed) {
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
    if (file->pcap)
        pcap_close(file->pcap);
    else
        fclose(file->reader.stdio);
    frame_filter_free(&file->filter);
    ARRAY_FREE(&file->reader.block);
    ARRAY_FREE(&file->reader.interfaces);
    free(file);
}
