#include "tools/report/html/chart.h"

#include "tools/report/html/html.h"

enum { PLOT_HEIGHT = 230, ROW_HEIGHT = 24, ROW_LABEL_LENGTH = 15, DENSE_TICKS = 5 };

void chart_series(Chart *chart, const char *name, Ink ink, unsigned drawing)
{
    ARRAY_PUSH(&chart->series, (Series){name, ink % INK_COUNT, drawing});
}

void chart_range(Chart *chart, Point point)
{
    Series *series = &chart->series.items[chart->series.count - 1];
    point.follows_gap = series->in_gap || series->points.count == 0;
    series->in_gap = !axis_accepts(&chart->x, point.x) || !axis_accepts(&chart->y, point.y);
    if (series->in_gap)
        return;
    ARRAY_PUSH(&series->points, point);
    axis_include(&chart->x, point.x);
    axis_include(&chart->y, point.y);
}

void chart_point(Chart *chart, double x, double y)
{
    chart_range(chart, (Point){x, y});
}

static double place_y(const Chart *chart, double y)
{
    if (chart->rows.count > 0)
        return 100 * (y + 0.5) / (double)chart->rows.count;
    return 100 - axis_place(&chart->y, y);
}

static void draw_rule(FILE *out, const char *class, Point from, Point to)
{
    html(out, "<line class='%s' x1='%.2f%%' y1='%.2f%%' x2='%.2f%%' y2='%.2f%%'/>", class, from.x,
         from.y, to.x, to.y);
}

static void draw_side_label(FILE *out, double y, const char *text)
{
    size_t length = strlen(text);
    char label[ROW_LABEL_LENGTH + 1];
    bool cut = length > ROW_LABEL_LENGTH;
    for (length = cut ? ROW_LABEL_LENGTH - 1 : length; (text[length] & 0xc0) == 0x80 && length > 0;)
        length--; /* back to the start of a character */
    snprintf(label, sizeof label, "%.*s", (int)length, text);
    html(out, "<text x='-8' y='%.2f%%' dy='4' text-anchor='end'>%s%s</text>\n", y, label,
         cut ? "…" : "");
}

static void draw_axes(FILE *out, const Chart *chart)
{
    for (size_t i = 0; i < chart->x.tick_count; i++) {
        double tick = chart->x.ticks[i];
        double x = axis_place(&chart->x, tick);
        draw_rule(out, tick == 0 ? "base" : "grid", (Point){x, 0}, (Point){x, 100});
        bool dense = chart->x.tick_count > DENSE_TICKS && i % 2 == 1;
        html(out, "<text class='%s' x='%.2f%%' y='100%%' dy='17' text-anchor='middle'>%s</text>\n",
             dense ? "dense" : "", x, axis_label(&chart->x, tick).text);
    }
    size_t count = chart->rows.count > 0 ? chart->rows.count : chart->y.tick_count;
    for (size_t i = 0; i < count; i++) {
        double y = place_y(chart, chart->rows.count > 0 ? (double)i : chart->y.ticks[i]);
        draw_rule(out, "grid", (Point){0, y}, (Point){100, y});
        if (chart->rows.count > 0)
            draw_side_label(out, y, chart->rows.items[i]);
        else
            draw_side_label(out, y, axis_label(&chart->y, chart->y.ticks[i]).text);
    }
    draw_rule(out, "base", (Point){0, 100}, (Point){100, 100});
}

static void draw_guide(FILE *out, const Axis *axis, Guide guide, bool upright)
{
    if (!guide.label || !axis_accepts(axis, guide.at))
        return;
    double at = axis_place(axis, guide.at);
    double low = guide.high > guide.low ? axis_place(axis, guide.low) : at;
    double high = guide.high > guide.low ? axis_place(axis, guide.high) : at;
    if (upright) {
        html(out, "<rect class='band' x='%.2f%%' width='%.2f%%' height='100%%'/>", low, high - low);
        draw_rule(out, "guide", (Point){at, 0}, (Point){at, 100});
        /* Above the plot, where no other label lies, and towards the side that has more room. */
        html(out, "<text class='label' x='%.2f%%' dy='-4' text-anchor='%s'>", at,
             at > 50 ? "end" : "start");
    } else {
        html(out, "<rect class='band' y='%.2f%%' height='%.2f%%' width='100%%'/>", 100 - high,
             high - low);
        draw_rule(out, "guide", (Point){0, 100 - at}, (Point){100, 100 - at});
        html(out, "<text class='label' y='%.2f%%' dx='6' dy='%d'>",
             high > 90 ? 100 - low : 100 - high, high > 90 ? 14 : -5);
    }
    html(out, "%s</text>\n", guide.label);
}

static const char *mark_shape(Ink ink)
{
    static const char *const shapes[] = {"M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
                                         "M0-6.5 6.2 4.5H-6.2z", "M-4.5-4.5h9v9h-9z",
                                         "M0-6 6 0 0 6-6 0z", "M0 6.5 6.2-4.5H-6.2z"};
    return shapes[ink % COUNT_OF(shapes)];
}

static void draw_point(FILE *out, const Chart *chart, const Series *series, const Point *point)
{
    double x = axis_place(&chart->x, point->x);
    double y = place_y(chart, point->y);
    Figure value = format_figure(point->x, chart->x.format);
    if (point->high > point->low)
        draw_rule(out, "range", (Point){axis_place(&chart->x, point->low), y},
                  (Point){axis_place(&chart->x, point->high), y});
    if (series->drawing & DRAW_BARS)
        html(out,
             "<svg y='%.2f%%'><rect class='mark' y='-8' height='16' width='%.2f%%'/>"
             "<text class='label' x='%.2f%%' dx='5' dy='4'>%s</text></svg>\n",
             y, x, x, value.text);
    if (series->drawing & DRAW_MARKS)
        html(out,
             "<svg x='%.2f%%' y='%.2f%%'><path class='mark' "
             "d='%s'><title>%s%s%s</title></path></svg>\n",
             x, y, mark_shape(series->ink), value.text, chart->rows.count > 0 ? "" : ", ",
             chart->rows.count > 0 ? "" : format_figure(point->y, chart->y.format).text);
}

/* A line that is thin, or has marks on it, needs no dashes to be told apart. */
static void begin_ink(FILE *out, const Series *series)
{
    bool solid = !series->name || (series->drawing & DRAW_MARKS);
    html(out, "<g class='c%d%s'>", (int)series->ink,
         series->drawing & DRAW_THIN ? " thin"
         : solid                     ? " solid"
                                     : "");
}

static void draw_series(FILE *out, const Chart *chart, const Series *series)
{
    begin_ink(out, series);
    if (series->drawing & DRAW_LINE) {
        html(out, "<svg viewBox='0 0 100 100' preserveAspectRatio='none'>");
        html(out, "<path class='line' d='");
        ARRAY_EACH(point, &series->points)
            html(out, point->follows_gap ? "M%.2f %.2fh0" : "L%.2f %.2f",
                 axis_place(&chart->x, point->x), place_y(chart, point->y));
        html(out, "'/></svg>\n");
    }
    ARRAY_EACH(point, &series->points)
        draw_point(out, chart, series, point);
    html(out, "</g>\n");
}

static void draw_legend(FILE *out, const Chart *chart)
{
    html(out, "<ul class='legend'>");
    ARRAY_EACH(series, &chart->series) {
        if (!series->name || series->points.count == 0)
            continue;
        html(out, "<li><svg aria-hidden='true'>");
        begin_ink(out, series);
        if (series->drawing & DRAW_LINE)
            html(out, "<path class='line' d='M0 7h24'/>");
        if (series->drawing & DRAW_MARKS)
            html(out, "<path class='mark' transform='translate(12 7)' d='%s'/>",
                 mark_shape(series->ink));
        html(out, "</g></svg>%s</li>", series->name);
    }
    html(out, "</ul>\n");
}

static void settle(Axis *axis, Guide guide)
{
    if (guide.label) {
        axis_include(axis, guide.at);
        axis_include(axis, guide.high);
    }
    axis_settle(axis);
}

static void draw_figure(FILE *out, Chart *chart)
{
    size_t rows = MIN(chart->rows.count, 1000);
    settle(&chart->x, chart->x_guide);
    settle(&chart->y, chart->y_guide);
    html(out, "<figure><figcaption>%s</figcaption>\n", chart->title);
    draw_legend(out, chart);
    if (rows == 0)
        html(out, "<div class='axis y'>↑ %s</div>", chart->y.title);
    html(out, "<div class='plot%s'><svg height='%d' role='img' aria-label='%s'>\n",
         rows > 0 ? " rows" : "", rows > 0 ? (int)rows * ROW_HEIGHT : PLOT_HEIGHT, chart->title);
    draw_axes(out, chart);
    draw_guide(out, &chart->x, chart->x_guide, true);
    draw_guide(out, &chart->y, chart->y_guide, false);
    ARRAY_EACH(series, &chart->series)
        draw_series(out, chart, series);
    html(out, "</svg></div><div class='axis x'>%s →</div></figure>\n", chart->x.title);
}

void chart_draw(FILE *out, Chart *chart)
{
    if (chart->y.used)
        draw_figure(out, chart);
    ARRAY_EACH(series, &chart->series)
        ARRAY_FREE(&series->points);
    ARRAY_FREE(&chart->series);
    ARRAY_FREE(&chart->rows);
}
