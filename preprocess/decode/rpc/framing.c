#include "preprocess/decode/rpc/framing.h"

#include "preprocess/decode/rpc/envelope.h"
#include "preprocess/decode/tls/tls.h"
#include "rpc/framing.h"

enum {
    NEAR_XID = 4096,
    IDLE_BUFFER_SHARE = 8, /* above this part of the limit, buffers are not kept for reuse */
    /* A stream that has shown no RPC in this many bytes is looked at only where segments start. */
    FOREIGN_BYTES = 8 * 1024 * 1024,
};

enum { FRAMING_PROBE_SIZE = RPC_MARK_SIZE + ENVELOPE_PROBE_SIZE };

typedef enum FramingState { FRAMING_SEARCH, FRAMING_MARK, FRAMING_BODY } FramingState;

typedef struct Framer {
    Decoder decoder;
    FramingState state;
    bool doubtful; /* its place was found in mid-segment, where file data can mislead */
    uint32_t last_xid;

    /* The start of a mark, or while searching the last bytes, in which a message may start. */
    uint8_t carry[FRAMING_PROBE_SIZE];
    size_t carried;

    /* The message in progress. */
    bool last_fragment;
    size_t fragment_left;
    size_t size;   /* so far */
    size_t wanted; /* in the head; 0 until there is enough to judge by */
    Nanos first_seen;
    ARRAY(uint8_t) head;
    ARRAY(uint8_t) tail;
} Framer;

static Framer *framer_of(const Decoder *decoder)
{
    return CONTAINER_OF(decoder, Framer, decoder);
}

static Bytes bytes_after(Bytes bytes, size_t count)
{
    return (Bytes){bytes.data + count, bytes.size - count};
}

static bool mark_is_last(const uint8_t *mark)
{
    return envelope_word(mark, 0) & RPC_LAST_FRAGMENT;
}

/* ---- The message in progress ---- */

static void release_buffers(Framer *framer)
{
    framer->decoder.streams->buffered -= framer->head.capacity + framer->tail.capacity;
    ARRAY_FREE(&framer->head);
    ARRAY_FREE(&framer->tail);
}

static void lose_place(Framer *framer)
{
    framer->state = FRAMING_SEARCH;
    framer->carried = 0;
}

static void hand_over(Framer *framer, const Excerpt *bytes)
{
    const Message message = {*bytes, framer->first_seen, framer->decoder.last_seen,
                             framer->doubtful};
    if (!messages_take(framer->decoder.streams->messages, &framer->decoder.route, &message)) {
        framer->decoder.unframed_bytes += RPC_MARK_SIZE + bytes->head.size;
        if (bytes->head.size >= ENVELOPE_PROBE_SIZE) /* else the header was lost, not wrong */
            lose_place(framer);
        return;
    }
    framer->decoder.message_count++;
    if (!framer->doubtful)
        framer->last_xid = envelope_xid(bytes->head.data);
}

static void end_message(Framer *framer)
{
    const Excerpt bytes = {{framer->head.items, framer->head.count},
                           {framer->tail.items, framer->tail.count},
                           framer->size};
    framer->state = FRAMING_MARK;
    hand_over(framer, &bytes);
    framer->size = framer->wanted = framer->head.count = framer->tail.count = 0;
    if (framer->decoder.streams->buffered > BUFFER_LIMIT / IDLE_BUFFER_SHARE)
        release_buffers(framer);
}

/* Gives up on the rest of the message, and on the place in the stream. */
static void break_off(Framer *framer)
{
    if (framer->size > 0) {
        framer->size += framer->fragment_left;
        framer->tail.count = 0;
        end_message(framer);
    }
    framer->fragment_left = 0;
    framer->decoder.unframed_bytes += framer->carried;
    lose_place(framer);
}

/* Returns what did not go into the head. */
static Bytes keep_head(Framer *framer, Bytes bytes, size_t limit)
{
    size_t count = MIN(bytes.size, limit - MIN(limit, framer->head.count));
    if (count == 0)
        return bytes;
    framer->decoder.streams->buffered -= framer->head.capacity;
    ARRAY_RESERVE(&framer->head, framer->head.count + count);
    framer->decoder.streams->buffered += framer->head.capacity;
    memcpy(framer->head.items + framer->head.count, bytes.data, count);
    framer->head.count += count;
    return bytes_after(bytes, count);
}

/* `further` bytes of the fragment follow these. */
static void keep_tail(Framer *framer, Bytes bytes, size_t further)
{
    size_t room = MESSAGE_TAIL_SIZE - MIN(further, MESSAGE_TAIL_SIZE);
    size_t count = MIN(bytes.size, room);
    size_t old = MIN(framer->tail.count, room - count);
    if (room > 0) {
        framer->decoder.streams->buffered -= framer->tail.capacity;
        ARRAY_RESERVE(&framer->tail, MESSAGE_TAIL_SIZE);
        framer->decoder.streams->buffered += framer->tail.capacity;
        memmove(framer->tail.items, framer->tail.items + framer->tail.count - old, old);
        bytes_copy(framer->tail.items + old, bytes_after(bytes, bytes.size - count));
    }
    framer->tail.count = old + count;
}

static Bytes keep_wanted(Framer *framer, Bytes bytes)
{
    TcpStreams *streams = framer->decoder.streams;
    bytes = keep_head(framer, bytes, MESSAGE_HEAD_SIZE);
    if (bytes.size == 0)
        return bytes;
    if (framer->wanted == 0) {
        const Bytes head = {framer->head.items, framer->head.count};
        size_t wanted = messages_wanted(streams->messages, &framer->decoder.route, head);
        framer->wanted = MAX(wanted, head.size);
    }
    bool crowded = streams->buffered > BUFFER_LIMIT && framer->head.count < framer->wanted;
    if (!crowded)
        bytes = keep_head(framer, bytes, framer->wanted);
    if (crowded || (bytes.size > 0 && framer->wanted == LISTING_LIMIT))
        streams->tallies[TALLY_OVER_LIMIT]++;
    return bytes;
}

static void advance(Framer *framer, size_t count)
{
    framer->size += count;
    framer->fragment_left -= count;
    if (framer->fragment_left > 0)
        return;
    if (framer->last_fragment)
        end_message(framer);
    else
        framer->state = FRAMING_MARK;
}

static Bytes read_body(Framer *framer, Bytes bytes)
{
    size_t count = MIN(bytes.size, framer->fragment_left);
    Bytes rest = {bytes.data, count};
    if (framer->head.count == framer->size)
        rest = keep_wanted(framer, rest);
    if (rest.size > 0)
        keep_tail(framer, rest, framer->fragment_left - count);
    advance(framer, count);
    return bytes_after(bytes, count);
}

static Bytes read_mark(Framer *framer, Bytes bytes)
{
    size_t count = MIN(bytes.size, RPC_MARK_SIZE - framer->carried);
    memcpy(framer->carry + framer->carried, bytes.data, count);
    framer->carried += count;
    if (framer->carried < RPC_MARK_SIZE)
        return bytes_after(bytes, count);
    bool too_large = framer->size + rpc_mark_size(framer->carry) > MESSAGE_LIMIT;
    if (too_large || (framer->size == 0 && rpc_mark_size(framer->carry) == 0)) {
        framer->decoder.streams->tallies[TALLY_OVER_LIMIT] +=
            too_large && framer->decoder.message_count > 0;
        break_off(framer);
        return bytes_after(bytes, count);
    }
    framer->carried = 0;
    framer->state = FRAMING_BODY;
    framer->fragment_left = rpc_mark_size(framer->carry);
    framer->last_fragment = mark_is_last(framer->carry);
    advance(framer, 0);
    return bytes_after(bytes, count);
}

/* Between two messages. Most lie within one segment, and need no copy. */
static Bytes read_start(Framer *framer, Bytes bytes)
{
    framer->first_seen = framer->decoder.last_seen;
    if (bytes.size < FRAMING_PROBE_SIZE || rpc_mark_size(bytes.data) < ENVELOPE_PROBE_SIZE)
        return read_mark(framer, bytes);
    if (!envelope_is_likely(bytes.data + RPC_MARK_SIZE)) {
        lose_place(framer);
        return bytes;
    }
    size_t size = rpc_mark_size(bytes.data);
    if (!mark_is_last(bytes.data) || size > bytes.size - RPC_MARK_SIZE)
        return read_mark(framer, bytes);
    const Excerpt whole = excerpt_whole((Bytes){bytes.data + RPC_MARK_SIZE, size});
    hand_over(framer, &whole);
    return bytes_after(bytes, RPC_MARK_SIZE + size);
}

static Bytes read_framed(Framer *framer, Bytes bytes)
{
    if (framer->state == FRAMING_BODY)
        return read_body(framer, bytes);
    if (framer->size == 0 && framer->carried == 0)
        return read_start(framer, bytes);
    return read_mark(framer, bytes);
}

/* ---- Finding the place ---- */

static bool is_likely_start(const uint8_t *mark)
{
    return envelope_is_likely(mark + RPC_MARK_SIZE) && rpc_mark_size(mark) <= MESSAGE_LIMIT &&
           rpc_mark_size(mark) >= ENVELOPE_PROBE_SIZE - sizeof(uint32_t);
}

/* A reply's header is mostly zeros, as much else is, so its xid has to bear it out. A capture that
 * is itself being written over NFS has true messages in it, but no message right after them. */
static bool starts_message(const Framer *framer, Bytes bytes, bool at_segment_start)
{
    if (bytes.size < FRAMING_PROBE_SIZE || !is_likely_start(bytes.data))
        return false;
    const uint8_t *header = bytes.data + RPC_MARK_SIZE;
    if (!envelope_is_call(header)) {
        if (messages_awaited(framer->decoder.streams->messages, &framer->decoder.route,
                             envelope_xid(header)))
            return true;
        if (!at_segment_start || !mark_is_last(bytes.data))
            return false;
    }
    size_t end = RPC_MARK_SIZE + rpc_mark_size(bytes.data);
    return !mark_is_last(bytes.data) || end + FRAMING_PROBE_SIZE > bytes.size ||
           is_likely_start(bytes.data + end);
}

/* The offset of the first start, or the size if there is none. */
static size_t find_start(const Framer *framer, Bytes bytes)
{
    for (size_t at = 0; at + FRAMING_PROBE_SIZE <= bytes.size; at++) {
        /* The quick test: neither the mark nor, with it, the kind is just anything. */
        const uint8_t *mark = bytes.data + at;
        if (envelope_word(mark, 2) <= RPC_KIND_REPLY && envelope_word(mark, 0) != 0 &&
            starts_message(framer, bytes_after(bytes, at), false))
            return at;
    }
    return bytes.size;
}

/* Clients count xids up, in either byte order. */
static bool follows_last_xid(const Framer *framer, uint32_t xid)
{
    uint32_t last = framer->last_xid;
    return framer->decoder.message_count > 0 &&
           (xid - last < NEAR_XID || __builtin_bswap32(xid) - __builtin_bswap32(last) < NEAR_XID);
}

static void take_place(Framer *framer, const uint8_t *mark, bool at_segment_start)
{
    framer->state = FRAMING_MARK;
    framer->carried = 0;
    framer->doubtful =
        !at_segment_start && !follows_last_xid(framer, envelope_xid(mark + RPC_MARK_SIZE));
}

/* Looks for a start among the carried bytes, with the new ones joined on. Otherwise carries the
 * last of them all. */
static bool search_seam(Framer *framer, Bytes bytes)
{
    enum { MOST = FRAMING_PROBE_SIZE - 1 };
    uint8_t seam[2 * MOST];
    size_t old = framer->carried;
    size_t size = old + MIN(bytes.size, MOST);
    memcpy(seam, framer->carry, old);
    memcpy(seam + old, bytes.data, size - old);
    size_t at = find_start(framer, (Bytes){seam, size});
    if (at >= old) {
        framer->carried = MIN(size, MOST);
        const uint8_t *end = bytes.size > MOST ? bytes.data + bytes.size : seam + size;
        memcpy(framer->carry, end - framer->carried, framer->carried);
        return false;
    }
    framer->decoder.unframed_bytes += at;
    take_place(framer, seam + at, old == RPC_MARK_SIZE); /* some send the mark on its own */
    for (Bytes rest = {seam + at, old - at}; rest.size > 0 && framer->state != FRAMING_SEARCH;)
        rest = read_framed(framer, rest);
    return true;
}

static Bytes search(Framer *framer, Bytes bytes)
{
    size_t old = framer->carried;
    if (search_seam(framer, bytes))
        return bytes;
    bool foreign = framer->decoder.is_encrypted || (framer->decoder.message_count == 0 &&
                                                    framer->decoder.unframed_bytes > FOREIGN_BYTES);
    size_t at = foreign ? bytes.size : find_start(framer, bytes);
    if (at < bytes.size)
        take_place(framer, bytes.data + at, false);
    framer->decoder.unframed_bytes += old + at - framer->carried;
    return bytes_after(bytes, at);
}

/* RFC 9289: TLS starts after one NULL call. These are records whose hello was not captured. */
static bool starts_tls(const Framer *framer, Bytes bytes)
{
    return framer->decoder.message_count <= 1 && bytes.size >= TLS_HEADER_SIZE &&
           tls_is_header(bytes.data) && tls_may_carry_nfs(&framer->decoder);
}

/* A sender starts a segment with nearly every message, so this is where to look first, and a start
 * seen here outranks a place that is in doubt. */
static void check_segment_start(Framer *framer, Bytes bytes)
{
    if (framer->size == 0 && starts_tls(framer, bytes)) {
        framer->decoder.is_encrypted = true;
        break_off(framer);
    } else if ((framer->state == FRAMING_SEARCH || framer->doubtful) &&
               starts_message(framer, bytes, true)) {
        break_off(framer);
        take_place(framer, bytes.data, true);
        framer->decoder.is_encrypted = false;
    }
}

static void framer_start(Decoder *decoder)
{
    Framer *framer = framer_of(decoder);
    break_off(framer);
    framer->state = FRAMING_MARK;
    framer->doubtful = false;
}

static void framer_skip(Decoder *decoder, size_t size)
{
    Framer *framer = framer_of(decoder);
    if (size > 0 && framer->state == FRAMING_BODY) {
        size_t count = MIN(size, framer->fragment_left);
        framer->tail.count = 0;
        advance(framer, count);
        size -= count;
    }
    if (size > 0)
        break_off(framer);
}

static void framer_feed(Decoder *decoder, const Excerpt *segment, Nanos time)
{
    Framer *framer = framer_of(decoder);
    check_segment_start(framer, segment->head);
    framer->decoder.last_seen = time;
    for (Bytes bytes = segment->head; bytes.size > 0;)
        bytes =
            framer->state == FRAMING_SEARCH ? search(framer, bytes) : read_framed(framer, bytes);
    framer_skip(decoder, segment->size - segment->head.size);
}

static void framer_stop(Decoder *decoder, bool rest_arrived)
{
    Framer *framer = framer_of(decoder);
    framer->doubtful |= !rest_arrived;
    break_off(framer);
    release_buffers(framer);
}

static void framer_checkpoint(Decoder *decoder, Checkpoint *checkpoint)
{
    Framer *framer = framer_of(decoder);
    Route *route = &framer->decoder.route;
    checkpoint_begin(checkpoint);
    flow_checkpoint(&route->flow, checkpoint);
    CHECKPOINT(checkpoint, 8, route->call_channel);
    CHECKPOINT(checkpoint, 8, route->reply_channel);
    CHECKPOINT(checkpoint, 4, route->packet_mark);
    CHECKPOINT(checkpoint, 1, route->hops_left);
    CHECKPOINT(checkpoint, 1, route->numbered);
    CHECKPOINT(checkpoint, 4, route->path);
    CHECKPOINT(checkpoint, 4, route->client);
    CHECKPOINT(checkpoint, 4, route->server);
    checkpoint_gap(checkpoint, 8, 0);
    CHECKPOINT_UPTO(checkpoint, 4, framer->state, FRAMING_BODY);
    CHECKPOINT(checkpoint, 1, framer->doubtful);
    CHECKPOINT(checkpoint, 1, framer->decoder.is_encrypted);
    CHECKPOINT(checkpoint, 4, framer->last_xid);
    CHECKPOINT(checkpoint, 8, framer->decoder.message_count);
    CHECKPOINT(checkpoint, 8, framer->decoder.unframed_bytes);
    checkpoint_octets(checkpoint, framer->carry, sizeof framer->carry);
    CHECKPOINT_UPTO(checkpoint, 8, framer->carried, sizeof framer->carry);
    CHECKPOINT(checkpoint, 1, framer->last_fragment);
    CHECKPOINT(checkpoint, 8, framer->fragment_left);
    CHECKPOINT(checkpoint, 8, framer->size);
    CHECKPOINT(checkpoint, 8, framer->wanted);
    CHECKPOINT(checkpoint, 8, framer->first_seen);
    CHECKPOINT(checkpoint, 8, framer->decoder.last_seen);
    checkpoint_end(checkpoint);
    framer->decoder.streams->buffered -= framer->head.capacity + framer->tail.capacity;
    CHECKPOINT_ARRAY(checkpoint, &framer->head, NULL);
    CHECKPOINT_ARRAY(checkpoint, &framer->tail, NULL);
    framer->decoder.streams->buffered += framer->head.capacity + framer->tail.capacity;
}

static StreamPlace framer_place(const Decoder *decoder)
{
    const Framer *framer = framer_of(decoder);
    return framer->state == FRAMING_SEARCH ? PLACE_UNKNOWN
           : framer->size > 0              ? PLACE_IN_MESSAGE
                                           : PLACE_BETWEEN_MESSAGES;
}

static bool framer_ends_within(const Decoder *decoder, size_t size)
{
    return framer_of(decoder)->state == FRAMING_BODY && framer_of(decoder)->fragment_left <= size;
}

Decoder *framer_open(TcpStreams *streams, const Route *route)
{
    static const DecoderKind kind = {framer_start,     framer_feed,  framer_skip,
                                     framer_stop,      framer_place, framer_ends_within,
                                     framer_checkpoint};
    Framer *framer = NEW(Framer);
    framer->decoder = (Decoder){&kind, streams, *route};
    return &framer->decoder;
}
