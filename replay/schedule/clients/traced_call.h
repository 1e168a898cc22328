/* The inside of the inference of strands. A call passes three steps, each some thousands of calls
 * behind the one before, so that it knows what the client does next:
 *
 *   triggers.c   matches it with the reply that most likely set it off
 *   stages.c     finds where the client's strands all waited for each other
 *   strands.c    gives out its cause */
#pragma once

#include "replay/schedule/clients/likelihood.h"
#include "replay/schedule/clients/strands.h"

typedef struct TracedCall TracedCall;

typedef struct JobCall {
    uint64_t number; /* 0 for none */
    uint64_t place;
    Nanos answered;
} JobCall;

typedef struct Rival {
    uint64_t number;
    double likelihood;
} Rival;

struct TracedCall {
    CallFootprint print;
    uint64_t number;
    uint32_t client;
    uint32_t holders; /* it is freed when the last lets go */

    /* What the capture shows. */
    TracedCall *next;   /* of its client; not held, and valid only until this one is matched */
    TracedCall *latest; /* its client's latest reply when it was sent; held until it is given out */
    uint32_t overtaken; /* how many calls were sent and answered after its reply */
    uint64_t place;     /* among its client's calls, from 1 */
    JobCall job_before; /* its client's last call on a name of that stem, if both are of one job */
    bool creates;
    bool is_timed;    /* a timer sent it, so no process waits for it */
    bool may_be_lane; /* it looks like read-ahead or write-behind */
    bool overlaps;    /* another call of its client was in flight beside it */

    /* What triggers.c infers. */
    TracedCall *trigger;     /* held until its cause is given out */
    TracedCall *successor;   /* the call that continues its strand; not held */
    double likelihood;       /* of its link to the trigger */
    double start_likelihood; /* of its being a new process's first call */
    double company;          /* how likely it is, at most 1, that another process is at work */
    uint8_t burst;           /* its place, from 1, among unstable writes that one reply set off */
    bool is_lane;            /* it runs beside its process's own strand */
    bool is_moving;          /* a search for a better match is passing through it */
    bool forks_process;      /* its reply set off a new process */

    Rival rivals[2]; /* the likeliest replies, whether or not other calls have taken them */

    /* What stages.c infers. */
    bool is_matched;    /* its trigger is final */
    bool woke_together; /* with other strands, by design or by chance */
    bool starts_stage;

    /* Set when its cause is given out. */
    uint64_t strand;
    uint32_t length;  /* of its strand so far */
    bool is_followed; /* a call that is given out has continued or joined it */
};

typedef ARRAY(TracedCall *) TracedCalls;

/* Each step's calls whose strands may yet go on. All are held. */
typedef struct TracedClient {
    TracedCalls candidates;
    TracedCalls unmatched;
    TracedCalls unjoined;
    TracedCall *newest;
    TracedCall *answered_last; /* of the calls so far that some process surely waits for */
    Nanos first_sent;
    uint32_t calls_alone; /* since two last overlapped */
    uint32_t processes;   /* that have started so far */
    Nanos usual_latency;
    uint64_t calls;
    uint64_t last_job_pause; /* the place of the last call that ended one */
    ObjectId last_job_folder;
    uint64_t last_return;  /* the place of the last call that went back to a job after a pause */
    uint64_t joined_after; /* the trigger whose calls wait for `joins` too */
    Nanos joined_at;       /* when the last of `joins` was answered */
    ARRAY(uint64_t) joins;
    ARRAY(uint64_t) joined_strands; /* whose numbers are free for the forks that wait for `joins` */
} TracedClient;

static inline TracedCall *traced_hold(TracedCall *call)
{
    call->holders++;
    return call;
}

static inline void traced_release(TracedCall *call)
{
    if (call && --call->holders == 0)
        free(call);
}

static inline bool traced_is_continued(const TracedCall *call)
{
    return call->successor || call->is_followed;
}

static inline bool traced_is_transfer(const TracedCall *call)
{
    return op_reads(call->print.op) || call->print.op == OP_WRITE;
}

/* Gives the call its trigger, whose strand it `continues` or forks. */
void traced_link(TracedCall *call, TracedCall *trigger, bool continues);
/* Adds the call, and drops those for which `is_done` holds, and the oldest of too many. */
void traced_admit(TracedCalls *calls, TracedCall *call,
                  bool (*is_done)(const TracedCall *old, size_t later));

void triggers_note(TracedClient *client, TracedCall *call);
void triggers_match(TracedClient *client, const Habits *habits, TracedCall *call,
                    bool finds_rivals);
/* That the reply set off the call, which is being matched or has been. */
double triggers_likelihood(const Habits *habits, const TracedCall *reply, const TracedCall *call);
/* Counts the call's pause in `learning`. */
void stages_find(TracedClient *client, Habits *habits, Habits *learning, TracedCall *call);
void stages_join(TracedClient *client, const Habits *habits, TracedCall *call, Cause *cause);
