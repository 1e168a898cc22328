/* A table, described once and shown in a terminal, on a page or as CSV. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "tools/report/format.h"

enum { COLUMN_LIMIT = 24 };

/* A phone gets only the columns that are always shown, and one that leads the table. */
typedef enum Showing { SHOW_ALWAYS, SHOW_IF_WIDE, SHOW_IF_VARIED, SHOW_IF_NOT_ZERO } Showing;

typedef struct Column {
    const char *heading; /* NULL: only in CSV */
    const char *path;    /* of its value in a row; NULL ends a list */
    Format format;
    Showing showing;
    const char *key; /* its heading in CSV; NULL makes one of the path, and "" leaves it out */
} Column;

/* A column in which no row has a value is left out, except in CSV. */
typedef struct Sheet {
    json_t *rows; /* an array, which the sheet owns */
    Column columns[COLUMN_LIMIT];
    size_t column_count;
} Sheet;

/* With no rows yet. */
Sheet sheet_new(const Column *columns);
void sheet_add_columns(Sheet *sheet, const Column *columns);
/* Adds and returns a row that starts as a copy of `object`'s keys. */
json_t *sheet_add_row(Sheet *sheet, const json_t *object);
/* A row for each item of a list; or for each value of an object, with its key as `op`. */
Sheet sheet_of(const Column *columns, json_t *rows);
/* A row for each NFS operation of a result, and then for each of NFSACL and NLM. */
Sheet sheet_of_operations(const Column *columns, const json_t *document);
void sheet_free(Sheet sheet);

/* Each of these also frees the sheet. */
void sheet_text(FILE *out, Sheet sheet);
/* With a link that holds it as CSV; nothing if it has no rows. The heading may be NULL. */
void sheet_html(FILE *out, const char *heading, Sheet sheet);
void sheet_csv(FILE *out, Sheet sheet);
