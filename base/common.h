/* The few idioms that every file uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/param.h> /* MIN, MAX */

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, Type, member) \
    ((Type *)(void *)((char *)(pointer)-offsetof(Type, member)))

#define KIB UINT64_C(1024)
#define MIB (KIB * KIB)
#define GIB (KIB * MIB)

/* A view of bytes that someone else owns. Not terminated, and may hold any byte. */
typedef struct Bytes {
    const uint8_t *data;
    size_t size;
} Bytes;

/* A place in bytes that are being decoded. Failure is sticky. */
typedef struct ByteCursor {
    const uint8_t *at;
    const uint8_t *end;
    bool failed;
} ByteCursor;

static inline Bytes bytes_of(const char *text)
{
    return (Bytes){(const uint8_t *)text, strlen(text)};
}

static inline bool bytes_equal(Bytes a, Bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

static inline bool bytes_start_with(Bytes bytes, Bytes prefix)
{
    return bytes.size >= prefix.size && bytes_equal((Bytes){bytes.data, prefix.size}, prefix);
}

/* Unlike memcpy, takes an empty view with no data. Returns the end of the copy. */
static inline uint8_t *bytes_copy(uint8_t *to, Bytes from)
{
    return from.size > 0 ? mempcpy(to, from.data, from.size) : to;
}

static inline uint64_t add_saturating(uint64_t a, uint64_t b)
{
    return a > UINT64_MAX - b ? UINT64_MAX : a + b;
}
