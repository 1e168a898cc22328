/* The processes that make one run together, each of them a rank. Every rank runs the same command,
 * and they meet at its steps. Without nfsplay-mpi there is one rank, and it waits for nobody. */
#pragma once

#include "base/clock.h"
#include "base/common.h"
#include "base/error.h"
#include "base/exit.h"

/* In the order in which a run passes them. */
typedef enum BarrierStep {
    STEP_OPEN,
    STEP_SIZE,
    STEP_SPACE,
    STEP_BUILD,
    STEP_PUBLISH,
    STEP_JOIN,
    STEP_READY,
    STEP_BEFORE_MEASURE,
    STEP_START, /* a rank with nothing to play may go straight to STEP_RESULT */
    STEP_MEASURE,
    STEP_RESULT,
    STEP_CLOCK,
    STEP_END,
} BarrierStep;

typedef struct Barrier {
    BarrierStep step;
    bool ok;    /* whether this rank's work up to here succeeded; if not, its error is set */
    void *data; /* holds no pointers; everyone leaves with rank 0's */
    size_t size;
    /* Rank 0 first adds each other rank's data to its own, in order. May be NULL. */
    void (*fold)(void *into, const void *from);
} Barrier;

typedef void CompletionHandler(void *context, uint32_t engine, Bytes completions);

typedef struct Ranks {
    uint32_t own;
    uint32_t count;
    const char *host;
    bool (*meet)(const Barrier *barrier, Error *error);
    void (*alarm)(const Error *error);
    Exit (*leave)(Exit status, Error *error);
    /* Between the engines of ranks that share a copy. Any thread may post. `listen` starts a thread
     * that calls the handler, or with NULL ends that. */
    void (*post)(uint32_t rank, uint32_t engine, Bytes completions);
    bool (*listen)(CompletionHandler *handler, void *context, Error *error);
} Ranks;

extern const Ranks *const ranks;
/* Once, before the command starts. Without it, there is one rank and the hooks are NULL. */
void ranks_join(const Ranks *all);

/* Only the leader prints and writes files. */
static inline bool ranks_is_leader(void)
{
    return ranks->own == 0;
}

/* Waits for the others. Fails on all if one failed or is gone, with an error that names it. The
 * data of those that came is folded all the same. */
bool ranks_meet(const Barrier *barrier, Error *error);
bool ranks_agree(BarrierStep step, bool ok, Error *error);
/* Returns on all ranks at nearly the same instant. A failure shows at the next barrier. */
void ranks_line_up(BarrierStep step);
/* The leader's figure, so that all ranks decide alike. */
Nanos ranks_leader_time(Nanos own);
/* Ends the run: interrupts every rank at once, wherever it is. */
void ranks_alarm(const Error *error);
/* The last barrier. The leader gets the status and the error that stand for all ranks. */
Exit ranks_leave(Exit status, Error *error);
/* Prints, under this rank's name, what only it knows. Does nothing on a single host. */
void ranks_tell(const char *text);
