#include "preprocess/net/reassembly.h"

#include <utlist.h>

/* No window is this large. A segment further off belongs to a new connection between the same
 * ports, whose SYN was not captured. */
enum { WINDOW_LIMIT = 128 * 1024 * 1024 };

typedef struct Held {
    struct Held *prev;
    struct Held *next;
    uint32_t start;
    Nanos time;
    Excerpt payload;
    uint8_t bytes[];
} Held;

/* How far `to` lies after `from`, where numbers wrap. */
static int64_t distance(uint32_t from, uint32_t to)
{
    return (int32_t)(to - from);
}

/* What the stream's bytes go to. */
static Decoder *first_decoder(const Reassembly *stream)
{
    return stream->tls.decoder ? stream->tls.decoder : stream->decoder;
}

static void remember_hole(Reassembly *stream, Hole hole)
{
    stream->holes[stream->hole_count++ % REMEMBERED_HOLES] = hole;
}

static void skip_to(Reassembly *stream, uint32_t end)
{
    uint32_t size = end - stream->next;
    stream->gaps++;
    stream->gap_bytes += size;
    Decoder *decoder = first_decoder(stream);
    decoder->kind->skip(decoder, size);
    remember_hole(stream,
                  (Hole){stream->next, end, true, decoder->kind->place(decoder) == PLACE_UNKNOWN});
    stream->next = end;
}

static void decode_alone(Decoder *decoder, const Excerpt *payload, Nanos time)
{
    Decoder *late = decoder->streams->open_decoder(decoder->streams, &decoder->route);
    late->kind->feed(late, payload, time);
    late->kind->stop(late, true);
    decoder->message_count += late->message_count;
    free(late);
}

/* Takes the bytes from `start` to `end` out of the hole. */
static void shrink_hole(Reassembly *stream, Hole *hole, uint32_t start, uint32_t end)
{
    const Hole after = {end, hole->end, hole->counted, hole->hides_messages};
    bool has_before = start != hole->start;
    bool has_after = end != hole->end;
    if (hole->counted) {
        stream->gap_bytes -= end - start;
        stream->gaps = stream->gaps + has_before + has_after - 1;
    }
    hole->end = start;
    if (has_before && has_after)
        remember_hole(stream, after);
    else if (has_after)
        *hole = after;
}

/* Bytes that the stream has passed: sent or captured again, or else the late filling of a hole. */
static void take_old(Reassembly *stream, uint32_t start, const Excerpt *payload, Nanos time)
{
    for (size_t i = 0; i < MIN(stream->hole_count, REMEMBERED_HOLES); i++) {
        Hole *hole = &stream->holes[i];
        int64_t from = MAX(distance(start, hole->start), 0);
        int64_t to = MIN(distance(start, hole->end), (int64_t)payload->size);
        if (from >= to || to - from > (uint32_t)(hole->end - hole->start))
            continue;
        const Excerpt part = excerpt_from(excerpt_upto(*payload, (size_t)to), (size_t)from);
        if (hole->hides_messages)
            decode_alone(stream->decoder, &part, time);
        shrink_hole(stream, hole, start + (uint32_t)from, start + (uint32_t)to);
        return;
    }
    stream->repeats++;
}

/* A segment that starts at or before the next byte. */
static void take(Reassembly *stream, uint32_t start, const Excerpt *payload, Nanos time)
{
    size_t old = stream->next - start;
    if (old >= payload->size) {
        take_old(stream, start, payload, time);
        return;
    }
    const Excerpt fresh = old > 0 ? excerpt_from(*payload, old) : *payload;
    stream->next += (uint32_t)fresh.size;
    if (tls_may_start(fresh.head))
        tls_detect(&stream->tls, &stream->decoder, fresh.head);
    first_decoder(stream)->kind->feed(first_decoder(stream), &fresh, time);
}

static size_t held_size(const Excerpt *payload)
{
    return sizeof(Held) + payload->head.size;
}

static void hold(Reassembly *stream, uint32_t start, const Excerpt *payload, Nanos time)
{
    bool is_first = !stream->held || distance(stream->held->start, start) < 0;
    Held *before = is_first ? NULL : stream->held->prev;
    while (before && distance(before->start, start) < 0)
        before = before->prev;
    if (before && before->start == start && before->payload.size >= payload->size) {
        stream->repeats++;
        return;
    }
    Held *held = memory_resize(NULL, held_size(payload), 1);
    *held = (Held){.start = start, .time = time, .payload = *payload};
    held->payload.head.data = held->bytes;
    bytes_copy(held->bytes, payload->head);
    if (!stream->held)
        stream->held_since = time;
    DL_APPEND_ELEM(stream->held, before, held);
    stream->held_count++;
    stream->decoder->streams->held += held_size(payload);
}

/* Takes the held segments that are in reach. A hole that the peer has acknowledged will not be
 * sent again: it was the capture that lost it. */
static void drain(Reassembly *stream)
{
    for (Held *first; (first = stream->held);) {
        if (distance(stream->next, first->start) > 0) {
            if (!stream->has_ack || distance(first->start, stream->acked) < 0)
                return;
            skip_to(stream, first->start);
        }
        DL_DELETE(stream->held, first);
        stream->held_count--;
        stream->decoder->streams->held -= held_size(&first->payload);
        if (stream->held)
            stream->held_since = stream->held->time;
        take(stream, first->start, &first->payload, first->time);
        free(first);
    }
}

static void give_up_first_hole(Reassembly *stream)
{
    skip_to(stream, stream->held->start);
    drain(stream);
}

static void start_at(Reassembly *stream, uint32_t sequence)
{
    stream->started = true;
    stream->next = sequence;
    if (stream->has_ack && llabs(distance(sequence, stream->acked)) > WINDOW_LIMIT)
        stream->has_ack = false;
}

static void take_syn(Reassembly *stream, uint32_t sequence)
{
    if (stream->has_syn && stream->syn == sequence && !stream->closed)
        return;
    bool overtaken = stream->started && !stream->has_syn && !stream->closed &&
                     (uint32_t)(stream->next - sequence) <= UINT16_MAX;
    if (!overtaken) {
        reassembly_stop(stream);
        start_at(stream, sequence + 1);
        stream->decoder->kind->start(stream->decoder);
    }
    stream->has_syn = true;
    stream->syn = sequence;
}

static void take_payload(Reassembly *stream, uint32_t start, const Excerpt *payload, Nanos time)
{
    if (stream->started && llabs(distance(stream->next, start)) > WINDOW_LIMIT) {
        stream->gaps += !stream->closed;
        reassembly_stop(stream);
    }
    if (!stream->started) {
        start_at(stream, start);
        remember_hole(stream, (Hole){start - WINDOW_LIMIT, start, false, true});
    }
    if (distance(stream->next, start) > 0)
        hold(stream, start, payload, time);
    else
        take(stream, start, payload, time);
    drain(stream);

    TcpStreams *streams = stream->decoder->streams;
    while (stream->held &&
           (stream->held_count > HELD_SEGMENT_LIMIT || streams->held > HELD_LIMIT)) {
        streams->tallies[TALLY_OVER_LIMIT] += stream->decoder->message_count > 0;
        give_up_first_hole(stream);
    }
}

void reassembly_add(Reassembly *stream, const Packet *segment)
{
    uint32_t start = segment->tcp.sequence;
    if (segment->tcp.flags & TCP_SYN)
        take_syn(stream, start++);
    if (segment->payload.size > 0 && !(segment->tcp.flags & TCP_RST))
        take_payload(stream, start, &segment->payload, segment->time);
    if (segment->tcp.flags & (TCP_FIN | TCP_RST))
        stream->closed = true;
}

/* Whether the peer has all of a message of which we have only the start. */
static bool lacks_acknowledged_end(const Reassembly *stream)
{
    int64_t missing = distance(stream->next, stream->acked);
    return missing > 0 && stream->has_ack && !stream->held &&
           first_decoder(stream)->kind->ends_within(first_decoder(stream), (size_t)missing);
}

void reassembly_acknowledge(Reassembly *stream, const Packet *segment)
{
    uint32_t ack = segment->tcp.ack;
    if (segment->tcp.flags & TCP_RST)
        stream->closed = true;
    if (!(segment->tcp.flags & TCP_ACK) || !stream->started ||
        llabs(distance(stream->next, ack)) > WINDOW_LIMIT)
        return;
    if (!stream->has_ack || distance(stream->acked, ack) > 0)
        stream->acked = ack;
    stream->has_ack = true;
    drain(stream);
    /* This may be the reply to a call whose end was lost, and nothing else need follow that. */
    if (segment->payload.size > 0 && lacks_acknowledged_end(stream))
        skip_to(stream, stream->acked);
}

bool reassembly_waits(const Reassembly *stream)
{
    return stream->held || lacks_acknowledged_end(stream);
}

void reassembly_expire(Reassembly *stream, Nanos now)
{
    Nanos patience = stream->has_ack ? HOLE_PATIENCE : SKEW_PATIENCE;
    while (stream->held && llabs(now - stream->held_since) > patience)
        give_up_first_hole(stream);
    if (lacks_acknowledged_end(stream) &&
        llabs(now - first_decoder(stream)->last_seen) > SKEW_PATIENCE)
        skip_to(stream, stream->acked);
}

void reassembly_stop(Reassembly *stream)
{
    while (stream->held)
        give_up_first_hole(stream);
    if (stream->has_ack && distance(stream->next, stream->acked) > 1) /* a FIN counts as one */
        skip_to(stream, stream->acked);
    tls_end(&stream->tls);
    stream->decoder->kind->stop(stream->decoder, false);
    stream->started = stream->closed = stream->has_syn = stream->has_ack = false;
    stream->hole_count = 0;
}

void reassembly_checkpoint(Reassembly *stream, Checkpoint *checkpoint)
{
    const Held *next = stream->held;
    for (size_t left = checkpoint_count(checkpoint, stream->held_count); left > 0; left--) {
        Held held = next ? *next : (Held){0};
        next = held.next;
        checkpoint_begin(checkpoint);
        CHECKPOINT(checkpoint, 4, held.start);
        CHECKPOINT(checkpoint, 8, held.time);
        checkpoint_end(checkpoint);
        checkpoint_excerpt(checkpoint, &held.payload);
        if (checkpoint->loading)
            hold(stream, held.start, &held.payload, held.time);
    }
    stream->decoder->kind->checkpoint(stream->decoder, checkpoint);
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 1, stream->started);
    CHECKPOINT(checkpoint, 1, stream->closed);
    CHECKPOINT(checkpoint, 1, stream->has_syn);
    CHECKPOINT(checkpoint, 1, stream->has_ack);
    CHECKPOINT(checkpoint, 4, stream->syn);
    CHECKPOINT(checkpoint, 4, stream->next);
    CHECKPOINT(checkpoint, 4, stream->acked);
    checkpoint_end(checkpoint);
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 8, stream->held_since);
    for (size_t i = 0; i < REMEMBERED_HOLES; i++) {
        CHECKPOINT(checkpoint, 4, stream->holes[i].start);
        CHECKPOINT(checkpoint, 4, stream->holes[i].end);
        CHECKPOINT(checkpoint, 1, stream->holes[i].counted);
        CHECKPOINT(checkpoint, 1, stream->holes[i].hides_messages);
    }
    CHECKPOINT(checkpoint, 8, stream->hole_count);
    CHECKPOINT(checkpoint, 8, stream->gaps);
    CHECKPOINT(checkpoint, 8, stream->gap_bytes);
    CHECKPOINT(checkpoint, 8, stream->repeats);
    tls_checkpoint(&stream->tls, &stream->decoder, checkpoint);
}
