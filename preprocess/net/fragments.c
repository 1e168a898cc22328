#include "preprocess/net/fragments.h"

#include <netinet/in.h>

enum { DATAGRAM_SIZE_LIMIT = 65535, UDP_HEADER_SIZE = 8, XID_SIZE = 4 };

typedef struct Piece {
    uint32_t start;
    uint32_t captured_end;
    uint32_t end;
} Piece;

typedef struct Datagram {
    Packet packet; /* of its latest fragment */
    Nanos first_seen;
    bool handed_over; /* it is remembered a little longer, to know repeated fragments */
    uint32_t size;    /* 0 until the last fragment is seen */
    size_t piece_count;
    Piece pieces[FRAGMENT_LIMIT]; /* by start */
    uint8_t *bytes;
} Datagram;

/* A ring, from the oldest datagram to the newest. */
struct Fragments {
    uint64_t *tallies;
    DatagramHandler *handler;
    void *context;
    size_t oldest;
    size_t next;
    size_t unfinished;
    uint32_t ids[DATAGRAM_LIMIT]; /* apart from the rest, for a quick search */
    Datagram ring[DATAGRAM_LIMIT];
};

/* How far the pieces reach from the start without a hole: on the wire, and in the capture. */
static Piece datagram_reach(const Datagram *datagram)
{
    Piece reach = {0};
    for (size_t i = 0; i < datagram->piece_count; i++) {
        const Piece *piece = &datagram->pieces[i];
        if (piece->start <= reach.end)
            reach.end = MAX(reach.end, piece->end);
        if (piece->start <= reach.captured_end)
            reach.captured_end = MAX(reach.captured_end, piece->captured_end);
    }
    return reach;
}

static bool datagram_is_whole(const Datagram *datagram)
{
    return datagram->size > 0 && datagram_reach(datagram).end >= datagram->size;
}

static void hand_over(Fragments *fragments, Datagram *datagram)
{
    if (datagram->handed_over)
        return;
    datagram->handed_over = true;
    fragments->unfinished--;
    Piece reach = datagram_reach(datagram);
    if (reach.captured_end == 0)
        return;
    Packet packet = datagram->packet;
    packet.fragment.more = !datagram_is_whole(datagram);
    packet.payload = (Excerpt){.head = {datagram->bytes, reach.captured_end},
                               .size = MAX(datagram->size, reach.end)};
    fragments->handler(fragments->context, &packet, datagram->first_seen);
}

static void drop_oldest(Fragments *fragments)
{
    Datagram *oldest = &fragments->ring[fragments->oldest++ % DATAGRAM_LIMIT];
    if (!datagram_is_whole(oldest))
        fragments->tallies[TALLY_LOST_DATAGRAMS]++;
    hand_over(fragments, oldest);
}

static bool same_hosts(const Flow *a, const Flow *b)
{
    return memcmp(a, b, offsetof(Flow, from_port)) == 0;
}

static Datagram *datagram_for(Fragments *fragments, const Packet *fragment)
{
    for (size_t i = fragments->next; i > fragments->oldest; i--) {
        Datagram *datagram = &fragments->ring[(i - 1) % DATAGRAM_LIMIT];
        if (fragments->ids[(i - 1) % DATAGRAM_LIMIT] == fragment->fragment.id &&
            datagram->packet.protocol == fragment->protocol &&
            same_hosts(&datagram->packet.flow, &fragment->flow))
            return datagram;
    }
    if (fragments->next - fragments->oldest == DATAGRAM_LIMIT)
        drop_oldest(fragments);
    size_t slot = fragments->next++ % DATAGRAM_LIMIT;
    fragments->ids[slot] = fragment->fragment.id;
    fragments->unfinished++;
    Datagram *datagram = &fragments->ring[slot];
    datagram->packet = *fragment;
    datagram->first_seen = fragment->time;
    datagram->handed_over = false;
    datagram->size = 0;
    datagram->piece_count = 0;
    if (!datagram->bytes)
        datagram->bytes = memory_resize(NULL, DATAGRAM_SIZE_LIMIT, 1);
    return datagram;
}

/* Returns what to count the piece as if it was not added, or else TALLY_COUNT. */
static Tally datagram_add_piece(Datagram *datagram, Piece piece)
{
    size_t at = datagram->piece_count;
    while (at > 0 && datagram->pieces[at - 1].start > piece.start)
        at--;
    if (at > 0 && datagram->pieces[at - 1].end >= piece.end)
        return TALLY_REPEATED_PACKETS;
    if (datagram->piece_count == FRAGMENT_LIMIT)
        return TALLY_OVER_LIMIT;
    memmove(&datagram->pieces[at + 1], &datagram->pieces[at],
            (datagram->piece_count++ - at) * sizeof piece);
    datagram->pieces[at] = piece;
    return TALLY_COUNT;
}

Fragments *fragments_open(uint64_t tallies[TALLY_COUNT], DatagramHandler *handler, void *context)
{
    Fragments *fragments = NEW(Fragments);
    fragments->tallies = tallies;
    fragments->handler = handler;
    fragments->context = context;
    return fragments;
}

void fragments_add(Fragments *fragments, const Packet *fragment)
{
    const Excerpt *payload = &fragment->payload;
    uint32_t start = fragment->fragment.offset;
    if (start + payload->size > DATAGRAM_SIZE_LIMIT) {
        fragments->tallies[TALLY_DAMAGED_PACKETS]++;
        return;
    }
    Piece piece = {start, start + (uint32_t)payload->head.size, start + (uint32_t)payload->size};
    Datagram *datagram = datagram_for(fragments, fragment);
    Tally refusal = datagram_add_piece(datagram, piece);
    if (refusal != TALLY_COUNT) {
        fragments->tallies[refusal]++;
        return;
    }
    bytes_copy(datagram->bytes + start, payload->head);
    datagram->packet.time = fragment->time;
    if (!fragment->fragment.more)
        datagram->size = piece.end;
    if (datagram_is_whole(datagram))
        hand_over(fragments, datagram);
}

void fragments_expire(Fragments *fragments, Nanos now)
{
    while (fragments->oldest < fragments->next) {
        const Datagram *oldest = &fragments->ring[fragments->oldest % DATAGRAM_LIMIT];
        if (llabs(now - oldest->first_seen) <= FRAGMENT_PATIENCE)
            break;
        drop_oldest(fragments);
    }
}

static bool answers(const Packet *reply, const Datagram *call)
{
    return call->packet.protocol == IPPROTO_UDP &&
           memcmp(&call->packet.flow.from, &reply->flow.to, sizeof(Address)) == 0 &&
           datagram_reach(call).captured_end >= UDP_HEADER_SIZE + XID_SIZE &&
           bytes_start_with(reply->payload.head, (Bytes){call->bytes + UDP_HEADER_SIZE, XID_SIZE});
}

void fragments_answered(Fragments *fragments, const Packet *reply)
{
    for (size_t i = fragments->oldest; fragments->unfinished > 0 && i < fragments->next; i++) {
        Datagram *datagram = &fragments->ring[i % DATAGRAM_LIMIT];
        if (!datagram->handed_over && answers(reply, datagram))
            hand_over(fragments, datagram);
    }
}

static void checkpoint_datagram(Checkpoint *checkpoint, Datagram *datagram)
{
    Packet *packet = &datagram->packet;
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 8, packet->time);
    flow_checkpoint(&packet->flow, checkpoint);
    CHECKPOINT(checkpoint, 1, packet->protocol);
    CHECKPOINT(checkpoint, 1, packet->hops_left);
    checkpoint_gap(checkpoint, 8, 48);
    CHECKPOINT(checkpoint, 4, packet->fragment.id);
    CHECKPOINT(checkpoint, 4, packet->fragment.offset);
    CHECKPOINT(checkpoint, 1, packet->fragment.more);
    checkpoint_gap(checkpoint, 4, 12);
    CHECKPOINT(checkpoint, 8, datagram->first_seen);
    CHECKPOINT(checkpoint, 1, datagram->handed_over);
    CHECKPOINT_UPTO(checkpoint, 4, datagram->size, DATAGRAM_SIZE_LIMIT);
    CHECKPOINT_UPTO(checkpoint, 8, datagram->piece_count, FRAGMENT_LIMIT);
    for (size_t i = 0; i < FRAGMENT_LIMIT; i++) {
        CHECKPOINT(checkpoint, 4, datagram->pieces[i].start);
        CHECKPOINT(checkpoint, 4, datagram->pieces[i].captured_end);
        CHECKPOINT(checkpoint, 4, datagram->pieces[i].end);
    }
    checkpoint_end(checkpoint);
}

void fragments_checkpoint(Fragments *fragments, Checkpoint *checkpoint)
{
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 8, fragments->oldest);
    CHECKPOINT_UPTO(checkpoint, 8, fragments->next, fragments->oldest + DATAGRAM_LIMIT);
    CHECKPOINT(checkpoint, 8, fragments->unfinished);
    for (size_t i = 0; i < DATAGRAM_LIMIT; i++)
        CHECKPOINT(checkpoint, 4, fragments->ids[i]);
    checkpoint_end(checkpoint);
    for (size_t i = fragments->oldest; i < fragments->next; i++) {
        Datagram *datagram = &fragments->ring[i % DATAGRAM_LIMIT];
        datagram->packet.payload = (Excerpt){0}; /* the pieces say where it lies */
        checkpoint_datagram(checkpoint, datagram);
        if (!datagram->bytes)
            datagram->bytes = memory_resize(NULL, DATAGRAM_SIZE_LIMIT, 1);
        const Piece *end = datagram->pieces + (datagram->handed_over ? 0 : datagram->piece_count);
        for (const Piece *piece = datagram->pieces; piece < end; piece++)
            checkpoint_octets(checkpoint, datagram->bytes + piece->start,
                              piece->captured_end - piece->start);
    }
}

void fragments_close(Fragments *fragments)
{
    while (fragments->oldest < fragments->next)
        drop_oldest(fragments);
    for (size_t i = 0; i < DATAGRAM_LIMIT; i++)
        free(fragments->ring[i].bytes);
    free(fragments);
}
