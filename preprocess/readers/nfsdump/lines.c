#include "preprocess/readers/nfsdump/lines.h"

#include "base/text.h"

enum { HIGH_SURROGATE = 0xd800, LOW_SURROGATE = 0xdc00, SURROGATE_BITS = 10 };

static void append(Lines *lines, Bytes part)
{
    size_t room = LINE_LIMIT - lines->line.count;
    lines->too_long |= part.size > room;
    part.size = MIN(part.size, room);
    ARRAY_RESERVE(&lines->line, lines->line.count + part.size);
    bytes_copy(lines->line.items + lines->line.count, part);
    lines->line.count += part.size;
}

/* Any line can start with a byte-order mark, where files were joined. */
static void end_line(Lines *lines)
{
    const Bytes mark = bytes_of("\xef\xbb\xbf");
    Bytes line = {lines->line.items, lines->line.count};
    while (bytes_start_with(line, mark))
        line = (Bytes){line.data + mark.size, line.size - mark.size};
    if (line.size > 0)
        lines->handler(lines->context, line, lines->too_long);
    lines->line.count = 0;
    lines->too_long = false;
}

static size_t span_before(Bytes text, uint8_t byte)
{
    const uint8_t *found = memchr(text.data, byte, text.size);
    return found ? (size_t)(found - text.data) : text.size;
}

/* Looks only so far ahead, or text without any LF would be searched anew for every line. */
static void split(Lines *lines, Bytes text)
{
    while (text.size > 0) {
        size_t reach = MIN(text.size, KIB);
        size_t size = span_before((Bytes){text.data, reach}, '\n');
        size = span_before((Bytes){text.data, size}, '\r');
        append(lines, (Bytes){text.data, size});
        lines->after_return &= size == 0;
        if (size < reach) {
            end_line(lines);
            lines->passed += !(lines->after_return && text.data[size] == '\n');
            lines->after_return = text.data[size] == '\r';
            size++;
        }
        text = (Bytes){text.data + size, text.size - size};
    }
}

static void split_as_utf8(Lines *lines, uint32_t code)
{
    uint8_t bytes[4];
    split(lines, (Bytes){bytes, (size_t)(text_put_utf8(bytes, code) - bytes)});
}

static void take_unit(Lines *lines)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < lines->unit_size; i++)
        unit = unit << 8 | lines->held[lines->big_endian ? i : lines->unit_size - 1 - i];
    lines->held_count = 0;
    uint32_t half = unit >> SURROGATE_BITS << SURROGATE_BITS;
    if (half == LOW_SURROGATE && lines->surrogate)
        unit = 0x10000 + ((lines->surrogate - HIGH_SURROGATE) << SURROGATE_BITS) + (unit - half);
    lines->surrogate = half == HIGH_SURROGATE ? unit : 0;
    if (!lines->surrogate)
        split_as_utf8(lines, unit);
}

static void decode(Lines *lines, Bytes chunk)
{
    if (lines->unit_size == 1) {
        split(lines, chunk);
        return;
    }
    for (size_t i = 0; i < chunk.size; i++) {
        lines->held[lines->held_count++] = chunk.data[i];
        if (lines->held_count == lines->unit_size)
            take_unit(lines);
    }
}

/* The text starts with a byte-order mark or with ASCII, so its zero bytes tell the encoding. */
static void detect_encoding(Lines *lines)
{
    uint8_t start[sizeof lines->held];
    memcpy(start, lines->held, sizeof start);
    bool marked_big = start[0] == 0xfe && start[1] == 0xff;
    bool marked_little = start[0] == 0xff && start[1] == 0xfe;
    if ((start[0] && !start[2] && !start[3]) || (!start[0] && !start[1] && start[3]))
        lines->unit_size = 4;
    else if (marked_big || marked_little || !start[0] != !start[1])
        lines->unit_size = 2;
    else
        lines->unit_size = 1;
    lines->big_endian = marked_big || !start[0];
    lines->held_count = 0;
    decode(lines, (Bytes){start, sizeof start});
}

void lines_feed(Lines *lines, Bytes chunk)
{
    for (; lines->unit_size == 0 && chunk.size > 0; chunk.data++, chunk.size--) {
        lines->held[lines->held_count++] = *chunk.data;
        if (lines->held_count == sizeof lines->held)
            detect_encoding(lines);
    }
    decode(lines, chunk);
}

void lines_end(Lines *lines)
{
    append(lines, (Bytes){lines->held, lines->held_count});
    end_line(lines);
    ARRAY_FREE(&lines->line);
    *lines = (Lines){.handler = lines->handler, .context = lines->context};
}
