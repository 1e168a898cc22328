/* XDR messages spelled as text, so that a test can hold them in a table. Words are separated by
 * spaces:
 *     7  0x1f   32 bits         L7       64 bits
 *     'name     a string        z16      that many zero bytes
 *     @A        a stateid whose lasting bytes are all 'A'
 *     { ... }   an opaque value that holds what is between the braces */
#pragma once

#include <stdlib.h>

#include "rpc/xdr_cursor.h"

typedef struct Spelled {
    uint8_t data[4096];
    size_t size;
} Spelled;

static inline void spell_word(XdrOut *out, const char *word, size_t size)
{
    uint8_t *room;
    switch (word[0]) {
    case 'L':
        xdr_put64(out, strtoull(word + 1, NULL, 0));
        break;
    case '\'':
        xdr_put_opaque(out, (Bytes){(const uint8_t *)word + 1, size - 1});
        break;
    case 'z':
        size = strtoul(word + 1, NULL, 0);
        if ((room = xdr_reserve(out, size)))
            memset(room, 0, size);
        break;
    case '@':
        xdr_put32(out, 0);
        if ((room = xdr_reserve(out, 12)))
            memset(room, word[1], 12);
        break;
    default:
        xdr_put32(out, (uint32_t)strtoul(word, NULL, 0));
    }
}

static inline Bytes spell(Spelled *message, const char *text)
{
    XdrOut out = xdr_writer(message->data, sizeof message->data);
    uint8_t *opened = out.at;
    for (size_t size; *(text += strspn(text, " ")); text += size) {
        size = strcspn(text, " ");
        if (*text == '{')
            opened = xdr_reserve(&out, 4);
        else if (*text == '}')
            xdr_patch32(opened, (uint32_t)(out.at - opened - 4));
        else
            spell_word(&out, text, size);
    }
    if (out.failed)
        abort();
    message->size = (size_t)(out.at - message->data);
    return (Bytes){message->data, message->size};
}
