/* The parts that a report's page is made of. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "base/error.h"
#include "tools/report/format.h"

/* The format is markup, and every %s is text, whatever it holds. Also takes %d, %.2f and %%. */
void html(FILE *out, const char *format, ...) PRINTF_LIKE(2);

/* Everything up to the inside of <body>, and after it. */
void html_begin(FILE *out, const char *title);
void html_end(FILE *out);

/* A headline figure. One that is NAN is left out. */
typedef struct Tile {
    const char *label;
    double value;
    Format format;
    const char *unit;
    const char *prefix;
} Tile;

void html_tiles(FILE *out, const Tile *tiles, size_t count);
/* Every value under `object`, by its key, as a list of facts. Nothing if there are none. */
void html_facts(FILE *out, const char *heading, const json_t *object, bool skip_zeros);

/* The style sheet of every report. */
extern const char report_style[];
