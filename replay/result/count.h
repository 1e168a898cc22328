/* Counts what became of each record into a result. */
#pragma once

#include "base/sparse.h"
#include "replay/load/mixer.h"
#include "replay/result/result.h"

/* A record that was answered. */
typedef struct Outcome {
    const Record *record;
    Status status;
    Match match;
    Op sent_as;
    bool translated;
    bool retransmitted;
    bool alone; /* at most one other call was in flight when it went out */
    Nanos sent;
    Nanos answered;
    uint64_t bytes;   /* read or written */
    uint64_t entries; /* listed */
    Nanos own_delay;  /* between those two times, and not on the wire or the server */
    uint32_t address;
} Outcome;

/* From one client's first call to its last reply, in the run and in the capture. */
typedef struct ClientSpan {
    uint64_t calls;
    Nanos first;
    Nanos last;
    Nanos traced_first;
    Nanos traced_last;
} ClientSpan;

/* Start it with `result`, `version`, `timed` and `touched` set, and free `touched` at the end. */
typedef struct Counter {
    Result *result;
    Version version; /* the target's */
    bool timed;      /* records have planned times */
    Nanos start;     /* when the measurement began; 0 before that */
    Nanos last_finish;
    uint64_t finished;      /* records, measured or not */
    uint32_t first_copy;    /* tells its objects from those of other hosts */
    Sparse touched;         /* of uint64_t: a bit for each object */
    const Streams *streams; /* where there are several loads; else NULL */
    ClientSpan *clients;    /* by the run's numbers; may be NULL */
} Counter;

static inline void count_event(Counter *counter, Event event)
{
    counter->result->events[event]++;
}

void count_skipped(Counter *counter, const Record *record, SkipReason reason);
void count_unanswered(Counter *counter, const Record *record, Nanos sent);
void count_answered(Counter *counter, const Outcome *outcome);
/* Where the overdue records were too many to count: adds as skipped what brings each operation to
 * `factor` times its calls so far, but the whole to no more than `most`, unless that is 0. */
void count_estimate_cut_off(Result *result, double factor, uint64_t most);
/* Works out the result's totals and its length. */
void count_sum_up(const Counter *counter);
/* Sums up the spans of the streams' clients, by traced client. */
void count_clients(Result *result, const ClientSpan *spans, const Streams *streams);
/* Adds what the streams' traces lack of their captures, and what was guessed for them. */
void count_omissions(Result *result, const Streams *streams);
