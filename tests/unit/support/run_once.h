/* A whole run in one call. */
#pragma once

#include "replay/run/workspace.h"
#include "tools/cli/run_options.h"

static inline bool run_once(const RunOptions *options, const Plan *plan, Result *result,
                            Error *error)
{
    RunOptions complete = *options;
    complete.open_backend = options->open_backend ? options->open_backend : run_open_backend;
    Workspace *workspace = workspace_open(&complete, error);
    bool ran = workspace && workspace_ensure(workspace, plan, error) &&
               workspace_play(workspace, plan, result, error);
    return workspace_close(workspace, ran, error);
}
