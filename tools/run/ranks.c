#include "tools/run/ranks.h"

#include <stdio.h>
#include <unistd.h>

static Ranks team = {.size = 1};

void ranks_join(const Ranks *joined)
{
    team = *joined;
}

bool ranks_are_joined(void)
{
    return team.meet != NULL;
}

uint32_t ranks_own(void)
{
    return team.rank;
}

uint32_t ranks_count(void)
{
    return team.size;
}

const char *ranks_host(void)
{
    return team.host;
}

bool ranks_is_leader(void)
{
    return team.rank == 0;
}

bool ranks_meet(const Meeting *meeting, Error *error)
{
    return team.size > 1 ? team.meet(meeting, error) : meeting->ok;
}

bool ranks_agree(MeetingStep step, bool ok, Error *error)
{
    return ranks_meet(&(Meeting){.step = step, .ok = ok}, error) && ok;
}

/* A rank that has waited long is slow to wake, so the first meeting only rouses them. */
void ranks_line_up(MeetingStep step)
{
    if (ranks_agree(step, true, &(Error){0}))
        ranks_agree(step, true, &(Error){0});
}

Nanos ranks_leader_time(Nanos own)
{
    ranks_meet(&(Meeting){STEP_CLOCK, true, &own, sizeof own}, &(Error){0});
    return own;
}

void ranks_alarm(const Error *error)
{
    if (team.size > 1)
        team.alarm(error);
}

Exit ranks_leave(Exit status, Error *error)
{
    return team.leave ? team.leave(status, error) : status;
}

void ranks_tell(const char *text)
{
    if (team.size > 1)
        dprintf(STDERR_FILENO, "nfsplay: rank %u on %s: %s\n", team.rank, team.host, text);
}
