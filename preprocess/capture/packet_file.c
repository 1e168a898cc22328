
#include <stdio_ext.h>

#include "base/units.h"
#include "preprocess/capture/packet_source.h"

enum { BUFFER_SIZE = 128 * 1024, SNAP_LENGTH_AT = 16, FILE_HEADER_SIZE = 24 };
#define PCAPNG_MAGIC UINT32_C(0x0a0d0d0a)

struct PacketFile {
    ByteStream *stream;
    FILE *stdio;
    pcap_t *pcap; /* owns stdio; NULL if it could not be opened */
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
    return is_classic(magic_of(start)) || magic_of(start) == PCAPNG_MAGIC;
}

static ssize_t read_stream(void *stream, char *to, size_t size)
{
    return (ssize_t)stream_read(stream, (uint8_t *)to, size);
}

static void end_early(PacketFile *file, const char *cause)
{
    Ending *ending = file->stream->ending;
    if (ending->failed || feof(file->stdio)) {
        ending->cut = true;
    } else if (strstr(cause, "of the first interface")) {
        stream_fail(file->stream, "libpcap cannot read a capture of unlike interfaces", cause);
        error_hint(&ending->error, "Split it into a file for each, and give them all: "
                                   "tshark -r FILE -Y frame.interface_id==0 -F pcap -w 0.pcap");
    } else {
        char what[96];
        snprintf(what, sizeof what, "the capture is damaged after %s packets",
                 units_count(file->count).text);
        stream_fail(file->stream, what, cause);
        error_hint(&ending->error, "Copy the file again, or save what comes before the damage: "
                                   "tcpdump -r FILE -w SOUND.pcap");
    }
}

PacketFile *packet_file_open(ByteStream *stream, const char *filter)
{
    /* libpcap would cut each packet to the snap length in the header, which is often too low. */
    Bytes start = stream_peek(stream);
    if (is_classic(magic_of(start)) && start.size >= FILE_HEADER_SIZE)
        memset(stream->peeked + SNAP_LENGTH_AT, 0, sizeof(uint32_t));

    PacketFile *file = NEW(PacketFile);
    file->stream = stream;
    file->stdio = fopencookie(stream, "r", (cookie_io_functions_t){.read = read_stream});
    if (!file->stdio)
        memory_exhausted();
    setvbuf(file->stdio, file->buffer, _IOFBF, sizeof file->buffer);
    __fsetlocking(file->stdio, FSETLOCKING_BYCALLER);
    char cause[PCAP_ERRBUF_SIZE];
    file->pcap =
        pcap_fopen_offline_with_tstamp_precision(file->stdio, PCAP_TSTAMP_PRECISION_NANO, cause);
    if (!file->pcap)
        end_early(file, cause);
    else if (!packet_source_prepare(file->pcap, filter, &stream->ending->error))
        stream->ending->failed = true;
    return file;
}

bool packet_file_next(PacketFile *file, Frame *frame)
{
    if (!file->pcap || file->stream->ending->failed)
        return false;
    struct pcap_pkthdr *header;
    const uint8_t *bytes;
    int result = pcap_next_ex(file->pcap, &header, &bytes);
    if (result == PCAP_ERROR)
        end_early(file, pcap_geterr(file->pcap));
    if (result != 1)
        return false;
    file->count++;
    *frame = packet_source_frame(file->pcap, header, bytes);
    return true;
}

void packet_file_close(PacketFile *file)
{
    if (!file)
        return;
    if (file->pcap)
        pcap_close(file->pcap);
    else
        fclose(file->stdio);
    free(file);
}
