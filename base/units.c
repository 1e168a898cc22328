#include "base/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

typedef struct Unit {
    const char *name;
    double factor;
} Unit;

static const Unit time_units[] = {{"ns", 1},     {"us", 1e3},   {"µs", 1e3},
                                  {"ms", 1e6},   {"s", 1e9},    {"m", 60e9},
                                  {"min", 60e9}, {"h", 3600e9}, {"d", 86400e9}};
static const Unit size_units[] = {{"", 1},       {"B", 1},        {"k", 0x1p10}, {"KiB", 0x1p10},
                                  {"M", 0x1p20}, {"MiB", 0x1p20}, {"G", 0x1p30}, {"GiB", 0x1p30},
                                  {"T", 0x1p40}, {"TiB", 0x1p40}, {"kB", 1e3},   {"MB", 1e6},
                                  {"GB", 1e9},   {"TB", 1e12}};

/* Returns what follows the number, or NULL. */
static const char *read_number(const char *text, double *number)
{
    if ((!isdigit((unsigned char)text[0]) && text[0] != '.') || strncasecmp(text, "0x", 2) == 0)
        return NULL;
    char *end;
    *number = strtod(text, &end);
    return end != text && isfinite(*number) ? end + strspn(end, " ") : NULL;
}

static bool parse_with_unit(const char *text, const Unit *units, size_t count, double *value)
{
    const char *suffix = read_number(text, value);
    for (size_t i = 0; suffix && i < count; i++) {
        if (strcasecmp(suffix, units[i].name) == 0) {
            *value = round(*value * units[i].factor);
            return *value < (double)NEVER;
        }
    }
    return false;
}

bool units_parse_time(const char *text, Nanos *time)
{
    double value = 0;
    if (strcmp(text, "0") != 0 && !parse_with_unit(text, time_units, COUNT_OF(time_units), &value))
        return false;
    *time = (Nanos)value;
    return true;
}

bool units_parse_size(const char *text, uint64_t *size)
{
    double value;
    if (!parse_with_unit(text, size_units, COUNT_OF(size_units), &value))
        return false;
    *size = (uint64_t)value;
    return true;
}

bool units_parse_count(const char *text, uint64_t *count)
{
    char *end;
    errno = 0;
    *count = strtoull(text, &end, 10);
    return isdigit((unsigned char)text[0]) && *end == '\0' && errno == 0;
}

bool units_parse_number(const char *text, double *number)
{
    const char *rest = read_number(text, number);
    return rest && *rest == '\0';
}

bool units_parse_amount(const char *text, double *amount)
{
    static const Unit multiples[] = {{"", 1}, {"k", 1e3}, {"M", 1e6}, {"G", 1e9}};
    const char *suffix = read_number(text, amount);
    for (size_t i = 0; suffix && i < COUNT_OF(multiples); i++) {
        if (strcasecmp(suffix, multiples[i].name) == 0) {
            *amount *= multiples[i].factor;
            return isfinite(*amount);
        }
    }
    return false;
}

bool units_parse_whole_amount(const char *text, uint64_t *count)
{
    double amount;
    if (units_parse_count(text, count))
        return true;
    if (!units_parse_amount(text, &amount) || !isalpha((unsigned char)text[strlen(text) - 1]) ||
        amount > 0x1p53 || fabs(amount - round(amount)) > 1e-6)
        return false;
    *count = (uint64_t)round(amount);
    return true;
}

bool units_parse_factor(const char *text, double *factor)
{
    const char *rest = read_number(text, factor);
    return rest && (*rest == '\0' || strcasecmp(rest, "x") == 0 || strcmp(rest, "×") == 0);
}

bool units_parse_percentile(const char *text, double *share)
{
    if (strcasecmp(text, "median") == 0)
        text = "p50";
    if (tolower((unsigned char)*text) != 'p')
        return units_parse_share(text, share);
    if (!units_parse_number(text + 1, share))
        return false;
    /* p999 is the 99.9th. */
    while (*share > 100 && strncmp(text + 1, "99", 2) == 0)
        *share /= 10;
    *share /= 100;
    return *share <= 1;
}

bool units_parse_share(const char *text, double *share)
{
    const char *rest = read_number(text, share);
    if (!rest || (*rest && strcmp(rest, "%") != 0))
        return false;
    if (*rest || *share > 1)
        *share /= 100;
    return *share <= 1;
}

static Figure three_digits(double value, const char *unit)
{
    Figure figure;
    int decimals = fabs(value) >= 99.95 ? 0 : fabs(value) >= 9.995 ? 1 : 2;
    snprintf(figure.text, sizeof figure.text, "%.*f %s", decimals, value, unit);
    return figure;
}

Figure units_time(Nanos time)
{
    double size = fabs((double)time);
    if (time == 0)
        return (Figure){"0"};
    if (size < 999.5e3)
        return three_digits((double)time / 1e3, "us");
    if (size < 999.5e6)
        return three_digits((double)time / 1e6, "ms");
    if (size < 600e9)
        return three_digits((double)time / 1e9, "s");
    if (size < 7200e9)
        return three_digits((double)time / 60e9, "min");
    return three_digits((double)time / 3600e9, "h");
}

Figure units_size(uint64_t size)
{
    static const char *const names[] = {"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    if (size < KIB) {
        Figure figure;
        snprintf(figure.text, sizeof figure.text, "%" PRIu64 " B", size);
        return figure;
    }
    double value = (double)size / 1024;
    size_t unit = 0;
    for (; value >= 1023.5 && unit + 1 < COUNT_OF(names); unit++)
        value /= 1024;
    return three_digits(value, names[unit]);
}

Figure units_count(uint64_t count)
{
    char digits[24];
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    Figure figure = {{0}};
    char *out = figure.text;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *out++ = ',';
        *out++ = digits[i];
    }
    return figure;
}
