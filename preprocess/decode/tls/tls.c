/* Nothing of the handshake is read but the hellos. A record that the present key does not open is
 * tried with the next one, and after a gap with each sequence number that it may have. So a change
 * of keys needs no message, and survives the loss of it. */
#include "preprocess/decode/tls/tls.h"

#include "preprocess/decode/rpc/framing.h"
#include "rpc/message.h"

enum {
    MAJOR_VERSION = 3,
    CLIENT_HELLO = 1,
    SERVER_HELLO = 2,
    HELLO_RANDOM_AT = 6, /* after its type, its size and a version */
    PIECE_LIMIT = 64,
    GENERATION_LIMIT = 65535,
    LEAST_RECORD_SIZE = 24, /* with the next, bounds how many records of data a gap hides */
    LARGEST_RECORD_SIZE = TLS_HEADER_SIZE + 16384 + 256,
    UNCHECKED_RECORDS = 16, /* cut ones in a row that may have had the next key */
};

/* Bytes that may be decrypted in vain: for one record, and in all before giving up. */
#define RECORD_TRIAL_LIMIT (32 * MIB)
#define TRIAL_LIMIT (256 * MIB)
#define UNPROVEN_TRIAL_LIMIT (4 * MIB) /* while no data has been read */

/* What one segment or one gap added to a record. */
typedef struct Piece {
    size_t end; /* in the record */
    bool is_gap;
    Nanos time;
} Piece;

typedef struct TlsDecoder {
    Decoder decoder;
    Decoder **inner;
    TlsHellos *hellos;
    TlsRole role;

    /* The record in progress. */
    uint8_t header[TLS_HEADER_SIZE];
    size_t header_size;
    size_t left;           /* of its body; 0 until the header is whole */
    ARRAY(uint8_t) record; /* so far, with zeros for gaps; empty if it is not kept */
    ARRAY(Piece) pieces;

    RecordKey key;
    uint32_t generation;
    uint64_t sequence; /* the least that the next record can have */
    uint64_t unread;   /* the most records that may have passed since one was read */
    bool in_gap;       /* since then bytes were lost, so that a header may be false */
    bool key_fits;     /* it has opened data in this run */
    uint64_t wasted;   /* bytes decrypted in vain since then */
    Tally cause;
} TlsDecoder;

static TlsDecoder *tls_of(const Decoder *decoder)
{
    return CONTAINER_OF(decoder, TlsDecoder, decoder);
}

static size_t body_size(const uint8_t *header)
{
    return (size_t)(header[3] << 8 | header[4]);
}

/* ---- Whole records ---- */

static void read_hello(TlsDecoder *tls, Bytes message)
{
    enum { SESSION_AT = HELLO_RANDOM_AT + TLS_RANDOM_SIZE };
    if (message.size <= SESSION_AT || message.data[4] != MAJOR_VERSION)
        return;
    size_t suite_at = SESSION_AT + 1 + (size_t)message.data[SESSION_AT];
    if (message.data[0] == CLIENT_HELLO) {
        tls->role = TLS_CLIENT;
    } else if (message.data[0] == SERVER_HELLO && suite_at + 2 <= message.size) {
        tls->role = TLS_SERVER;
        tls->hellos->suite = (uint16_t)(message.data[suite_at] << 8 | message.data[suite_at + 1]);
    } else {
        return;
    }
    tls->hellos->seen[tls->role] = true;
    memcpy(tls->hellos->random[tls->role], message.data + HELLO_RANDOM_AT, TLS_RANDOM_SIZE);
}

/* How much plaintext is missing is not known, so the inner decoder loses its place. */
static void lose_data(TlsDecoder *tls)
{
    if (tls->generation > 0 && !tls->in_gap) {
        tls->decoder.streams->tallies[TALLY_ENCRYPTED_GAPS]++;
        (*tls->inner)->kind->skip(*tls->inner, INT32_MAX);
    }
    tls->in_gap = true;
}

/* The inner decoder gets the same segments, times and gaps that it would without TLS. */
static void pass_on(TlsDecoder *tls, const Plaintext *plain)
{
    size_t offset = TLS_HEADER_SIZE + tls->key.explicit_size;
    size_t at = 0;
    ARRAY_EACH(piece, &tls->pieces) {
        size_t end = MIN(piece->end - MIN(piece->end, offset), plain->size);
        if (end <= at)
            continue;
        const Excerpt segment = excerpt_whole((Bytes){plain->bytes + at, end - at});
        if (piece->is_gap)
            (*tls->inner)->kind->skip(*tls->inner, segment.size);
        else
            (*tls->inner)->kind->feed(*tls->inner, &segment, piece->time);
        at = end;
    }
}

static bool try_key(TlsDecoder *tls, const RecordKey *key, uint64_t sequence, Plaintext *plain)
{
    enum { COST_OF_A_TRIAL = 256 /* as if in bytes */ };
    if (!record_key_open(key, sequence, (Bytes){tls->record.items, tls->record.count}, plain)) {
        tls->wasted += tls->record.count + COST_OF_A_TRIAL;
        return false;
    }
    tls->sequence = sequence + 1;
    return true;
}

static void change_key(TlsDecoder *tls, RecordKey *next)
{
    record_key_free(&tls->key);
    tls->key = *next;
    *next = (RecordKey){0};
    if (tls->generation++ == 0)
        tls->in_gap = false; /* a gap in the handshake is no loss of data */
    if (tls->sequence > 1)   /* its first records are missing */
        lose_data(tls);
}

static bool search_keys(TlsDecoder *tls, RecordKey *next, Plaintext *plain)
{
    uint64_t limit = MIN(tls->wasted + RECORD_TRIAL_LIMIT,
                         tls->generation > 0 ? TRIAL_LIMIT : UNPROVEN_TRIAL_LIMIT);
    for (uint64_t i = 0; i <= tls->unread + UNCHECKED_RECORDS && tls->wasted < limit; i++) {
        if (tls->key.cipher && i < tls->unread &&
            try_key(tls, &tls->key, tls->sequence + 1 + i, plain))
            return true;
        if (next->cipher && try_key(tls, next, i, plain)) {
            change_key(tls, next);
            return true;
        }
    }
    return false;
}

static Tally derive(const TlsDecoder *tls, RecordKey *key, uint32_t generation)
{
    if (generation > GENERATION_LIMIT)
        return TALLY_TLS_NO_SECRET;
    return record_key_derive(key, tls->decoder.streams->keylog, tls->hellos, tls->role, generation);
}

static bool open_record(TlsDecoder *tls, bool is_whole, Plaintext *plain)
{
    if (is_whole && tls->key.cipher && try_key(tls, &tls->key, tls->sequence, plain))
        return true;
    RecordKey next = {0};
    Tally cause = derive(tls, &next, tls->generation + 1);
    bool opened = is_whole && (next.cipher || tls->key.cipher) && search_keys(tls, &next, plain);
    record_key_free(&next);
    if (tls->header[0] == TLS_DATA && !tls->key_fits && (is_whole || cause != NO_CAUSE))
        tls->cause = cause != NO_CAUSE ? cause : TALLY_TLS_WRONG_SECRET;
    return opened;
}

/* What was captured of a record may hold the header of a message, which is most of its worth. */
static bool open_cut_record(TlsDecoder *tls, size_t captured, Plaintext *plain)
{
    const Bytes record = {tls->record.items, tls->record.count};
    if (tls->generation == 0 || tls->unread > 0 ||
        captured < TLS_HEADER_SIZE + tls->key.explicit_size ||
        !record_key_open_unchecked(&tls->key, tls->sequence, record, plain))
        return false;
    tls->sequence++;
    tls->decoder.streams->tallies[TALLY_ENCRYPTED_GAPS]++;
    return true;
}

static void pass_over(TlsDecoder *tls)
{
    size_t size = TLS_HEADER_SIZE + body_size(tls->header);
    tls->unread += 1 + (tls->in_gap ? size / LEAST_RECORD_SIZE : 0);
    if (tls->generation > 0) {
        (*tls->inner)->unframed_bytes += size;
        lose_data(tls);
    }
}

/* How much of the record comes before its first gap. */
static size_t captured_size(const TlsDecoder *tls)
{
    size_t size = TLS_HEADER_SIZE;
    for (size_t i = 0; i < tls->pieces.count && !tls->pieces.items[i].is_gap; i++)
        size = tls->pieces.items[i].end;
    return MIN(size, tls->record.count);
}

static void take_record(TlsDecoder *tls)
{
    size_t captured = captured_size(tls);
    bool is_whole = captured == TLS_HEADER_SIZE + body_size(tls->header);
    bool is_first = tls->generation == 0 && tls->sequence + tls->unread == 0;
    if (is_first && captured > TLS_HEADER_SIZE)
        read_hello(tls, (Bytes){tls->record.items + TLS_HEADER_SIZE, captured - TLS_HEADER_SIZE});
    if (!tls->key.cipher)
        derive(tls, &tls->key, tls->generation);

    Plaintext plain;
    if (open_record(tls, is_whole, &plain)) {
        tls->unread = tls->wasted = 0;
        tls->in_gap = false;
        tls->key_fits = tls->generation > 0;
        tls->cause = NO_CAUSE;
    } else if (is_whole || !open_cut_record(tls, captured, &plain)) {
        pass_over(tls);
        return;
    }
    if (plain.content == TLS_DATA)
        pass_on(tls, &plain);
    else if (plain.content == TLS_HANDSHAKE && is_whole && !tls->key.is_1_3)
        read_hello(tls, (Bytes){plain.bytes, plain.size}); /* of a renegotiation */
}

/* ---- Cutting the stream into records ---- */

static void release_record(TlsDecoder *tls)
{
    tls->decoder.streams->buffered -= tls->record.capacity;
    ARRAY_FREE(&tls->record);
    ARRAY_FREE(&tls->pieces);
    tls->header_size = tls->left = 0;
}

bool tls_is_header(const uint8_t *header)
{
    return header[0] >= TLS_CIPHER_CHANGE && header[0] <= TLS_DATA && header[1] == MAJOR_VERSION &&
           header[2] <= 3 && body_size(header) > 0 && body_size(header) <= TLS_BODY_LIMIT;
}

static void reserve_record(TlsDecoder *tls)
{
    tls->decoder.streams->buffered -= tls->record.capacity;
    ARRAY_RESERVE(&tls->record, MAX(tls->record.count, TLS_HEADER_SIZE) + tls->left);
    tls->decoder.streams->buffered += tls->record.capacity;
}

/* Bytes that are no header drop out one by one, which is how the place is found after a gap. */
static void add_to_header(TlsDecoder *tls, uint8_t byte)
{
    tls->header[tls->header_size++] = byte;
    if (tls->header_size < TLS_HEADER_SIZE)
        return;
    if (!tls_is_header(tls->header)) {
        memmove(tls->header, tls->header + 1, --tls->header_size);
        (*tls->inner)->unframed_bytes++;
        return;
    }
    tls->header_size = 0;
    tls->left = body_size(tls->header);
    if (tls->decoder.streams->buffered > BUFFER_LIMIT) {
        tls->decoder.streams->tallies[TALLY_OVER_LIMIT]++;
        return;
    }
    reserve_record(tls);
    memcpy(tls->record.items, tls->header, TLS_HEADER_SIZE);
    tls->record.count = TLS_HEADER_SIZE;
}

/* `bytes` is NULL for a gap. */
static void keep_piece(TlsDecoder *tls, const uint8_t *bytes, size_t size)
{
    uint8_t *end = tls->record.items + tls->record.count;
    if (bytes)
        memcpy(end, bytes, size);
    else
        memset(end, 0, size);
    tls->record.count += size;
    Piece piece = {tls->record.count, !bytes, tls->decoder.last_seen};
    if (tls->pieces.count == PIECE_LIMIT)
        piece.is_gap |= tls->pieces.items[--tls->pieces.count].is_gap;
    ARRAY_PUSH(&tls->pieces, piece);
}

/* Returns how many of the bytes belong to the record. */
static size_t add_to_body(TlsDecoder *tls, const uint8_t *bytes, size_t size)
{
    size = MIN(size, tls->left);
    if (tls->record.count > 0)
        keep_piece(tls, bytes, size);
    tls->left -= size;
    if (tls->left == 0) {
        take_record(tls);
        release_record(tls);
    }
    return size;
}

static void tls_skip(Decoder *decoder, size_t size)
{
    TlsDecoder *tls = tls_of(decoder);
    if (size > 0 && tls->left > 0)
        size -= add_to_body(tls, NULL, size);
    if (size == 0)
        return;
    tls->header_size = 0;
    tls->sequence += size / LARGEST_RECORD_SIZE;
    tls->unread += 1 + size / LEAST_RECORD_SIZE;
    lose_data(tls);
}

static void tls_feed(Decoder *decoder, const Excerpt *segment, Nanos time)
{
    TlsDecoder *tls = tls_of(decoder);
    const Bytes bytes = segment->head;
    decoder->last_seen = time;
    for (size_t at = 0; at < bytes.size;) {
        if (tls->left > 0)
            at += add_to_body(tls, bytes.data + at, bytes.size - at);
        else
            add_to_header(tls, bytes.data[at++]);
    }
    tls_skip(decoder, segment->size - bytes.size);
}

/* Bytes that come late are of no use out of their order, so no hole is said to hide messages. */
static StreamPlace tls_place(const Decoder *decoder)
{
    const TlsDecoder *tls = tls_of(decoder);
    bool is_busy = tls->left > 0 || (*tls->inner)->kind->place(*tls->inner) == PLACE_IN_MESSAGE;
    return is_busy ? PLACE_IN_MESSAGE : PLACE_BETWEEN_MESSAGES;
}

static bool tls_ends_within(const Decoder *decoder, size_t size)
{
    const TlsDecoder *tls = tls_of(decoder);
    return tls->left > 0 ? tls->left <= size : (*tls->inner)->kind->ends_within(*tls->inner, size);
}

/* ---- Sessions ---- */

static void start_session(TlsLayer *layer, Decoder **inner)
{
    /* The layer starts, stops and saves it, so these are all that a stream asks of it. */
    static const DecoderKind kind = {
        .feed = tls_feed, .skip = tls_skip, .place = tls_place, .ends_within = tls_ends_within};
    TlsDecoder *tls = NEW(TlsDecoder);
    tls->decoder = (Decoder){&kind, (*inner)->streams};
    tls->inner = inner;
    tls->hellos = layer->hellos;
    layer->decoder = &tls->decoder;
}

/* Where a message is due, no other protocol starts like a handshake record. Elsewhere, file data
 * might. */
static bool starts_session(const Decoder *inner, Bytes segment)
{
    const uint8_t *start = segment.data;
    if (segment.size < 3 || start[0] != TLS_HANDSHAKE || start[1] != MAJOR_VERSION || start[2] > 3)
        return false;
    StreamPlace place = inner->kind->place(inner);
    if (place != PLACE_UNKNOWN)
        return place == PLACE_BETWEEN_MESSAGES;
    const uint8_t *hello = start + TLS_HEADER_SIZE;
    return inner->message_count <= 1 && segment.size >= TLS_HEADER_SIZE + HELLO_RANDOM_AT &&
           (hello[0] == CLIENT_HELLO || hello[0] == SERVER_HELLO) && hello[1] == 0 &&
           hello[4] == MAJOR_VERSION;
}

void tls_detect(TlsLayer *layer, Decoder **inner, Bytes segment)
{
    if (layer->decoder || !starts_session(*inner, segment))
        return;
    (*inner)->kind->start(*inner);
    start_session(layer, inner);
}

bool tls_may_carry_nfs(const Decoder *inner)
{
    const Flow *flow = &inner->route.flow;
    return inner->message_count > 0 || flow->from_port == NFS_PORT || flow->to_port == NFS_PORT ||
           keylog_is_given(inner->streams->keylog);
}

void tls_end(TlsLayer *layer)
{
    if (!layer->decoder)
        return;
    TlsDecoder *tls = tls_of(layer->decoder);
    if (tls->cause != NO_CAUSE)
        layer->cause = tls_may_carry_nfs(*tls->inner) ? tls->cause : TALLY_OTHER_TLS;
    layer->hellos->seen[tls->role] = false;
    release_record(tls);
    record_key_free(&tls->key);
    free(tls);
    layer->decoder = NULL;
}

static void checkpoint_piece(Checkpoint *checkpoint, void *thing)
{
    Piece *piece = thing;
    if (checkpoint->loading)
        *piece = (Piece){0};
    CHECKPOINT(checkpoint, 8, piece->end);
    CHECKPOINT(checkpoint, 1, piece->is_gap);
    CHECKPOINT(checkpoint, 8, piece->time);
}

/* Keys are left out. They are derived again, from the key log of the run that goes on. */
static void checkpoint_session(TlsDecoder *tls, Checkpoint *checkpoint)
{
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 1, tls->hellos->seen[TLS_CLIENT]);
    CHECKPOINT(checkpoint, 1, tls->hellos->seen[TLS_SERVER]);
    checkpoint_octets(checkpoint, tls->hellos->random, sizeof tls->hellos->random);
    CHECKPOINT(checkpoint, 2, tls->hellos->suite);
    CHECKPOINT_UPTO(checkpoint, 1, tls->role, TLS_SERVER);
    checkpoint_octets(checkpoint, tls->header, sizeof tls->header);
    CHECKPOINT_UPTO(checkpoint, 1, tls->header_size, TLS_HEADER_SIZE - 1);
    CHECKPOINT_UPTO(checkpoint, 4, tls->left, TLS_BODY_LIMIT);
    CHECKPOINT_UPTO(checkpoint, 4, tls->generation, GENERATION_LIMIT);
    CHECKPOINT(checkpoint, 8, tls->sequence);
    CHECKPOINT(checkpoint, 8, tls->unread);
    CHECKPOINT(checkpoint, 1, tls->in_gap);
    CHECKPOINT_UPTO(checkpoint, 4, tls->cause, TALLY_COUNT - 1);
    CHECKPOINT(checkpoint, 8, tls->decoder.last_seen);
    checkpoint_end(checkpoint);
    tls->decoder.streams->buffered -= tls->record.capacity;
    CHECKPOINT_ARRAY(checkpoint, &tls->record, NULL);
    tls->decoder.streams->buffered += tls->record.capacity;
    CHECKPOINT_ARRAY(checkpoint, &tls->pieces, checkpoint_piece);
    if (tls->record.count > 0)
        reserve_record(tls);
}

void tls_checkpoint(TlsLayer *layer, Decoder **inner, Checkpoint *checkpoint)
{
    bool in_session = layer->decoder != NULL;
    CHECKPOINT_UPTO(checkpoint, 4, layer->cause, TALLY_COUNT - 1);
    CHECKPOINT(checkpoint, 1, in_session);
    checkpoint_end(checkpoint);
    if (in_session && !layer->decoder)
        start_session(layer, inner);
    if (in_session)
        checkpoint_session(tls_of(layer->decoder), checkpoint);
}
