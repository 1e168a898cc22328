#include "replay/synthetic/workload/weighted_list.h"

#include <ctype.h>

#include "base/text.h"
#include "base/units.h"

#define WEIGHT_LIMIT 1e18

static const char delimiters[] = " \t\n,;:=()#";

static const char *after_blanks(const char *at)
{
    return at + strspn(at, " \t");
}

void pairs_skip(Pairs *pairs, const char *separators)
{
    size_t line = pairs->line;
    for (;; pairs->at++) {
        if (*pairs->at == '#')
            pairs->at += strcspn(pairs->at, "\n");
        if (!*pairs->at)
            return; /* a fault at the end lies on the last line that said anything */
        if (!isspace((unsigned char)*pairs->at) && !strchr(separators, *pairs->at))
            break;
        line += *pairs->at == '\n';
    }
    pairs->line = line;
}

/* What is too long for a word ends in a mark that no parser takes. */
static void extend(Pairs *pairs, Word *word)
{
    size_t used = strlen(word->text);
    size_t length = strcspn(pairs->at, delimiters);
    size_t room = sizeof word->text - 1 - used;
    memcpy(word->text + used, pairs->at, MIN(length, room));
    if (length > room)
        word->text[sizeof word->text - 2] = '~';
    pairs->at += length;
}

/* "8 KiB" and "1 - 4" are one word each. */
static bool goes_on(const Word *word, const char *next)
{
    size_t length = strlen(word->text);
    if (length == 0 || !*next || strchr(delimiters, *next))
        return false;
    char last = word->text[length - 1];
    bool has_unit = isdigit((unsigned char)last) && (isalpha((unsigned char)*next) || *next == '%');
    return has_unit || last == '-' || (next[0] == '-' && next[1] == ' ');
}

Word pairs_word(Pairs *pairs)
{
    Word word = {{0}};
    do {
        extend(pairs, &word);
        pairs->at = after_blanks(pairs->at);
    } while (goes_on(&word, pairs->at));
    return word;
}

static bool read_weight(Pairs *pairs, const Word *value, double *weight, Error *error)
{
    Word word = {{0}};
    extend(pairs, &word);
    pairs->at = after_blanks(pairs->at);
    pairs->at += *pairs->at == '%';
    char *percent = strchr(word.text, '%');
    if (percent && !percent[1])
        *percent = '\0';
    if (units_parse_number(word.text, weight) && *weight <= WEIGHT_LIMIT)
        return true;
    return error_set(error, "expected a weight of 0 or more for \"%s\", found \"%s\"",
                     text_safe(value->text).text, text_safe(word.text).text);
}

static bool read_pair(Pairs *pairs, Word *value, double *weight, Error *error)
{
    *value = pairs_word(pairs);
    if (!value->text[0])
        return error_set(error, "expected a value before \"%c\"", *pairs->at);
    bool marked = *pairs->at == ':' || *pairs->at == '=';
    pairs->at = after_blanks(pairs->at + marked);
    *weight = 1;
    if (marked || isdigit((unsigned char)*pairs->at) || *pairs->at == '.') {
        if (!read_weight(pairs, value, weight, error))
            return false;
    } else if (!isalpha((unsigned char)value->text[0])) {
        pairs->bare_number = true;
    }
    /* Else "1,500" would pass for the two values 1 and 500. */
    if (pairs->bare_number && pairs->count > 0)
        return error_set(error, "expected VALUE:WEIGHT for each number in a list, and no comma "
                                "within a number");
    return true;
}

Next pairs_next(Pairs *pairs, Word *value, double *weight, Error *error)
{
    pairs_skip(pairs, ",;");
    if (!*pairs->at && pairs->total > 0)
        return NEXT_END;
    if (!*pairs->at) {
        error_set(error, "expected at least one value with a weight above 0");
        return NEXT_FAILED;
    }
    if (!read_pair(pairs, value, weight, error))
        return NEXT_FAILED;
    pairs->count++;
    pairs->total += *weight;
    return NEXT_ITEM;
}
