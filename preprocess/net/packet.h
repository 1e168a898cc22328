/* Link, tunnel, IP and transport headers. Payloads are excerpts without a tail: the head is what
 * was captured, and the size is what was on the wire. */
#pragma once

#include "base/clock.h"
#include "nfs/excerpt.h"
#include "preprocess/net/unopened.h"
#include "preprocess/state/checkpoint.h"

/* An IPv4 address takes its mapped form, ::ffff:a.b.c.d. */
typedef struct Address {
    uint8_t bytes[16];
} Address;

typedef struct Flow { /* has no padding, so that it can be a key */
    Address from;
    Address to;
    uint16_t from_port;
    uint16_t to_port;
} Flow;

typedef enum TcpFlag { TCP_FIN = 1, TCP_SYN = 2, TCP_RST = 4, TCP_ACK = 16 } TcpFlag;

typedef struct Packet {
    Nanos time;
    Flow flow;
    uint8_t protocol; /* IPPROTO_ */
    uint8_t hops_left;
    Obstacle obstacle; /* of a PACKET_OTHER */
    Excerpt payload;

    struct {
        uint32_t id;
        uint32_t offset;
        bool more;
    } fragment;
    struct {
        uint32_t sequence;
        uint32_t ack;
        uint8_t flags; /* TcpFlag */
    } tcp;
} Packet;

typedef enum PacketKind {
    PACKET_TCP,
    PACKET_UDP,
    PACKET_FRAGMENT, /* of an IP datagram; it has no ports yet */
    PACKET_OTHER,
    PACKET_DAMAGED, /* malformed, or cut inside a header */
} PacketKind;

/* `link` is one of libpcap's DLT_ values. */
bool packet_knows_link(int link);
/* Decodes the frame in `payload`, and leaves the innermost payload there. */
PacketKind packet_decode(Packet *packet, int link);
/* Takes off only what precedes the first IP header. Returns false if there is none. */
bool packet_reach_ip(Packet *packet, int link);
/* Goes on with a datagram whose fragments have been joined. */
PacketKind packet_decode_datagram(Packet *packet);

static inline Flow flow_reversed(const Flow *flow)
{
    return (Flow){flow->to, flow->from, flow->to_port, flow->from_port};
}

static inline void flow_checkpoint(Flow *flow, Checkpoint *checkpoint)
{
    checkpoint_octets(checkpoint, flow->from.bytes, sizeof flow->from.bytes);
    checkpoint_octets(checkpoint, flow->to.bytes, sizeof flow->to.bytes);
    CHECKPOINT(checkpoint, 2, flow->from_port);
    CHECKPOINT(checkpoint, 2, flow->to_port);
}
