/* What differs between the reports of the different commands. */
#pragma once

#include "base/console/plural.h"
#include "tools/report/document.h"
#include "tools/report/html/html.h"
#include "tools/report/pages/plots.h"
#include "tools/report/report_table.h"

/* None of these may rely on a document having any key, or on its type. */
typedef struct Page {
    const char *kind;
    const char *core; /* the key of a list or an object without which it is not one */
    const char *title;
    /* Adds the conclusion and the notes, where the command does not. May be NULL. */
    void (*conclude)(json_t *document);
    /* What comes between the conclusion and how to repeat the run. */
    void (*body)(FILE *out, const json_t *document);
    ReportTable (*table)(const json_t *document);
    /* In place of the conclusion and the notes, which `body` then shows. May be NULL. */
    void (*opening)(FILE *out, const json_t *document);
} Page;

extern const Page replay_page, run_page, postmark_page, info_page;
extern const Page sweep_page, peak_page, headroom_page, surface_page, compare_page;

static inline Figure field_figure(const json_t *root, const char *path, Format format)
{
    return format_figure(field_number(root, path), format);
}

static inline Plural field_plural(const json_t *root, const char *path, const char *noun)
{
    return plural((uint64_t)json_integer_value(field(root, path)), noun);
}

/* Of an item of `servers` or `comparisons`. */
static inline const char *page_server_name(const json_t *server)
{
    return field_text(server, field(server, "label") ? "label" : "server");
}

void page_notes(FILE *out, const json_t *document);
/* For a chart of each trial's slowdown, with a line at the one that is allowed. */
Chart headroom_chart(const json_t *headroom);

/* What `info` prints. */
void info_text(FILE *out, const json_t *document);

/* NULL for a kind that has no report. */
const Page *page_for(const json_t *document);

/* Puts the results of each server together. */
void overview_arrange(json_t *results);
/* The opening of a report on several results, each of which has its name in the key `result`. */
void overview_body(FILE *out, const json_t *results, const char *title);
ReportTable overview_table(const json_t *results);
