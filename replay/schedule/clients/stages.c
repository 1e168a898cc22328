/* Where strands wait for each other: at the end of a stage of a job, and of a file's read-ahead.
 *
 * A strand that waits for others looks like one that thinks. But the strands of a new stage start
 * together, just after the last reply of the stage before, however long each has been idle. */
#include "replay/schedule/clients/traced_call.h"

/* Of the pauses of one kind, this share must end together, or chance explains those that do. */
#define TOGETHER_SHARE 0.6

enum {
    CLEARLY = 3,          /* times as long */
    SHORTEST_PROCESS = 3, /* calls; shorter strands are mostly mistakes */
};

static bool is_process(const TracedCall *call)
{
    return !call->is_timed && !call->is_lane;
}

static bool has_passed(const TracedCall *old, size_t later)
{
    return !is_process(old) || old->is_followed || (old->successor && old->successor->is_matched) ||
           (!old->successor && later > JOIN_LIMIT / 2);
}

/* The client's strands at the moment of a call. */
typedef struct Lull {
    TracedCall *last; /* the latest reply; NULL unless every strand is between two programs */
    Nanos restart;    /* from the call until all that go on have done so */
} Lull;

static Lull lull_before(const TracedCalls *strands, const TracedCall *call)
{
    TracedCall *last = NULL;
    Nanos all_awake = call->print.sent;
    ARRAY_EACH(item, strands) {
        const TracedCall *next = (*item)->successor;
        if (has_passed(*item, 0))
            continue;
        if ((*item)->print.answered > call->print.sent ||
            (next && footprint_relation(&(*item)->print, &next->print) == RELATION_SAME_OBJECT))
            return (Lull){0};
        if (!last || (*item)->print.answered > last->print.answered)
            last = *item;
        all_awake = MAX(all_awake, next ? next->print.sent : 0);
    }
    return (Lull){last, all_awake - call->print.sent};
}

/* Whether the strand had been idle for far longer than it took them all to start again. */
static bool waited_in(const Lull *lull, const TracedCall *end)
{
    return end->successor && !has_passed(end, 0) &&
           lull->last->print.answered - end->print.answered > CLEARLY * lull->restart;
}

/* Whether the latest strand turns to another file again before this time. */
static bool has_later_lull(const TracedCall *last, Nanos before)
{
    const TracedCall *call = last->successor;
    for (; call && call->successor && call->print.answered < before; call = call->successor)
        if (footprint_relation(&call->print, &call->successor->print) > RELATION_SAME_OBJECT)
            return true;
    return false;
}

typedef struct TimeRange {
    Nanos first;
    Nanos last;
} TimeRange;

static TimeRange widened(TimeRange range, Nanos time)
{
    return (TimeRange){MIN(range.first, time), MAX(range.last, time)};
}

/* A strand that works on without a break tells nothing by being there when another wakes. So either
 * the latest strand starts something new, or several wake far closer together than they stopped. */
static bool starts_together(const TracedCalls *strands, const Lull *lull, const Habits *habits)
{
    TimeRange stopped = {NEVER, -NEVER};
    TimeRange woke = stopped;
    ARRAY_EACH(end, strands) {
        if (waited_in(lull, *end)) {
            stopped = widened(stopped, (*end)->print.answered);
            woke = widened(woke, (*end)->successor->print.sent);
        }
    }
    const TracedCall *next = lull->last->successor;
    if (woke.first == NEVER || !next || lull->last->forks_process || next->forks_process ||
        habits_find_unusual(habits, &lull->last->print, &next->print))
        return woke.first != NEVER;
    return stopped.last - stopped.first > CLEARLY * (woke.last - woke.first) &&
           !has_later_lull(lull->last, woke.first);
}

static bool is_new_stage(const TracedCalls *strands, const Lull *lull, Habits *habits)
{
    if (!starts_together(strands, lull, habits))
        return false;
    const TracedCall *longest = lull->last;
    ARRAY_EACH(end, strands) {
        if (waited_in(lull, *end)) {
            (*end)->successor->woke_together = true;
            longest = (*end)->print.answered < longest->print.answered ? *end : longest;
        }
    }
    const Pauses *alike = habits_pauses(habits, &longest->print, &longest->successor->print);
    return alike->count > 0 && alike->ended_together >= TOGETHER_SHARE * alike->count;
}

void stages_find(TracedClient *client, Habits *habits, Habits *learning, TracedCall *call)
{
    TracedCalls *strands = &client->unmatched;
    const Lull lull = is_process(call) ? lull_before(strands, call) : (Lull){0};
    bool new_stage = lull.last && is_new_stage(strands, &lull, habits);
    ARRAY_EACH(item, strands) {
        TracedCall *end = *item;
        TracedCall *next = end->successor;
        if (!next || next->is_matched || (!new_stage && next != call))
            continue;
        Pauses *pauses = habits_pauses(learning, &end->print, &next->print);
        pauses->count++;
        pauses->ended_together += next->woke_together;
        next->is_matched = true;
        next->starts_stage = new_stage;
        if (new_stage && end != lull.last && !has_passed(next, 0))
            traced_link(next, lull.last, false);
    }
    call->is_matched = true;
    traced_admit(strands, call, has_passed);
}

static bool is_joined(const TracedCall *old, size_t later)
{
    (void)later;
    return old->is_followed || old->is_timed;
}

/* Whether the call starts something new, while no other strand of its client goes on. One strand
 * that has ended by then is as likely to have been a job of its own, unless new ones start here. */
static bool ends_all_strands(const TracedCalls *strands, const Habits *habits,
                             const TracedCall *call)
{
    const TracedCall *trigger = call->trigger;
    if (call->starts_stage)
        return true;
    if (!is_process(call) ||
        !(trigger->forks_process || habits_find_unusual(habits, &trigger->print, &call->print)))
        return false;
    unsigned ended = 0;
    ARRAY_EACH(item, strands) {
        const TracedCall *end = *item;
        if (!is_process(end) || end->is_followed || end == trigger)
            continue;
        if (end->successor || end->print.answered > call->print.sent)
            return false;
        ended += end->length >= SHORTEST_PROCESS;
    }
    return ended > 1 || trigger->forks_process;
}

/* A process waits for its lanes when it turns from a file, and a burst of writes for the last. */
static bool ends_transfer(const TracedCall *call, const TracedCall *lane)
{
    if (!traced_is_transfer(lane) || lane->print.who != call->print.who ||
        lane->print.object != call->trigger->print.object ||
        !(lane->is_lane || call->trigger->is_lane))
        return false;
    bool goes_on = traced_is_transfer(call) && call->print.object == lane->print.object;
    return !goes_on || (call->burst == 1 && lane->burst > 1);
}

void stages_join(TracedClient *client, const Habits *habits, TracedCall *call, Cause *cause)
{
    TracedCalls *strands = &client->unjoined;
    const TracedCall *trigger = call->trigger;
    if (trigger && !call->is_timed) {
        bool ends_all = ends_all_strands(strands, habits, call);
        bool has_joins = client->joined_after == trigger->number;
        ARRAY_EACH(item, strands) {
            TracedCall *end = *item;
            if (end == trigger || traced_is_continued(end) || end->is_timed ||
                end->print.answered > call->print.sent || !(ends_all || ends_transfer(call, end)))
                continue;
            if (!has_joins)
                client->joins.count = client->joined_strands.count = 0;
            client->joined_at = MAX(has_joins ? client->joined_at : 0, end->print.answered);
            client->joined_after = trigger->number;
            has_joins = end->is_followed = true;
            if (client->joins.count < JOIN_LIMIT) {
                ARRAY_PUSH(&client->joins, end->number);
                ARRAY_PUSH(&client->joined_strands, end->strand);
            }
        }
        if (has_joins && trigger->successor != call && client->joined_strands.count > 0)
            call->strand = cause->strand =
                client->joined_strands.items[--client->joined_strands.count];
        cause->join_think = MAX(MIN(call->print.sent - client->joined_at, cause->think), 0);
        for (size_t i = 0; has_joins && i < client->joins.count; i++)
            cause->joins[cause->join_count++] = client->joins.items[i];
    }
    traced_admit(strands, call, is_joined);
}
