#include "base/textfile.h"

#include <ctype.h>
#include <iconv.h>

#include "base/memory.h"
#include "base/text.h"
#include "base/units.h"

#define BYTE_ORDER_MARK "\ufeff"
#define TEXT_LIMIT (16 * MIB)

/* Without a mark, the zeros around a first character in ASCII give a wide encoding away. */
static const char *wide_encoding(Bytes bytes)
{
    if (bytes.size < 2)
        return NULL;
    const uint8_t *at = bytes.data;
    bool little = (at[0] == 0xff && at[1] == 0xfe) || (at[0] && !at[1]);
    bool big = (at[0] == 0xfe && at[1] == 0xff) || (!at[0] && at[1]);
    if (little)
        return bytes.size >= 4 && !at[2] && !at[3] ? "UTF-32LE" : "UTF-16LE";
    if (big)
        return "UTF-16BE";
    return at[0] ? NULL : "UTF-32BE";
}

static bool convert(const char *encoding, Bytes bytes, char *out, size_t *size)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;
    char *in = (char *)bytes.data;
    size_t room = *size;
    bool converted = iconv(converter, &in, &bytes.size, &out, &room) != (size_t)-1;
    iconv_close(converter);
    *size -= room;
    return converted;
}

static void normalize(char *text)
{
    static const struct {
        const char *from;
        char to; /* 0 drops it */
    } swaps[] = {
        {"\r\r\n", '\n'}, {"\r\n", '\n'}, {"\r", '\n'},    {"\t", ' '},     {"\f", ' '},
        {"\v", ' '},      {"\x1a", 0},    {"\ufeff", 0},   {"\u00a0", ' '}, {"\u202f", ' '},
        {"\u3000", ' '},  {"\u200b", 0},  {"\u2013", '-'}, {"\u2212", '-'},
    };
    char *out = text;
    for (const char *in = text; *in;) {
        size_t i = isprint((unsigned char)*in) ? COUNT_OF(swaps) : 0;
        while (i < COUNT_OF(swaps) && strncmp(in, swaps[i].from, strlen(swaps[i].from)) != 0)
            i++;
        if (i == COUNT_OF(swaps)) {
            *out++ = *in++;
            continue;
        }
        in += strlen(swaps[i].from);
        if (swaps[i].to)
            *out++ = swaps[i].to;
    }
    *out = '\0';
}

static char *to_utf8(Bytes bytes, Error *error)
{
    const char *encoding = wide_encoding(bytes);
    size_t size = encoding ? 2 * bytes.size : bytes.size;
    char *text = memory_alloc(size + 1, 1);
    if (!encoding)
        bytes_copy((uint8_t *)text, bytes);
    if ((encoding && !convert(encoding, bytes, text, &size)) || strlen(text) != size) {
        error_set(error, "expected text in UTF-8 or UTF-16, found other bytes");
        free(text);
        return NULL;
    }
    if (strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
        memmove(text, text + strlen(BYTE_ORDER_MARK), size + 1 - strlen(BYTE_ORDER_MARK));
    return text;
}

char *textfile_decode(Bytes bytes, Error *error)
{
    char *text = to_utf8(bytes, error);
    if (text)
        normalize(text);
    return text;
}

char *textfile_read_unchanged(FILE *stream, uint64_t limit, Error *error)
{
    ARRAY(uint8_t) bytes = {0};
    do {
        ARRAY_RESERVE(&bytes, bytes.count + BUFSIZ);
        bytes.count += fread(bytes.items + bytes.count, 1, BUFSIZ, stream);
    } while (!feof(stream) && !ferror(stream) && bytes.count <= limit);

    char *text = NULL;
    if (ferror(stream))
        error_system(error, "cannot read it");
    else if (bytes.count > limit)
        error_set(error, "expected text of at most %s", units_size(limit).text);
    else
        text = to_utf8((Bytes){bytes.items, bytes.count}, error);
    ARRAY_FREE(&bytes);
    return text;
}

char *textfile_read_stream(FILE *stream, const char *name, Error *error)
{
    char *text = textfile_read_unchanged(stream, TEXT_LIMIT, error);
    if (text)
        normalize(text);
    else
        error_prefix(error, "%s", text_safe(name).text);
    return text;
}

char *textfile_read(const char *path, Error *error)
{
    FILE *stream = fopen(path, "rbe");
    if (!stream) {
        error_system(error, "cannot open %s", text_safe(path).text);
        return NULL;
    }
    char *text = textfile_read_stream(stream, path, error);
    fclose(stream);
    return text;
}

char *textfile_trim(char *text)
{
    size_t length = strlen(text);
    while (length > 0 && isspace((unsigned char)text[length - 1]))
        text[--length] = '\0';
    return text + strspn(text, " \t\n");
}
