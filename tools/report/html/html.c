#include "tools/report/html/html.h"

#include <assert.h>
#include <ctype.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>

enum { FACT_DEPTH = 3 };

static void put_text(FILE *out, const char *text)
{
    static const char special[] = "&<>\"'";
    static const char *const entities[] = {"&amp;", "&lt;", "&gt;", "&quot;", "&#39;"};
    char *safe = format_safe(text);
    for (const char *at = safe; *at; at++) {
        const char *found = strchr(special, *at);
        if (found)
            fputs(entities[found - special], out);
        else
            fputc(*at, out);
    }
    free(safe);
}

void html(FILE *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    for (const char *at = format; *at; at++) {
        if (*at != '%' || *++at == '%') {
            fputc(*at, out);
        } else if (*at == 's') {
            put_text(out, va_arg(arguments, const char *));
        } else if (*at == 'd') {
            fprintf(out, "%d", va_arg(arguments, int));
        } else {
            assert(strncmp(at, ".2f", 3) == 0);
            fprintf(out, "%.2f", va_arg(arguments, double));
            at += 2;
        }
    }
    va_end(arguments);
}

void html_begin(FILE *out, const char *title)
{
    html(out,
         "<!DOCTYPE html>\n<html lang='en'>\n<head>\n<meta charset='utf-8'>\n"
         "<meta name='viewport' content='width=device-width, initial-scale=1'>\n"
         "<meta http-equiv='Content-Security-Policy' "
         "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
         "<title>%s</title>\n<style>\n",
         title);
    fputs(report_style, out);
    html(out, "</style>\n</head>\n<body>\n<main>\n");
}

void html_end(FILE *out)
{
    html(out, "</main>\n</body>\n</html>\n");
}

void html_tiles(FILE *out, const Tile *tiles, size_t count)
{
    html(out, "<dl class='tiles'>\n");
    for (const Tile *tile = tiles; tile < tiles + count; tile++)
        if (isfinite(tile->value))
            html(out, "<div><dt>%s</dt><dd>%s%s <small>%s</small></dd></div>\n", tile->label,
                 tile->prefix ? tile->prefix : "", format_figure(tile->value, tile->format).text,
                 tile->unit ? tile->unit : "");
    html(out, "</dl>\n");
}

typedef struct Facts {
    FILE *out;
    const char *heading;
    bool skip_zeros;
    bool begun;
} Facts;

static bool cut_suffix(char *label, const char *suffix)
{
    size_t length = strlen(label);
    if (length <= strlen(suffix) || strcmp(label + length - strlen(suffix), suffix) != 0)
        return false;
    label[length - strlen(suffix)] = '\0';
    return true;
}

/* A key names its unit, which the figure then shows instead. */
static Format take_unit(char *label)
{
    if (strstr(label, " per s"))
        return FORMAT_NUMBER;
    if (cut_suffix(label, " s"))
        return FORMAT_SECONDS;
    if (cut_suffix(label, " ms"))
        return FORMAT_MS;
    if (cut_suffix(label, " us"))
        return FORMAT_US;
    if (cut_suffix(label, " share"))
        return FORMAT_SHARE;
    return (isupper((unsigned char)*label) && cut_suffix(label, " bytes")) || strstr(label, "bytes")
               ? FORMAT_BYTES
               : FORMAT_NUMBER;
}

static void put_fact(Facts *facts, char *label, const json_t *value)
{
    bool zero = json_is_false(value) || (json_is_number(value) && json_number_value(value) == 0);
    const char *text = json_string_value(value);
    if (json_is_null(value) || (text && !*text) || (zero && facts->skip_zeros))
        return;
    if (!facts->begun)
        html(facts->out, "<h3>%s</h3>\n<dl class='facts'>\n", facts->heading);
    facts->begun = true;
    for (char *at = label; (at = strchr(at, '_'));)
        *at = ' ';
    Figure figure = format_figure(json_number_value(value), text ? FORMAT_TEXT : take_unit(label));
    if (json_is_boolean(value))
        text = zero ? "no" : "yes";
    html(facts->out, "<div><dt>%s</dt><dd>%s</dd></div>\n", label, text ? text : figure.text);
}

static void put_facts(Facts *facts, const char *prefix, const json_t *object, int depth)
{
    const char *key;
    json_t *value;
    json_object_foreach((json_t *)object, key, value) {
        char label[128];
        snprintf(label, sizeof label, "%s%s%s", prefix, *prefix ? " " : "", key);
        if (json_is_object(value) && depth < FACT_DEPTH)
            put_facts(facts, label, value, depth + 1);
        else if (!json_is_object(value) && !json_is_array(value))
            put_fact(facts, label, value);
    }
}

void html_facts(FILE *out, const char *heading, const json_t *object, bool skip_zeros)
{
    Facts facts = {out, heading, skip_zeros};
    put_facts(&facts, "", object, 1);
    if (facts.begun)
        html(out, "</dl>\n");
}
