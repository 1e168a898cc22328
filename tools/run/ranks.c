#include "tools/run/ranks.h"

#include <stdio.h>
#include <unistd.h>

static Team team = {.size = 1};

void team_join(const Team *joined)
{
    team = *joined;
}

bool team_is_joined(void)
{
    return team.meet != NULL;
}

uint32_t team_rank(void)
{
    return team.rank;
}

uint32_t team_size(void)
{
    return team.size;
}

const char *team_host(void)
{
    return team.host;
}

bool team_leads(void)
{
    return team.rank == 0;
}

bool team_meet(const Meeting *meeting, Error *error)
{
    return team.size > 1 ? team.meet(meeting, error) : meeting->ok;
}

bool team_agree(Step step, bool ok, Error *error)
{
    return team_meet(&(Meeting){.step = step, .ok = ok}, error) && ok;
}

/* A rank that has waited long is slow to wake, so the first meeting only rouses them. */
void team_line_up(Step step)
{
    if (team_agree(step, true, &(Error){0}))
        team_agree(step, true, &(Error){0});
}

Nanos team_leader_time(Nanos own)
{
    team_meet(&(Meeting){STEP_CLOCK, true, &own, sizeof own}, &(Error){0});
    return own;
}

void team_alarm(const Error *error)
{
    if (team.size > 1)
        team.alarm(error);
}

Exit team_leave(Exit status, Error *error)
{
    return team.leave ? team.leave(status, error) : status;
}

void team_tell(const char *text)
{
    if (team.size > 1)
        dprintf(STDERR_FILENO, "nfsplay: rank %u on %s: %s\n", team.rank, team.host, text);
}
