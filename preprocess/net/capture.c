#include "preprocess/net/capture.h"

#include "base/hash.h"
#include "preprocess/net/connections.h"
#include "preprocess/net/fragments.h"

#define EXPIRY_INTERVAL (10 * MILLISECOND)
#define ECHO_PATIENCE (5 * MILLISECOND) /* far below any client's timeout */
enum { ROCE_PORT = 4791, ECHO_SLOTS = 256, ECHO_BYTES = 64 };

typedef struct Echo {
    uint64_t hash;
    Nanos time;
} Echo;

struct Capture {
    uint64_t *tallies;
    Messages *messages;
    TcpTable *connections;
    Fragments *fragments;
    Nanos expired_at;
    CaptureFacts facts;
    Echo echoes[ECHO_SLOTS];
};

/* A mirror port or a bridge shows a datagram twice, which is not the client sending it again. */
static bool is_echo(Capture *capture, const Packet *packet, const Route *route)
{
    const Bytes start = excerpt_upto(packet->payload, ECHO_BYTES).head;
    uint64_t header = hash_pair(route->call_channel ^ route->reply_channel >> 1,
                                (uint64_t)packet->payload.size << 32 | packet->fragment.id);
    uint64_t hash = hash_bytes(start, header);
    Echo *echo = &capture->echoes[hash % ECHO_SLOTS];
    if (echo->hash == hash && llabs(packet->time - echo->time) < ECHO_PATIENCE)
        return true;
    *echo = (Echo){hash, packet->time};
    return false;
}

static void count_other(Capture *capture, Obstacle obstacle)
{
    capture->tallies[TALLY_OTHER_PACKETS]++;
    unopened_add(&capture->facts.unopened, obstacle, 1);
}

static void take_udp(Capture *capture, const Packet *packet, Nanos first_seen)
{
    fragments_answered(capture->fragments, packet);
    Route route = route_of(&packet->flow, false);
    if (is_echo(capture, packet, &route)) {
        capture->tallies[TALLY_REPEATED_PACKETS]++;
        return;
    }
    route.packet_mark = packet->fragment.id;
    route.hops_left = packet->hops_left;
    const Message message = {packet->payload, first_seen, packet->time, packet->fragment.more};
    if (messages_take(capture->messages, &route, &message))
        return;
    count_other(capture, (Obstacle){TALLY_OTHER_UDP_PORT, packet->flow.to_port});
    capture->facts.saw_rdma |= packet->flow.to_port == ROCE_PORT;
}

static void take_whole(Capture *capture, PacketKind kind, const Packet *packet, Nanos first_seen)
{
    if (kind == PACKET_TCP)
        tcp_table_add(capture->connections, packet);
    else if (kind == PACKET_UDP)
        take_udp(capture, packet, first_seen);
    else if (kind == PACKET_OTHER)
        count_other(capture, packet->obstacle);
    else
        capture->tallies[TALLY_DAMAGED_PACKETS]++;
}

static void take_datagram(void *context, Packet *datagram, Nanos first_seen)
{
    take_whole(context, packet_decode_datagram(datagram), datagram, first_seen);
}

Capture *capture_open(History *history, Keys *keys, uint64_t tallies[TALLY_COUNT])
{
    Capture *capture = NEW(Capture);
    capture->tallies = tallies;
    capture->messages = messages_open(history, &keys->keytab, tallies);
    capture->connections =
        tcp_table_open(capture->messages, &keys->keylog, tallies, &capture->facts.unopened);
    capture->fragments = fragments_open(tallies, take_datagram, capture);
    return capture;
}

void capture_add(Capture *capture, const Frame *frame)
{
    if (llabs(frame->time - capture->expired_at) >= EXPIRY_INTERVAL) {
        capture->expired_at = frame->time;
        fragments_expire(capture->fragments, frame->time);
        tcp_table_expire(capture->connections, frame->time);
    }
    Packet packet = {
        .time = frame->time,
        .payload = {.head = frame->bytes, .size = MAX(frame->wire_size, frame->bytes.size)},
    };
    PacketKind kind = packet_decode(&packet, frame->link);
    capture->tallies[TALLY_PACKETS]++;
    if (kind != PACKET_OTHER && packet.payload.head.size < packet.payload.size) {
        capture->tallies[TALLY_SNAPPED_PACKETS]++;
        capture->facts.snap_length = MAX(capture->facts.snap_length, frame->bytes.size);
    }
    if (kind == PACKET_FRAGMENT)
        fragments_add(capture->fragments, &packet);
    else
        take_whole(capture, kind, &packet, packet.time);
}

void capture_checkpoint(void *context, Checkpoint *checkpoint)
{
    Capture *capture = context;
    CaptureFacts *facts = &capture->facts;
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 8, capture->expired_at);
    CHECKPOINT(checkpoint, 8, facts->calls);
    CHECKPOINT(checkpoint, 8, facts->snap_length);
    CHECKPOINT(checkpoint, 8, facts->shortfall);
    CHECKPOINT(checkpoint, 1, facts->saw_rdma);
    checkpoint_gap(checkpoint, 8, 0);
    for (size_t i = 0; i < UNOPENED_KINDS; i++) {
        CHECKPOINT_UPTO(checkpoint, 4, facts->unopened.kinds[i].field, TALLY_COUNT - 1);
        CHECKPOINT(checkpoint, 4, facts->unopened.kinds[i].value);
    }
    for (size_t i = 0; i < UNOPENED_KINDS; i++)
        CHECKPOINT(checkpoint, 8, facts->unopened.counts[i]);
    for (size_t i = 0; i < ECHO_SLOTS; i++) {
        CHECKPOINT(checkpoint, 8, capture->echoes[i].hash);
        CHECKPOINT(checkpoint, 8, capture->echoes[i].time);
    }
    checkpoint_end(checkpoint);
    messages_checkpoint(capture->messages, checkpoint);
    tcp_table_checkpoint(capture->connections, checkpoint);
    fragments_checkpoint(capture->fragments, checkpoint);
}

CaptureFacts capture_close(Capture *capture)
{
    fragments_close(capture->fragments);
    tcp_table_close(capture->connections);
    CaptureFacts facts = capture->facts;
    messages_close(capture->messages, &facts);
    free(capture);
    return facts;
}
