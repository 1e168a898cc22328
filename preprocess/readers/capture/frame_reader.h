/* The formats of capture files. libpcap reads only some of their forms, and copies each packet. */
#pragma once

#include <pcap/dlt.h>

#include "preprocess/net/capture.h"
#include "preprocess/readers/stream.h"
#include "rpc/xdr_cursor.h"

enum { FRAME_SIZE_LIMIT = 256 * 1024, FRAME_BLOCK_LIMIT = 16 * 1024 * 1024 };

typedef struct CaptureInterface {
    int link;
    uint32_t snap_length; /* 0 for none */
    uint64_t ticks_per_second;
    int64_t offset_seconds;
} CaptureInterface;

/* Starts as zeros, but for `stream` and `keylog`. */
typedef struct FrameReader {
    ByteStream *stream;
    KeyLog *keylog; /* gets the secrets that the file holds */
    ARRAY(uint8_t) buffer;
    size_t block_at; /* in the buffer */
    Bytes block;
    const struct PcapVariant *variant;
    ARRAY(CaptureInterface) interfaces;
    bool big_endian;
    Nanos last_time;
    bool cut;          /* it ended within a block */
    const char *fault; /* NULL unless it is damaged */
} FrameReader;

/* The frame is valid until the next call. These return false at any end. */
bool pcap_format_next(FrameReader *reader, Frame *frame);
bool pcapng_next(FrameReader *reader, Frame *frame);
bool snoop_next(FrameReader *reader, Frame *frame);

bool pcap_format_recognize(Bytes start);
bool pcapng_recognize(Bytes start);
bool snoop_recognize(Bytes start);

/* Moves the block to the buffer's start, and reads until it has `size` bytes or the stream ends. */
void frame_reader_refill(FrameReader *reader, size_t size);

/* Makes the block `end` bytes long; a new one if `start` is 0. A file may only end before a block.
 */
static inline bool frame_reader_fill(FrameReader *reader, size_t start, size_t end)
{
    reader->block_at += start == 0 ? reader->block.size : 0;
    if (end > reader->buffer.count - reader->block_at)
        frame_reader_refill(reader, end);
    reader->block = (Bytes){reader->buffer.items + reader->block_at,
                            MIN(end, reader->buffer.count - reader->block_at)};
    reader->cut = reader->block.size > 0 && reader->block.size < end;
    return reader->block.size == end;
}

static inline XdrIn frame_reader_cursor(const FrameReader *reader)
{
    return xdr_reader(reader->block);
}

static inline uint32_t frame_reader_word(const FrameReader *reader, XdrIn *in)
{
    uint32_t word = xdr_get32(in);
    return reader->big_endian ? word : __builtin_bswap32(word);
}

/* A file's number for a link is libpcap's, but for one. */
static inline int link_of_type(uint16_t type)
{
    enum { LINKTYPE_RAW = 101 };
    return type == LINKTYPE_RAW ? DLT_RAW : type;
}

static inline bool frame_reader_fail(FrameReader *reader, const char *fault)
{
    reader->fault = fault;
    return false;
}
