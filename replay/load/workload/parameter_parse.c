#include "replay/load/workload/parameters.h"

#include <ctype.h>
#include <limits.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#include "base/nearest.h"
#include "base/text.h"
#include "base/textfile.h"
#include "base/units.h"
#include "replay/load/workload/weighted_list.h"

/* Fstress numbers the other patterns of I/O as if they were procedures. */
enum { FSTRESS_SEQUENTIAL_READ = 106, FSTRESS_SEQUENTIAL_WRITE = 107, FSTRESS_APPEND = 108 };

#define MOST_BYTE_RATE UINT64_C(1000000000000000)

/* Finds `word` among "a|b|c". */
static bool find_word(const char *words, const char *word, unsigned *position)
{
    size_t wanted = strlen(word);
    for (*position = 0; *words; (*position)++) {
        size_t length = strcspn(words, "|");
        if (length == wanted && strncasecmp(words, word, wanted) == 0)
            return true;
        words += length + (words[length] == '|');
    }
    return false;
}

static bool refuse(const char *expected, const char *found, Error *error)
{
    return error_set(error, "expected %s, found \"%s\"", expected, text_safe(found).text);
}

static bool refuse_word(const char *words, const char *found, Error *error)
{
    Nearest nearest = {bytes_of(found)};
    nearest_offer_words(&nearest, words);
    refuse(words, found, error);
    return nearest_hint(&nearest, "", error);
}

static bool refuse_operation(const char *found, Error *error)
{
    Nearest nearest = {bytes_of(found)};
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        if (workload_can_make(op))
            nearest_offer(&nearest, op_name(op));
    refuse("an operation such as getattr, lookup, read or open", found, error);
    return nearest_hint(&nearest, "", error);
}

static bool parse_bounded(const Parameter *parameter, const char *text, void *field, Error *error)
{
    uint64_t whole = 0;
    double number = 0;
    if (parameter->type == PARAMETER_COUNT && !units_parse_whole_amount(text, &whole))
        return refuse("a whole number", text, error);
    if (parameter->type == PARAMETER_SIZE && !units_parse_size(text, &whole))
        return refuse("a size such as 8k or 1GiB", text, error);
    if (parameter->type == PARAMETER_NUMBER && !units_parse_amount(text, &number))
        return refuse("a number", text, error);
    if (parameter->type == PARAMETER_RATE && !units_parse_amount(text, &number))
        return refuse("a number, or bytes as in 500MB/s", text, error);
    if (parameter->type == PARAMETER_SHARE && !units_parse_share(text, &number))
        return refuse("a share from 0% to 100%", text, error);

    double value = number + (double)whole;
    if (value < parameter->least || (parameter->most > 0 && value > parameter->most))
        return error_set(error, "expected %.13g to %.13g, found \"%s\"", parameter->least,
                         parameter->most, text_safe(text).text);
    if (parameter->type == PARAMETER_COUNT || parameter->type == PARAMETER_SIZE)
        *(uint64_t *)field = whole;
    else
        *(double *)field = number;
    return true;
}

static bool parse_time(const Parameter *parameter, const char *text, Nanos *field, Error *error)
{
    Nanos time;
    if (!units_parse_time(text, &time))
        return refuse("a time such as 10ms or 2s", text, error);
    if ((double)time < parameter->least || (double)time > parameter->most)
        return error_set(error, "expected %s to a day, found \"%s\"",
                         units_time((Nanos)parameter->least).text, text_safe(text).text);
    *field = time;
    return true;
}

static bool parse_rate(const Parameter *parameter, Workload *workload, char *text, Error *error)
{
    char *slash = strrchr(text, '/');
    uint64_t bytes = 0;
    if (slash && strcasecmp(slash, "/s") == 0) {
        *slash = '\0';
        /* 500Mb/s would be bits, and 5k/s calls. */
        if (!units_parse_size(text, &bytes) || slash[-1] != 'B' || bytes > MOST_BYTE_RATE)
            bytes = 0;
        *slash = '/';
    }
    if (bytes == 0 && !parse_bounded(parameter, text, &workload->rate, error))
        return false;
    workload->byte_rate = (double)bytes;
    return true;
}

/* Leaves `shares` alone if there is no weight to share out. */
static void share_out(double *shares, const double *weights, size_t count)
{
    double total = 0;
    for (size_t i = 0; i < count; i++)
        total += weights[i];
    for (size_t i = 0; total > 0 && i < count; i++)
        shares[i] = weights[i] / total;
}

static bool parse_shares(const Parameter *parameter, WeightedList *list, double *shares,
                         Error *error)
{
    double weights[STABILITY_COUNT] = {0};
    ListWord word;
    double weight;
    Next next;
    while ((next = weighted_list_next(list, &word, &weight, error)) == NEXT_ITEM) {
        unsigned position;
        if (!find_word(parameter->value, word.text, &position))
            return refuse_word(parameter->value, word.text, error);
        weights[position] += weight;
    }
    if (next == NEXT_END)
        share_out(shares, weights, parameter_word_count(parameter));
    return next == NEXT_END;
}

typedef struct MixWeights {
    double ops[OP_COUNT];
    double reads[PATTERN_COUNT]; /* only of numbered operations, which imply a pattern */
    double writes[PATTERN_COUNT];
} MixWeights;

static bool add_to_mix(MixWeights *mix, const char *word, double weight)
{
    Op op = OP_COUNT;
    uint64_t number;
    if (!units_parse_count(word, &number)) {
        op_parse(word, &op);
    } else if (number == OP_READ || number == FSTRESS_SEQUENTIAL_READ) {
        op = OP_READ;
        mix->reads[number == OP_READ ? PATTERN_RANDOM : PATTERN_SEQUENTIAL] += weight;
    } else if (number == OP_WRITE || number == FSTRESS_SEQUENTIAL_WRITE) {
        op = OP_WRITE;
        mix->writes[number == OP_WRITE ? PATTERN_RANDOM : PATTERN_SEQUENTIAL] += weight;
    } else if (number == FSTRESS_APPEND) {
        op = OP_WRITE;
        mix->writes[PATTERN_APPEND] += weight;
    } else if (number < OP_V3_COUNT) {
        op = (Op)number;
    }
    if (workload_can_make(op))
        mix->ops[op] += weight;
    return workload_can_make(op);
}

/* A rate counts only NFS calls, so it is their shares that add up to 1. */
static bool share_out_mix(double *shares, const double *weights, Error *error)
{
    enum { MOST_SIDE_CALLS = 1000 };
    double sums[2] = {0, 0};
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        sums[op_is_side(op)] += weights[op];
    if (sums[1] > MOST_SIDE_CALLS * sums[0])
        return error_set(error, "it needs more NFS calls: at least one for %d side calls",
                         MOST_SIDE_CALLS);
    for (Op op = OP_NULL; op < OP_COUNT && sums[0] > 0; op++)
        shares[op] = weights[op] / sums[0];
    return true;
}

static bool parse_mix(Workload *workload, WeightedList *list, Error *error)
{
    MixWeights mix = {0};
    ListWord word;
    double weight;
    Next next;
    while ((next = weighted_list_next(list, &word, &weight, error)) == NEXT_ITEM)
        if (!add_to_mix(&mix, word.text, weight))
            return refuse_operation(word.text, error);
    if (next == NEXT_FAILED || !share_out_mix(workload->mix, mix.ops, error))
        return false;
    share_out(workload->reads, mix.reads, PATTERN_COUNT);
    share_out(workload->writes, mix.writes, PATTERN_COUNT);
    return true;
}

static bool parse_list(const Parameter *parameter, Workload *workload, const char *text,
                       size_t *line, Error *error)
{
    void *field = parameter_field(parameter, workload);
    if (parameter->type == PARAMETER_DISTRIBUTION)
        return distribution_parse(field, text, parameter->quantity, line, error);
    WeightedList list = {.at = text};
    bool parsed = parameter->type == PARAMETER_MIX ? parse_mix(workload, &list, error)
                                                   : parse_shares(parameter, &list, field, error);
    *line = list.line;
    return parsed;
}

static bool parse_single(const Parameter *parameter, Workload *workload, char *text, Error *error)
{
    void *field = parameter_field(parameter, workload);
    if (parameter->type == PARAMETER_RATE)
        return parse_rate(parameter, workload, text, error);
    if (parameter->type == PARAMETER_TIME)
        return parse_time(parameter, text, field, error);
    if (parameter->type == PARAMETER_TEXT) {
        free(*(char **)field);
        *(char **)field = memory_strdup(text);
        return true;
    }
    if (parameter->type != PARAMETER_CHOICE)
        return parse_bounded(parameter, text, field, error);
    unsigned position;
    if (!find_word(parameter->value, text, &position))
        return refuse_word(parameter->value, text, error);
    *(unsigned *)field = position;
    return true;
}

/* Of the three ways to give the number of files, the last one used holds. */
static void settle_file_count(Workload *workload, const void *field)
{
    if (field != &workload->files && field != &workload->files_per_rate &&
        field != &workload->data_per_rate)
        return;
    if (field != &workload->files)
        workload->files = 0;
    if (field != &workload->files_per_rate)
        workload->files_per_rate = 0;
    if (field != &workload->data_per_rate)
        workload->data_per_rate = 0;
}

bool parameter_parse(const Parameter *parameter, Workload *workload, const char *text, size_t *line,
                     Error *error)
{
    *line = 0;
    if (parameter->type >= PARAMETER_SHARES)
        return parse_list(parameter, workload, text, line, error);
    void *field = parameter_field(parameter, workload);
    char *copy = memory_strdup(text);
    bool parsed = parse_single(parameter, workload, textfile_trim(copy), error);
    free(copy);
    if (parsed)
        settle_file_count(workload, field);
    workload->has_block_size |= parsed && field == &workload->block_size;
    return parsed;
}

bool parameter_continues(const Parameter *parameter, const char *word)
{
    Op op;
    unsigned position;
    if (parameter->type < PARAMETER_SHARES)
        return false;
    if (parameter->type == PARAMETER_SHARES)
        return find_word(parameter->value, word, &position);
    if (parameter->type == PARAMETER_MIX && op_parse(word, &op))
        return true;
    return !isalpha((unsigned char)word[0]) ||
           find_word("uniform|zipf|pareto|bimodal", word, &position);
}

bool parameter_read(const Parameter *parameter, Workload *workload, const char *path, Error *error)
{
    char *text = textfile_read(path, error);
    if (!text)
        return false;
    size_t line;
    bool parsed = parameter_parse(parameter, workload, text, &line, error) ||
                  error_prefix(error, "%s:%zu", text_safe(path).text, line + 1);
    free(text);
    return parsed;
}

bool parameter_apply(const Parameter *parameter, Workload *workload, const char *text,
                     const char *folder, size_t *line, Error *error)
{
    Error fault = {0};
    if (parameter_parse(parameter, workload, text, line, &fault))
        return true;
    *error = fault;
    if (!folder || parameter->type < PARAMETER_SHARES)
        return false;

    /* The mark is needed only for a name that could be read as a list. */
    text += strspn(text, " \n");
    bool marked = *text == '@';
    text += marked;
    bool relative = *text != '/' && *folder;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s%s%s", relative ? folder : "", relative ? "/" : "", text);
    if (!*text || (!marked && access(textfile_trim(path), F_OK) != 0))
        return false;
    return parameter_read(parameter, workload, textfile_trim(path), error);
}
