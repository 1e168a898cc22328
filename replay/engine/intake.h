/* Brings a schedule's records into the queue's ring. Where their times are known beforehand, the IO
 * thread does that far ahead of need. */
#pragma once

#include <pthread.h>

#include "replay/backend/backend.h"
#include "replay/engine/queue.h"
#include "replay/engine/target/symlink_guard.h"

/* All that passes between the engine's thread and the IO thread. */
typedef struct Handover {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    Queue queue; /* a copy, which shares no cache line with what the engine's thread changes */
    Source *source;
    Backend *backend; /* only to wake */
    SymlinkGuard *guard;
    uint64_t granted;
    uint64_t stored;
    Next next;
    Error error;
    bool reader_waits;
    bool engine_starves;
    bool is_over;
} Handover;

typedef struct Intake {
    const Schedule *schedule;
    Queue *queue;
    uint64_t granted;  /* the position up to which the ring may be filled */
    uint64_t stored;   /* and up to which it is */
    Next next;         /* what the source gave last */
    Upcoming upcoming; /* what the schedule showed last */
    bool has_thread;
    pthread_t thread;
    Handover *handover;
    SymlinkGuard guard; /* of whichever thread stores the records */
} Intake;

/* Returns once the first records are read. Call intake_end after success. */
bool intake_begin(Intake *intake, const Schedule *schedule, Queue *queue, Backend *backend,
                  Error *error);
void intake_end(Intake *intake);

/* For intake_peek: grants more of the ring, and learns what is stored. */
void intake_fetch(Intake *intake);
/* Stores the call that intake_peek showed, unless it is in the ring already. */
void intake_take(Intake *intake);

/* `now` is the schedule's time. Once `next` is NEXT_FAILED, the handover has the error. */
static inline Upcoming intake_peek(Intake *intake, Nanos now)
{
    const Schedule *schedule = intake->schedule;
    const Queue *queue = intake->queue;
    if (schedule->peek && queue->admitted == intake->stored)
        return intake->upcoming = schedule->peek(schedule->records, now);
    /* Half of the ring at a time: the IO thread wakes seldom, and is never late. */
    if (!schedule->peek && intake->next == NEXT_ITEM &&
        (queue->admitted == intake->stored ||
         intake->granted - queue->admitted <= queue->spare / 2))
        intake_fetch(intake);
    if (queue->admitted == intake->stored)
        return (Upcoming){intake->next == NEXT_ITEM ? SUPPLY_READING : SUPPLY_ENDED};
    const Record *record = &queue_at(queue, queue->admitted)->record;
    return (Upcoming){SUPPLY_READY, record->flags & RECORD_UNMEASURED, record->time};
}
