/* The pacer's calls whose turn is near, and what each of them waits for. */
#pragma once

#include "base/heap.h"
#include "replay/result/result.h"
#include "replay/schedule/clients/call_graph.h"

enum { WAITER_BUCKETS = 1 << 14 };

typedef enum LiveKind {
    LIVE_CALL,        /* whose trigger is finished */
    LIVE_PLACEHOLDER, /* for one record of a call, which another shard has finished */
    LIVE_UNDO,        /* a record that puts a looped tree back */
} LiveKind;

/* Calls refer to each other by ticket: 1 + an index. */
typedef struct LiveCall {
    LiveKind kind;
    GraphCall call;
    uint32_t stream;
    uint64_t base; /* added to the graph's numbers gives the stream's, which go on in each round */
    uint64_t number; /* of its first record, in the stream */
    uint32_t record_count;
    uint32_t needs_met;
    uint32_t next; /* among the free, or the waiters in one bucket */
    Op op;
    Nanos due;
    Nanos taken;
    Nanos waited;      /* for other shards */
    CriticalPath path; /* up to its due time */
} LiveCall;

/* Which records of one stream are finished. */
typedef struct StreamProgress {
    uint64_t done;   /* all up to this one are */
    uint64_t *ahead; /* a bit for each later one, in a ring */
    uint64_t ring_bits;
    Heap at_barrier; /* calls that wait for `done` to reach their key */
} StreamProgress;

typedef struct LiveCalls {
    double speed;             /* divides the think times */
    StreamProgress *progress; /* by stream */
    uint32_t stream_count;
    ARRAY(LiveCall *) calls;
    uint32_t first_free;
    uint32_t count;
    Heap ready; /* by due time, and placeholders before all others */
    int64_t placeholders;
    uint32_t waiters[WAITER_BUCKETS]; /* by the record that they wait for */
} LiveCalls;

/* What lets a call go on. */
typedef struct Release {
    Nanos time;
    Nanos lateness;           /* nfsplay's own, with which the finished call was taken */
    const CriticalPath *path; /* NULL for another shard's call */
} Release;

static inline LiveCall *live_call(const LiveCalls *all, uint32_t ticket)
{
    return all->calls.items[ticket - 1];
}

/* The rest of `all` starts as zeros. */
void live_calls_init(LiveCalls *all, uint32_t streams);
/* `lead` is how far a finished record can be ahead of the first that is not. */
void live_calls_open_stream(LiveCalls *all, uint32_t stream, uint64_t lead);
void live_calls_free(LiveCalls *all);

/* Gives a ticket for a call to fill in, and then to start or to drop. */
uint32_t live_calls_add(LiveCalls *all, LiveKind kind, uint32_t stream, uint64_t base);
/* It becomes ready `think` after the release, or later if its needs are not finished by then. */
void live_calls_start(LiveCalls *all, uint32_t ticket, const Release *release, Nanos think);
void live_calls_drop(LiveCalls *all, uint32_t ticket);
/* Marks records as finished, and lets go on what waits for them. */
void live_calls_finish(LiveCalls *all, uint32_t stream, uint64_t first, uint32_t count,
                       const Release *release);
