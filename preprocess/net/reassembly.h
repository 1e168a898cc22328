/* Puts the segments of one direction of a TCP connection in order, and decides when a hole will
 * never be filled. */
#pragma once

#include "preprocess/decode/tls/tls.h"

#define HOLE_PATIENCE (3 * SECOND)       /* for bytes that the sender has yet to send again */
#define SKEW_PATIENCE (20 * MILLISECOND) /* for bytes that may just be out of order */
#define HELD_LIMIT (64 * MIB)            /* behind the holes of all streams together */

enum { HELD_SEGMENT_LIMIT = 8192 /* in one stream */, REMEMBERED_HOLES = 8 };

/* Bytes that were given up on. They may still come, if the capture has them out of order. */
typedef struct Hole {
    uint32_t start;
    uint32_t end;
    bool counted;        /* as a gap: it does not lie before the first byte seen */
    bool hides_messages; /* it is not just the inside of one */
} Hole;

typedef struct Reassembly {
    Decoder *decoder;
    TlsLayer tls; /* in front of the decoder */
    bool started;
    bool closed;
    bool has_syn;
    bool has_ack;
    uint32_t syn;
    uint32_t next;
    uint32_t acked; /* by the peer */

    struct Held *held; /* segments behind a hole, in order */
    size_t held_count;
    Nanos held_since;
    Hole holes[REMEMBERED_HOLES];
    size_t hole_count;

    uint64_t gaps;
    uint64_t gap_bytes;
    uint64_t repeats;
} Reassembly;

void reassembly_add(Reassembly *stream, const Packet *segment);
/* A segment of the other direction. */
void reassembly_acknowledge(Reassembly *stream, const Packet *segment);
/* Whether reassembly_expire may find work. */
bool reassembly_waits(const Reassembly *stream);
/* Gives up on holes that have been open too long. */
void reassembly_expire(Reassembly *stream, Nanos now);
/* Gives up on everything, and releases the memory. The next segment starts a new stream. */
void reassembly_stop(Reassembly *stream);
void reassembly_checkpoint(Reassembly *stream, Checkpoint *checkpoint);
