#include "preprocess/net/connections.h"

#include <utlist.h>

#include "base/table.h"
#include "preprocess/decode/rpc/framing.h"
#include "preprocess/decode/smb2/framing.h"
#include "preprocess/net/reassembly.h"

enum { RECENT_SLOTS = 1024 };

typedef struct TcpConnection {
    Reassembly sides[2]; /* the first runs the way of the table's key */
    TlsHellos hellos;
    uint64_t packets;
    struct TcpConnection *prev; /* by the time of the last packet */
    struct TcpConnection *next;
    struct TcpConnection *prev_waiting; /* NULL unless it is among those with holes */
    struct TcpConnection *next_waiting;
} TcpConnection;

struct TcpTable {
    TcpStreams streams;
    Unopened *unopened;
    Table table; /* Flow, either way round, to TcpConnection */
    TcpConnection *by_age;
    TcpConnection *waiting;
    TcpConnection *recent[RECENT_SLOTS]; /* spares most packets the hashing */
};

static const Flow *flow_of(const TcpConnection *connection, size_t side)
{
    return &connection->sides[side].decoder->route.flow;
}

static bool flow_equal(const Flow *a, const Flow *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

/* Gives the same for both directions of a connection. */
static TcpConnection **recent_slot(TcpTable *connections, const Flow *flow)
{
    size_t hosts = flow->from.bytes[15] ^ flow->to.bytes[15];
    return &connections->recent[(hosts * 37 + (flow->from_port ^ flow->to_port)) % RECENT_SLOTS];
}

static Tally why_not_decrypted(const TcpConnection *connection)
{
    for (const Reassembly *side = connection->sides; side < connection->sides + 2; side++) {
        if (side->tls.cause != NO_CAUSE)
            return side->tls.cause;
        if (side->decoder->is_encrypted)
            return TALLY_TLS_NO_HANDSHAKE;
    }
    return NO_CAUSE;
}

/* Only now is it known whether what went wrong on a connection is any loss. */
static void connection_count(TcpTable *connections, const TcpConnection *connection)
{
    uint64_t *tallies = connections->streams.tallies;
    const Decoder *one = connection->sides[0].decoder;
    const Decoder *other = connection->sides[1].decoder;
    Tally cause = why_not_decrypted(connection);
    if (cause != NO_CAUSE)
        tallies[cause]++;
    if (cause != NO_CAUSE && cause != TALLY_OTHER_TLS) {
        tallies[TALLY_ENCRYPTED]++;
        if (one->message_count <= 1 && other->message_count <= 1) /* only the probe was read */
            return;
    }
    if (one->message_count + other->message_count == 0) {
        tallies[TALLY_OTHER_PACKETS] += connection->packets;
        const Flow *flow = flow_of(connection, 0);
        const Obstacle service = {TALLY_OTHER_TCP_PORT, MIN(flow->from_port, flow->to_port)};
        unopened_add(connections->unopened, service, connection->packets);
        return;
    }
    for (const Reassembly *side = connection->sides; side < connection->sides + 2; side++) {
        tallies[TALLY_GAPS] += side->gaps;
        tallies[TALLY_GAP_BYTES] += side->gap_bytes;
        tallies[TALLY_REPEATED_PACKETS] += side->repeats;
        tallies[TALLY_UNFRAMED_BYTES] += side->decoder->unframed_bytes;
    }
}

static void stop_waiting(TcpTable *connections, TcpConnection *connection)
{
    if (!connection->prev_waiting)
        return;
    DL_DELETE2(connections->waiting, connection, prev_waiting, next_waiting);
    connection->prev_waiting = NULL;
}

static bool has_holes(const TcpConnection *connection)
{
    return reassembly_waits(&connection->sides[0]) || reassembly_waits(&connection->sides[1]);
}

static void forget_oldest(TcpTable *connections)
{
    TcpConnection *oldest = connections->by_age;
    reassembly_stop(&oldest->sides[0]);
    reassembly_stop(&oldest->sides[1]);
    connection_count(connections, oldest);
    stop_waiting(connections, oldest);
    DL_DELETE(connections->by_age, oldest);
    *recent_slot(connections, flow_of(oldest, 0)) = NULL;
    free(oldest->sides[0].decoder);
    free(oldest->sides[1].decoder);
    table_remove(&connections->table, oldest);
}

static bool is_in_mid_message(const Reassembly *side)
{
    return side->decoder->message_count > 0 &&
           (side->held || side->decoder->kind->place(side->decoder) == PLACE_IN_MESSAGE);
}

static TcpConnection *connection_new(TcpTable *connections, const Flow flows[2])
{
    if (connections->by_age && table_count(&connections->table) == CONNECTION_LIMIT) {
        const Reassembly *sides = connections->by_age->sides;
        if (is_in_mid_message(&sides[0]) || is_in_mid_message(&sides[1]))
            connections->streams.tallies[TALLY_OVER_LIMIT]++;
        forget_oldest(connections);
    }
    TcpConnection *connection = table_get(&connections->table, KEY_OF(flows[0]), NULL);
    for (size_t side = 0; side < 2; side++) {
        const Route route = route_of(&flows[side], true);
        connection->sides[side].decoder =
            connections->streams.open_decoder(&connections->streams, &route);
        connection->sides[side].tls.hellos = &connection->hellos;
    }
    DL_APPEND(connections->by_age, connection);
    return connection;
}

static TcpConnection *connection_for(TcpTable *connections, const Flow *flow)
{
    TcpConnection **recent = recent_slot(connections, flow);
    if (*recent && (flow_equal(flow, flow_of(*recent, 0)) || flow_equal(flow, flow_of(*recent, 1))))
        return *recent;
    const Flow flows[2] = {*flow, flow_reversed(flow)};
    TcpConnection *connection = table_find(&connections->table, KEY_OF(flows[0]));
    if (!connection)
        connection = table_find(&connections->table, KEY_OF(flows[1]));
    return *recent = connection ? connection : connection_new(connections, flows);
}

static Decoder *open_decoder(TcpStreams *streams, const Route *route)
{
    return (route->is_smb ? smb_framer_open : framer_open)(streams, route);
}

/* A connection is taken for RPC until it shows itself to be SMB. */
static void change_to_smb(TcpTable *connections, TcpConnection *connection)
{
    for (Reassembly *side = connection->sides; side < connection->sides + 2; side++) {
        Route route = side->decoder->route;
        route.is_smb = true;
        tls_end(&side->tls);
        side->decoder->kind->stop(side->decoder, false);
        free(side->decoder);
        side->decoder = open_decoder(&connections->streams, &route);
    }
}

TcpTable *tcp_table_open(Messages *messages, KeyLog *keylog, uint64_t tallies[TALLY_COUNT],
                         Unopened *unopened)
{
    TcpTable *connections = NEW(TcpTable);
    connections->streams = (TcpStreams){open_decoder, messages, keylog, .tallies = tallies};
    connections->unopened = unopened;
    connections->table = TABLE_OF(TcpConnection);
    return connections;
}

void tcp_table_add(TcpTable *connections, const Packet *segment)
{
    TcpConnection *connection = connection_for(connections, &segment->flow);
    connection->packets++;
    if (connection->next) {
        DL_DELETE(connections->by_age, connection);
        DL_APPEND(connections->by_age, connection);
    }
    size_t side = flow_equal(&segment->flow, flow_of(connection, 0)) ? 0 : 1;
    const Decoder *decoder = connection->sides[side].decoder;
    if (!decoder->route.is_smb && smb_framer_recognizes(segment, decoder->message_count > 0))
        change_to_smb(connections, connection);
    Route *route = &connection->sides[side].decoder->route;
    route->packet_mark = segment->tcp.ack; /* unlike the sequence number, it survives splitting */
    route->hops_left = segment->hops_left;
    /* What a segment acknowledges came before it. */
    reassembly_acknowledge(&connection->sides[1 - side], segment);
    reassembly_add(&connection->sides[side], segment);
    if (has_holes(connection) && !connection->prev_waiting)
        DL_APPEND2(connections->waiting, connection, prev_waiting, next_waiting);
}

void tcp_table_expire(TcpTable *connections, Nanos now)
{
    for (TcpConnection *next, *connection = connections->waiting; connection; connection = next) {
        next = connection->next_waiting;
        reassembly_expire(&connection->sides[0], now);
        reassembly_expire(&connection->sides[1], now);
        if (!has_holes(connection))
            stop_waiting(connections, connection);
    }
}

static TcpConnection *checkpoint_which(TcpTable *connections, TcpConnection *connection,
                                       Checkpoint *checkpoint)
{
    Flow flow = connection ? *flow_of(connection, 0) : (Flow){0};
    checkpoint_begin(checkpoint);
    flow_checkpoint(&flow, checkpoint);
    checkpoint_end(checkpoint);
    return connection_for(connections, &flow);
}

void tcp_table_checkpoint(TcpTable *connections, Checkpoint *checkpoint)
{
    TcpConnection *connection = connections->by_age;
    for (size_t left = checkpoint_count(checkpoint, table_count(&connections->table)); left > 0;
         left--) {
        connection = checkpoint_which(connections, connection, checkpoint);
        bool is_smb = connection->sides[0].decoder->route.is_smb;
        checkpoint_begin(checkpoint);
        CHECKPOINT(checkpoint, 8, connection->packets);
        CHECKPOINT(checkpoint, 1, is_smb);
        checkpoint_end(checkpoint);
        if (is_smb && checkpoint->loading)
            change_to_smb(connections, connection);
        reassembly_checkpoint(&connection->sides[0], checkpoint);
        reassembly_checkpoint(&connection->sides[1], checkpoint);
        connection = connection->next;
    }
    size_t waiting;
    DL_COUNT2(connections->waiting, connection, waiting, next_waiting);
    connection = connections->waiting;
    for (size_t left = checkpoint_count(checkpoint, waiting); left > 0; left--) {
        connection = checkpoint_which(connections, connection, checkpoint);
        if (!connection->prev_waiting)
            DL_APPEND2(connections->waiting, connection, prev_waiting, next_waiting);
        connection = connection->next_waiting;
    }
}

void tcp_table_close(TcpTable *connections)
{
    while (connections->by_age)
        forget_oldest(connections);
    free(connections);
}
