#include <math.h>

#include "tools/report/pages/page.h"

static const char *const level_paths[] = {"levels.0", "levels.1", "levels.2", "levels.3",
                                          "levels.4", "levels.5", "levels.6", "levels.7"};

static const Column cell_columns[] = {
    {"Peak op/s", "peak_ops_per_s", FORMAT_NUMBER},
    {"From", "interval.0", FORMAT_NUMBER, SHOW_IF_WIDE, "low_ops_per_s"},
    {"To", "interval.1", FORMAT_NUMBER, SHOW_IF_WIDE, "high_ops_per_s"},
    {"Trials", "trials", FORMAT_NUMBER, SHOW_IF_WIDE},
    {"Status", "status", FORMAT_WORD},
    {0},
};

static const char *level_of(const json_t *cell, const json_t *factor)
{
    return field_text(json_object_get(field(cell, "factors"), field_text(factor, "name")), "");
}

static size_t factor_count(const json_t *factors)
{
    return MIN(json_array_size(factors), COUNT_OF(level_paths));
}

static ReportTable cell_table(const json_t *document)
{
    const json_t *factors = field(document, "factors");
    const json_t *cells = field(document, "cells");
    ReportTable table = report_table_new(&(Column){0});
    for (size_t i = 0; i < factor_count(factors); i++) {
        const char *name = field_text(json_array_get(factors, i), "name");
        report_table_add_columns(&table,
                                 (Column[]){{name, level_paths[i], FORMAT_TEXT, .key = name}, {0}});
    }
    report_table_add_columns(&table, cell_columns);
    JSON_EACH(cell, cells) {
        json_t *row = report_table_add_row(&table, cell);
        json_t *levels = json_array();
        for (size_t i = 0; i < factor_count(factors); i++)
            json_array_append_new(levels, json_string(level_of(cell, json_array_get(factors, i))));
        json_object_set_new(row, "levels", levels);
        document_set(row, "trials", (double)json_array_size(field(cell, "trials")));
    }
    return table;
}

/* One hue from light to dark, which reads the same to every eye, and in grey. */
static void put_heat_cell(FILE *out, const json_t *cell, double highest)
{
    double rate = field_number(cell, "peak_ops_per_s");
    if (!(rate > 0)) {
        html(out, "<td>-</td>");
        return;
    }
    double heat = rate / highest;
    bool predicted = field_is(cell, "status", "predicted");
    html(out, "<td class='%s' style='background:rgb(%d,%d,%d);color:%s'>%s%s</td>",
         predicted ? "predicted" : "", (int)(227 - 227 * heat), (int)(241 - 161 * heat),
         (int)(250 - 125 * heat), heat > 0.7 ? "#fff" : "#000",
         predicted                                 ? "≈ "
         : field_is(cell, "status", "lower_bound") ? "≥ "
                                                   : "",
         format_figure(rate, FORMAT_NUMBER).text);
}

static void put_heat_heading(FILE *out, const json_t *factors, size_t down)
{
    const json_t *across = json_array_get(factors, down);
    const json_t *values = field(across, "values");
    html(out, "<thead><tr>");
    for (size_t i = 0; i < down; i++)
        html(out, "<th rowspan='2'>%s</th>", field_text(json_array_get(factors, i), "name"));
    html(out, "<th colspan='%d'>%s</th></tr>\n<tr>", (int)json_array_size(values),
         field_text(across, "name"));
    JSON_EACH(value, values)
        html(out, "<th>%s</th>", field_text(value, ""));
    html(out, "</tr></thead>\n");
}

/* The last factor runs across, and all the others down. */
static void put_heat_map(FILE *out, const json_t *factors, const json_t *cells, double highest)
{
    size_t down = MAX(factor_count(factors), 1) - 1;
    size_t width = MAX(json_array_size(field(json_array_get(factors, down), "values")), 1);
    html(out, "<h3>Peak rate (op/s)</h3>\n<div class='scroll'><table class='heat'>\n");
    put_heat_heading(out, factors, down);
    JSON_EACH(cell, cells) {
        if (cell_index % width == 0) {
            html(out, "\n<tr>");
            for (size_t i = 0; i < down; i++)
                html(out, "<th>%s</th>", level_of(cell, json_array_get(factors, i)));
        }
        put_heat_cell(out, cell, highest);
    }
    html(out,
         "</table></div>\n<p class='aside'>0<span class='ramp'></span>%s op/s. A value with ≈ is "
         "predicted, not measured; one with ≥ is a lower bound.</p>\n",
         format_figure(highest, FORMAT_NUMBER).text);
}

static void surface_body(FILE *out, const json_t *document)
{
    const json_t *cells = field(document, "cells");
    double highest = 0;
    double trials = 0;
    double searched = 0;
    JSON_EACH(cell, cells) {
        highest = fmax(highest, field_number(cell, "peak_ops_per_s"));
        trials += (double)json_array_size(field(cell, "trials"));
        searched += json_array_size(field(cell, "trials")) > 0;
    }
    const Tile tiles[] = {
        {"Combinations", (double)json_array_size(cells), FORMAT_NUMBER},
        {"Measured", searched, FORMAT_NUMBER},
        {"Trials", trials, FORMAT_NUMBER, field_text(document, "search")},
        {"Threshold", field_number(document, "threshold_ms"), FORMAT_MS},
        {"Confidence", field_number(document, "confidence"), FORMAT_SHARE},
    };
    html_tiles(out, tiles, COUNT_OF(tiles));
    put_heat_map(out, field(document, "factors"), cells, highest);
    report_table_html(out, "Combinations", cell_table(document));
}

const Page surface_page = {"surface", "cells",      "Peak rate by factor",
                           NULL,      surface_body, cell_table};
