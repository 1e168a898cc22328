#include "tools/search/surface/grid.h"

#include <stdio.h>
#include <unistd.h>

#include "base/shell.h"

static char *variable(const Grid *grid, size_t cell, size_t factor)
{
    char *text;
    if (asprintf(&text, "%s=%s", grid->factors[factor].variable,
                 grid_level(grid, cell, factor)->text) < 0)
        memory_exhausted();
    return text;
}

/* Our own variables come first in the list, and are the only ones that it owns. */
static char **environment_for(const Grid *grid, size_t cell)
{
    ARRAY(char *) list = {0};
    for (size_t i = 0; i < grid->factor_count; i++)
        ARRAY_PUSH(&list, variable(grid, cell, i));
    for (char **inherited = environ; *inherited; inherited++) {
        bool replaced = false;
        for (size_t i = 0; i < grid->factor_count; i++)
            replaced |= strncmp(*inherited, list.items[i], strcspn(list.items[i], "=") + 1) == 0;
        if (!replaced)
            ARRAY_PUSH(&list, *inherited);
    }
    ARRAY_PUSH(&list, NULL);
    return list.items;
}

bool configure_run(const char *command, const Grid *grid, size_t cell, Nanos limit, Error *error)
{
    char **environment = environment_for(grid, cell);
    bool ran = shell_run(command, "--configure", environment, limit, error);
    for (size_t i = 0; i < grid->factor_count; i++)
        free(environment[i]);
    free(environment);
    return ran;
}
