/* The classic pcap format. */
#include "preprocess/readers/capture/frame_reader.h"
#include "preprocess/readers/capture/packet_source.h"

enum { FILE_HEADER_SIZE = 24, MAJOR_VERSION = 2 };

typedef struct PcapVariant {
    uint32_t magic;
    Nanos tick;
    size_t record_header_size;
} PcapVariant;

/* The last is one that some routers still write. */
static const PcapVariant variants[] = {
    {0xa1b2c3d4, MICROSECOND, 16}, {0xa1b23c4d, 1, 16}, {0xa1b2cd34, MICROSECOND, 24}};

static const PcapVariant *variant_of(Bytes start, bool *big_endian)
{
    XdrIn in = xdr_reader(start);
    uint32_t magic = xdr_get32(&in);
    for (size_t i = 0; i < COUNT_OF(variants); i++) {
        *big_endian = magic == variants[i].magic;
        if (*big_endian || __builtin_bswap32(magic) == variants[i].magic)
            return &variants[i];
    }
    return NULL;
}

bool pcap_format_recognize(Bytes start)
{
    return variant_of(start, &(bool){false}) != NULL;
}

/* The snap length is passed over: it is often lower than the packets are long. */
static bool read_header(FrameReader *reader)
{
    if (!frame_reader_fill(reader, 0, FILE_HEADER_SIZE))
        return false;
    const PcapVariant *variant = variant_of(reader->block, &reader->big_endian);
    XdrIn in = frame_reader_cursor(reader);
    xdr_get32(&in);
    uint32_t versions = frame_reader_word(reader, &in);
    if ((reader->big_endian ? versions >> 16 : versions & UINT16_MAX) != MAJOR_VERSION)
        return frame_reader_fail(reader, "only version 2 of the pcap format is read");
    xdr_skip(&in, 3 * sizeof(uint32_t));
    int link = link_of_type((uint16_t)frame_reader_word(reader, &in));
    Ending *ending = reader->stream->ending;
    ending->failed |= !packet_source_check_link(link, &ending->error);
    ARRAY_PUSH(&reader->interfaces, (CaptureInterface){.link = link});
    reader->variant = variant;
    return !ending->failed;
}

bool pcap_format_next(FrameReader *reader, Frame *frame)
{
    if (!reader->variant && !read_header(reader))
        return false;
    size_t header_size = reader->variant->record_header_size;
    if (!frame_reader_fill(reader, 0, header_size))
        return false;
    XdrIn in = frame_reader_cursor(reader);
    Nanos seconds = frame_reader_word(reader, &in) * SECOND;
    Nanos fraction = frame_reader_word(reader, &in) * reader->variant->tick;
    uint32_t size = frame_reader_word(reader, &in);
    uint32_t wire_size = frame_reader_word(reader, &in);
    if (size > FRAME_SIZE_LIMIT)
        return frame_reader_fail(reader, "a packet has an impossible size");
    if (!frame_reader_fill(reader, header_size, header_size + size))
        return false;
    *frame = (Frame){seconds + MIN(fraction, SECOND - 1), reader->interfaces.items->link,
                     (Bytes){reader->block.data + header_size, size}, wire_size};
    return true;
}
