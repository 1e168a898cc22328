/* Foreign bytes made safe to show. */
#pragma once

#include "base/common.h"

typedef struct SafeText {
    char text[1280]; /* holds any file name whole; longer input ends in "..." */
} SafeText;

/* Valid UTF-8 with no control or direction-changing characters. Other bytes become \xNN and a
 * backslash is doubled, so different inputs stay different. */
SafeText text_escape(Bytes bytes);
/* Escapes into `out`, where 4 * bytes.size + 4 bytes always suffice. `size` is at least 4. */
void text_escape_into(char *out, size_t size, Bytes bytes);

/* Puts one character, in up to four bytes. Returns their end. */
uint8_t *text_put_utf8(uint8_t *at, uint32_t code);

static inline SafeText text_safe(const char *text)
{
    return text_escape(bytes_of(text));
}
