/* Frames from capture files and from live interfaces. */
#pragma once

#include <pcap.h>

#include "preprocess/input.h"
#include "preprocess/net/capture.h"
#include "preprocess/readers/stream.h"

/* Refuses a link type that we cannot decode. */
bool packet_source_check_link(int link, Error *error);

/* Captures from an interface until Ctrl-C or the end of the duration, and counts drops. */
bool live_capture(const Inputs *inputs, Capture *capture, uint64_t tallies[TALLY_COUNT],
                  Error *error);

/* A pcap, pcapng or snoop file, read from a stream. */
typedef struct PacketFile PacketFile;

bool packet_file_recognize(Bytes start);
/* The stream stays the caller's, and its ending tells of any trouble. `filter` may be NULL.
 * Any TLS secrets in the file go to `keylog`. */
PacketFile *packet_file_open(ByteStream *stream, const char *filter, KeyLog *keylog);
/* The frame is valid until the next call. Returns false at any end. */
bool packet_file_next(PacketFile *file, Frame *frame);
void packet_file_close(PacketFile *file);
