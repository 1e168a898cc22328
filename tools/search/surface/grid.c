#include "tools/search/surface/grid.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>

#include "base/text.h"
#include "base/units.h"

static bool parse_quantity(const char *text, double *value)
{
    uint64_t size;
    Nanos time;
    if (units_parse_number(text, value))
        return true;
    if (units_parse_size(text, &size))
        *value = (double)size;
    else if (units_parse_time(text, &time))
        *value = (double)time;
    else
        return strchr(text, '%') && units_parse_share(text, value);
    return true;
}

/* Settings such as 1, 2, 4, 8 act by their ratios, so positive levels are placed by logarithm. */
static void place_levels(Factor *factor)
{
    double least = INFINITY;
    double most = 0;
    ARRAY_EACH(level, &factor->levels) {
        if (!parse_quantity(level->text, &level->position))
            return;
        least = fmin(least, level->position);
        most = fmax(most, level->position);
    }
    factor->numeric = most > least;
    ARRAY_EACH(level, &factor->levels) {
        double share =
            least > 0 ? log(level->position / least) / log(most / least) : level->position / most;
        level->position = factor->numeric ? 2 * share - 1 : 0;
    }
}

/* It becomes part of an environment variable's name. */
static bool is_name(const char *name)
{
    for (const char *at = name; *at; at++)
        if (!isalnum((unsigned char)*at) && *at != '_' && *at != '-')
            return false;
    return *name != '\0';
}

static char *variable_name(const char *name)
{
    char *variable;
    if (asprintf(&variable, "NFSPLAY_%s", name) < 0)
        memory_exhausted();
    for (char *at = variable; *at; at++)
        *at = *at == '-' ? '_' : (char)toupper((unsigned char)*at);
    return variable;
}

static bool add_levels(Factor *factor, char *list, Error *error)
{
    for (const char *text; (text = strsep(&list, ","));) {
        if (*text == '\0')
            return error_set(error, "factor %s has an empty value", factor->name);
        if (factor->levels.count == CELL_LIMIT)
            return error_set(error, "factor %s has over %d values", factor->name, CELL_LIMIT);
        ARRAY_EACH(level, &factor->levels)
            if (strcmp(level->text, text) == 0)
                return error_set(error, "factor %s has the value \"%s\" twice", factor->name,
                                 text_safe(text).text);
        ARRAY_PUSH(&factor->levels, (Level){.text = text});
    }
    place_levels(factor);
    return true;
}

bool grid_add_factor(Grid *grid, const char *text, Error *error)
{
    if (grid->factor_count == FACTOR_LIMIT)
        return error_set(error, "a surface takes at most %d factors", FACTOR_LIMIT);
    Factor *factor = &grid->factors[grid->factor_count++];
    char *list = factor->name = memory_strdup(text);
    strsep(&list, "=");
    if (!list || !is_name(factor->name)) {
        error_set(error, "--factor takes NAME=A,B,C, not \"%s\"", text_safe(text).text);
        return error_hint(error, "A name is made of letters, digits, - and _.");
    }
    factor->variable = variable_name(factor->name);
    for (const Factor *other = grid->factors; other < factor; other++)
        if (strcmp(other->variable, factor->variable) == 0)
            return error_set(error, "factor %s is given twice", factor->name);
    if (!add_levels(factor, list, error))
        return false;
    if (grid_cell_count(grid) > CELL_LIMIT)
        return error_set(error, "the factors make over %d combinations", CELL_LIMIT);
    return true;
}

void grid_free(Grid *grid)
{
    for (size_t i = 0; i < grid->factor_count; i++) {
        free(grid->factors[i].name);
        free(grid->factors[i].variable);
        ARRAY_FREE(&grid->factors[i].levels);
    }
    grid->factor_count = 0;
}

size_t grid_cell_count(const Grid *grid)
{
    size_t count = 1;
    for (size_t i = 0; i < grid->factor_count; i++)
        count *= grid->factors[i].levels.count;
    return count;
}

const Level *grid_level(const Grid *grid, size_t cell, size_t factor)
{
    for (size_t i = factor + 1; i < grid->factor_count; i++)
        cell /= grid->factors[i].levels.count;
    return &grid->factors[factor].levels.items[cell % grid->factors[factor].levels.count];
}

double grid_distance(const Grid *grid, size_t first, size_t second)
{
    double sum = 0;
    for (size_t i = 0; i < grid->factor_count; i++) {
        const Level *a = grid_level(grid, first, i);
        const Level *b = grid_level(grid, second, i);
        double apart = grid->factors[i].numeric || a == b ? a->position - b->position : 2;
        sum += apart * apart;
    }
    return sum;
}
