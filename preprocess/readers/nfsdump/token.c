#include "preprocess/readers/nfsdump/token.h"

enum { NOT_A_DIGIT = 16 };

static bool is_space(uint8_t byte)
{
    return byte == ' ' || byte == '\t';
}

static unsigned digit_value(uint8_t byte)
{
    unsigned decimal = byte - (unsigned)'0';
    unsigned letter = (byte | 0x20U) - 'a';
    return decimal < 10 ? decimal : letter < 6 ? letter + 10 : NOT_A_DIGIT;
}

static bool parse_digits(Bytes token, unsigned base, size_t most, uint64_t *value)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < token.size; i++) {
        unsigned digit = digit_value(token.data[i]);
        if (digit >= base)
            return false;
        sum = sum * base + digit;
    }
    *value = sum;
    return token.size > 0 && token.size <= most;
}

static bool parse_byte(const uint8_t *digits, uint8_t *byte)
{
    unsigned high = digit_value(digits[0]);
    unsigned low = digit_value(digits[1]);
    *byte = (uint8_t)(high << 4 | low);
    return (high | low) < NOT_A_DIGIT;
}

static bool parse_word(Bytes token, uint32_t *word)
{
    bool negative = token.size > 0 && token.data[0] == '-';
    uint64_t value;
    if (!token_decimal((Bytes){token.data + negative, token.size - negative}, &value))
        return false;
    *word = (uint32_t)(negative ? -value : value);
    return value <= UINT32_MAX;
}

Bytes token_next(Bytes *rest)
{
    size_t start = 0;
    while (start < rest->size && is_space(rest->data[start]))
        start++;
    size_t end = start;
    while (end < rest->size && !is_space(rest->data[end]))
        end++;
    Bytes token = {rest->data + start, end - start};
    *rest = (Bytes){rest->data + end, rest->size - end};
    return token;
}

bool token_split(Bytes token, char separator, Bytes *before, Bytes *after)
{
    const uint8_t *found = memrchr(token.data, separator, token.size);
    if (!found)
        return false;
    *before = (Bytes){token.data, (size_t)(found - token.data)};
    *after = (Bytes){found + 1, token.size - before->size - 1};
    return true;
}

bool token_hex(Bytes token, uint64_t *value)
{
    return parse_digits(token, 16, 16, value);
}

bool token_decimal(Bytes token, uint64_t *value)
{
    return parse_digits(token, 10, 19, value);
}

bool token_handle(Bytes token, uint8_t *out, size_t limit, Bytes *value)
{
    if (token.size == 0 || token.size % 2 != 0 || token.size / 2 > limit)
        return false;
    *value = (Bytes){out, token.size / 2};
    for (size_t i = 0; i < value->size; i++)
        if (!parse_byte(token.data + 2 * i, out + i))
            return false;
    return true;
}

bool token_string(Bytes token, uint8_t *out, size_t limit, Bytes *value)
{
    if (token.size < 2 || token.data[0] != '"' || token.data[token.size - 1] != '"')
        return false;
    const uint8_t *end = token.data + token.size - 1;
    size_t size = 0;
    for (const uint8_t *at = token.data + 1; at < end; at++, size++) {
        if (size == limit || *at == '"')
            return false;
        out[size] = *at;
        if (*at != '\\')
            continue;
        if (end - at < 3 || !parse_byte(at + 1, out + size))
            return false;
        at += 2;
    }
    *value = (Bytes){out, size};
    return true;
}

bool token_timeval(Bytes token, uint32_t *seconds, uint32_t *microseconds)
{
    Bytes whole;
    Bytes fraction;
    return token_split(token, '.', &whole, &fraction) && parse_word(whole, seconds) &&
           parse_word(fraction, microseconds);
}
