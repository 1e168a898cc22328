#include "tools/cli/options.h"

#include <stdio.h>
#include <strings.h>

#include "base/nearest.h"
#include "base/text.h"
#include "base/units.h"

static bool parse_choice(const char *choices, const char *text, unsigned *position)
{
    for (*position = 0; *choices; (*position)++) {
        size_t length = strcspn(choices, "|");
        if (strlen(text) == length && strncasecmp(choices, text, length) == 0)
            return true;
        choices += length + (choices[length] == '|');
    }
    return false;
}

static bool parse_rate(const Option *option, const char *text, double *rate)
{
    *rate = 0;
    return strcasecmp(text, "max") == 0 ||
           ((units_parse_amount(text, rate) ||
             (option->type == OPTION_SPEED && units_parse_factor(text, rate))) &&
            *rate > 0);
}

static bool parse_value(const Option *option, const char *text, void *field)
{
    switch (option->type) {
    case OPTION_FLAG:
        *(bool *)field = true;
        return true;
    case OPTION_TEXT:
    case OPTION_FILE:
        *(const char **)field = text;
        return *text != '\0';
    case OPTION_LIST:
        ARRAY_PUSH((TextList *)field, text);
        return *text != '\0';
    case OPTION_COUNT:
        return units_parse_whole_amount(text, field);
    case OPTION_SIZE:
        return units_parse_size(text, field);
    case OPTION_TIME:
        return units_parse_time(text, field);
    case OPTION_NUMBER:
        return units_parse_amount(text, field);
    case OPTION_RATE:
    case OPTION_SPEED:
        return parse_rate(option, text, field);
    case OPTION_PERCENTILE:
        return units_parse_percentile(text, field);
    case OPTION_SHARE:
        return units_parse_share(text, field);
    case OPTION_CHOICE:
        return parse_choice(option->value, text, field);
    }
    return false;
}

static const char *expectation(const Option *option)
{
    static const char *const forms[OPTION_CHOICE + 1] = {
        [OPTION_COUNT] = "a whole number",
        [OPTION_SIZE] = "a size such as 8k or 1GiB",
        [OPTION_TIME] = "a time with its unit, such as 500us, 40ms, 2s or 5m",
        [OPTION_NUMBER] = "a number",
        [OPTION_RATE] = "a number above 0, or max",
        [OPTION_SPEED] = "a number above 0, such as 4x, or max",
        [OPTION_PERCENTILE] = "a percentile such as p99",
        [OPTION_SHARE] = "a share such as 95%",
    };
    return forms[option->type] ? forms[option->type] : option->value;
}

static Figure bound_text(const Option *option, double bound)
{
    if (option->type == OPTION_TIME)
        return units_time((Nanos)bound);
    if (option->type == OPTION_SIZE)
        return units_size((uint64_t)bound);
    Figure figure;
    bool share = option->type == OPTION_SHARE || option->type == OPTION_PERCENTILE;
    snprintf(figure.text, sizeof figure.text, "%.10g%s", share ? bound * 100 : bound,
             share ? "%" : "");
    return figure;
}

static bool check_bounds(const Option *option, const void *field, Error *error)
{
    double value;
    if (option->type == OPTION_COUNT || option->type == OPTION_SIZE)
        value = (double)*(const uint64_t *)field;
    else if (option->type == OPTION_TIME)
        value = (double)*(const Nanos *)field;
    else if (option->type >= OPTION_NUMBER && option->type <= OPTION_SHARE)
        value = *(const double *)field;
    else
        return true;
    bool is_max = (option->type == OPTION_RATE || option->type == OPTION_SPEED) && value == 0;
    if (value < option->least && !is_max)
        return error_set(error, "--%s must be at least %s", option->name,
                         bound_text(option, option->least).text);
    if (option->most > 0 && value > option->most)
        return error_set(error, "--%s must be at most %s", option->name,
                         bound_text(option, option->most).text);
    return true;
}

static bool set_option(const Option *option, const char *text, void *field, Error *error)
{
    if (parse_value(option, text, field))
        return check_bounds(option, field, error) && (!option->check || option->check(text, error));
    Nearest nearest = {bytes_of(text)};
    if (option->type == OPTION_CHOICE)
        nearest_offer_words(&nearest, option->value);
    error_set(error, "--%s takes %s, not \"%s\"", option->name, expectation(option),
              text_safe(text).text);
    return nearest_hint(&nearest, "", error);
}

static void *field_of(void *settings, const OptionGroup *group, const Option *option)
{
    return (group->fields ? (char *)group->fields : (char *)settings + group->offset) +
           option->offset;
}

/* `word` starts with a dash. Sets `attached` to the value in "--name=value" or "-ovalue". */
static bool is_spelled(const Option *option, const char *word, const char **attached)
{
    if (word[1] != '-') {
        *attached = word[2] ? word + 2 : NULL;
        return word[1] == option->letter;
    }
    size_t length = strcspn(word + 2, "=");
    *attached = word[2 + length] ? word + 3 + length : NULL;
    return strlen(option->name) == length && strncmp(option->name, word + 2, length) == 0;
}

/* Takes the option at arguments[*at], and its value. */
static bool take_option(const OptionGroup *groups, int count, char *const *arguments, int *at,
                        void *settings, Error *error)
{
    const char *typed = arguments[*at] + strspn(arguments[*at], "-");
    Nearest nearest = {{(const uint8_t *)typed, strcspn(typed, "=")}};
    for (const OptionGroup *group = groups; group->options; group++) {
        for (const Option *option = group->options; option->name; option++) {
            const char *value;
            nearest_offer(&nearest, option->name);
            if (!is_spelled(option, arguments[*at], &value))
                continue;
            if (option->type == OPTION_FLAG && value)
                return error_set(error, "--%s takes no value", option->name);
            if (option->type != OPTION_FLAG && !value && *at + 1 == count)
                return error_set(error, "--%s needs %s", option->name, expectation(option));
            if (!value)
                value = option->type == OPTION_FLAG ? "" : arguments[++*at];
            return set_option(option, value, field_of(settings, group, option), error);
        }
    }
    error_set(error, "unknown option %s", text_safe(arguments[*at]).text);
    return nearest_hint(&nearest, "--", error);
}

bool options_parse(const OptionGroup *groups, int count, char *const *arguments, void *settings,
                   TextList *operands, Error *error)
{
    for (const OptionGroup *group = groups; group->options; group++)
        for (const Option *option = group->options; option->name; option++)
            if (option->preset &&
                !set_option(option, option->preset, field_of(settings, group, option), error))
                return false;

    bool only_operands = false;
    for (int at = 0; at < count; at++) {
        const char *word = arguments[at];
        if (only_operands || word[0] != '-' || word[1] == '\0')
            ARRAY_PUSH(operands, word);
        else if (strcmp(word, "--") == 0)
            only_operands = true;
        else if (!take_option(groups, count, arguments, &at, settings, error))
            return false;
    }
    return true;
}

const Option *options_find(const OptionGroup *groups, const char *name)
{
    for (const OptionGroup *group = groups; group->options; group++)
        for (const Option *option = group->options; option->name; option++)
            if (strcmp(option->name, name) == 0)
                return option;
    return NULL;
}

void options_free(const OptionGroup *groups, void *settings)
{
    for (const OptionGroup *group = groups; group->options; group++)
        for (const Option *option = group->options; option->name; option++)
            if (option->type == OPTION_LIST)
                ARRAY_FREE((TextList *)field_of(settings, group, option));
}
