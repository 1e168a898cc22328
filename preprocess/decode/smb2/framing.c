#include "preprocess/decode/smb2/framing.h"

#include "preprocess/decode/rpc/framing.h"
#include "preprocess/decode/smb2/messages.h"

enum {
    SMB_PORT = 445,
    MARK_SIZE = 4, /* a kind, and a length of 24 bits (RFC 1002, section 4.3) */
    FIRST_NETBIOS_KIND = 0x81,
    LAST_NETBIOS_KIND = 0x85,
    SHORTEST_MESSAGE = 16,
    IDLE_BUFFER_SIZE = 4096, /* a larger one is not kept for reuse */
};

typedef enum FramerState { SEARCHING, IN_MARK, IN_MESSAGE } FramerState;

typedef struct SmbFramer {
    Decoder decoder;
    FramerState state;
    bool doubtful; /* its place was found in mid-segment, where file data can mislead */
    SmbStream stream;
    size_t message_left;

    /* The command in progress, or the mark. */
    size_t size; /* so far */
    Nanos first_seen;
    ARRAY(uint8_t) head;
} SmbFramer;

static SmbFramer *framer_of(const Decoder *decoder)
{
    return CONTAINER_OF(decoder, SmbFramer, decoder);
}

static Bytes head_of(const SmbFramer *framer)
{
    return (Bytes){framer->head.items, framer->head.count};
}

/* With the kind in front, so that only the length of a message is below 2^24. */
static uint32_t mark_of(Bytes bytes)
{
    return __builtin_bswap32(smb_get32(bytes, 0));
}

static bool starts_message(Bytes bytes)
{
    enum { AT_PLAIN_SIZE = 36, TRANSFORM_HEADER_SIZE = 52 };
    const Bytes message = smb_from(bytes, MARK_SIZE);
    uint32_t size = mark_of(bytes);
    if (size >> 24 != 0 || size < SHORTEST_MESSAGE)
        return false;
    if (smb_has_form(message, FORM_ENCRYPTED))
        return smb_get32(message, AT_PLAIN_SIZE) == size - TRANSFORM_HEADER_SIZE;
    return smb_is_header(message) || smb_has_form(message, FORM_SMB1) ||
           smb_has_form(message, FORM_COMPRESSED);
}

bool smb_framer_recognizes(const Packet *segment, bool has_shown_rpc)
{
    const Flow *flow = &segment->flow;
    if ((segment->tcp.flags & (TCP_SYN | TCP_ACK)) == TCP_SYN)
        return flow->to_port == SMB_PORT;
    return (!has_shown_rpc || flow->from_port == SMB_PORT || flow->to_port == SMB_PORT) &&
           starts_message(segment->payload.head);
}

/* ---- The command in progress ---- */

static void release_buffer(SmbFramer *framer)
{
    framer->decoder.streams->buffered -= framer->head.capacity;
    ARRAY_FREE(&framer->head);
}

static void keep(SmbFramer *framer, Bytes bytes)
{
    framer->decoder.streams->buffered -= framer->head.capacity;
    ARRAY_RESERVE(&framer->head, framer->head.count + bytes.size);
    framer->decoder.streams->buffered += framer->head.capacity;
    bytes_copy(framer->head.items + framer->head.count, bytes);
    framer->head.count += bytes.size;
}

/* Of the command that starts so. The last one takes what is left of the message. */
static size_t command_size(const SmbFramer *framer, Bytes head)
{
    size_t next = smb_is_header(head) ? smb_get32(head, AT_NEXT_COMMAND) : 0;
    size_t most = framer->size + framer->message_left;
    return next >= SMB_HEADER_SIZE && next >= framer->size && next < most ? next : most;
}

static void lose_place(SmbFramer *framer)
{
    framer->state = SEARCHING;
    framer->size = framer->head.count = 0;
    framer->stream.has_gap = true;
}

static void end_command(SmbFramer *framer, Bytes head)
{
    Decoder *decoder = &framer->decoder;
    const Message command = {{.head = head, .size = framer->size},
                             framer->first_seen,
                             decoder->last_seen,
                             framer->doubtful};
    if (smb_messages_take(decoder->streams, &decoder->route, &framer->stream, &command)) {
        decoder->message_count++;
        framer->state = framer->message_left > 0 ? IN_MESSAGE : IN_MARK;
        framer->size = framer->head.count = 0;
    } else {
        decoder->unframed_bytes += head.size;
        lose_place(framer);
    }
    if (framer->head.capacity > IDLE_BUFFER_SIZE)
        release_buffer(framer);
}

static void break_off(SmbFramer *framer)
{
    if (framer->state == IN_MESSAGE && framer->size > 0)
        end_command(framer, head_of(framer));
    lose_place(framer);
}

/* Most commands lie within one segment, and need no copy. */
static Bytes read_command(SmbFramer *framer, Bytes bytes)
{
    TcpStreams *streams = framer->decoder.streams;
    bool is_whole = framer->size == 0 && command_size(framer, bytes) <= bytes.size;
    bool in_header = !is_whole && framer->size < SMB_HEADER_SIZE;
    size_t end = command_size(framer, is_whole ? bytes : head_of(framer));
    size_t count = MIN(bytes.size, (in_header ? MIN(end, SMB_HEADER_SIZE) : end) - framer->size);
    if (framer->size == 0)
        framer->first_seen = framer->decoder.last_seen;
    if (!is_whole && framer->head.count == framer->size) {
        size_t wanted = in_header ? SMB_HEADER_SIZE : smb_messages_wanted(head_of(framer));
        bool crowded = !in_header && framer->size < wanted && streams->buffered > BUFFER_LIMIT;
        streams->tallies[TALLY_OVER_LIMIT] += crowded;
        keep(framer,
             (Bytes){bytes.data, crowded ? 0 : MIN(count, wanted - MIN(wanted, framer->size))});
    }
    framer->size += count;
    framer->message_left -= count;
    const Bytes head = is_whole ? (Bytes){bytes.data, count} : head_of(framer);
    if (framer->size == command_size(framer, head))
        end_command(framer, head);
    return smb_from(bytes, count);
}

static Bytes read_mark(SmbFramer *framer, Bytes bytes)
{
    size_t count = MIN(bytes.size, MARK_SIZE - framer->head.count);
    keep(framer, (Bytes){bytes.data, count});
    if (framer->head.count < MARK_SIZE)
        return smb_from(bytes, count);
    uint32_t kind = mark_of(head_of(framer)) >> 24;
    framer->message_left = mark_of(head_of(framer)) & 0xffffff;
    framer->head.count = 0;
    if (kind >= FIRST_NETBIOS_KIND && kind <= LAST_NETBIOS_KIND &&
        count + framer->message_left <= bytes.size)
        return smb_from(bytes, count + framer->message_left);
    if (kind == 0 && framer->message_left >= SHORTEST_MESSAGE)
        framer->state = IN_MESSAGE;
    else
        lose_place(framer);
    return smb_from(bytes, count);
}

static Bytes search(SmbFramer *framer, Bytes bytes)
{
    enum { AT_LETTERS = MARK_SIZE + 1 };
    for (size_t at = 0; at + AT_LETTERS < bytes.size; at++) {
        const uint8_t *from = bytes.data + at + AT_LETTERS;
        const uint8_t *letters = memmem(from, bytes.size - at - AT_LETTERS, "SMB", strlen("SMB"));
        if (!letters)
            break;
        at += (size_t)(letters - from);
        if (starts_message(smb_from(bytes, at))) {
            framer->decoder.unframed_bytes += at;
            framer->state = IN_MARK;
            framer->doubtful = true;
            return smb_from(bytes, at);
        }
    }
    framer->decoder.unframed_bytes += bytes.size;
    return (Bytes){0};
}

/* ---- The decoder ---- */

static void framer_start(Decoder *decoder)
{
    SmbFramer *framer = framer_of(decoder);
    break_off(framer);
    framer->state = IN_MARK;
    framer->doubtful = false;
    framer->stream = (SmbStream){0};
}

static void framer_skip(Decoder *decoder, size_t size)
{
    SmbFramer *framer = framer_of(decoder);
    if (size > 0 && framer->state == IN_MESSAGE && framer->size >= SMB_HEADER_SIZE) {
        size_t end = command_size(framer, head_of(framer));
        size_t count = MIN(size, end - framer->size);
        framer->size += count;
        framer->message_left -= count;
        size -= count;
        if (framer->size == end)
            end_command(framer, head_of(framer));
    }
    if (size > 0)
        break_off(framer);
}

/* A sender starts a segment with nearly every message, so a start there outranks a place that is in
 * doubt. */
static void framer_feed(Decoder *decoder, const Excerpt *segment, Nanos time)
{
    SmbFramer *framer = framer_of(decoder);
    if ((framer->state == SEARCHING || framer->doubtful) && starts_message(segment->head)) {
        if (framer->state == IN_MESSAGE || framer->head.count > 0)
            break_off(framer);
        framer->state = IN_MARK;
        framer->doubtful = false;
    } else if (framer->state == SEARCHING && segment->size == MARK_SIZE) { /* a mark sent alone */
        framer->state = IN_MARK;
        framer->doubtful = true;
    }
    decoder->last_seen = time;
    for (Bytes bytes = segment->head; bytes.size > 0;)
        bytes = framer->state == SEARCHING ? search(framer, bytes)
                : framer->state == IN_MARK ? read_mark(framer, bytes)
                                           : read_command(framer, bytes);
    framer_skip(decoder, segment->size - segment->head.size);
}

static void framer_stop(Decoder *decoder, bool rest_arrived)
{
    SmbFramer *framer = framer_of(decoder);
    framer->doubtful |= !rest_arrived;
    break_off(framer);
    release_buffer(framer);
}

static StreamPlace framer_place(const Decoder *decoder)
{
    FramerState state = framer_of(decoder)->state;
    return state == SEARCHING ? PLACE_UNKNOWN
           : state == IN_MARK ? PLACE_BETWEEN_MESSAGES
                              : PLACE_IN_MESSAGE;
}

static bool framer_ends_within(const Decoder *decoder, size_t size)
{
    return framer_of(decoder)->state == IN_MESSAGE && framer_of(decoder)->message_left <= size;
}

static void framer_checkpoint(Decoder *decoder, Checkpoint *checkpoint)
{
    SmbFramer *framer = framer_of(decoder);
    SmbStream *stream = &framer->stream;
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 4, decoder->route.packet_mark);
    CHECKPOINT(checkpoint, 1, decoder->route.hops_left);
    CHECKPOINT(checkpoint, 8, decoder->message_count);
    CHECKPOINT(checkpoint, 8, decoder->unframed_bytes);
    CHECKPOINT(checkpoint, 8, decoder->last_seen);
    CHECKPOINT_UPTO(checkpoint, 4, framer->state, IN_MESSAGE);
    CHECKPOINT(checkpoint, 1, framer->doubtful);
    CHECKPOINT_UPTO(checkpoint, 8, framer->message_left, 1 << 24);
    CHECKPOINT_UPTO(checkpoint, 8, framer->size, 1 << 24);
    CHECKPOINT(checkpoint, 8, framer->first_seen);
    CHECKPOINT(checkpoint, 8, stream->session);
    CHECKPOINT(checkpoint, 4, stream->tree);
    CHECKPOINT(checkpoint, 8, stream->file.persistent);
    CHECKPOINT(checkpoint, 8, stream->file.transient);
    CHECKPOINT(checkpoint, 1, stream->has_gap);
    CHECKPOINT(checkpoint, 8, stream->gap_time);
    checkpoint_end(checkpoint);
    decoder->streams->buffered -= framer->head.capacity;
    CHECKPOINT_ARRAY(checkpoint, &framer->head, NULL);
    decoder->streams->buffered += framer->head.capacity;
}

Decoder *smb_framer_open(TcpStreams *streams, const Route *route)
{
    static const DecoderKind kind = {framer_start,     framer_feed,  framer_skip,
                                     framer_stop,      framer_place, framer_ends_within,
                                     framer_checkpoint};
    SmbFramer *framer = NEW(SmbFramer);
    framer->decoder = (Decoder){&kind, streams, *route};
    lose_place(framer);
    return &framer->decoder;
}
