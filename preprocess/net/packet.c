#include "preprocess/net/packet.h"

#include <netinet/in.h>
#include <pcap/dlt.h>

#include "preprocess/decode/rpc/envelope.h"
#include "preprocess/net/inner.h"

/* Each decoder takes one header off the payload and names what follows: a layer, or one of the
 * kinds of packet, with which decoding ends. */
typedef enum Layer {
    LAYER_TCP_DATA = PACKET_TCP,
    LAYER_UDP_DATA = PACKET_UDP,
    LAYER_FRAGMENT = PACKET_FRAGMENT,
    LAYER_OTHER = PACKET_OTHER,
    LAYER_DAMAGED = PACKET_DAMAGED,
    LAYER_ETHERNET,
    LAYER_COOKED,
    LAYER_COOKED2,
    LAYER_LOOPBACK,
    LAYER_INFINIBAND,
    LAYER_NFLOG,
    LAYER_IPNET,
    LAYER_VLAN,
    LAYER_MPLS,
    LAYER_WRAPPING, /* any other tag or tunnel */
    LAYER_IP,
    LAYER_IPV6_OPTIONS,
    LAYER_IPV6_FRAGMENT,
    LAYER_AUTHENTICATION,
    LAYER_GRE,
    LAYER_TCP,
    LAYER_UDP,
} Layer;

enum { LAYER_LIMIT = 32, ETHERTYPE_IPV4 = 0x0800, ETHERTYPE_IPV6 = 0x86dd };
enum { PROTOCOL_ETHERIP = 97, PROTOCOL_L2TP = 115, PROTOCOL_MPLS = 137, PROTOCOL_ETHERNET = 143 };

static uint16_t get16(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

static uint32_t get32(const uint8_t *at)
{
    return (uint32_t)get16(at) << 16 | get16(at + 2);
}

/* The next `size` bytes, which are then passed; NULL if they were not captured. */
static const uint8_t *take(Packet *packet, size_t size)
{
    Excerpt *rest = &packet->payload;
    if (rest->head.size < size)
        return NULL;
    rest->head.data += size;
    rest->head.size -= size;
    rest->size -= size;
    return rest->head.data - size;
}

static Layer pass(Packet *packet, size_t size, Layer next)
{
    return take(packet, size) ? next : LAYER_DAMAGED;
}

/* A header's length outranks the frame's, which may count padding or may have been cut. */
static void set_length(Packet *packet, size_t size)
{
    packet->payload.size = size;
    packet->payload.head.size = MIN(packet->payload.head.size, size);
}

static inline Layer layer_of_link(int link)
{
    switch (link) {
    case DLT_EN10MB:
        return LAYER_ETHERNET;
    case DLT_LINUX_SLL:
        return LAYER_COOKED;
    case DLT_LINUX_SLL2:
        return LAYER_COOKED2;
    case DLT_NULL:
    case DLT_LOOP:
        return LAYER_LOOPBACK;
    case DLT_IPOIB:
        return LAYER_INFINIBAND;
    case DLT_NFLOG:
        return LAYER_NFLOG;
    case DLT_IPNET:
        return LAYER_IPNET;
    case DLT_RAW:
    case DLT_IPV4:
    case DLT_IPV6:
        return LAYER_IP;
    default:
        return LAYER_OTHER;
    }
}

static Layer layer_of_ethertype(Packet *packet, uint16_t type)
{
    packet->obstacle = (Obstacle){TALLY_OTHER_ETHERTYPE, type};
    switch (type) {
    case ETHERTYPE_IPV4:
    case ETHERTYPE_IPV6:
        return LAYER_IP;
    case 0x8100:
    case 0x88a8:
    case 0x9100:
        return LAYER_VLAN;
    case 0x8847:
        return LAYER_MPLS;
    case 0x6558: /* bridged, inside a tunnel */
        return LAYER_ETHERNET;
    default:
        return LAYER_WRAPPING;
    }
}

static inline Layer layer_of_protocol(Packet *packet, uint8_t protocol)
{
    packet->obstacle = (Obstacle){TALLY_OTHER_IP_PROTOCOL, protocol};
    switch (protocol) {
    case IPPROTO_TCP:
        return LAYER_TCP;
    case IPPROTO_UDP:
        return LAYER_UDP;
    case IPPROTO_HOPOPTS:
    case IPPROTO_ROUTING:
    case IPPROTO_DSTOPTS:
        return LAYER_IPV6_OPTIONS;
    case IPPROTO_FRAGMENT:
        return LAYER_IPV6_FRAGMENT;
    case IPPROTO_AH:
        return LAYER_AUTHENTICATION;
    case IPPROTO_IPIP:
    case IPPROTO_IPV6:
        return LAYER_IP;
    case IPPROTO_GRE:
        return LAYER_GRE;
    case PROTOCOL_MPLS:
        return LAYER_MPLS;
    case PROTOCOL_ETHERIP:
    case PROTOCOL_L2TP:
    case PROTOCOL_ETHERNET:
        return LAYER_WRAPPING;
    default:
        return LAYER_OTHER;
    }
}

static Layer decode_typed(Packet *packet, size_t size, size_t type_at)
{
    const uint8_t *header = take(packet, size);
    return header ? layer_of_ethertype(packet, get16(header + type_at)) : LAYER_DAMAGED;
}

/* RFC 4391's four bytes, which most systems put behind 40 of addresses. */
static Layer decode_infiniband(Packet *packet)
{
    const Bytes *head = &packet->payload.head;
    uint32_t first = head->size >= 4 ? get32(head->data) : 0;
    bool bare = first == (uint32_t)ETHERTYPE_IPV4 << 16 || first == (uint32_t)ETHERTYPE_IPV6 << 16;
    return bare ? decode_typed(packet, 4, 0) : decode_typed(packet, 44, 40);
}

/* Attributes, each with its size and type in the writer's byte order. No type is above 255. */
static Layer decode_nflog(Packet *packet)
{
    enum { HEADER_SIZE = 4, PAYLOAD = 9 };
    if (!take(packet, HEADER_SIZE))
        return LAYER_DAMAGED;
    while (packet->payload.size > 0) {
        const uint8_t *header = take(packet, HEADER_SIZE);
        if (!header)
            return LAYER_DAMAGED;
        if ((header[2] | header[3]) == PAYLOAD)
            return LAYER_IP;
        size_t size = header[2] == 0 ? get16(header) : __builtin_bswap16(get16(header));
        if (size < HEADER_SIZE || !take(packet, xdr_padded(size) - HEADER_SIZE))
            return LAYER_DAMAGED;
    }
    return LAYER_OTHER;
}

static Layer decode_wrapping(Packet *packet, Layer otherwise)
{
    size_t offset;
    return inner_find_ip(&packet->payload, &offset) ? pass(packet, offset, LAYER_IP) : otherwise;
}

/* Nothing says whether IP or a pseudowire follows the last label. */
static Layer decode_mpls(Packet *packet)
{
    const uint8_t *label = take(packet, 4);
    if (!label)
        return LAYER_DAMAGED;
    return label[2] & 1 ? decode_wrapping(packet, LAYER_IP) : LAYER_MPLS;
}

static void map_ipv4(Address *address, const uint8_t *bytes)
{
    *address = (Address){{[10] = 0xff, 0xff}};
    memcpy(address->bytes + 12, bytes, 4);
}

static Layer after_fragment_fields(Packet *packet)
{
    Layer next = layer_of_protocol(packet, packet->protocol);
    bool whole = packet->fragment.offset == 0 && !packet->fragment.more;
    return whole || next == LAYER_OTHER ? next : LAYER_FRAGMENT;
}

/* In both versions a length of 0 marks a segment that the network card had yet to cut up. */
static Layer decode_ipv4(Packet *packet)
{
    size_t size = (size_t)(packet->payload.head.data[0] & 15) * 4;
    const uint8_t *header = size >= 20 ? take(packet, size) : NULL;
    if (!header)
        return LAYER_DAMAGED;
    size_t length = get16(header + 2);
    if (length >= size)
        set_length(packet, length - size);
    else if (length != 0)
        return LAYER_DAMAGED;
    packet->fragment.id = get16(header + 4);
    packet->fragment.offset = (get16(header + 6) & 0x1fffU) * 8;
    packet->fragment.more = header[6] & 0x20;
    packet->hops_left = header[8];
    packet->protocol = header[9];
    map_ipv4(&packet->flow.from, header + 12);
    map_ipv4(&packet->flow.to, header + 16);
    return after_fragment_fields(packet);
}

static Layer decode_ipv6(Packet *packet)
{
    const uint8_t *header = take(packet, 40);
    if (!header)
        return LAYER_DAMAGED;
    if (get16(header + 4) != 0)
        set_length(packet, get16(header + 4));
    memcpy(&packet->flow.from, header + 8, sizeof(Address));
    memcpy(&packet->flow.to, header + 24, sizeof(Address));
    packet->hops_left = header[7];
    return layer_of_protocol(packet, header[6]);
}

static Layer decode_ip(Packet *packet)
{
    if (packet->payload.head.size == 0)
        return LAYER_DAMAGED;
    int version = packet->payload.head.data[0] >> 4;
    if (version == 4)
        return decode_ipv4(packet);
    return version == 6 ? decode_ipv6(packet) : LAYER_OTHER;
}

/* A header of eight bytes, and a further `unit` bytes for each that its second byte counts. */
static Layer decode_extension(Packet *packet, size_t unit)
{
    const uint8_t *header = take(packet, 8);
    return header ? pass(packet, header[1] * unit, layer_of_protocol(packet, header[0]))
                  : LAYER_DAMAGED;
}

static Layer decode_ipv6_fragment(Packet *packet)
{
    const uint8_t *header = take(packet, 8);
    if (!header)
        return LAYER_DAMAGED;
    packet->protocol = header[0];
    packet->fragment.offset = get16(header + 2) & ~7U;
    packet->fragment.more = header[3] & 1;
    packet->fragment.id = get32(header + 4);
    return after_fragment_fields(packet);
}

/* RFC 2890, and ERSPAN, in which switches deliver a mirrored port. */
static Layer decode_gre(Packet *packet)
{
    enum { CHECKSUM = 0x80, KEY = 0x20, SEQUENCE = 0x10, ERSPAN_2 = 0x88be, ERSPAN_3 = 0x22eb };
    const uint8_t *header = take(packet, 4);
    if (!header ||
        !take(packet, 4 * (size_t)__builtin_popcount(header[0] & (CHECKSUM | KEY | SEQUENCE))))
        return LAYER_DAMAGED;
    uint16_t type = get16(header + 2);
    if (type == ERSPAN_2) /* type I has no sequence number, and no header of its own */
        return pass(packet, header[0] & SEQUENCE ? 8 : 0, LAYER_ETHERNET);
    if (type != ERSPAN_3)
        return layer_of_ethertype(packet, type);
    const uint8_t *erspan = take(packet, 12);
    return erspan ? pass(packet, erspan[11] & 1 ? 8 : 0, LAYER_ETHERNET) : LAYER_DAMAGED;
}

static const uint8_t *take_ports(Packet *packet, size_t size)
{
    const uint8_t *header = take(packet, size);
    if (header) {
        packet->flow.from_port = get16(header);
        packet->flow.to_port = get16(header + 2);
    }
    return header;
}

static Layer decode_tcp(Packet *packet)
{
    const uint8_t *header = take_ports(packet, 20);
    if (!header || header[12] >> 4 < 5)
        return LAYER_DAMAGED;
    packet->tcp.sequence = get32(header + 4);
    packet->tcp.ack = get32(header + 8);
    packet->tcp.flags = header[13];
    return pass(packet, (size_t)(header[12] >> 4) * 4 - 20, LAYER_TCP_DATA);
}

/* Whatever is not RPC may be a tunnel, on any port. sFlow holds packets too, but only samples. */
static Layer decode_udp_tunnel(Packet *packet)
{
    enum { SFLOW_VERSION = 5 };
    const Bytes *head = &packet->payload.head;
    if (head->size < ENVELOPE_PROBE_SIZE || envelope_is_likely(head->data) ||
        get32(head->data) == SFLOW_VERSION)
        return LAYER_UDP_DATA;
    return decode_wrapping(packet, LAYER_UDP_DATA);
}

static Layer decode_udp(Packet *packet)
{
    const uint8_t *header = take_ports(packet, 8);
    if (!header)
        return LAYER_DAMAGED;
    if (get16(header + 4) >= 8)
        set_length(packet, get16(header + 4) - 8U);
    return decode_udp_tunnel(packet);
}

static inline Layer decode_layer(Packet *packet, Layer layer)
{
    switch (layer) {
    case LAYER_ETHERNET:
        return decode_typed(packet, 14, 12);
    case LAYER_COOKED:
        return decode_typed(packet, 16, 14);
    case LAYER_COOKED2:
        return decode_typed(packet, 20, 0);
    case LAYER_LOOPBACK: /* systems number the address families differently; IP's version tells */
        return pass(packet, 4, LAYER_IP);
    case LAYER_INFINIBAND:
        return decode_infiniband(packet);
    case LAYER_NFLOG:
        return decode_nflog(packet);
    case LAYER_IPNET:
        return pass(packet, 24, LAYER_IP);
    case LAYER_WRAPPING:
        return decode_wrapping(packet, LAYER_OTHER);
    case LAYER_VLAN:
        return decode_typed(packet, 4, 2);
    case LAYER_MPLS:
        return decode_mpls(packet);
    case LAYER_IP:
        return decode_ip(packet);
    case LAYER_IPV6_OPTIONS:
        return decode_extension(packet, 8);
    case LAYER_IPV6_FRAGMENT:
        return decode_ipv6_fragment(packet);
    case LAYER_AUTHENTICATION:
        return decode_extension(packet, 4);
    case LAYER_GRE:
        return decode_gre(packet);
    case LAYER_TCP:
        return decode_tcp(packet);
    case LAYER_UDP:
        return decode_udp(packet);
    default:
        return layer;
    }
}

static PacketKind decode_from(Packet *packet, Layer layer)
{
    for (int depth = 0; depth < LAYER_LIMIT; depth++) {
        if (layer <= LAYER_DAMAGED)
            return (PacketKind)layer;
        layer = decode_layer(packet, layer);
    }
    return PACKET_DAMAGED;
}

bool packet_knows_link(int link)
{
    return layer_of_link(link) != LAYER_OTHER;
}

PacketKind packet_decode(Packet *packet, int link)
{
    packet->obstacle = (Obstacle){TALLY_OTHER_LINK_TYPE, (uint32_t)link};
    return decode_from(packet, layer_of_link(link));
}

bool packet_reach_ip(Packet *packet, int link)
{
    Layer layer = layer_of_link(link);
    for (int depth = 0; depth < LAYER_LIMIT && layer > LAYER_DAMAGED && layer != LAYER_IP; depth++)
        layer = decode_layer(packet, layer);
    return layer == LAYER_IP;
}

PacketKind packet_decode_datagram(Packet *packet)
{
    return decode_from(packet, layer_of_protocol(packet, packet->protocol));
}
