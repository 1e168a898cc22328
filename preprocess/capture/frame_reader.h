/* The formats of capture files that libpcap cannot read, or not in all their forms. */
#pragma once

#include <stdio.h>

#include "preprocess/capture/capture.h"

enum { FRAME_SIZE_LIMIT = 256 * 1024, FRAME_BLOCK_LIMIT = 16 * 1024 * 1024 };

typedef struct CaptureInterface {
    int link;
    uint32_t snap_length; /* 0 for none */
    uint64_t ticks_per_second;
    int64_t offset_seconds;
} CaptureInterface;

/* Starts as zeros, but for `stdio`. */
typedef struct FrameReader {
    FILE *stdio;
    ARRAY(uint8_t) block;
    ARRAY(CaptureInterface) interfaces;
    bool big_endian;
    Nanos last_time;
    bool cut;          /* it ended within a block */
    const char *fault; /* NULL unless it is damaged */
} FrameReader;

/* The frame is valid until the next call. These return false at any end. */
bool pcapng_next(FrameReader *reader, Frame *frame);
bool snoop_next(FrameReader *reader, Frame *frame);

bool pcapng_recognize(Bytes start);
bool snoop_recognize(Bytes start);

/* Reads the block's bytes from `start` up to `end`. A file may only end before a block. */
static inline bool frame_reader_fill(FrameReader *reader, size_t start, size_t end)
{
    ARRAY_RESERVE(&reader->block, end);
    size_t count = fread(reader->block.items + start, 1, end - start, reader->stdio);
    reader->block.count = start + count;
    reader->cut = reader->block.count > 0 && reader->block.count < end;
    return reader->block.count == end;
}

static inline XdrIn frame_reader_cursor(const FrameReader *reader)
{
    return (XdrIn){.at = reader->block.items, .end = reader->block.items + reader->block.count};
}

static inline bool frame_reader_fail(FrameReader *reader, const char *fault)
{
    reader->fault = fault;
    return false;
}
