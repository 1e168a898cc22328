#include "preprocess/decode/gss/der.h"

#include "traceformat/pack.h"

enum { LONG_FORM = 0x80, NUMBER_LIMIT = 3 /* bytes */ };

static uint32_t big_endian(Bytes bytes)
{
    uint32_t number = 0;
    for (size_t i = 0; i < bytes.size; i++)
        number = number << 8 | bytes.data[i];
    return number;
}

Bytes der_take(Bytes *elements)
{
    if (elements->size == 0)
        return (Bytes){0};
    Unpacker in = {elements->data + 1, elements->data + elements->size};
    size_t size = big_endian(unpack_exactly(&in, 1));
    if (size >= LONG_FORM)
        size = big_endian(unpack_exactly(&in, size - LONG_FORM));
    const Bytes content = unpack_exactly(&in, size);
    *elements = (Bytes){in.at, (size_t)(in.end - in.at)};
    return content;
}

Bytes der_find(Bytes elements, uint8_t tag)
{
    while (elements.size > 0 && elements.data[0] != tag)
        der_take(&elements);
    return der_take(&elements);
}

Bytes der_field(Bytes sequence, uint8_t number)
{
    return der_find(der_find(sequence, DER_SEQUENCE), DER_FIELD | number);
}

int32_t der_integer(Bytes field)
{
    const Bytes value = der_find(field, DER_INTEGER);
    return value.size <= NUMBER_LIMIT ? (int32_t)big_endian(value) : 0;
}
