#include "tools/report/document.h"

#include <math.h>
#include <stdarg.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/outfile.h"
#include "base/text.h"
#include "base/textfile.h"

#define LARGEST_DOCUMENT (256 * MIB)

static bool check_format(const json_t *document, const char *name, Error *error)
{
    json_int_t version = json_integer_value(field(document, "format_version"));
    if (version < 1 || !*field_text(document, "kind")) {
        error_set(error, "%s is JSON, but not from nfsplay", name);
        return error_hint(error, "Results come from --json, and have format_version and kind.");
    }
    if (version > JSON_FORMAT_VERSION) {
        error_set(error, "%s has format version %lld, and this nfsplay reads up to %d", name,
                  version, JSON_FORMAT_VERSION);
        return error_hint(error, "Use the newer nfsplay that wrote it.");
    }
    return true;
}

/* Windows saves text with a byte-order mark, or as UTF-16. */
static json_t *parse(FILE *stream, const char *name, Error *error)
{
    char *text = textfile_read_unchanged(stream, LARGEST_DOCUMENT, error);
    json_error_t problem = {0};
    json_t *document = text ? json_loads(text, JSON_DECODE_ANY, &problem) : NULL;
    if (text && !document)
        error_set(error, "line %d: %s", problem.line, text_safe(problem.text).text);
    if (ferror(stream))
        error_system(error, "cannot read %s", name);
    else if (!document)
        error_prefix(error, "%s is damaged, or is not JSON", name);
    free(text);
    return document;
}

json_t *document_read(const char *path, Error *error)
{
    SafeText name = text_safe(strcmp(path, "-") == 0 ? "standard input" : path);
    FILE *stream = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    if (!stream) {
        error_system(error, "cannot read %s", name.text);
        return NULL;
    }
    json_t *document = parse(stream, name.text, error);
    if (stream != stdin)
        fclose(stream);
    if (!document || check_format(document, name.text, error))
        return document;
    json_decref(document);
    return NULL;
}

bool document_write(const char *path, const json_t *document, size_t flags, Error *error)
{
    Outfile file;
    if (!outfile_open(&file, path, error))
        return false;
    json_dumpf(document, file.stream, flags);
    fputc('\n', file.stream);
    return outfile_commit(&file, error);
}

json_t *figure_json(double value)
{
    if (!isfinite(value))
        return json_null();
    bool whole = value == round(value) && fabs(value) < 0x1p53;
    return whole ? json_integer((json_int_t)value) : json_real(value);
}

void document_set(json_t *object, const char *key, double value)
{
    json_object_set_new(object, key, figure_json(value));
}

void document_add_counts(json_t *document, const char *key, json_t *counts)
{
    if (counts && !field(document, key))
        json_object_set_new(document, key, json_object());
    json_t *sums = field(document, key);
    JSON_EACH_KEY(name, counts)
        json_object_set_new(sums, name,
                            json_count(add_saturating(
                                (uint64_t)json_integer_value(json_object_get(sums, name)),
                                (uint64_t)json_integer_value(json_object_get(counts, name)))));
}

void document_conclude(json_t *document, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *sentence = json_vsprintf(format, arguments);
    va_end(arguments);
    const char *before = field_text(document, "conclusion");
    json_object_set_new(
        document, "conclusion",
        json_sprintf("%s%s%s", before, *before ? " " : "", field_text(sentence, "")));
    json_decref(sentence);
}

void document_note(json_t *document, const char *format, ...)
{
    if (!json_is_array(field(document, "notes")))
        json_object_set_new(document, "notes", json_array());
    va_list arguments;
    va_start(arguments, format);
    json_array_append_new(field(document, "notes"), json_vsprintf(format, arguments));
    va_end(arguments);
}

void document_advise(json_t *document, const char *format, ...)
{
    if (!json_is_array(field(document, "advice")))
        json_object_set_new(document, "advice", json_array());
    va_list arguments;
    va_start(arguments, format);
    json_t *sentence = json_vsprintf(format, arguments);
    va_end(arguments);
    bool is_new = true;
    JSON_EACH(earlier, field(document, "advice"))
        is_new &= !json_equal(earlier, sentence);
    if (is_new)
        json_array_append(field(document, "advice"), sentence);
    json_decref(sentence);
}

typedef struct Ranked {
    json_t *item;
    double figure;
    size_t place;
} Ranked;

static int by_falling(const void *a, const void *b)
{
    const Ranked *first = a;
    const Ranked *second = b;
    if (first->figure != second->figure)
        return first->figure < second->figure ? 1 : -1;
    return first->place < second->place ? -1 : 1;
}

void document_sort(json_t *list, const char *key)
{
    size_t count = json_array_size(list);
    Ranked *ranked = memory_alloc(count, sizeof *ranked);
    JSON_EACH(item, list)
        ranked[item_index] = (Ranked){json_incref(field(item, "")),
                                      fmax(field_number(item, key), -INFINITY), item_index};
    qsort(ranked, count, sizeof *ranked, by_falling);
    for (size_t i = 0; i < count; i++)
        json_array_set_new(list, i, ranked[i].item);
    free(ranked);
}

json_t *field(const json_t *root, const char *path)
{
    json_t *value = (json_t *)root;
    while (value && *path) {
        size_t length = strcspn(path, ".");
        if (!json_is_array(value))
            value = json_object_getn(value, path, length);
        else if (strspn(path, "0123456789") == length)
            value = json_array_get(value, strtoul(path, NULL, 10));
        else
            value = NULL;
        path += length + (path[length] == '.');
    }
    return value;
}

double field_number(const json_t *root, const char *path)
{
    const json_t *value = field(root, path);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

const char *field_text(const json_t *root, const char *path)
{
    const char *text = json_string_value(field(root, path));
    return text ? text : "";
}

bool field_is(const json_t *root, const char *path, const char *text)
{
    return strcmp(field_text(root, path), text) == 0;
}

json_t *json_safe(const char *text)
{
    return json_string(text_safe(text).text);
}

void document_start_valid(json_t *document)
{
    if (!field(document, "valid"))
        json_object_update_new(document,
                               json_pack("{s:b, s:[]}", "valid", true, "invalid_because"));
}

void document_doubt(json_t *document, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    document_start_valid(document);
    json_object_set_new(document, "valid", json_false());
    json_array_append_new(field(document, "invalid_because"), json_vsprintf(format, arguments));
    va_end(arguments);
}
