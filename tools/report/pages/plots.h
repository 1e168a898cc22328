/* The charts of calls and their times, which runs and traces have in common. */
#pragma once

#include <jansson.h>

#include "tools/report/html/chart.h"

/* Each of these is a section of a page. */
void plots_timeline(FILE *out, const json_t *document);
void plots_distribution(FILE *out, const json_t *document);

/* Each plot adds points to the chart's latest series. `times` is a key such as "latency_us". */
Chart plots_percentile_chart(void);
void plot_percentiles(Chart *chart, const json_t *document, const char *times);
/* A row for each operation, which series share. `path` is that of the figure within `by_op`. */
void plot_operations(Chart *chart, const json_t *document, const char *path);
Chart plots_operation_chart(void);
/* From a search's trials, leaving out those that were held back. */
Chart plots_curve_chart(void);
void plot_curve(Chart *chart, const json_t *trials);
/* A point for each item, from two of its keys. */
void plot_items(Chart *chart, const json_t *items, const char *x, const char *y);
