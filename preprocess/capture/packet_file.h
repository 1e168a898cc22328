/* A pcap or pcapng file, read from a stream. */
#pragma once

#include "preprocess/capture/capture.h"
#include "preprocess/capture/stream.h"

typedef struct PacketFile PacketFile;

bool packet_file_recognize(Bytes start);
/* The stream stays the caller's, and its ending tells of any trouble. `filter` may be NULL. */
PacketFile *packet_file_open(ByteStream *stream, const char *filter);
/* The frame is valid until the next call. Returns false at any end. */
bool packet_file_next(PacketFile *file, Frame *frame);
void packet_file_close(PacketFile *file);
