/* A fuzzer's input, read as a series of small choices. After its end they are all 0. */
#pragma once

#include "base/common.h"

typedef struct Choices {
    Bytes bytes;
    size_t next;
} Choices;

static inline uint8_t choose(Choices *choices)
{
    return choices->next < choices->bytes.size ? choices->bytes.data[choices->next++] : 0;
}

/* Up to 3,968, or else `usual`. Small sizes are as likely as large ones. */
static inline size_t choose_size(Choices *choices, size_t usual)
{
    size_t choice = choose(choices);
    return choice == 0 ? usual : (choice & 31) << (choice >> 5);
}

static inline Bytes choose_bytes(Choices *choices)
{
    size_t size = choose_size(choices, 0);
    size = MIN(size, choices->bytes.size - choices->next);
    choices->next += size;
    return (Bytes){choices->bytes.data + choices->next - size, size};
}
