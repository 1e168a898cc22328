/* XDR (RFC 4506) cursors: the only way that wire bytes are read or written.
 *
 * Failure is sticky. After an overrun every read gives zero and every write is dropped, so a
 * codec checks `failed` once, at its end. */
#pragma once

#include <endian.h>

#include "base/common.h"

typedef ByteCursor XdrIn;

typedef struct XdrOut {
    uint8_t *at;
    uint8_t *end;
    bool failed;
} XdrOut;

static inline size_t xdr_padded(size_t size)
{
    return (size + 3) & ~(size_t)3;
}

static inline XdrIn xdr_reader(Bytes bytes)
{
    const uint8_t *start = bytes.data ? bytes.data : (const uint8_t *)"";
    return (XdrIn){.at = start, .end = start + bytes.size};
}

static inline size_t xdr_left(const XdrIn *in)
{
    return (size_t)(in->end - in->at);
}

static inline void xdr_fail(XdrIn *in)
{
    in->at = in->end;
    in->failed = true;
}

/* Fixed-length opaque data and its padding. */
static inline Bytes xdr_get_fixed(XdrIn *in, size_t size)
{
    if (size > xdr_left(in) || xdr_padded(size) > xdr_left(in)) {
        xdr_fail(in);
        return (Bytes){0};
    }
    Bytes bytes = {in->at, size};
    in->at += xdr_padded(size);
    return bytes;
}

static inline void xdr_skip(XdrIn *in, size_t size)
{
    xdr_get_fixed(in, size);
}

static inline uint32_t xdr_get32(XdrIn *in)
{
    uint32_t word;
    if (xdr_left(in) < sizeof word) {
        xdr_fail(in);
        return 0;
    }
    memcpy(&word, in->at, sizeof word);
    in->at += sizeof word;
    return be32toh(word);
}

static inline uint64_t xdr_get64(XdrIn *in)
{
    uint64_t high = xdr_get32(in);
    return high << 32 | xdr_get32(in);
}

/* An enumeration or a count: more than `most` is a failure. */
static inline uint32_t xdr_get_upto(XdrIn *in, uint32_t most)
{
    uint32_t value = xdr_get32(in);
    if (value <= most)
        return value;
    xdr_fail(in);
    return 0;
}

static inline bool xdr_get_bool(XdrIn *in)
{
    return xdr_get_upto(in, 1) != 0;
}

static inline Bytes xdr_get_opaque(XdrIn *in, uint32_t most)
{
    return xdr_get_fixed(in, xdr_get_upto(in, most));
}

static inline XdrOut xdr_writer(uint8_t *buffer, size_t size)
{
    return (XdrOut){.at = buffer, .end = buffer + size};
}

/* Room for the caller to fill, with its padding zeroed; NULL when it does not fit. */
static inline uint8_t *xdr_reserve(XdrOut *out, size_t size)
{
    size_t room = (size_t)(out->end - out->at);
    if (out->failed || size > room || xdr_padded(size) > room) {
        out->failed = true;
        return NULL;
    }
    uint8_t *start = out->at;
    out->at += xdr_padded(size);
    if (size % 4 != 0)
        memset(out->at - 4, 0, 4);
    return start;
}

/* Fills a word that was reserved earlier; does nothing if that failed. */
static inline void xdr_patch32(uint8_t *word, uint32_t value)
{
    uint32_t wire = htobe32(value);
    if (word)
        memcpy(word, &wire, sizeof wire);
}

static inline void xdr_put32(XdrOut *out, uint32_t value)
{
    xdr_patch32(xdr_reserve(out, sizeof value), value);
}

static inline void xdr_put64(XdrOut *out, uint64_t value)
{
    xdr_put32(out, (uint32_t)(value >> 32));
    xdr_put32(out, (uint32_t)value);
}

static inline void xdr_put_fixed(XdrOut *out, Bytes bytes)
{
    uint8_t *room = xdr_reserve(out, bytes.size);
    if (room)
        bytes_copy(room, bytes);
}

static inline void xdr_put_opaque(XdrOut *out, Bytes bytes)
{
    xdr_put32(out, (uint32_t)bytes.size);
    xdr_put_fixed(out, bytes);
}
