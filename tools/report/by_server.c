#include "tools/report/by_server.h"

#include <math.h>

#include "base/console/wrap.h"
#include "tools/report/pages/page.h"

typedef struct Measure {
    const char *heading;
    const char *meaning;
    const char *value;
    const char *intervals[2]; /* what is shown takes in both; the second may be NULL */
    const char *is_bound;     /* may be NULL */
    Format format;
    const char *unit;
    Showing showing;
} Measure;

static const Measure measures[] = {
    {"Run time",
     "for the work",
     "elapsed_s",
     {"elapsed_interval_s", "elapsed_range_s"},
     NULL,
     FORMAT_SECONDS,
     ""},
    {"Headroom",
     "copies of the load",
     "headroom.copies",
     {"headroom.interval"},
     "headroom.lower_bound",
     FORMAT_NUMBER,
     "×"},
    {"Tail latency", "99th percentile", "p99_us", {"p99_interval_us"}, NULL, FORMAT_US, ""},
    {"Capacity",
     "calls a second",
     "ops_per_s",
     {"ops_per_s_interval"},
     "lower_bound",
     FORMAT_NUMBER,
     "",
     SHOW_IF_WIDE},
};

typedef struct MeasureText {
    char value[48];
    char interval[80];
} MeasureText;

/* "4.4 to 6.3 ms", with the unit only once where both ends have the same. */
static void print_interval(MeasureText *text, Figure low, Figure high)
{
    char *unit = strchr(low.text, ' ');
    const char *other = strchr(high.text, ' ');
    if (unit && other && strcmp(unit, other) == 0)
        *unit = '\0';
    snprintf(text->interval, sizeof text->interval, "%s to %s", low.text, high.text);
}

static MeasureText measure_text(const json_t *server, const Measure *measure)
{
    MeasureText text = {"-", ""};
    double value = field_number(server, measure->value);
    bool is_bound = measure->is_bound && json_is_true(field(server, measure->is_bound));
    double low = NAN;
    double high = NAN;
    for (size_t i = 0; i < COUNT_OF(measure->intervals) && measure->intervals[i]; i++) {
        low = fmin(low, field_number(field(server, measure->intervals[i]), "0"));
        high = fmax(high, field_number(field(server, measure->intervals[i]), "1"));
    }
    if (!isfinite(value))
        return text;
    snprintf(text.value, sizeof text.value, "%s%s", format_figure(value, measure->format).text,
             measure->unit);
    if (is_bound)
        snprintf(text.interval, sizeof text.interval, "or more");
    else if (high > low)
        print_interval(&text, format_figure(low, measure->format),
                       format_figure(high, measure->format));
    else if (high == low && *measure->unit)
        snprintf(text.interval, sizeof text.interval, "%s are too many",
                 format_figure(high + 1, measure->format).text);
    return text;
}

static size_t count_with(const json_t *servers, const Measure *measure)
{
    size_t count = 0;
    JSON_EACH(server, servers)
        count += isfinite(field_number(server, measure->value)) != 0;
    return count;
}

void by_server_text(FILE *out, const json_t *servers)
{
    JSON_EACH(server, servers) {
        wrap_line(out, 2, "%s: %s", page_server_name(server), field_text(server, "target"));
        for (const Measure *measure = measures; measure < measures + COUNT_OF(measures);
             measure++) {
            const MeasureText text = measure_text(server, measure);
            if (isfinite(field_number(server, measure->value)))
                fprintf(out, "  %-14s%-20s%10s%s%s\n", measure->heading, measure->meaning,
                        text.value, *text.interval ? "  " : "", text.interval);
        }
    }
}

void by_server_html(FILE *out, const json_t *servers)
{
    const Measure *shown[COUNT_OF(measures)];
    size_t count = 0;
    size_t cells = 0;
    for (const Measure *measure = measures; measure < measures + COUNT_OF(measures); measure++) {
        cells += count_with(servers, measure);
        if (count_with(servers, measure) > 0)
            shown[count++] = measure;
    }
    /* A phone can do without a column only where the others are filled. */
    bool is_full = cells == COUNT_OF(measures) * json_array_size(servers);
    if (count == 0)
        return;
    const char *classes[COUNT_OF(measures)];
    html(out, "<table class='servers'>\n<thead><tr><th class='text'>Server</th>");
    for (size_t i = 0; i < count; i++) {
        classes[i] = shown[i]->showing == SHOW_IF_WIDE && is_full ? "minor" : "";
        html(out, "<th class='%s'>%s<small>%s</small></th>", classes[i], shown[i]->heading,
             shown[i]->meaning);
    }
    html(out, "</tr></thead>\n<tbody>\n");
    JSON_EACH(server, servers) {
        html(out, "<tr><td class='text'>%s<small class='minor'>%s</small><small>%s</small></td>",
             page_server_name(server), field_text(server, "target"), field_text(server, "load"));
        for (size_t i = 0; i < count; i++) {
            const MeasureText text = measure_text(server, shown[i]);
            html(out, "<td class='%s'>%s<small>%s</small></td>", classes[i], text.value,
                 text.interval);
        }
        html(out, "</tr>\n");
    }
    html(out, "</tbody></table>\n");
}
