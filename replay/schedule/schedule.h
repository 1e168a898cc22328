/* A schedule says when each record is due, and hears when it is finished. Whatever the schedule,
 * and whichever engine owns a record, the record then passes the same queue. Times count from the
 * start of the measurement, or in a warm-up from the start of that. */
#pragma once

#include "replay/result/result.h"
#include "replay/schedule/division.h"

/* What a record that is due still waits for in the queue. */
typedef struct QueueRules {
    bool by_locks;
    bool by_dependencies;
    bool strict; /* ignore RECORD_LOOSE */
} QueueRules;

typedef enum Supply {
    SUPPLY_READY,
    SUPPLY_READING, /* the next record has not been read or made yet */
    SUPPLY_WAITING, /* no time is known until some record is finished */
    SUPPLY_ENDED,
} Supply;

/* The next call, if the supply is ready. */
typedef struct Upcoming {
    Supply supply;
    bool warming; /* the warm-up has more to do, whether or not that is ready */
    Nanos time;
    uint32_t record_count;
    uint32_t ticket; /* for `finish`; never 0 */
} Upcoming;

typedef struct Schedule {
    Source *records; /* in the order in which they are due, each with its time */

    /* Where the times depend on the replies. Without these, the engine reads far ahead. */
    Upcoming (*peek)(Source *records, Nanos now);
    /* The call's last record is finished; `answered` is false if this engine did not send it. */
    bool (*finish)(Source *records, uint32_t ticket, Nanos now, bool answered, Error *error);
    /* Another shard has finished that record, so its placeholder is to be given out. */
    bool (*hear)(Source *records, uint32_t stream, uint64_t number, Error *error);
    void (*report)(Source *records, Result *result);

    QueueRules rules;
    Shard shard;
    bool is_short;     /* reading it takes less than starting a thread for that */
    bool timed;        /* records are sent at their times, not at full speed */
    bool timed_warmup; /* so are those of the warm-up */
    Nanos warmup;      /* all that is sent for this long is warm-up too */
    bool holds_mix;    /* records that are free may not run far ahead of those that wait */
    Nanos duration;    /* 0: until the records end */
    uint64_t calls;    /* about how many it has for this shard; 0 if they do not end */
} Schedule;

/* At full speed, in the object order. */
static inline Schedule schedule_in_order(Source *records)
{
    return (Schedule){records, .rules.by_locks = true};
}

/* The shard's part of a plan. With `verified`, no call overlaps one that changes what it sees.
 * The plan and the streams must outlive it. Close it either way. */
bool schedule_open(Schedule *schedule, const Plan *plan, const Streams *streams, Shard shard,
                   bool verified, Error *error);

/* Takes one that is all zeros, too. */
static inline void schedule_close(Schedule *schedule)
{
    if (schedule->records)
        schedule->records->close(schedule->records);
    schedule->records = NULL;
}
