#include "rpc/pcap_tap.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <pthread.h>

#include "base/memory.h"
#include "base/outfile.h"
#include "base/table.h"
#include "rpc/framing.h"

enum {
    LINKTYPE_RAW = 101,
    SNAP_LENGTH = 262144,
    SEGMENT_SIZE = 60000,
    PACKET_OVERHEAD = 80, /* at most: pcap's, IP's and TCP's headers */
    HOP_LIMIT = 64,
    WINDOW_SCALE = 14,
};

typedef struct PcapFileHeader {
    uint32_t magic;
    uint16_t major;
    uint16_t minor;
    uint32_t unused[2];
    uint32_t snap_length;
    uint32_t link_type;
} PcapFileHeader;

typedef union FlowEnd {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
} FlowEnd;

/* Each array has the client first. */
typedef struct TappedFlow {
    FlowEnd ends[2];
    uint32_t next_byte[2];
} TappedFlow;

typedef struct Spool {
    FILE *stream;
    uint64_t size;
    uint64_t messages;
} Spool;

typedef struct PcapTap {
    MessageTap tap;
    pthread_mutex_t mutex;
    Table flows;
    Spool older;
    Spool newer;
    uint64_t limit;
    uint64_t dropped;
    bool keeps_older;
    Nanos wall_offset;
    Nanos time; /* of the message in hand, since 1970 */
    uint32_t mark;
    Bytes parts[3]; /* what is left of it */
} PcapTap;

static PcapTap *pcap_of(MessageTap *tap)
{
    return CONTAINER_OF(tap, PcapTap, tap);
}

static void put(PcapTap *pcap, const void *bytes, size_t size)
{
    pcap->newer.size += size > 0 ? fwrite(bytes, 1, size, pcap->newer.stream) : 0;
}

static uint16_t header_checksum(const struct iphdr *header)
{
    uint16_t words[sizeof *header / 2];
    memcpy(words, header, sizeof words);
    uint32_t sum = 0;
    for (size_t i = 0; i < COUNT_OF(words); i++)
        sum += words[i];
    sum = (sum & UINT16_MAX) + (sum >> 16);
    return (uint16_t) ~(sum + (sum >> 16));
}

static void put_ip(PcapTap *pcap, const FlowEnd *from, const FlowEnd *to, uint8_t protocol,
                   size_t size)
{
    bool is_v6 = from->any.sa_family == AF_INET6;
    uint32_t whole = (uint32_t)(size + (is_v6 ? sizeof(struct ip6_hdr) : sizeof(struct iphdr)));
    const uint32_t header[] = {(uint32_t)(pcap->time / SECOND),
                               (uint32_t)(pcap->time % SECOND / MICROSECOND), whole, whole};
    put(pcap, header, sizeof header);
    if (is_v6) {
        struct ip6_hdr ip = {.ip6_src = from->v6.sin6_addr, .ip6_dst = to->v6.sin6_addr};
        ip.ip6_flow = htonl(6U << 28);
        ip.ip6_plen = htons((uint16_t)size);
        ip.ip6_nxt = protocol;
        ip.ip6_hlim = HOP_LIMIT;
        put(pcap, &ip, sizeof ip);
        return;
    }
    struct iphdr ip = {.version = IPVERSION,
                       .ihl = sizeof ip / 4,
                       .tot_len = htons((uint16_t)whole),
                       .frag_off = htons(IP_DF),
                       .ttl = HOP_LIMIT,
                       .protocol = protocol,
                       .saddr = from->v4.sin_addr.s_addr,
                       .daddr = to->v4.sin_addr.s_addr};
    ip.check = header_checksum(&ip);
    put(pcap, &ip, sizeof ip);
}

static void put_payload(PcapTap *pcap, size_t size)
{
    for (Bytes *part = pcap->parts; part < pcap->parts + COUNT_OF(pcap->parts); part++) {
        size_t taken = MIN(size, part->size);
        put(pcap, part->data, taken);
        *part = taken > 0 ? (Bytes){part->data + taken, part->size - taken} : *part;
        size -= taken;
    }
}

/* The port lies at the same place in both kinds of address. Checksums are left at zero, as on a
 * host whose network card makes them. */
static void put_segment(PcapTap *pcap, TappedFlow *flow, bool from_server, uint8_t flags,
                        size_t size)
{
    static const uint8_t scaling[] = {TCPOPT_NOP, TCPOPT_WINDOW, TCPOLEN_WINDOW, WINDOW_SCALE};
    size_t options = flags & TH_SYN ? sizeof scaling : 0;
    const FlowEnd *from = &flow->ends[from_server];
    const FlowEnd *to = &flow->ends[!from_server];
    struct tcphdr tcp = {.th_sport = from->v4.sin_port,
                         .th_dport = to->v4.sin_port,
                         .th_seq = htonl(flow->next_byte[from_server]),
                         .th_ack = htonl(flow->next_byte[!from_server]),
                         .th_off = (sizeof tcp + options) / 4 & 0xf,
                         .th_flags = flags,
                         .th_win = UINT16_MAX};
    put_ip(pcap, from, to, IPPROTO_TCP, sizeof tcp + options + size);
    put(pcap, &tcp, sizeof tcp);
    put(pcap, scaling, options);
    put_payload(pcap, size);
    flow->next_byte[from_server] += flags & TH_SYN ? 1 : (uint32_t)size;
}

static void put_datagram(PcapTap *pcap, const TappedFlow *flow, bool from_server, size_t size)
{
    const FlowEnd *from = &flow->ends[from_server];
    const FlowEnd *to = &flow->ends[!from_server];
    const struct udphdr udp = {.uh_sport = from->v4.sin_port,
                               .uh_dport = to->v4.sin_port,
                               .uh_ulen = htons((uint16_t)(sizeof udp + size))};
    put_ip(pcap, from, to, IPPROTO_UDP, sizeof udp + size);
    put(pcap, &udp, sizeof udp);
    put_payload(pcap, size);
}

static void put_message(PcapTap *pcap, const TappedFlow *ends, const TappedMessage *message)
{
    size_t size = message->head.size + message->rest.size;
    pcap->mark = htonl(RPC_LAST_FRAGMENT | (uint32_t)size);
    pcap->time = message->time + pcap->wall_offset;
    pcap->parts[0] = message->is_datagram ? (Bytes){0} : KEY_OF(pcap->mark);
    pcap->parts[1] = message->head;
    pcap->parts[2] = message->rest;
    if (message->is_datagram) {
        put_datagram(pcap, ends, !message->is_call, size);
        return;
    }
    bool is_new;
    TappedFlow *flow = table_get(&pcap->flows, KEY_OF(ends->ends), &is_new);
    if (is_new) {
        *flow = *ends;
        put_segment(pcap, flow, false, TH_SYN, 0);
        put_segment(pcap, flow, true, TH_SYN | TH_ACK, 0);
        put_segment(pcap, flow, false, TH_ACK, 0);
    }
    for (size += sizeof pcap->mark; size > 0; size -= MIN(size, SEGMENT_SIZE))
        put_segment(pcap, flow, !message->is_call, TH_ACK | TH_PUSH, MIN(size, SEGMENT_SIZE));
}

static bool make_room(PcapTap *pcap, uint64_t size)
{
    size += (size / SEGMENT_SIZE + 4) * PACKET_OVERHEAD + sizeof(PcapFileHeader);
    if (!pcap->keeps_older && pcap->newer.size + size > pcap->limit / 2) {
        const Spool oldest = pcap->older;
        pcap->dropped += oldest.messages;
        pcap->older = pcap->newer;
        pcap->newer = (Spool){oldest.stream};
        fseeko(oldest.stream, 0, SEEK_SET);
    }
    return pcap->older.size + pcap->newer.size + size <= pcap->limit;
}

static void see(MessageTap *tap, const TappedMessage *message)
{
    PcapTap *pcap = pcap_of(tap);
    TappedFlow flow;
    memset(&flow, 0, sizeof flow);
    bool is_connected =
        getsockname(message->socket, &flow.ends[0].any, &(socklen_t){sizeof(FlowEnd)}) == 0 &&
        getpeername(message->socket, &flow.ends[1].any, &(socklen_t){sizeof(FlowEnd)}) == 0;
    pthread_mutex_lock(&pcap->mutex);
    bool is_kept = is_connected && make_room(pcap, message->head.size + message->rest.size);
    if (is_kept)
        put_message(pcap, &flow, message);
    *(is_kept ? &pcap->newer.messages : &pcap->dropped) += 1;
    pthread_mutex_unlock(&pcap->mutex);
}

MessageTap *pcap_tap_open(uint64_t limit, Error *error)
{
    struct timespec wall;
    clock_gettime(CLOCK_REALTIME, &wall);
    PcapTap *pcap = NEW(PcapTap);
    *pcap = (PcapTap){{see},
                      PTHREAD_MUTEX_INITIALIZER,
                      TABLE_OF(TappedFlow),
                      .limit = limit,
                      .wall_offset = wall.tv_sec * SECOND + wall.tv_nsec - clock_now()};
    if ((pcap->older.stream = outfile_scratch(error)) &&
        (pcap->newer.stream = outfile_scratch(error)))
        return &pcap->tap;
    pcap_tap_close(&pcap->tap);
    return NULL;
}

void pcap_tap_keep_all_so_far(MessageTap *tap)
{
    PcapTap *pcap = pcap_of(tap);
    pthread_mutex_lock(&pcap->mutex);
    pcap->keeps_older = true;
    pthread_mutex_unlock(&pcap->mutex);
}

uint64_t pcap_tap_dropped(MessageTap *tap)
{
    return pcap_of(tap)->dropped;
}

static bool copy_spool(const Spool *spool, FILE *out)
{
    uint8_t block[64 * KIB];
    uint64_t left = spool->size;
    if (ferror(spool->stream) || fseeko(spool->stream, 0, SEEK_SET) != 0)
        return false;
    for (size_t size; (size = fread(block, 1, (size_t)MIN(left, sizeof block), spool->stream)) > 0;
         left -= size)
        fwrite(block, 1, size, out);
    return left == 0;
}

bool pcap_tap_save(MessageTap *tap, const char *path, Error *error)
{
    static const PcapFileHeader header = {0xa1b2c3d4, 2, 4, {0}, SNAP_LENGTH, LINKTYPE_RAW};
    const PcapTap *pcap = pcap_of(tap);
    Outfile file;
    if (!outfile_open_private(&file, path, error))
        return false;
    fwrite(&header, sizeof header, 1, file.stream);
    if (copy_spool(&pcap->older, file.stream) && copy_spool(&pcap->newer, file.stream))
        return outfile_commit(&file, error);
    outfile_discard(&file);
    error_set(error, "cannot keep the packets in a temporary file");
    return error_hint(error,
                      "Set TMPDIR to a folder with more room, or give a lower --pcap-limit.");
}

void pcap_tap_close(MessageTap *tap)
{
    if (!tap)
        return;
    PcapTap *pcap = pcap_of(tap);
    if (pcap->older.stream)
        fclose(pcap->older.stream);
    if (pcap->newer.stream)
        fclose(pcap->newer.stream);
    table_free(&pcap->flows);
    free(pcap);
}
