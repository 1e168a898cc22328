#include "replay/cluster/ranks.h"

#include <stdio.h>

static Ranks joined = {.count = 1};
const Ranks *const ranks = &joined;

void ranks_join(const Ranks *all)
{
    joined = *all;
}

bool ranks_meet(const Barrier *barrier, Error *error)
{
    return ranks->count > 1 ? ranks->meet(barrier, error) : barrier->ok;
}

bool ranks_agree(BarrierStep step, bool ok, Error *error)
{
    return ranks_meet(&(Barrier){.step = step, .ok = ok}, error) && ok;
}

/* A rank that has waited long is slow to wake, so the first barrier only rouses them. */
void ranks_line_up(BarrierStep step)
{
    if (ranks_agree(step, true, &(Error){0}))
        ranks_agree(step, true, &(Error){0});
}

Nanos ranks_leader_time(Nanos own)
{
    ranks_meet(&(Barrier){STEP_CLOCK, true, &own, sizeof own}, &(Error){0});
    return own;
}

void ranks_alarm(const Error *error)
{
    if (ranks->count > 1)
        ranks->alarm(error);
}

Exit ranks_leave(Exit status, Error *error)
{
    return ranks->leave ? ranks->leave(status, error) : status;
}

void ranks_tell(const char *text)
{
    if (ranks->count > 1)
        dprintf(STDERR_FILENO, "nfsplay: rank %u on %s: %s\n", ranks->own, ranks->host, text);
}
