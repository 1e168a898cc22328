/* JSON documents on disk, and reading them without trusting their shape. */
#pragma once

#include <jansson.h>

#include "base/common.h"
#include "base/error.h"

enum { JSON_FORMAT_VERSION = 1 };

/* "-" is standard input. NULL unless it is a document of ours, in a format that we can read. */
json_t *document_read(const char *path, Error *error);
bool document_write(const char *path, const json_t *document, size_t flags, Error *error);

/* null for a value that is not finite. */
json_t *figure_json(double value);
void document_set(json_t *object, const char *key, double value);
/* Adds each number of `counts`, which may be NULL, to that of the object under `key`. */
void document_add_counts(json_t *document, const char *key, json_t *counts);
/* Puts the objects with the highest figure under `key` first, and keeps the order of equals. */
void document_sort(json_t *list, const char *key);
/* Each adds a sentence: to `conclusion`, to the list `notes`, and unless it is there to the list
 * `advice`, which is about options. */
void document_conclude(json_t *document, const char *format, ...) PRINTF_LIKE(2);
void document_note(json_t *document, const char *format, ...) PRINTF_LIKE(2);
void document_advise(json_t *document, const char *format, ...) PRINTF_LIKE(2);
/* Sets `valid`, unless it is there. Each doubt then clears it, and adds to `invalid_because`. */
void document_start_valid(json_t *document);
void document_doubt(json_t *document, const char *format, ...) PRINTF_LIKE(2);

/* `path` is keys and array positions joined by dots, as in "latency_us.p99" or "interval.0"; an
 * empty one is `root` itself. What is absent or of another type reads as NULL, NAN or "". */
json_t *field(const json_t *root, const char *path);
double field_number(const json_t *root, const char *path);
const char *field_text(const json_t *root, const char *path);
bool field_is(const json_t *root, const char *path, const char *text);

/* Loops that declare their variables; `item_index` counts from 0. What is not an array, or not an
 * object, is empty. */
#define JSON_EACH(item, array)                                                           \
    for (size_t item##_index = 0; item##_index < json_array_size(array); item##_index++) \
        for (const json_t *item = json_array_get(array, item##_index); item; item = NULL)
#define JSON_EACH_KEY(key, object)                                              \
    for (const char *key = json_object_iter_key(json_object_iter(object)); key; \
         key = json_object_iter_key(json_object_iter_next(object, json_object_key_to_iter(key))))

static inline json_t *json_count(uint64_t count)
{
    return json_integer((json_int_t)MIN(count, INT64_MAX));
}

/* Any bytes as a string that is safe to show. */
json_t *json_safe(const char *text);
