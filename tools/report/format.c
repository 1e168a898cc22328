#include "tools/report/format.h"

#include <math.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/text.h"

#define LARGEST 1e18 /* fits the integer types */

static Figure print_figure(const char *sign, const char *digits, const char *unit)
{
    Figure figure;
    snprintf(figure.text, sizeof figure.text, "%.1s%.26s%.4s", sign, digits, unit);
    return figure;
}

/* Whole from 100 up, and three digits below. */
static Figure magnitude(double value)
{
    if (value >= 99.95 && value < LARGEST)
        return units_count((uint64_t)llround(value));
    Figure figure;
    snprintf(figure.text, sizeof figure.text, "%.3g", value);
    return figure;
}

static Figure percentage(double share, const char *plus)
{
    double percent = fabs(share) * 100;
    if (percent > 1e5) /* an interval from a few trials can reach anywhere */
        return print_figure(share < 0 ? "<" : ">", share < 0 ? "-100,000" : "100,000", "%");
    percent = percent >= 1 ? round(percent * 10) / 10 : round(percent * 100) / 100;
    const char *sign = percent == 0 ? "" : share < 0 ? "-" : plus;
    return print_figure(sign, magnitude(percent).text, "%");
}

static double nanoseconds_in(Format format)
{
    return (double)(format == FORMAT_US ? MICROSECOND : format == FORMAT_MS ? MILLISECOND : SECOND);
}

static bool is_time(Format format)
{
    return format == FORMAT_US || format == FORMAT_MS || format == FORMAT_SECONDS;
}

Figure format_figure(double value, Format format)
{
    if (!isfinite(value))
        return (Figure){"-"};
    if (is_time(format) && fabs(value) * nanoseconds_in(format) < LARGEST)
        return units_time(llround(value * nanoseconds_in(format)));
    if (format == FORMAT_BYTES && value >= 0 && value < LARGEST)
        return units_size((uint64_t)value);
    if (format == FORMAT_SHARE || format == FORMAT_CHANGE)
        return percentage(value, format == FORMAT_CHANGE ? "+" : "");
    return print_figure(value < 0 ? "-" : "", magnitude(fabs(value)).text, "");
}

Figure format_tick(double value, Format format)
{
    static const char *const times[] = {" ns", " us", " ms", " s"};
    static const char *const counts[] = {"", "k", "M", "G"};
    if (value <= 0 || format == FORMAT_SHARE || format == FORMAT_CHANGE)
        return format_figure(value, format);
    static const char *const sizes[] = {" B", " kB", " MB", " GB", " TB"};
    const char *const *units = format == FORMAT_BYTES ? sizes : is_time(format) ? times : counts;
    size_t unit = 0;
    value *= is_time(format) ? nanoseconds_in(format) : 1;
    for (; value >= 999.5 && unit + 1 < (units == sizes ? COUNT_OF(sizes) : COUNT_OF(times));
         unit++)
        value /= 1000;
    return print_figure("", magnitude(value).text, units[unit]);
}

Figure format_statistic(double percentile)
{
    Figure figure = {"mean"};
    if (percentile > 0)
        snprintf(figure.text, sizeof figure.text, "p%g", percentile);
    return figure;
}

const char *format_word(const char *identifier)
{
    static const char *const words[][2] = {
        {"generator", "held back by nfsplay"}, {"trace", "held back by the trace"},
        {"invalid", "wrong answers"},          {"space", "not run: out of space"},
        {"lower_bound", "lower bound"},        {"none_sustained", "no load sustained"},
    };
    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (strcmp(identifier, words[i][0]) == 0)
            return words[i][1];
    return identifier;
}

char *format_safe(const char *text)
{
    size_t size = 4 * strlen(text) + 4;
    char *safe = memory_alloc(size, 1);
    text_escape_into(safe, size, bytes_of(text));
    char *to = safe;
    for (const char *from = safe; *from; from++) {
        from += from[0] == '\\' && from[1] == '\\';
        *to++ = *from;
    }
    *to = '\0';
    return safe;
}
