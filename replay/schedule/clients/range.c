/* A capture can be read in several ways. Each reading passes the added latency along other chains
 * of calls, and so ends the work at another time. */
#include "replay/schedule/clients/range.h"

#include <math.h>

#include "base/hash.h"
#include "replay/schedule/clients/strands.h"

/* A run of a job is within about 5% of its usual time. The capture is one run, and the real work
 * will be another. */
#define REPEAT_SHARE (0.05 * M_SQRT2)
/* The shortest time for which Linux, the BSDs and macOS trust a file's attributes (acregmin). */
#define CACHE_TIME (3 * SECOND)

enum { REMEMBERED_CALLS = 1 << 16 };

typedef enum ChainReading {
    READING_INFERRED,
    READING_NO_QUEUE, /* what looks like jobs side by side is one process */
    READING_DRAWN,    /* in this and the rest, each call's trigger is drawn by its likelihood */
    READING_COUNT = READING_DRAWN + 19,
} ChainReading;

typedef struct DelayedReply {
    uint64_t number;
    Nanos answered;
    double delays[READING_COUNT]; /* against the capture */
} DelayedReply;

typedef struct ChainReadings {
    Nanos added_latency;
    DelayedReply *latest; /* by client */
    DelayedReply replies[REMEMBERED_CALLS];
    double ends[READING_COUNT];
    double traced_end;
    double calls;
    double latency_sum;
    double inputs;
    double thinking;
    double thinking_in_jobs;
} ChainReadings;

static const DelayedReply *reply_of(const ChainReadings *readings, uint32_t client, uint64_t number)
{
    static const DelayedReply start = {0};
    const DelayedReply *reply = &readings->replies[number % REMEMBERED_CALLS];
    return number == 0 ? &start : reply->number == number ? reply : &readings->latest[client];
}

/* The delays with which the call is sent. */
static DelayedReply delay_call(ChainReadings *readings, const Cause *cause,
                               const Alternatives *call)
{
    DelayedReply sent = *reply_of(readings, call->client, cause->trigger);
    double *delays = sent.delays;
    const DelayedReply *rival = reply_of(readings, call->client, call->rival);
    for (ChainReading reading = READING_DRAWN; call->rival && reading < READING_COUNT; reading++)
        if ((double)hash_pair(call->number, reading) < call->rival_chance * 0x1p64)
            delays[reading] = rival->delays[reading];
    if (call->interrupted)
        delays[READING_NO_QUEUE] =
            reply_of(readings, call->client, call->interrupted)->delays[READING_NO_QUEUE];
    for (uint32_t i = 0; i < cause->join_count; i++) {
        const DelayedReply *join = reply_of(readings, call->client, cause->joins[i]);
        double slack = (double)(call->sent - cause->join_think) - (double)join->answered;
        for (ChainReading reading = 0; reading < READING_COUNT; reading++)
            delays[reading] = fmax(delays[reading], join->delays[reading] - slack);
    }
    return sent;
}

static void add_call(ChainReadings *readings, const Cause *cause, const Alternatives *call)
{
    DelayedReply reply = delay_call(readings, cause, call);
    double latency = fmax((double)call->answered - (double)call->sent, 0);
    reply.number = call->number;
    reply.answered = call->answered;
    for (ChainReading reading = 0; reading < READING_COUNT; reading++) {
        reply.delays[reading] += fmax((double)readings->added_latency, -latency);
        readings->ends[reading] =
            fmax(readings->ends[reading], (double)call->answered + reply.delays[reading]);
    }
    readings->replies[call->number % REMEMBERED_CALLS] = reply;
    readings->latest[call->client] = reply;
    readings->traced_end = fmax(readings->traced_end, (double)call->answered);
    readings->calls++;
    readings->thinking += cause->trigger ? (double)cause->think : 0;
    readings->thinking_in_jobs += call->ends_job_pause ? (double)cause->think : 0;
    readings->latency_sum += latency;
    readings->inputs += call->meets_input;
}

static bool read_load(ChainReadings *readings, Load *load, Error *error)
{
    Strands *strands = strands_open(load, error);
    if (!strands)
        return false;
    readings->latest = memory_alloc(load->clients, sizeof(DelayedReply));
    Cause cause;
    Alternatives call;
    Next next;
    while ((next = strands_next_with_alternatives(strands, &cause, &call, error)) == NEXT_ITEM)
        if (!call.is_timed)
            add_call(readings, &cause, &call);
    strands_close(strands);
    free(readings->latest);
    return next == NEXT_END;
}

/* The inferred reading has wrong links of its own, and may differ from the truth as the others
 * differ from it. So a reading that errs one way counts for the other way too. */
static Margins margins_of(double change)
{
    return (Margins){fmax(-change, change / (1 + change)), fabs(change)};
}

/* The second largest of 19, which one more draw stays within in nine cases of ten. */
static double change_by_triggers(const double changes[READING_COUNT])
{
    double largest[2] = {0, 0};
    for (ChainReading reading = READING_DRAWN; reading < READING_COUNT; reading++) {
        if (fabs(changes[reading]) <= fabs(largest[1]))
            continue;
        bool first = fabs(changes[reading]) > fabs(largest[0]);
        largest[1] = largest[0];
        largest[!first] = changes[reading];
    }
    return largest[1];
}

/* A client asks again about an object that it comes back to after its cache time, and the capture
 * does not show the visits that the cache served. So each of its inputs may cost one more call in
 * the part of the run that the stretch adds, or one fewer in the part that it takes away. */
static double change_by_caches(const ChainReadings *readings)
{
    double end = readings->ends[READING_INFERRED];
    double longer = fmax(end, readings->traced_end);
    double shorter = fmax(fmin(end, readings->traced_end), CACHE_TIME);
    if (longer <= shorter)
        return 0;
    double more_calls = readings->inputs / readings->calls * (1 - shorter / longer);
    double calls_in_chain = (end - readings->traced_end) / (double)readings->added_latency;
    double latency = readings->latency_sum / readings->calls + (double)readings->added_latency;
    double waiting = fmin(calls_in_chain * fmax(latency, 0) / end, 1);
    return copysign(more_calls * waiting, end - readings->traced_end);
}

/* A queue runs as many jobs as keep the processors busy, so one job may use the time that another
 * waits. To that extent the work takes as long as it did, on any server. */
static Margins margins_by_queue(const ChainReadings *readings, const double changes[READING_COUNT])
{
    Margins margins = margins_of(changes[READING_NO_QUEUE]);
    double change = readings->thinking_in_jobs / readings->thinking *
                    (readings->traced_end / readings->ends[READING_INFERRED] - 1);
    return (Margins){fmax(margins.below, -change), fmax(margins.above, change)};
}

bool range_find(RunTimeRange *range, const Plan *traces, Nanos added_latency, Error *error)
{
    ChainReadings *readings = NEW(ChainReadings);
    readings->added_latency = added_latency;
    bool read = true;
    for (size_t i = 0; read && i < traces->load_count; i++)
        read = read_load(readings, traces->loads[i], error);
    double changes[READING_COUNT] = {0};
    for (ChainReading reading = 0; readings->ends[READING_INFERRED] > 0 && reading < READING_COUNT;
         reading++)
        changes[reading] = readings->ends[reading] / readings->ends[READING_INFERRED] - 1;
    double by_caches = change_by_caches(readings);
    *range = (RunTimeRange){.by_cause = {
                                [UNCERTAIN_REPEAT] = {REPEAT_SHARE, REPEAT_SHARE},
                                [UNCERTAIN_TRIGGERS] = margins_of(change_by_triggers(changes)),
                                [UNCERTAIN_QUEUE] = margins_by_queue(readings, changes),
                                [UNCERTAIN_CACHES] = {fmax(-by_caches, 0), fmax(by_caches, 0)},
                            }};
    for (Uncertainty cause = 0; cause < UNCERTAINTY_COUNT; cause++)
        range->whole = (Margins){fmin(hypot(range->whole.below, range->by_cause[cause].below), 1),
                                 hypot(range->whole.above, range->by_cause[cause].above)};
    free(readings);
    return read;
}
