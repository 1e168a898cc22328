#include "replay/load/workload/distribution.h"

#include <ctype.h>
#include <math.h>
#include <strings.h>

#include "base/text.h"
#include "base/units.h"
#include "replay/load/workload/weighted_list.h"

#define COUNT_LIMIT 1e9
#define POPULARITY_LIMIT 1e18
#define EXPONENT_LIMIT 16
/* A power law is cut into bins that are each this much wider than the last. It changes so little
 * across one that its mean is kept to a part in ten thousand. */
#define BIN_GROWTH 1.02
/* Each hump of a bimodal distribution reaches this far to both sides of its middle. */
#define HUMP_WIDTH 0.2

enum { ARGUMENT_LIMIT = 3 };

typedef struct Draft {
    Distribution distribution;
    Quantity quantity;
    ListWord arguments[ARGUMENT_LIMIT];
    size_t argument_count;
} Draft;

static bool parse_number(const char *text, Quantity quantity, double *value)
{
    uint64_t whole = 0;
    if (quantity == QUANTITY_POPULARITY)
        return units_parse_number(text, value) && *value <= POPULARITY_LIMIT;
    if (quantity != QUANTITY_SIZE)
        return units_parse_amount(text, value) && *value == floor(*value) && *value <= COUNT_LIMIT;
    bool parsed = units_parse_size(text, &whole) && whole <= SIZE_LIMIT;
    *value = (double)whole;
    return parsed;
}

static bool refuse_value(const char *text, Quantity quantity, Error *error)
{
    static const char *const forms[] = {
        [QUANTITY_COUNT] = "a whole number or a range such as 1-4",
        [QUANTITY_SCALED_COUNT] = "a whole number, a range such as 1-4, or 2x for twice the load",
        [QUANTITY_SIZE] = "a size such as 8k or a range such as 1k-7k, up to 4 TiB",
        [QUANTITY_POPULARITY] = "a number of 0 or more",
    };
    error_set(error, "expected %s, found \"%s\"", forms[quantity], text_safe(text).text);
    if (isalpha((unsigned char)text[0]))
        error_hint(error, "The named distributions are uniform, zipf, pareto and bimodal; "
                          "@FILE reads one from a file.");
    return false;
}

/* "2x", or as Fstress writes it, "-2". */
static bool parse_scaled(ListWord word, Bin *bin)
{
    char *last = word.text + strlen(word.text) - 1;
    bool has_x = tolower((unsigned char)*last) == 'x';
    if (has_x == (word.text[0] == '-'))
        return false;
    if (has_x)
        *last = '\0';
    bin->scaled = units_parse_number(word.text + !has_x, &bin->low) && bin->low <= COUNT_LIMIT;
    bin->high = bin->low;
    return bin->scaled;
}

static bool parse_range(ListWord word, Quantity quantity, Bin *bin)
{
    if (parse_number(word.text, quantity, &bin->low)) {
        bin->high = bin->low;
        return true;
    }
    char *dash = strchr(word.text, '-');
    if (!dash)
        return false;
    *dash = '\0';
    /* In "1-7k" the unit could be meant for both ends, or for one. */
    bool one_unit = dash > word.text && isdigit((unsigned char)dash[-1]) &&
                    strpbrk(dash + 1, "kKmMgGtT") && strcmp(word.text, "0") != 0;
    return !one_unit && parse_number(word.text, quantity, &bin->low) &&
           parse_number(dash + 1, quantity, &bin->high) && bin->low <= bin->high;
}

static void add_bin(Draft *draft, Bin bin)
{
    if (bin.share > 0)
        ARRAY_PUSH(&draft->distribution.bins, bin);
}

static bool parse_list(Draft *draft, WeightedList *list, Error *error)
{
    for (;;) {
        ListWord word;
        Bin bin = {0};
        Next next = weighted_list_next(list, &word, &bin.share, error);
        if (next != NEXT_ITEM)
            return next == NEXT_END;
        if (!(draft->quantity == QUANTITY_SCALED_COUNT && parse_scaled(word, &bin)) &&
            !parse_range(word, draft->quantity, &bin))
            return refuse_value(word.text, draft->quantity, error);
        add_bin(draft, bin);
    }
}

static bool value_argument(const Draft *draft, size_t index, double *value)
{
    return parse_number(draft->arguments[index].text, draft->quantity, value);
}

static bool exponent_argument(const Draft *draft, size_t index, double *value)
{
    return units_parse_number(draft->arguments[index].text, value) && *value <= EXPONENT_LIMIT;
}

/* Values from `low` to `high` with a density that falls as value^-exponent. */
static void add_power_law(Draft *draft, double low, double high, double exponent)
{
    double step = draft->distribution.whole ? 1 : 0;
    for (double from = low; from < high + step;) {
        double to = MIN(step > 0 ? floor(from * BIN_GROWTH) : from * BIN_GROWTH, high);
        double density = pow((from + to) / 2 / low, -exponent);
        add_bin(draft, (Bin){.low = from, .high = to, .share = density * (to - from + step)});
        from = to + step;
    }
}

static bool make_uniform(Draft *draft)
{
    Bin bin = {.low = 1, .high = 1, .share = 1};
    bool equal = draft->argument_count == 0 && draft->quantity == QUANTITY_POPULARITY;
    if (!equal && !(draft->argument_count == 2 && value_argument(draft, 0, &bin.low) &&
                    value_argument(draft, 1, &bin.high) && bin.low <= bin.high))
        return false;
    add_bin(draft, bin);
    return true;
}

static bool make_zipf(Draft *draft)
{
    bool by_rank = draft->quantity == QUANTITY_POPULARITY;
    double exponent;
    double largest = 0;
    if (draft->argument_count != (by_rank ? 1 : 2) || !exponent_argument(draft, 0, &exponent))
        return false;
    if (by_rank) {
        draft->distribution.exponent = exponent;
        add_bin(draft, (Bin){.low = 1, .high = 1, .share = 1});
    } else if (value_argument(draft, 1, &largest)) {
        add_power_law(draft, 1, largest, exponent);
    }
    return true;
}

static bool make_pareto(Draft *draft)
{
    double shape, smallest, largest;
    if (draft->argument_count != 3 || !exponent_argument(draft, 0, &shape) ||
        !value_argument(draft, 1, &smallest) || !value_argument(draft, 2, &largest) ||
        smallest < 1 / POPULARITY_LIMIT)
        return false;
    add_power_law(draft, smallest, largest, shape + 1);
    return true;
}

static bool make_bimodal(Draft *draft)
{
    double first_share = 0.5;
    if (draft->argument_count == 3 && !units_parse_share(draft->arguments[2].text, &first_share))
        return false;
    for (size_t i = 0; i < 2; i++) {
        double middle;
        if (!value_argument(draft, i, &middle))
            return false;
        double reach = draft->distribution.whole ? floor(middle * HUMP_WIDTH) : middle * HUMP_WIDTH;
        add_bin(draft, (Bin){.low = middle - reach,
                             .high = middle + reach,
                             .share = i == 0 ? first_share : 1 - first_share});
    }
    return true;
}

typedef struct Named {
    const char *name;
    bool (*make)(Draft *draft);
    const char *form;
    const char *popularity_form;
} Named;

static const Named *find_named(WeightedList *list)
{
    static const Named forms[] = {
        {"uniform", make_uniform, "uniform(LOW, HIGH)", "uniform, or uniform(LOW, HIGH)"},
        {"zipf", make_zipf, "zipf(EXPONENT, LARGEST)", "zipf(EXPONENT)"},
        {"pareto", make_pareto, "pareto(SHAPE, SMALLEST, LARGEST)"},
        {"bimodal", make_bimodal, "bimodal(FIRST, SECOND, SHARE OF FIRST)"},
    };
    WeightedList rest = *list;
    weighted_list_skip(&rest, "");
    ListWord word = weighted_list_word(&rest);
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        if (strcasecmp(word.text, forms[i].name) == 0) {
            *list = rest;
            return &forms[i];
        }
    }
    return NULL;
}

static bool parse_named(Draft *draft, const Named *named, WeightedList *list, Error *error)
{
    static const char separators[] = "(),;:=";
    weighted_list_skip(list, separators);
    while (*list->at && draft->argument_count < ARGUMENT_LIMIT) {
        draft->arguments[draft->argument_count++] = weighted_list_word(list);
        weighted_list_skip(list, separators);
    }
    if (!*list->at && named->make(draft) && draft->distribution.bins.count > 0)
        return true;
    bool special = draft->quantity == QUANTITY_POPULARITY && named->popularity_form;
    return error_set(error, "expected %s", special ? named->popularity_form : named->form);
}

static void normalize(Distribution *distribution)
{
    double total = 0;
    ARRAY_EACH(bin, &distribution->bins) {
        bin->below = total;
        total += bin->share;
    }
    ARRAY_EACH(bin, &distribution->bins) {
        bin->below /= total;
        bin->share = MAX(bin->share / total, 1e-300);
    }
}

static char *on_one_line(const char *text)
{
    char *line = memory_strdup(text);
    char *out = line;
    WeightedList list = {.at = text};
    for (weighted_list_skip(&list, ""); *list.at; weighted_list_skip(&list, "")) {
        if (out > line)
            *out++ = ' ';
        while (*list.at && *list.at != '#' && !isspace((unsigned char)*list.at))
            *out++ = *list.at++;
    }
    *out = '\0';
    return line;
}

bool distribution_parse(Distribution *distribution, const char *text, Quantity quantity,
                        size_t *line, Error *error)
{
    Draft draft = {.distribution.whole = quantity != QUANTITY_POPULARITY, .quantity = quantity};
    WeightedList list = {.at = text};
    const Named *named = find_named(&list);
    bool parsed =
        named ? parse_named(&draft, named, &list, error) : parse_list(&draft, &list, error);
    *line = list.line;
    if (!parsed) {
        distribution_free(&draft.distribution);
        return false;
    }
    normalize(&draft.distribution);
    draft.distribution.text = on_one_line(text);
    distribution_free(distribution);
    *distribution = draft.distribution;
    return true;
}
