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
typedef struct ReportTable {
    json_t *rows; /* an array, which the table owns */
    Column columns[COLUMN_LIMIT];
    size_t column_count;
} ReportTable;

/* With no rows yet. */
ReportTable report_table_new(const Column *columns);
void report_table_add_columns(ReportTable *table, const Column *columns);
/* Adds and returns a row that starts as a copy of `object`'s keys. */
json_t *report_table_add_row(ReportTable *table, const json_t *object);
/* A row for each item of a list; or for each value of an object, with its key as `op`. */
ReportTable report_table_of(const Column *columns, json_t *rows);
/* A row for each NFS operation of a result, and then for each of NFSACL and NLM. */
ReportTable report_table_of_operations(const Column *columns, const json_t *document);
/* Keeps the `most` rows with the highest figures, in that order. */
ReportTable report_table_top(ReportTable table, const char *key, size_t most);
void report_table_free(ReportTable table);

/* Each of these also frees the table. */
void report_table_text(FILE *out, ReportTable table);
/* After an empty line, and with how many of `all` rows it lacks. */
void report_table_text_of(FILE *out, ReportTable table, double all);
/* With a link that holds it as CSV; nothing if it has no rows. The heading may be NULL. */
void report_table_html(FILE *out, const char *heading, ReportTable table);
void report_table_csv(FILE *out, ReportTable table);
