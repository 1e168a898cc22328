/* Letters between couriers: all that there is of MPI. Nothing here waits for another rank but
 * opening and closing, since MPI's own waiting spins and has no deadline. */
#pragma once

#include "tools/mpi/rank_message.h"

/* Every letter goes from a rank up to the leader's courier, or from there down to a rank. */
typedef enum Direction { UP, DOWN } Direction;

typedef struct Roster {
    uint32_t rank;
    uint32_t size;
    HostName *hosts; /* by rank */
} Roster;

Roster post_open(void);
/* Takes a copy. Letters from one rank to another arrive in order. */
void post_send(uint32_t rank, Direction direction, const Letter *letter);
/* NULL if none has come. */
Letter *post_receive(Direction *direction);
/* Once every letter has been taken. */
void post_close(Roster *roster);
/* Has the launcher kill all couriers: the only way out when one is lost. */
_Noreturn void post_abort(Exit status);
