/* A whole run in one call. */
#pragma once

#include "replay/run/workspace.h"

static inline bool run_once(const RunOptions *options, const Plan *plan, Result *result,
                            Error *error)
{
    Run *run = run_open(options, error);
    bool ran = run && run_build(run, plan, error) && run_play(run, plan, result, error);
    return run_finish(run, ran, error);
}
