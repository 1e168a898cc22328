/* A decoder takes the bytes of one direction of a TCP stream, in order and with the gaps marked. It
 * hands messages to the history, or bytes to a further decoder, as one for TLS would. */
#pragma once

#include "preprocess/net/packet.h"

/* One direction of a connection, or of an exchange of datagrams. */
typedef struct Route {
    Flow flow;
    uint64_t call_channel; /* as a Sighting has it */
    uint64_t reply_channel;
    uint32_t packet_mark; /* of the latest packet, like the next: see Passage */
    uint8_t hops_left;
    bool is_smb;
    bool numbered; /* whether the next three are known */
    uint32_t path;
    uint32_t client;
    uint32_t server;
} Route;

typedef struct Decoder Decoder;

/* What all streams share. */
typedef struct TcpStreams {
    /* A new one starts by searching for its place. */
    Decoder *(*open_decoder)(struct TcpStreams *streams, const Route *route);
    struct Messages *messages;
    struct KeyLog *keylog;
    uint64_t *tallies;
    size_t buffered; /* by decoders */
    size_t held;     /* behind holes */
} TcpStreams;

typedef enum StreamPlace { PLACE_UNKNOWN, PLACE_BETWEEN_MESSAGES, PLACE_IN_MESSAGE } StreamPlace;

typedef struct DecoderKind {
    /* The stream's very first byte comes next. */
    void (*start)(Decoder *decoder);
    /* The stream's next bytes, from the start of a segment. */
    void (*feed)(Decoder *decoder, const Excerpt *segment, Nanos time);
    /* Passes bytes that were not captured. */
    void (*skip)(Decoder *decoder, size_t size);
    /* Hands over what there is of the message in progress, releases its buffers, and searches on.
     * `rest_arrived`: the receiver had the whole of that message. */
    void (*stop)(Decoder *decoder, bool rest_arrived);
    StreamPlace (*place)(const Decoder *decoder);
    /* Whether the message in progress ends within the next `size` bytes. */
    bool (*ends_within)(const Decoder *decoder, size_t size);
    void (*checkpoint)(Decoder *decoder, Checkpoint *checkpoint);
} DecoderKind;

/* The start of each decoder's own struct. Stop it, and then release it with free. */
struct Decoder {
    const DecoderKind *kind;
    TcpStreams *streams;
    Route route;
    bool is_encrypted; /* it has met TLS records whose hello it did not see */
    uint64_t message_count;
    uint64_t unframed_bytes;
    Nanos last_seen;
};
