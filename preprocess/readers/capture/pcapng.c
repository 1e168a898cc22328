/* pcapng (draft-ietf-opsawg-pcapng). libpcap reads only files whose interfaces are all alike. */
#include "preprocess/readers/capture/frame_reader.h"

enum {
    BLOCK_SECTION = 0x0a0d0d0a,
    BLOCK_INTERFACE = 1,
    BLOCK_OLD_PACKET = 2,
    BLOCK_SIMPLE_PACKET = 3,
    BLOCK_PACKET = 6,
    BLOCK_SECRETS = 10,
    SECRETS_OF_TLS = 0x544c534b,
    BYTE_ORDER_MAGIC = 0x1a2b3c4d,
    LEAST_BLOCK_SIZE = 12, /* its type, and its size before and after the body */
    OPTION_RESOLUTION = 9,
    OPTION_OFFSET = 14,
    INTERFACE_LIMIT = 65536,
};

typedef struct Halves {
    uint16_t first;
    uint16_t second;
} Halves;

static Halves get_halves(const FrameReader *reader, XdrIn *in)
{
    uint32_t word = frame_reader_word(reader, in);
    uint16_t high = (uint16_t)(word >> 16);
    return reader->big_endian ? (Halves){high, (uint16_t)word} : (Halves){(uint16_t)word, high};
}

static bool read_byte_order(FrameReader *reader, uint32_t magic)
{
    reader->big_endian = magic == BYTE_ORDER_MAGIC;
    return reader->big_endian || __builtin_bswap32(magic) == BYTE_ORDER_MAGIC ||
           frame_reader_fail(reader, "a section has no byte order");
}

static bool read_block(FrameReader *reader, uint32_t *type, XdrIn *body)
{
    if (!frame_reader_fill(reader, 0, LEAST_BLOCK_SIZE))
        return false;
    XdrIn in = frame_reader_cursor(reader);
    *type = frame_reader_word(reader, &in); /* a section's reads the same in both orders */
    XdrIn ahead = in;
    xdr_get32(&ahead);
    if (*type == BLOCK_SECTION && !read_byte_order(reader, xdr_get32(&ahead)))
        return false;
    uint32_t size = frame_reader_word(reader, &in);
    if (size < LEAST_BLOCK_SIZE || size > FRAME_BLOCK_LIMIT || size % 4 != 0)
        return frame_reader_fail(reader, "a block has an impossible size");
    if (!frame_reader_fill(reader, LEAST_BLOCK_SIZE, size))
        return false;
    in = frame_reader_cursor(reader);
    xdr_skip(&in, 8);
    *body = xdr_reader(xdr_get_fixed(&in, size - LEAST_BLOCK_SIZE));
    return frame_reader_word(reader, &in) == size ||
           frame_reader_fail(reader, "the sizes before and after a block differ");
}

static bool take_section(FrameReader *reader, XdrIn *body)
{
    reader->interfaces.count = 0;
    xdr_get32(body);
    return get_halves(reader, body).first == 1 ||
           frame_reader_fail(reader, "a section has an unknown version");
}

/* A power of ten, or of two if the highest bit is set. 0 if it is too fine. */
static uint64_t ticks_of(uint8_t resolution)
{
    uint64_t ticks = 1;
    for (int power = resolution & 0x7f; power > 0; power--)
        if (__builtin_mul_overflow(ticks, resolution & 0x80 ? 2U : 10U, &ticks))
            return 0;
    return ticks;
}

static void take_options(const FrameReader *reader, XdrIn *in, CaptureInterface *interface)
{
    for (Halves option; (option = get_halves(reader, in)).first != 0;) {
        Bytes value = xdr_get_fixed(in, option.second);
        if (option.first == OPTION_RESOLUTION && value.size == 1)
            interface->ticks_per_second = ticks_of(value.data[0]);
        if (option.first == OPTION_OFFSET && value.size == sizeof(int64_t)) {
            XdrIn number = xdr_reader(value);
            uint64_t offset = xdr_get64(&number);
            interface->offset_seconds =
                (int64_t)(reader->big_endian ? offset : __builtin_bswap64(offset));
        }
    }
}

static bool take_interface(FrameReader *reader, XdrIn *body)
{
    int link = link_of_type(get_halves(reader, body).first);
    CaptureInterface interface = {.link = link,
                                  .snap_length = frame_reader_word(reader, body),
                                  .ticks_per_second = SECOND / MICROSECOND};
    if (body->failed)
        return frame_reader_fail(reader, "an interface's block is too short");
    take_options(reader, body, &interface);
    if (interface.ticks_per_second == 0)
        return frame_reader_fail(reader, "an interface has an impossible time resolution");
    if (reader->interfaces.count == INTERFACE_LIMIT)
        return frame_reader_fail(reader, "a section has too many interfaces");
    ARRAY_PUSH(&reader->interfaces, interface);
    return true;
}

/* Within the years that a pcap file can hold. */
static Nanos time_of(const CaptureInterface *interface, uint64_t ticks)
{
    uint64_t rate = interface->ticks_per_second;
    int64_t seconds;
    if (__builtin_add_overflow(ticks / rate, interface->offset_seconds, &seconds))
        seconds = UINT32_MAX;
    uint64_t fraction = ticks % rate;
    for (; rate > UINT64_MAX / SECOND; rate /= 2)
        fraction /= 2;
    return MIN(MAX(seconds, 0), UINT32_MAX) * SECOND + (Nanos)(fraction * SECOND / rate);
}

/* A simple packet is of the first interface, and has no time of its own. */
static bool take_packet(FrameReader *reader, uint32_t type, XdrIn *body, Frame *frame)
{
    uint32_t number = type == BLOCK_PACKET       ? frame_reader_word(reader, body)
                      : type == BLOCK_OLD_PACKET ? get_halves(reader, body).first
                                                 : 0;
    if (number >= reader->interfaces.count)
        return frame_reader_fail(reader, "a packet is of an interface that was not described");
    const CaptureInterface *interface = &reader->interfaces.items[number];
    uint32_t size = interface->snap_length ? interface->snap_length : UINT32_MAX;
    if (type != BLOCK_SIMPLE_PACKET) {
        uint64_t high = frame_reader_word(reader, body);
        reader->last_time = time_of(interface, high << 32 | frame_reader_word(reader, body));
        size = frame_reader_word(reader, body);
    }
    uint32_t wire_size = frame_reader_word(reader, body);
    if (type == BLOCK_SIMPLE_PACKET)
        size = MIN(size, wire_size);
    *frame = (Frame){reader->last_time, interface->link, xdr_get_fixed(body, size), wire_size};
    return (!body->failed && size <= FRAME_SIZE_LIMIT) ||
           frame_reader_fail(reader, "a packet has an impossible size");
}

static void take_secrets(const FrameReader *reader, XdrIn *body)
{
    if (frame_reader_word(reader, body) == SECRETS_OF_TLS)
        keylog_add_text(reader->keylog, xdr_get_fixed(body, frame_reader_word(reader, body)));
}

bool pcapng_recognize(Bytes start)
{
    XdrIn in = xdr_reader(start);
    return xdr_get32(&in) == BLOCK_SECTION;
}

bool pcapng_next(FrameReader *reader, Frame *frame)
{
    uint32_t type;
    for (XdrIn body; read_block(reader, &type, &body);) {
        if (type == BLOCK_PACKET || type == BLOCK_OLD_PACKET || type == BLOCK_SIMPLE_PACKET)
            return take_packet(reader, type, &body, frame);
        if (type == BLOCK_SECRETS)
            take_secrets(reader, &body);
        if ((type == BLOCK_SECTION && !take_section(reader, &body)) ||
            (type == BLOCK_INTERFACE && !take_interface(reader, &body)))
            break;
    }
    return false;
}
