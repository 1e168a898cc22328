/* The factors of a surface that are settings of nfsplay itself. */
#pragma once

#include "replay/run/workspace.h"
#include "tools/search/surface/grid.h"

#define CLIENT_FACTOR_NAMES "depth|nconnect|version"

typedef struct ClientFactors {
    bool applies[FACTOR_LIMIT];
    char target_options[64]; /* of the present cell */
} ClientFactors;

/* A `configure` command, which may be NULL, keeps a factor whose variable it names, or whose values
 * the client could not take: the server may have a setting of the same name. */
bool client_factors_choose(ClientFactors *client, const Grid *grid, const RunOptions *options,
                           const char *configure, Error *error);
/* The options then point into `client`. */
void client_factors_apply(ClientFactors *client, const Grid *grid, size_t cell,
                          RunOptions *options);
