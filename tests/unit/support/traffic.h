/* Made-up NFS traffic between a client and a server, fed to the capture reader as raw IP. */
#pragma once

#include <netinet/in.h>
#include <pcap/dlt.h>

#include "nfs/nfs3.h"
#include "preprocess/net/capture.h"
#include "preprocess/net/packet.h"
#include "rpc/framing.h"
#include "rpc/message.h"
#include "tests/unit/support/recorder.h"

/* ---- Bytes ---- */

typedef ARRAY(uint8_t) Blob;

static inline Bytes blob_part(const Blob *blob, size_t from, size_t to)
{
    REQUIRE(blob->items && from <= blob->count);
    return (Bytes){blob->items + from, MIN(to, blob->count) - from};
}

static inline Bytes blob_all(const Blob *blob)
{
    return (Bytes){blob->items, blob->count};
}

static inline void blob_add(Blob *blob, Bytes bytes)
{
    ARRAY_RESERVE(blob, blob->count + bytes.size);
    bytes_copy(blob->items + blob->count, bytes);
    blob->count += bytes.size;
}

static inline void blob_drop(Blob *blob, size_t count)
{
    for (size_t i = count; i < blob->count; i++)
        blob->items[i - count] = blob->items[i];
    blob->count -= count;
}

static inline void blob_add_zeros(Blob *blob, size_t count)
{
    ARRAY_RESERVE(blob, blob->count + count);
    memset(blob->items + blob->count, 0, count);
    blob->count += count;
}

static inline void blob_add_words(Blob *blob, const uint32_t *words, size_t count)
{
    blob_add_zeros(blob, 4 * count);
    for (size_t i = 0; i < count; i++)
        xdr_patch32(blob->items + blob->count - 4 * (count - i), words[i]);
}

#define ADD_WORDS(blob, ...) \
    blob_add_words(blob, (uint32_t[]){__VA_ARGS__}, COUNT_OF(((uint32_t[]){__VA_ARGS__})))

/* ---- Messages ---- */

enum { CALL_HEADER_SIZE = 40, WRITE_CALL_SIZE = 72 /* before its data */ };

static inline void add_call_header(Blob *blob, uint32_t xid, uint32_t version, uint32_t procedure)
{
    ADD_WORDS(blob, xid, RPC_KIND_CALL, RPC_VERSION, PROGRAM_NFS, version, procedure, 0, 0, 0, 0);
}

static inline void add_reply_header(Blob *blob, uint32_t xid)
{
    ADD_WORDS(blob, xid, RPC_KIND_REPLY, 0, FLAVOR_NONE, 0, RPC_ACCEPTED);
}

/* The offset is the xid, so that a test can tell the calls apart. The data is zeros. */
static inline void add_write_arguments(Blob *blob, uint32_t xid, uint32_t size)
{
    ADD_WORDS(blob, 8, 0xf00d, 0xf00d, 0, xid, size, WRITE_UNSTABLE, size);
    blob_add_zeros(blob, xdr_padded(size));
}

static inline void add_write_results(Blob *blob, uint32_t size)
{
    ADD_WORDS(blob, NFS_OK, false, false, size, WRITE_UNSTABLE, 1, 2);
}

static inline void add_write(Blob *blob, uint32_t xid, uint32_t size)
{
    add_call_header(blob, xid, 3, OP_WRITE);
    add_write_arguments(blob, xid, size);
}

static inline void add_write_reply(Blob *blob, uint32_t xid, uint32_t size)
{
    add_reply_header(blob, xid);
    add_write_results(blob, size);
}

/* Moves the message onto the stream, in fragments of at most that size. */
static inline void add_record(Blob *stream, Blob *message, size_t fragment_size)
{
    for (size_t at = 0; at < message->count; at += fragment_size) {
        Bytes part = blob_part(message, at, at + fragment_size);
        bool last = at + part.size == message->count;
        ADD_WORDS(stream, (uint32_t)part.size | (last ? RPC_LAST_FRAGMENT : 0));
        blob_add(stream, part);
    }
    ARRAY_FREE(message);
}

/* ---- Packets ---- */

typedef enum Side { CLIENT, SERVER } Side;

typedef struct Tap {
    History history;
    uint64_t tallies[TALLY_COUNT];
    Keys keys;
    Capture *capture;
    CaptureFacts facts; /* once it is closed */
    Nanos now;          /* each packet takes ten microseconds */
    uint16_t client_port;
    size_t snap_length; /* 0 for none */
    uint32_t next[2];   /* each side's sequence number */
} Tap;

static inline void tap_open(Tap *tap)
{
    *tap = (Tap){.now = 1000 * SECOND, .client_port = 700, .next = {1000, 5000}};
    tap->capture = capture_open(&tap->history, &tap->keys, tap->tallies);
}

/* Ends the capture. What it found stays until tap_free. */
static inline void tap_close(Tap *tap)
{
    tap->facts = capture_close(tap->capture);
    recorder_finish(&tap->history);
}

/* Goes on from a saved state, as a later run does. `state` gets that state, unless it is NULL. */
static inline void tap_resume(Tap *tap, Blob *state)
{
    Checkpoint saving = {0};
    capture_checkpoint(tap->capture, &saving);
    const Tap before = *tap;
    capture_close(tap->capture);
    tap->history.calls.count = before.history.calls.count;
    tap->history.settled = before.history.settled;
    memcpy(tap->tallies, before.tallies, sizeof tap->tallies);

    const Bytes saved = {saving.saved.items, saving.saved.count};
    Checkpoint loading = {.loading = true, .in = {saved.data, saved.data + saved.size}};
    tap->capture = capture_open(&tap->history, &tap->keys, tap->tallies);
    capture_checkpoint(tap->capture, &loading);
    REQUIRE(!loading.in.failed && loading.in.at == loading.in.end);
    if (state)
        blob_add(state, saved);
    ARRAY_FREE(&saving.saved);
    ARRAY_FREE(&saving.group_out);
}

static inline void tap_free(Tap *tap)
{
    recorder_free(&tap->history);
    keytab_free(&tap->keys.keytab);
    keylog_free(&tap->keys.keylog);
}

/* The frame gets a block of its exact size, so that the sanitizers see any overrun. */
static inline void tap_frame(Tap *tap, int link, Bytes bytes)
{
    size_t size = tap->snap_length ? MIN(bytes.size, tap->snap_length) : bytes.size;
    uint8_t *copy = memory_alloc(size, 1);
    bytes_copy(copy, (Bytes){bytes.data, size});
    tap->now += 10 * MICROSECOND;
    capture_add(tap->capture, &(Frame){tap->now, link, {copy, size}, bytes.size});
    free(copy);
}

/* `fragment` is the header's second word: the id, the flags and the offset. */
static inline void add_ipv4(Blob *blob, Side from, uint32_t protocol, uint32_t fragment,
                            Bytes payload)
{
    const uint32_t hosts[] = {0xc0000202, 0xc0000201};
    ADD_WORDS(blob, 0x45000000 | (uint32_t)(20 + payload.size), fragment, protocol << 16,
              hosts[from], hosts[!from]);
    blob_add(blob, payload);
}

static inline void tap_ip(Tap *tap, Side from, uint32_t protocol, uint32_t fragment, Bytes payload)
{
    Blob packet = {0};
    add_ipv4(&packet, from, protocol, fragment, payload);
    tap_frame(tap, DLT_RAW, blob_all(&packet));
    ARRAY_FREE(&packet);
}

static inline uint32_t tap_ports(const Tap *tap, Side from)
{
    const uint32_t ports[] = {tap->client_port, 20490};
    return ports[from] << 16 | ports[!from];
}

static inline void add_udp(Blob *blob, const Tap *tap, Side from, Bytes payload)
{
    ADD_WORDS(blob, tap_ports(tap, from), (uint32_t)(8 + payload.size) << 16);
    blob_add(blob, payload);
}

/* Sends the message and frees it. */
static inline void tap_udp(Tap *tap, Side from, Blob *message)
{
    Blob datagram = {0};
    add_udp(&datagram, tap, from, blob_all(message));
    tap_ip(tap, from, IPPROTO_UDP, (uint32_t)tap->tallies[TALLY_PACKETS] << 16,
           blob_all(&datagram));
    ARRAY_FREE(&datagram);
    ARRAY_FREE(message);
}

/* `at` counts from the side's next sequence number, which stays as it is. The segment
 * acknowledges all that the other side has sent. */
static inline void tap_segment(Tap *tap, Side from, size_t at, uint32_t flags, Bytes payload)
{
    Blob segment = {0};
    ADD_WORDS(&segment, tap_ports(tap, from), tap->next[from] + (uint32_t)at, tap->next[!from],
              0x5000ffff | flags << 16, 0);
    blob_add(&segment, payload);
    tap_ip(tap, from, IPPROTO_TCP, 0, blob_all(&segment));
    ARRAY_FREE(&segment);
}

static inline void tap_connect(Tap *tap)
{
    tap_segment(tap, CLIENT, 0, TCP_SYN, (Bytes){0});
    tap->next[CLIENT]++;
    tap_segment(tap, SERVER, 0, TCP_SYN | TCP_ACK, (Bytes){0});
    tap->next[SERVER]++;
}

/* Sends the stream and frees it. The capture lacks the segments whose bits are set in `lost`. */
static inline void tap_send(Tap *tap, Side from, Blob *stream, size_t segment_size, uint64_t lost)
{
    for (size_t at = 0; at < stream->count; at += segment_size, lost >>= 1)
        if (!(lost & 1))
            tap_segment(tap, from, at, TCP_ACK, blob_part(stream, at, at + segment_size));
    tap->next[from] += (uint32_t)stream->count;
    ARRAY_FREE(stream);
}

enum { SEGMENT_SIZE = 1448, ONE_FRAGMENT = INT32_MAX };

/* Sends the message as one record, and frees it. */
static inline void tap_record(Tap *tap, Side from, Blob *message, uint64_t lost)
{
    Blob stream = {0};
    add_record(&stream, message, ONE_FRAGMENT);
    tap_send(tap, from, &stream, SEGMENT_SIZE, lost);
}

static inline void tap_write(Tap *tap, uint32_t xid, uint32_t size, uint64_t lost)
{
    Blob message = {0};
    add_write(&message, xid, size);
    tap_record(tap, CLIENT, &message, lost);
}

static inline void tap_write_reply(Tap *tap, uint32_t xid, uint32_t size)
{
    Blob message = {0};
    add_write_reply(&message, xid, size);
    tap_record(tap, SERVER, &message, 0);
}
