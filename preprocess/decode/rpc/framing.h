/* Cuts one direction of a TCP stream into RPC messages (RFC 5531, section 11). It counts by wire
 * length, so that missing file data costs nothing. When it has lost its place, it searches. */
#pragma once

#include "preprocess/decode/rpc/envelope.h"
#include "preprocess/decode/rpc/messages.h"
#include "rpc/framing.h"

#define MESSAGE_LIMIT (65 * MIB)
#define BUFFER_LIMIT (64 * MIB) /* for the unfinished messages of all streams together */

enum { FRAMING_PROBE_SIZE = RPC_MARK_SIZE + ENVELOPE_PROBE_SIZE };

/* What all streams share. */
typedef struct TcpStreams {
    Messages *messages;
    uint64_t *tallies;
    size_t buffered; /* by framers */
    size_t held;     /* behind holes */
} TcpStreams;

typedef enum FramingState { FRAMING_SEARCH, FRAMING_MARK, FRAMING_BODY } FramingState;

typedef struct Framer {
    TcpStreams *streams;
    Route route;
    FramingState state;
    bool doubtful; /* its place was found in mid-segment, where file data can mislead */
    bool is_tls;
    uint32_t last_xid;
    uint64_t message_count;
    uint64_t unframed_bytes;

    /* The start of a mark, or while searching the last bytes, in which a message may start. */
    uint8_t carry[FRAMING_PROBE_SIZE];
    size_t carried;

    /* The message in progress. */
    bool last_fragment;
    size_t fragment_left;
    size_t size;   /* so far */
    size_t wanted; /* in the head; 0 until there is enough to judge by */
    Nanos first_seen;
    Nanos last_seen;
    ARRAY(uint8_t) head;
    ARRAY(uint8_t) tail;
} Framer;

/* It starts by searching. */
void framer_init(Framer *framer, TcpStreams *streams, const Route *route);
/* The stream's very first byte comes next. */
void framer_start(Framer *framer);
/* The stream's next bytes, from the start of a segment. */
void framer_feed(Framer *framer, const Excerpt *segment, Nanos time);
/* Passes bytes that were not captured. */
void framer_skip(Framer *framer, size_t size);
/* Hands over what there is of the message in progress, releases the buffers, and searches on.
 * `rest_arrived`: the receiver had the whole of that message. */
void framer_stop(Framer *framer, bool rest_arrived);
void framer_checkpoint(Framer *framer, Checkpoint *checkpoint);

/* Whether the message in progress ends within the next `size` bytes. */
static inline bool framer_ends_within(const Framer *framer, size_t size)
{
    return framer->state == FRAMING_BODY && framer->fragment_left <= size;
}
