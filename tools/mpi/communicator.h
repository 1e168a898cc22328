/* Messages between supervisors: all that there is of MPI. Nothing here waits for another rank but
 * opening and closing, since MPI's own waiting spins and has no deadline. */
#pragma once

#include "tools/mpi/rank_message.h"

/* Every message goes from a rank up to the leader's supervisor, or from there down to a rank.
 * Completions go straight to theirs. */
typedef enum Direction { UP, DOWN } Direction;

typedef struct Roster {
    uint32_t rank;
    uint32_t size;
    HostName *hosts; /* by rank */
} Roster;

Roster communicator_open(void);
/* Takes a copy. Messages from one rank to another arrive in order. */
void communicator_send(uint32_t rank, Direction direction, const RankMessage *message);
/* NULL if none has come. */
RankMessage *communicator_receive(Direction *direction);
/* Once every message has been taken. */
void communicator_close(Roster *roster);
/* Has the launcher kill all supervisors: the only way out when one is lost. */
_Noreturn void communicator_abort(Exit status);
