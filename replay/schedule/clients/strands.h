/* Infers which reply set off each call of a trace. A strand is a chain of calls in which each
 * waited for the reply to the one before: a process, or one lane of its read-ahead. */
#pragma once

#include "traceformat/source.h"

enum { JOIN_LIMIT = 256 };

/* For calls whose replies were not captured, until one is. */
#define GUESSED_LATENCY (500 * MICROSECOND)

/* Calls go by the number of their first record, from 1. A COMPOUND is one call. */
typedef struct Cause {
    uint64_t trigger; /* the call whose reply set it off; 0 if none of its client's did */
    Nanos think;      /* since that reply, or else since the start of the trace */
    uint64_t strand;  /* calls with one number here never overlap */
    Nanos join_think; /* since the last of the joins was answered */
    uint32_t join_count;
    uint64_t joins[JOIN_LIMIT]; /* the last calls of other strands, which it also waited for */
} Cause;

/* A call as it was captured, and what else could explain it. */
typedef struct Alternatives {
    uint64_t number;
    uint32_t client;
    Nanos sent;
    Nanos answered;
    bool is_timed;
    bool meets_input; /* it is the first on a file or folder that it does not make */
    uint64_t rival;   /* another call whose reply may have set it off instead; 0 if none */
    double rival_chance;
    bool ends_job_pause;  /* its job has computed, beside another job in the same folder */
    uint64_t interrupted; /* if it is taken to resume a job: its trigger if there are no jobs */
} Alternatives;

typedef struct Strands Strands;

/* Learns the clients' habits from the start of the load. */
Strands *strands_open(Load *load, Error *error);
/* The cause of the next call. Repairs are no calls. */
Next strands_next(Strands *strands, Cause *cause, Error *error);
/* The same, but slower. Use only one of the two on a Strands. */
Next strands_next_with_alternatives(Strands *strands, Cause *cause, Alternatives *alternatives,
                                    Error *error);
void strands_close(Strands *strands);

/* Whether the record starts a call, and so has a cause. */
static inline bool strands_starts_call(const Record *record)
{
    return !(record->flags & (RECORD_REPAIR | RECORD_CHAINED));
}

/* Whether a client sends it on a timer, with no process waiting for it. */
static inline bool strands_is_timed(Op op)
{
    return op == OP_SEQUENCE || op == OP_RENEW || op == OP_DELEGRETURN;
}
