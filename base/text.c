#include "base/text.h"

#include <stdio.h>

static bool is_harmless(uint32_t code)
{
    static const uint32_t harmful[][2] = {
        {0x00, 0x1f},     {0x7f, 0x9f},     {0x61c, 0x61c},   {0x200b, 0x200f}, {0x2028, 0x202e},
        {0x2060, 0x206f}, {0xd800, 0xdfff}, {0xfeff, 0xfeff}, {0xfffe, 0xffff},
    };
    for (size_t i = 0; i < COUNT_OF(harmful); i++)
        if (code >= harmful[i][0] && code <= harmful[i][1])
            return false;
    return code <= 0x10ffff;
}

/* The length of the harmless UTF-8 character at `bytes`, or 0. */
static size_t harmless_length(const uint8_t *bytes, size_t left)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (bytes[0] < 0x80)
        return is_harmless(bytes[0]) ? 1 : 0;
    size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4 || length > left)
        return 0;
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    return code >= smallest[length] && is_harmless(code) ? length : 0;
}

void text_escape_into(char *out, size_t size, Bytes bytes)
{
    static const char ellipsis[] = "...";
    size_t used = 0;
    for (size_t at = 0; at < bytes.size;) {
        char piece[5] = "\\\\";
        size_t taken = harmless_length(bytes.data + at, bytes.size - at);
        if (taken == 0)
            snprintf(piece, sizeof piece, "\\x%02x", bytes.data[at]);
        else if (bytes.data[at] != '\\')
            *bytes_copy((uint8_t *)piece, (Bytes){bytes.data + at, taken}) = '\0';
        size_t length = strlen(piece);
        if (used + length + sizeof ellipsis > size) {
            memcpy(out + used, ellipsis, sizeof ellipsis);
            return;
        }
        memcpy(out + used, piece, length);
        used += length;
        at += MAX(taken, 1);
    }
    out[used] = '\0';
}

SafeText text_escape(Bytes bytes)
{
    SafeText safe;
    text_escape_into(safe.text, sizeof safe.text, bytes);
    return safe;
}

uint8_t *text_put_utf8(uint8_t *at, uint32_t code)
{
    static const uint8_t leads[] = {0, 0x00, 0xc0, 0xe0, 0xf0};
    size_t size = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    for (size_t i = size - 1; i > 0; i--, code >>= 6)
        at[i] = 0x80 | (code & 0x3f);
    at[0] = (uint8_t)(leads[size] | code);
    return at + size;
}
