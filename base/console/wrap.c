#include "base/console/wrap.h"

#include <stdarg.h>

#include "base/memory.h"

/* In characters of UTF-8. */
static int width_of(const char *text, int size)
{
    int width = 0;
    for (int i = 0; i < size; i++)
        width += (text[i] & 0xc0) != 0x80;
    return width;
}

static void put_words(FILE *out, const char *text, int indent)
{
    for (int column = 0; *text;) {
        int gap = (int)strspn(text, " ");
        int size = (int)strcspn(text + gap, " \n");
        int width = width_of(text + gap, size);
        bool breaks = size > 0 && column > indent && column + gap + width > LINE_WIDTH;
        fprintf(out, "%s%*s%.*s", breaks ? "\n" : "", breaks ? indent : gap, "", size, text + gap);
        column = (breaks ? indent : column + gap) + width;
        for (text += gap + size; *text == '\n'; column = 0)
            fputc(*text++, out);
    }
}

FILE *wrap_begin(Wrapping *wrapping)
{
    wrapping->stream = open_memstream(&wrapping->text, &wrapping->size);
    if (!wrapping->stream)
        memory_exhausted();
    return wrapping->stream;
}

/* Release it with free. */
static char *take_text(Wrapping *wrapping)
{
    if (fclose(wrapping->stream) != 0)
        memory_exhausted();
    return wrapping->text;
}

void wrap_end(Wrapping *wrapping, FILE *out, int indent)
{
    Wrapping wrapped;
    put_words(wrap_begin(&wrapped), take_text(wrapping), indent);
    fputs(take_text(&wrapped), out);
    free(wrapped.text);
    free(wrapping->text);
}

void wrap_line(FILE *out, int indent, const char *format, ...)
{
    Wrapping line;
    va_list arguments;
    va_start(arguments, format);
    vfprintf(wrap_begin(&line), format, arguments);
    va_end(arguments);
    fputc('\n', line.stream);
    wrap_end(&line, out, indent);
}

void console_say(const char *format, ...)
{
    char line[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    wrap_line(stderr, 2, "nfsplay: %s", line);
}
