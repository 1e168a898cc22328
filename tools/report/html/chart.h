/* Charts as inline SVG. Everything is placed in percent of the plot and nothing is scaled, so a
 * chart fits any width and its text stays readable. */
#pragma once

#include <stdio.h>

#include "base/memory.h"
#include "tools/report/html/axis.h"

typedef enum Ink {
    INK_BLUE,
    INK_VERMILION,
    INK_GREEN,
    INK_PURPLE,
    INK_ORANGE,
    INK_SKY,
    INK_BLACK,
    INK_GREY,
    INK_COUNT,
} Ink;

typedef enum Drawing { DRAW_LINE = 1, DRAW_MARKS = 2, DRAW_BARS = 4, DRAW_THIN = 8 } Drawing;

typedef struct Point {
    double x;
    double y;
    double low; /* a range of x to draw through it, unless the two are equal */
    double high;
    bool follows_gap; /* no line leads to it */
} Point;

typedef struct Series {
    const char *name; /* NULL keeps it out of the legend */
    Ink ink;
    unsigned drawing;
    ARRAY(Point) points;
    bool in_gap;
} Series;

/* A line across the plot, on a band if `high` is above `low`. */
typedef struct Guide {
    const char *label; /* NULL: there is none */
    double at;
    double low;
    double high;
} Guide;

/* Its texts must last until it is drawn. */
typedef struct Chart {
    const char *title;
    Axis x;
    Axis y;
    Guide x_guide;
    Guide y_guide;
    ARRAY(const char *) rows; /* if there are any, a point's y is the index of its row */
    ARRAY(Series) series;
} Chart;

/* Starts a series. The points that follow belong to it. */
void chart_series(Chart *chart, const char *name, Ink ink, unsigned drawing);
/* A point that an axis does not accept leaves a gap. */
void chart_point(Chart *chart, double x, double y);
void chart_range(Chart *chart, Point point);
/* Draws it, unless it has no points, and frees it. */
void chart_draw(FILE *out, Chart *chart);
