#include "tools/report/requirement.h"

#include <math.h>
#include <strings.h>

#include "base/nearest.h"
#include "base/text.h"
#include "base/textfile.h"
#include "tools/report/result_json.h"

static const struct {
    const char *name;
    Subject subject;
    double percentile;
} names[] = {
    {"mean", SUBJECT_LATENCY},          {"latency", SUBJECT_LATENCY},
    {"max", SUBJECT_LATENCY, 1},        {"response", SUBJECT_RESPONSE},
    {"throughput", SUBJECT_THROUGHPUT}, {"op/s", SUBJECT_THROUGHPUT},
    {"ops_per_s", SUBJECT_THROUGHPUT},  {"ops", SUBJECT_THROUGHPUT},
    {"iops", SUBJECT_THROUGHPUT},       {"rate", SUBJECT_THROUGHPUT},
    {"MB/s", SUBJECT_DATA_RATE},        {"mb_per_s", SUBJECT_DATA_RATE},
    {"slowdown", SUBJECT_SLOWDOWN},     {"mismatches", SUBJECT_MISMATCHES},
    {"mismatched", SUBJECT_MISMATCHES}, {"skipped", SUBJECT_SKIPPED},
};

static bool parse_figure(const char *name, Requirement *requirement, Error *error)
{
    Nearest nearest = {bytes_of(name)};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        nearest_offer(&nearest, names[i].name);
        if (strcasecmp(name, names[i].name) != 0)
            continue;
        requirement->subject = names[i].subject;
        requirement->percentile = names[i].percentile;
        return true;
    }
    if (*name && strchr("pPmM", *name) && units_parse_percentile(name, &requirement->percentile) &&
        requirement->percentile > 0)
        return true;
    error_set(error, "unknown figure \"%s\"", text_safe(name).text);
    error_hint(error, "The figures are mean, max, a percentile such as p99, throughput, MB/s, "
                      "slowdown, mismatches and skipped.");
    return nearest_hint(&nearest, "", error);
}

/* A time may have "latency.", "response." or an operation in front. */
static bool parse_name(char *name, Requirement *requirement, Error *error)
{
    char *dot = strchr(name, '.');
    if (!dot || (dot[1] >= '0' && dot[1] <= '9'))
        return parse_figure(name, requirement, error);
    *dot = '\0';
    bool of_response = strcasecmp(name, "response") == 0;
    if (!of_response && strcasecmp(name, "latency") != 0 && !op_parse(name, &requirement->op))
        return error_set(error, "unknown operation \"%s\"", text_safe(name).text);
    if (!parse_figure(dot + 1, requirement, error))
        return false;
    if (requirement->subject != SUBJECT_LATENCY)
        return error_set(error, "only mean, max or a percentile may follow \"%s.\"", name);
    requirement->subject = of_response ? SUBJECT_RESPONSE : SUBJECT_LATENCY;
    return true;
}

static bool cut_suffix(char *text, const char *suffix)
{
    size_t size = strlen(text);
    if (size < strlen(suffix) || strcasecmp(text + size - strlen(suffix), suffix) != 0)
        return false;
    text[size - strlen(suffix)] = '\0';
    return true;
}

static bool parse_rate(char *text, Requirement *requirement)
{
    uint64_t bytes;
    if (cut_suffix(text, "op/s") || cut_suffix(text, "ops/s"))
        return requirement->subject == SUBJECT_THROUGHPUT &&
               units_parse_amount(textfile_trim(text), &requirement->bound);
    if (strstr(text, "b/s")) /* bits to some, and bytes to others */
        return false;
    if (!cut_suffix(text, "B/s"))
        return units_parse_amount(text, &requirement->bound);
    text[strlen(text)] = 'B';
    *strchr(text, '/') = '\0';
    if (!units_parse_size(text, &bytes))
        return false;
    requirement->subject = SUBJECT_DATA_RATE;
    requirement->bound = (double)bytes / 1e6;
    return true;
}

static bool parse_bound(char *text, Requirement *requirement, Error *error)
{
    Nanos time = 0;
    switch (requirement->subject) {
    case SUBJECT_LATENCY:
    case SUBJECT_RESPONSE:
        if (!units_parse_time(text, &time))
            return error_set(error, "expected a time with its unit, such as 5ms");
        requirement->format = FORMAT_US;
        requirement->bound = (double)time / MICROSECOND;
        return true;
    case SUBJECT_THROUGHPUT:
    case SUBJECT_DATA_RATE:
        return parse_rate(text, requirement) ||
               error_set(error, "expected a rate such as 10k, or one in bytes such as 500MB/s");
    case SUBJECT_SLOWDOWN:
        return units_parse_factor(text, &requirement->bound) ||
               error_set(error, "expected a ratio such as 1.2");
    case SUBJECT_MISMATCHES:
    case SUBJECT_SKIPPED:
        break;
    }
    requirement->format = strchr(text, '%') ? FORMAT_SHARE : FORMAT_NUMBER;
    return (strchr(text, '%') ? units_parse_share : units_parse_amount)(text,
                                                                        &requirement->bound) ||
           error_set(error, "expected a number of calls, or a share such as 1%%");
}

bool requirement_parse(const char *text, Requirement *requirement, Error *error)
{
    char copy[128];
    *requirement = (Requirement){.op = OP_COUNT, .format = FORMAT_NUMBER};
    bool fits = snprintf(copy, sizeof copy, "%s", text) < (int)sizeof copy;
    char *sign = strpbrk(copy, "<>=");
    if (!sign || !fits) {
        error_set(error, "expected a condition such as 'p99<5ms'");
        return error_hint(error, "Put it in quotes, or the shell takes the < or > for itself.");
    }
    requirement->allows_less = sign[0] == '<';
    requirement->allows_more = sign[0] == '>';
    requirement->allows_equal = sign[0] == '=' || sign[1] == '=';
    char *bound = sign + 1 + (sign[1] == '=');
    *sign = '\0';
    return parse_name(textfile_trim(copy), requirement, error) &&
           parse_bound(textfile_trim(bound), requirement, error);
}

static bool is_search(const char *kind)
{
    return strcmp(kind, "sweep") == 0 || strcmp(kind, "peak") == 0 || strcmp(kind, "surface") == 0;
}

/* A search keeps only these of a trial's times. */
static const char *trial_key(double percentile)
{
    static const struct {
        double percentile;
        const char *key;
    } keys[] = {{0, "response_mean_ms"},
                {0.5, "response_p50_ms"},
                {0.95, "response_p95_ms"},
                {0.99, "response_p99_ms"}};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (fabs(keys[i].percentile - percentile) < 1e-9)
            return keys[i].key;
    return NULL;
}

bool requirement_fits(const Requirement *requirement, const char *kind, Error *error)
{
    bool compares = strcmp(kind, "compare") == 0;
    bool is_time = requirement->subject <= SUBJECT_RESPONSE;
    if (requirement->subject == SUBJECT_SLOWDOWN && !compares && strcmp(kind, "replay") != 0)
        return error_set(error, "only replay and compare have a slowdown");
    if (requirement->op != OP_COUNT && (compares || is_search(kind)))
        return error_set(error, "%s does not keep the times of each operation", kind);
    if (is_search(kind) && requirement->subject == SUBJECT_DATA_RATE)
        return error_set(error, "%s gives its throughput in op/s", kind);
    if (is_search(kind) && is_time && !trial_key(requirement->percentile))
        return error_set(error, "%s keeps the mean, p50, p95 and p99", kind);
    if (is_time && (compares || requirement->op != OP_COUNT) &&
        !result_json_statistic_key(requirement->percentile))
        return error_set(error,
                         "the times that are kept for this are mean, p50, p90, p99, p999 and max");
    return true;
}

static double worse(const Requirement *requirement, double a, double b)
{
    if (isnan(a) || isnan(b))
        return NAN;
    if (requirement->allows_less || requirement->allows_more)
        return requirement->allows_less ? fmax(a, b) : fmin(a, b);
    return a == requirement->bound ? b : a;
}

static double count_calls(const Requirement *requirement, const json_t *document)
{
    const char *key = requirement->subject == SUBJECT_SKIPPED ? "skipped" : "mismatched";
    double calls = field_number(field(document, "ops"), key) +
                   fmax(field_number(field(document, "side_ops"), key), 0);
    double all =
        field_number(document, "ops.total") + fmax(field_number(document, "side_ops.total"), 0);
    return requirement->format == FORMAT_SHARE ? calls / all : calls;
}

static double of_run(const Requirement *requirement, const json_t *run)
{
    if (requirement->subject > SUBJECT_RESPONSE)
        return field_number(run, requirement->subject == SUBJECT_THROUGHPUT  ? "ops_per_s"
                                 : requirement->subject == SUBJECT_DATA_RATE ? "mb_per_s"
                                                                             : "slowdown");
    if (requirement->op != OP_COUNT)
        run = field(field(run, op_is_side(requirement->op) ? "side_by_op" : "by_op"),
                    op_name(requirement->op));
    return result_json_statistic(
        run, requirement->subject == SUBJECT_RESPONSE ? "response_us" : "latency_us",
        requirement->percentile);
}

/* The times are those of the highest load that was sustained. */
static double of_search(const Requirement *requirement, const json_t *search)
{
    bool is_sweep = field(search, "points") != NULL;
    if (requirement->subject == SUBJECT_THROUGHPUT)
        return field_number(search, is_sweep ? "sustained_ops_per_s" : "peak_ops_per_s");
    const json_t *best = NULL;
    JSON_EACH(trial, field(search, is_sweep ? "points" : "trials"))
        if (field_is(trial, "verdict", "sustained") &&
            !(field_number(trial, "ops_per_s") <= field_number(best, "ops_per_s")))
            best = trial;
    return 1000 * field_number(best, trial_key(requirement->percentile));
}

static double slowdown_of(const json_t *comparison)
{
    double ratio = NAN;
    json_t *overall = field(comparison, "overall");
    JSON_EACH_KEY(key, overall) {
        const json_t *difference = json_object_get(overall, key);
        bool is_bound = json_is_true(field(difference, "lower_bound.baseline")) ||
                        json_is_true(field(difference, "lower_bound.value"));
        if (is_bound && field_is(difference, "verdict", "inconclusive"))
            continue;
        double change = 1 + field_number(difference, "change");
        ratio = fmax(ratio, strcmp(key, "throughput") == 0 ? 1 / change : change);
    }
    return ratio;
}

double requirement_measure(const Requirement *requirement, const json_t *document)
{
    if (requirement->subject >= SUBJECT_MISMATCHES)
        return count_calls(requirement, document);
    bool compares = field_is(document, "kind", "compare");
    if (!compares && !field_is(document, "kind", "surface"))
        return (is_search(field_text(document, "kind")) ? of_search : of_run)(requirement,
                                                                              document);
    bool by_ratio = requirement->subject == SUBJECT_SLOWDOWN;
    double worst = NAN;
    bool is_first = true;
    JSON_EACH(part, field(document, by_ratio ? "comparisons" : compares ? "trials" : "cells")) {
        if (field_is(part, "server", "A") || json_is_true(field(part, "predicted")))
            continue;
        double value =
            by_ratio ? slowdown_of(part) : (compares ? of_run : of_search)(requirement, part);
        worst = is_first ? value : worse(requirement, worst, value);
        is_first = false;
    }
    return worst;
}

bool requirement_allows(const Requirement *requirement, double value)
{
    return (requirement->allows_less && value < requirement->bound) ||
           (requirement->allows_equal && value == requirement->bound) ||
           (requirement->allows_more && value > requirement->bound);
}
