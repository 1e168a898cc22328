#include "tools/search/surface/client_factors.h"

#include <stdio.h>

#include "base/text.h"
#include "base/units.h"
#include "replay/backend/folder/target.h"
#include "replay/backend/nfs/target.h"
#include "replay/engine/engine.h"

enum { LONGEST_VALUE = 8 };

static bool is_depth(const Factor *factor)
{
    return strcmp(factor->name, "depth") == 0;
}

static bool check_level(const Factor *factor, const char *value, const char *url, Error *error)
{
    uint64_t depth;
    if (is_depth(factor))
        return (units_parse_whole_amount(value, &depth) && depth >= 1 && depth <= DEPTH_LIMIT) ||
               error_set(error, "depth must be a number from 1 to %d", DEPTH_LIMIT);
    if (strlen(value) > LONGEST_VALUE || value[strspn(value, "0123456789.")] != '\0')
        return error_set(error, "\"%s\" is not a number", text_safe(value).text);
    if (folder_target_recognize(url))
        return error_set(
            error,
            "for a folder, the mount decides that: give a --configure command that mounts it");
    Target target = {.version = VERSION_3};
    char option[32];
    snprintf(option, sizeof option, "%s=%s", factor->name, value);
    return (!url || target_parse(url, &target, error)) &&
           target_add_options(&target, option, error) &&
           (url || target.version == VERSION_3 ||
            error_set(error, "the built-in server speaks only NFSv3, so it needs a --target"));
}

bool client_factors_choose(ClientFactors *client, const Grid *grid, const RunOptions *options,
                           const char *configure, Error *error)
{
    for (size_t i = 0; i < grid->factor_count; i++) {
        const Factor *factor = &grid->factors[i];
        client->applies[i] = (is_depth(factor) || strcmp(factor->name, "nconnect") == 0 ||
                              strcmp(factor->name, "version") == 0) &&
                             !(configure && strstr(configure, factor->variable));
        for (size_t level = 0; client->applies[i] && level < factor->levels.count; level++)
            client->applies[i] = check_level(factor, factor->levels.items[level].text,
                                             run_target(options), configure ? &(Error){0} : error);
        if (error->what[0])
            return error_prefix(error, "factor %s", factor->name);
    }
    return true;
}

void client_factors_apply(ClientFactors *client, const Grid *grid, size_t cell, RunOptions *options)
{
    size_t used = 0;
    for (size_t i = 0; i < grid->factor_count; i++) {
        const char *value = grid_level(grid, cell, i)->text;
        if (client->applies[i] && is_depth(&grid->factors[i]))
            units_parse_whole_amount(value, &options->depth);
        else if (client->applies[i])
            used += (size_t)snprintf(client->target_options + used,
                                     sizeof client->target_options - used, "&%s=%s",
                                     grid->factors[i].name, value);
    }
    options->target_options = used > 0 ? client->target_options : NULL;
}
