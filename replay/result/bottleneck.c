/* Says what limited a run's rate. Where nfsplay may have, it takes the blame. */
#include <stdarg.h>
#include <stdio.h>

#include "base/console/plural.h"
#include "base/units.h"
#include "replay/result/result.h"

#define SCHEDULE_TOLERANCE 0.02
#define SCHEDULE_SLACK (10 * MILLISECOND)
#define OVERWORKED_SHARE 0.85 /* of the run, for one thread's CPU time */
#define STARVING_SHARE 0.25
#define CROWDED_SHARE 0.5
/* In less, threads starting and queues filling decide what seems to be the limit. */
#define SHORTEST_JUDGED (200 * MILLISECOND)
#define SOME_SLOWDOWN 1.25
#define SURE_SLOWDOWN 3.0
enum { ENOUGH_LONE_CALLS = 5 };
/* Servers that limit each connection take some 16 to 128 of its calls at once. */
enum { CROWDED_CONNECTION = 16, LIKELY_CONNECTION_LIMIT = 60 };
#define SLOT_BOUND_SHARE 0.5
#define NOTABLE_DELAYED_SHARE 0.05

static double share(const Result *result, Nanos time)
{
    return (double)time / (double)MAX(result->elapsed, 1);
}

static bool kept_up(const Result *result)
{
    Nanos allowed = (Nanos)((double)result->scheduled * SCHEDULE_TOLERANCE) + SCHEDULE_SLACK +
                    histogram_percentile(&result->latency, 0.01);
    return result->timed && !result->paced && result->elapsed <= result->scheduled + allowed &&
           result->skips[SKIP_CUT_OFF] * 100 <= op_counts_total(&result->ops);
}

/* Our own delays are most of the response time, and large enough to matter. */
static bool sent_late(const Result *result)
{
    return result->own_lateness > result->response.sum / 2 &&
           result->own_lateness > (double)result->response.count * (double)DELAYED_AFTER;
}

static void conclude(Result *result, Limit limit, const char *format, ...) PRINTF_LIKE(3);

static void conclude(Result *result, Limit limit, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(result->limit_advice, sizeof result->limit_advice, format, arguments);
    va_end(arguments);
    result->limited_by = limit;
}

/* How many times longer calls took than they do on an idle server: the sign that they queue in it.
 * Calls sent with hardly any other in flight show the idle time; failing those, the quickest do. */
static double slowdown(const Result *result)
{
    double unloaded = 0;
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        const OpResult *of_op = &result->by_op[op];
        if (op_is_side(op))
            continue;
        if (of_op->lone_calls >= ENOUGH_LONE_CALLS)
            unloaded +=
                (double)of_op->latency.count * of_op->lone_latency / (double)of_op->lone_calls;
        else if (of_op->latency.count > 0)
            unloaded +=
                (double)of_op->latency.count * (double)histogram_percentile(&of_op->latency, 0);
    }
    return unloaded > 0 ? result->latency.sum / unloaded : 1;
}

static void judge_ordered(Result *result, double in_flight)
{
    const char *remedy =
        result->load_kind == LOAD_TRACE ? "--copies, or try --order fine." : "--copies.";
    if (result->waits[WAIT_WINDOW] > result->waits[WAIT_DEPENDENCIES])
        conclude(result, LIMIT_DEPENDENCIES,
                 "Dependencies limited the rate: the %s records in view allowed %.1f calls in "
                 "flight on average. Raise --window or %s",
                 units_count(result->window).text, in_flight, remedy);
    else
        conclude(result, LIMIT_DEPENDENCIES,
                 "Dependencies limited the rate: they allowed %.1f calls in flight on average, "
                 "each waiting for the reply to another. To press harder, raise %s",
                 in_flight, remedy);
}

static void judge_hindered(Result *result)
{
    const Nanos *waits = result->waits;
    Nanos ordered = waits[WAIT_DEPENDENCIES] + waits[WAIT_WINDOW] + waits[WAIT_PEERS];
    /* At full speed, a moment with nothing left to send is the trace's last chain running out. */
    if (!result->timed)
        ordered += waits[WAIT_NONE] / 2;
    bool by_order =
        ordered > waits[WAIT_SERVER] && (!result->timed || share(result, ordered) >= 0.1);
    double in_flight = result->latency.sum / (double)MAX(result->elapsed, 1);
    double slower = slowdown(result);
    double on_each = in_flight / MAX(result->connections, 1);
    if (share(result, result->short_of_slots) > SLOT_BOUND_SHARE && slower < SURE_SLOWDOWN)
        conclude(result, LIMIT_UNKNOWN,
                 "The session's slots limited the rate: the server lets each client have %s in "
                 "flight, and may have room for more clients. Raise --copies.",
                 plural(result->slots, "call").text);
    else if (by_order && (slower < SURE_SLOWDOWN || in_flight < SURE_SLOWDOWN))
        judge_ordered(result, in_flight);
    else if (slower < SOME_SLOWDOWN && in_flight > 0.5 * result->depth)
        conclude(result, LIMIT_GENERATOR,
                 "--depth %u limited the rate: calls took no longer than on an idle server, so it "
                 "may have room for more. Raise --depth.",
                 result->depth);
    else if (slower < SOME_SLOWDOWN)
        conclude(result, LIMIT_UNKNOWN,
                 "The run cannot tell what limited its rate: calls took no longer than on an idle "
                 "server, and little held them back. Try a longer or a heavier run.");
    else if (on_each / slower >= LIKELY_CONNECTION_LIMIT)
        conclude(
            result, LIMIT_UNKNOWN,
            "The server worked on about %.0f calls of each connection at once, which may be a "
            "limit on the connection and not the server's own. To find out, add nconnect=%u to "
            "the target, and raise --depth.",
            on_each / slower, 4 * result->connections);
    else
        conclude(result, LIMIT_SERVER,
                 "The server limited the rate: with %.1f calls in flight on average, they took "
                 "%.1f times as long as when it is idle. "
                 "To be sure that it has no more to give, raise %s%s.",
                 in_flight, slower, by_order ? "--copies" : "--depth",
                 share(result, result->short_of_slots) > SLOT_BOUND_SHARE
                     ? ", with more --copies for more sessions and slots"
                 : on_each > CROWDED_CONNECTION
                     ? ", and the target's nconnect=, since some servers limit each connection"
                     : "");
}

static void judge_paced(Result *result)
{
    double held = share(result, result->at_limit);
    double in_flight = result->latency.sum / (double)MAX(result->elapsed, 1);
    double slower = slowdown(result);
    const char *limit = result->waits[WAIT_WINDOW] > result->at_limit / 2 ? "--window" : "--depth";
    if (slower >= SURE_SLOWDOWN && in_flight >= SURE_SLOWDOWN)
        conclude(result, LIMIT_SERVER,
                 "The server limited the rate: with %.1f calls in flight on average, they took "
                 "%.1f times as long as when it is idle.%s%s",
                 in_flight, slower,
                 held > NOTABLE_DELAYED_SHARE ? " The clients would have sent more at once: raise "
                                              : "",
                 held > NOTABLE_DELAYED_SHARE ? limit : "");
    else if (held > NOTABLE_DELAYED_SHARE)
        conclude(result, LIMIT_GENERATOR,
                 "nfsplay held back calls that the clients would have sent, %.0f%% of the time, so "
                 "the work may take less. Raise %s.",
                 100 * held, limit);
    else
        conclude(result, LIMIT_DEPENDENCIES,
                 "The clients set the rate: each call waited for the reply to an earlier one. To "
                 "press harder, raise --copies.");
}

/* Each engine stood idle for another much of the time. */
static bool waited_for_peers(const Result *result)
{
    Nanos idle = result->paced ? result->critical_path.elsewhere : result->waits[WAIT_PEERS];
    return share(result, idle) > STARVING_SHARE && !kept_up(result);
}

static const char *cause_of_delays(const Result *result)
{
    const Nanos *waits = result->waits;
    if (result->own_lateness > result->lateness.sum / 2)
        return "since this host was slow to send them";
    if (result->peers.waited > result->lateness.sum / 2)
        return "waiting for calls of another engine or rank";
    return waits[WAIT_DEPENDENCIES] + waits[WAIT_WINDOW] > waits[WAIT_SERVER]
               ? "waiting for earlier ones"
               : "while the server had as many as it or --depth allows";
}

static void judge(Result *result)
{
    const char *remedy = "The server may be faster than this: raise --engines if this host has "
                         "cores to spare, or use a less busy host, or several with nfsplay-mpi.";
    double delayed = (double)result->delayed / (double)MAX(result->latency.count, 1);
    if (sent_late(result))
        conclude(
            result, LIMIT_GENERATOR, "nfsplay itself sent calls late, by %s on average. %s",
            units_time((Nanos)(result->own_lateness / (double)MAX(result->response.count, 1))).text,
            remedy);
    else if (share(result, result->queued) > CROWDED_SHARE)
        conclude(result, LIMIT_GENERATOR,
                 "nfsplay waited for a processor %.0f%% of the time, which also adds to the "
                 "latencies. %s",
                 100 * share(result, result->queued), remedy);
    else if (waited_for_peers(result))
        conclude(
            result, LIMIT_DEPENDENCIES,
            "Dependencies between engines or ranks limited the rate: %s waited for a call "
            "of another, %s on average. Clients that share so much are best played by one "
            "engine; to press harder, raise --copies.",
            plural(result->peers.calls, "call").text,
            units_time((Nanos)(result->peers.waited / (double)MAX(result->peers.calls, 1))).text);
    else if (result->paced && share(result, result->busy + result->queued) <= OVERWORKED_SHARE)
        judge_paced(result);
    else if (kept_up(result) && delayed > NOTABLE_DELAYED_SHARE)
        conclude(result, LIMIT_SCHEDULE,
                 "The schedule set the rate, but the run fell behind at times: %.0f%% of calls "
                 "went out late, %s. Judge the server by the response time.",
                 100 * delayed, cause_of_delays(result));
    else if (kept_up(result))
        conclude(result, LIMIT_SCHEDULE,
                 "The schedule set the rate, and the server kept up. To press harder, raise %s or "
                 "--copies.",
                 result->load_kind == LOAD_TRACE ? "--speed" : "--rate");
    else if (share(result, result->busy + result->queued) > OVERWORKED_SHARE ||
             share(result, result->waits[WAIT_SOURCE]) > STARVING_SHARE)
        conclude(result, LIMIT_GENERATOR,
                 "nfsplay itself limited the rate: it was short of CPU time. %s", remedy);
    else if (share(result, result->starved) > STARVING_SHARE)
        conclude(
            result, LIMIT_GENERATOR,
            "nfsplay itself limited the rate: the server sat waiting for it %.0f%% of the time. %s",
            100 * share(result, result->starved), remedy);
    else
        judge_hindered(result);
}

void result_judge_limit(Result *result)
{
    static const char *const lengtheners[] = {[LOAD_TRACE] = "--copies, or --loop and --duration",
                                              [LOAD_WORKLOAD] = "--duration",
                                              [LOAD_POSTMARK] = "more transactions"};
    judge(result);
    result->likely_limit = result->limited_by;
    bool is_plain = result->limited_by == LIMIT_SCHEDULE ||
                    (result->paced && result->limited_by == LIMIT_DEPENDENCIES);
    if (result->server_silent || result->ops.failed > 0)
        conclude(result, LIMIT_UNKNOWN,
                 "The server left calls unanswered, so the run cannot tell what limits its rate.");
    else if (result->latency.count == 0)
        conclude(result, LIMIT_UNKNOWN,
                 "No call was measured, so the run cannot tell what limits its rate.");
    else if (result->elapsed < SHORTEST_JUDGED && !is_plain)
        conclude(result, LIMIT_UNKNOWN,
                 "A run of %s is too short to tell what limited its rate. Make it last a second or "
                 "more, with %s.",
                 units_time(result->elapsed).text, lengtheners[result->load_kind]);
}
