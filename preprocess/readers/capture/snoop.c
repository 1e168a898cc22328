/* The files of Solaris's snoop (RFC 1761). */
#include "preprocess/readers/capture/frame_reader.h"

enum { MAGIC_SIZE = 8, FILE_HEADER_SIZE = 16, RECORD_HEADER_SIZE = 24, SNOOP_VERSION = 2 };

/* From DLPI's media types. Returns -1 for one that is not read. */
static int link_of(uint32_t medium)
{
    switch (medium) {
    case 0: /* IEEE 802.3 */
    case 4:
        return DLT_EN10MB;
    case 0x1a:
        return DLT_IPOIB;
    case 0x80000001: /* the tunnels: IPv4, IPv6 and 6to4 */
    case 0x80000002:
    case 0x80000007:
        return DLT_RAW;
    case 0x80000004:
        return DLT_IEEE802_11;
    case 0x80000005:
        return DLT_IPNET;
    default:
        return -1;
    }
}

static bool read_header(FrameReader *reader)
{
    if (!frame_reader_fill(reader, 0, FILE_HEADER_SIZE))
        return false;
    XdrIn in = frame_reader_cursor(reader);
    xdr_skip(&in, MAGIC_SIZE);
    if (xdr_get32(&in) != SNOOP_VERSION)
        return frame_reader_fail(reader, "only version 2 of snoop's format is read");
    int link = link_of(xdr_get32(&in));
    if (link < 0)
        return frame_reader_fail(reader, "its link type is not Ethernet, InfiniBand, IP or IPNET");
    ARRAY_PUSH(&reader->interfaces, (CaptureInterface){.link = link});
    return true;
}

bool snoop_recognize(Bytes start)
{
    return bytes_start_with(start, (Bytes){(const uint8_t *)"snoop\0\0", MAGIC_SIZE});
}

bool snoop_next(FrameReader *reader, Frame *frame)
{
    if ((reader->interfaces.count == 0 && !read_header(reader)) ||
        !frame_reader_fill(reader, 0, RECORD_HEADER_SIZE))
        return false;
    XdrIn in = frame_reader_cursor(reader);
    uint32_t wire_size = xdr_get32(&in);
    uint32_t size = xdr_get32(&in);
    uint32_t record_size = xdr_get32(&in);
    xdr_get32(&in); /* drops so far */
    Nanos seconds = xdr_get32(&in) * SECOND;
    Nanos fraction = xdr_get32(&in) * MICROSECOND;
    if (size > FRAME_SIZE_LIMIT || record_size < RECORD_HEADER_SIZE + size ||
        record_size > FRAME_BLOCK_LIMIT)
        return frame_reader_fail(reader, "a packet has an impossible size");
    if (!frame_reader_fill(reader, RECORD_HEADER_SIZE, record_size))
        return false;
    *frame = (Frame){seconds + MIN(fraction, SECOND - 1), reader->interfaces.items->link,
                     (Bytes){reader->block.data + RECORD_HEADER_SIZE, size}, wire_size};
    return true;
}
