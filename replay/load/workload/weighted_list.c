#include "replay/load/workload/weighted_list.h"

#include <ctype.h>

#include "base/text.h"
#include "base/units.h"

#define WEIGHT_LIMIT 1e18

static const char delimiters[] = " \t\n,;:=()#";

static const char *after_blanks(const char *at)
{
    return at + strspn(at, " \t");
}

void weighted_list_skip(WeightedList *list, const char *separators)
{
    size_t line = list->line;
    for (;; list->at++) {
        if (*list->at == '#')
            list->at += strcspn(list->at, "\n");
        if (!*list->at)
            return; /* a fault at the end lies on the last line that said anything */
        if (!isspace((unsigned char)*list->at) && !strchr(separators, *list->at))
            break;
        line += *list->at == '\n';
    }
    list->line = line;
}

/* What is too long for a word ends in a mark that no parser takes. */
static void extend(WeightedList *list, ListWord *word)
{
    size_t used = strlen(word->text);
    size_t length = strcspn(list->at, delimiters);
    size_t room = sizeof word->text - 1 - used;
    memcpy(word->text + used, list->at, MIN(length, room));
    if (length > room)
        word->text[sizeof word->text - 2] = '~';
    list->at += length;
}

/* "8 KiB" and "1 - 4" are one word each. */
static bool goes_on(const ListWord *word, const char *next)
{
    size_t length = strlen(word->text);
    if (length == 0 || !*next || strchr(delimiters, *next))
        return false;
    char last = word->text[length - 1];
    bool has_unit = isdigit((unsigned char)last) && (isalpha((unsigned char)*next) || *next == '%');
    return has_unit || last == '-' || (next[0] == '-' && next[1] == ' ');
}

ListWord weighted_list_word(WeightedList *list)
{
    ListWord word = {{0}};
    do {
        extend(list, &word);
        list->at = after_blanks(list->at);
    } while (goes_on(&word, list->at));
    return word;
}

static bool read_weight(WeightedList *list, const ListWord *value, double *weight, Error *error)
{
    ListWord word = {{0}};
    extend(list, &word);
    list->at = after_blanks(list->at);
    list->at += *list->at == '%';
    char *percent = strchr(word.text, '%');
    if (percent && !percent[1])
        *percent = '\0';
    if (units_parse_number(word.text, weight) && *weight <= WEIGHT_LIMIT)
        return true;
    return error_set(error, "expected a weight of 0 or more for \"%s\", found \"%s\"",
                     text_safe(value->text).text, text_safe(word.text).text);
}

static bool read_pair(WeightedList *list, ListWord *value, double *weight, Error *error)
{
    *value = weighted_list_word(list);
    if (!value->text[0])
        return error_set(error, "expected a value before \"%c\"", *list->at);
    bool marked = *list->at == ':' || *list->at == '=';
    list->at = after_blanks(list->at + marked);
    *weight = 1;
    if (marked || isdigit((unsigned char)*list->at) || *list->at == '.') {
        if (!read_weight(list, value, weight, error))
            return false;
    } else if (!isalpha((unsigned char)value->text[0])) {
        list->bare_number = true;
    }
    /* Else "1,500" would pass for the two values 1 and 500. */
    if (list->bare_number && list->count > 0)
        return error_set(error, "expected VALUE:WEIGHT for each number in a list, and no comma "
                                "within a number");
    return true;
}

Next weighted_list_next(WeightedList *list, ListWord *value, double *weight, Error *error)
{
    weighted_list_skip(list, ",;");
    if (!*list->at && list->total > 0)
        return NEXT_END;
    if (!*list->at) {
        error_set(error, "expected at least one value with a weight above 0");
        return NEXT_FAILED;
    }
    if (!read_pair(list, value, weight, error))
        return NEXT_FAILED;
    list->count++;
    list->total += *weight;
    return NEXT_ITEM;
}
