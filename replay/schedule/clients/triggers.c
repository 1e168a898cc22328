/* A reply usually sets off one call, so finding the triggers is an assignment problem. Each new
 * call takes the likeliest reply, and may take it from an earlier call that has another nearly as
 * good. A call that finds none forks a strand. */
#include <math.h>

#include "replay/schedule/clients/traced_call.h"

enum {
    SEARCH_DEPTH = 3,    /* calls that one new call may move, itself included */
    CONTINUED_KEPT = 48, /* how many later calls a reply that is taken stays a candidate for */
    COMPANY_CALLS = 8,   /* how far ahead a second process is looked for */
    BURST_LIMIT = 64,    /* unstable writes that one reply sets off */
    BACKED_UP = 16,      /* so many writes in flight are waiting for the server */
    LANE_PATIENCE = 2,   /* a lane that is overtaken this often has ended */
};

/* How likely a reply is to set off read-ahead or write-behind beside its process's next call. */
#define LANE_FORK 0.05
/* Even a process alone may seem to stand aside for another. */
#define LEAST_COMPANY 1e-4
/* A link that is less than this much likelier than a new process may yet be undone. */
#define SURE_LINK 1e3
/* Processes are expected to start as often as they have so far, and one within this time. */
#define FIRST_MOMENT (100 * MILLISECOND)

typedef enum Move { MOVE_START, MOVE_FORK, MOVE_CONTINUE, MOVE_DISPLACE } Move;

typedef struct Choice {
    Move move;
    TracedCall *trigger;
    double likelihood; /* of the link alone */
    double worth;      /* with the fork, or with what the call that it displaces loses */
} Choice;

typedef struct Matcher {
    TracedClient *client;
    const Habits *habits;
} Matcher;

static bool may_trigger(const TracedCall *reply, const TracedCall *call)
{
    return reply->number < call->number && reply->print.answered <= call->print.sent &&
           !reply->is_timed && !(reply->is_lane && reply->overtaken >= LANE_PATIENCE);
}

static bool overlap(const TracedCall *a, const TracedCall *b)
{
    return a->print.sent < b->print.answered && b->print.sent < a->print.answered;
}

/* If a whole other call lies between the two, a second process must be at work. */
double triggers_likelihood(const Habits *habits, const TracedCall *reply, const TracedCall *call)
{
    double likelihood = habits_likelihood(habits, &reply->print, &call->print);
    bool needs_company =
        !call->may_be_lane && call->latest && reply->print.answered <= call->latest->print.sent;
    return needs_company ? likelihood * sqrt(call->company) : likelihood;
}

/* The best move for a call. `rival` is the call that wants this one's trigger, or NULL. */
// NOLINTNEXTLINE(misc-no-recursion): SEARCH_DEPTH bounds it.
static Choice choose(const Matcher *matcher, TracedCall *call, const TracedCall *rival,
                     unsigned depth)
{
    /* With a rival, it is that one which shows the second process. */
    double start = call->start_likelihood * (rival ? 1 : call->company * call->company);
    const TracedCall *latest = call->latest;
    bool is_free = latest && !traced_is_continued(latest) && !latest->is_timed && !latest->is_lane;
    Choice best = {is_free ? MOVE_CONTINUE : MOVE_START, call->latest, start, start};
    Choice wanted[2] = {0}; /* the likeliest replies that other calls have taken */
    ARRAY_EACH(item, &matcher->client->candidates) {
        TracedCall *reply = *item;
        const TracedCall *taker = reply->successor == call ? rival : reply->successor;
        bool may_displace =
            taker && depth > 1 && !call->may_be_lane && !taker->is_matched && !taker->is_moving;
        bool may_fork = taker && call->may_be_lane && overlap(call, taker);
        if (reply->is_followed || (taker && !may_displace && !may_fork) ||
            !may_trigger(reply, call))
            continue;
        double likelihood = triggers_likelihood(matcher->habits, reply, call);
        double worth = !taker ? likelihood : may_fork ? likelihood * LANE_FORK : 0;
        if (worth > best.worth)
            best = (Choice){taker ? MOVE_FORK : MOVE_CONTINUE, reply, likelihood, worth};
        if (may_displace && likelihood > wanted[1].likelihood) {
            bool first = likelihood > wanted[0].likelihood;
            wanted[1] = wanted[0];
            wanted[!first] = (Choice){MOVE_DISPLACE, reply, likelihood};
        }
    }
    call->is_moving = true;
    for (Choice *choice = wanted;
         choice < wanted + 2 && choice->trigger && choice->likelihood > best.worth; choice++) {
        TracedCall *taker = choice->trigger->successor;
        choice->worth =
            choice->likelihood * choose(matcher, taker, call, depth - 1).worth / taker->likelihood;
        best = choice->worth > best.worth ? *choice : best;
    }
    call->is_moving = false;
    return best;
}

// NOLINTNEXTLINE(misc-no-recursion): SEARCH_DEPTH bounds it.
static void place(const Matcher *matcher, TracedCall *call, const TracedCall *rival, unsigned depth)
{
    const Choice choice = choose(matcher, call, rival, depth);
    call->is_moving = true;
    if (choice.move == MOVE_DISPLACE)
        place(matcher, choice.trigger->successor, call, depth - 1);
    call->is_moving = false;
    call->likelihood = choice.likelihood;
    if (choice.trigger)
        traced_link(call, choice.trigger, choice.move >= MOVE_CONTINUE);
    if (choice.move == MOVE_START) {
        call->is_lane = call->may_be_lane;
        call->print.process = call->number;
        matcher->client->processes++;
        if (choice.trigger && !call->is_lane)
            choice.trigger->forks_process = true;
    }
}

/* A process that goes on from one of its lanes leaves no other strand behind. */
static void fold_lanes(const TracedCalls *candidates, const TracedCall *call)
{
    const TracedCall *lane = call->trigger;
    if (!lane->is_lane || lane->successor != call || call->is_lane)
        return;
    for (size_t i = candidates->count; i-- > 0;) {
        TracedCall *other = candidates->items[i];
        if (!other->is_lane && !traced_is_continued(other) && traced_is_transfer(other) &&
            other->print.object == lane->print.object) {
            other->is_lane = true;
            return;
        }
    }
}

static TracedCall *latest_reply(const TracedCalls *candidates, const TracedCall *call)
{
    TracedCall *latest = NULL;
    ARRAY_EACH(reply, candidates)
        if ((*reply)->print.answered <= call->print.sent &&
            (!latest || (*reply)->print.answered >= latest->print.answered))
            latest = *reply;
    return latest;
}

static bool is_spent(const TracedCall *old, size_t later)
{
    bool ended = old->is_timed || (old->is_lane && old->overtaken >= LANE_PATIENCE);
    const TracedCall *next = old->successor;
    bool is_sure = next && (next->is_matched || next->is_lane ||
                            next->likelihood > SURE_LINK * next->start_likelihood);
    return later > CONTINUED_KEPT && (ended || old->is_followed || is_sure);
}

/* What the client has under way, or has just done, on the file of a transfer. */
typedef struct Transfers {
    TracedCall *last;        /* the latest call on the file, of any kind */
    TracedCall *oldest_free; /* the transfer whose reply has waited longest to set one off */
    unsigned in_flight;
} Transfers;

static Transfers transfers_beside(const TracedCalls *candidates, const TracedCall *call)
{
    Transfers found = {0};
    ARRAY_EACH(item, candidates) {
        TracedCall *other = *item;
        if (other->print.object != call->print.object || other->print.who != call->print.who)
            continue;
        found.last = other;
        if (other->print.op != call->print.op)
            continue;
        found.in_flight += other->print.answered > call->print.sent;
        if (!found.oldest_free && !traced_is_continued(other) && may_trigger(other, call))
            found.oldest_free = other;
    }
    return found;
}

/* A quick server answers each call of a burst before the next has left the client, and the calls
 * then look as though they had waited for each other. So unstable writes stay one burst, unless so
 * many are in flight that the server is what holds them back; and read-ahead keeps all the lanes
 * that it has shown. Returns whether it has linked the call. */
static bool match_transfer(const TracedCalls *candidates, const Habits *habits, TracedCall *call)
{
    const Transfers beside = transfers_beside(candidates, call);
    const TracedCall *last = beside.last;
    call->may_be_lane |= beside.in_flight > 0;
    if (call->burst && last && last->burst && last->burst < BURST_LIMIT && last->trigger &&
        beside.in_flight < BACKED_UP && last->overtaken < LANE_PATIENCE) {
        call->burst = last->burst + 1;
        call->is_matched = true;
        traced_link(call, last->trigger, false);
        return true;
    }
    if (!call->may_be_lane || !op_reads(call->print.op) || !beside.oldest_free)
        return false;
    traced_link(call, beside.oldest_free, true);
    call->likelihood = habits_likelihood(habits, &beside.oldest_free->print, &call->print);
    return true;
}

static void hold_in(TracedCall **place, TracedCall *call)
{
    traced_release(*place);
    *place = traced_hold(call);
}

void triggers_note(TracedClient *client, TracedCall *call)
{
    TracedCall *other = client->answered_last;
    if (client->newest)
        client->newest->next = call;
    hold_in(&client->newest, call);
    if (call->is_timed || call->may_be_lane)
        return;
    if (other && overlap(other, call))
        other->overlaps = call->overlaps = true;
    if (!other || call->print.answered > other->print.answered)
        hold_in(&client->answered_last, call);
}

/* Independent processes overlap in flight. The busier the next calls keep the client without doing
 * so, the surer it is that one process makes them all, however far apart their files are. */
static double company_of(const TracedCall *call, const TracedCall *latest)
{
    Nanos from = latest ? latest->print.sent : call->print.sent;
    Nanos busy = latest ? latest->print.answered - from : 0;
    Nanos to = from + 1;
    unsigned count = 0;
    for (; call && count < COMPANY_CALLS; call = call->next, count++) {
        if (call->overlaps)
            return 1;
        busy = MIN(busy + call->print.answered - call->print.sent, NEVER);
        to = MAX(to, call->print.answered);
    }
    return fmax(pow(fmax(1 - (double)busy / (double)(to - from), 0), 2 * count), LEAST_COMPANY);
}

static void find_rivals(const TracedClient *client, const Habits *habits, TracedCall *call)
{
    Rival *rivals = call->rivals;
    ARRAY_EACH(item, &client->candidates) {
        const TracedCall *reply = *item;
        const TracedCall *taker = reply->successor;
        if (reply->is_followed || !may_trigger(reply, call))
            continue;
        double likelihood = triggers_likelihood(habits, reply, call);
        /* The call that has this reply would have to be a new process's first. */
        likelihood *= taker ? fmin(taker->start_likelihood / taker->likelihood, 1) : 1;
        if (likelihood > rivals[1].likelihood) {
            bool first = likelihood > rivals[0].likelihood;
            rivals[1] = rivals[0];
            rivals[!first] = (Rival){reply->number, likelihood};
        }
    }
}

void triggers_match(TracedClient *client, const Habits *habits, TracedCall *call, bool finds_rivals)
{
    TracedCalls *candidates = &client->candidates;
    TracedCall *latest = latest_reply(candidates, call);
    call->company = client->calls_alone < COMPANY_CALLS / 2 ? 1 : company_of(call, latest);
    client->calls_alone =
        call->overlaps ? 0 : client->calls_alone + (client->calls_alone < COMPANY_CALLS);
    call->latest = latest ? traced_hold(latest) : NULL;
    client->first_sent = candidates->count > 0 ? client->first_sent : call->print.sent;
    call->start_likelihood = habits_likelihood_of_start(
        &call->print, (client->processes + 1.0) /
                          (double)(MAX(call->print.sent - client->first_sent, 0) + FIRST_MOMENT));
    ARRAY_EACH(item, candidates) {
        TracedCall *old = *item;
        old->overtaken +=
            latest && old->print.answered <= latest->print.sent &&
            (old->print.object != latest->print.object || !traced_is_transfer(latest));
    }
    /* So many are in flight that all the answered ones are forgotten: the oldest must make room. */
    if (!latest && candidates->count == JOIN_LIMIT)
        call->latest = latest = traced_hold(candidates->items[0]);
    if (finds_rivals)
        find_rivals(client, habits, call);
    if (call->is_timed && latest)
        traced_link(call, latest, false);
    if (!call->is_timed && !(traced_is_transfer(call) && match_transfer(candidates, habits, call)))
        place(&(Matcher){client, habits}, call, NULL, SEARCH_DEPTH);
    if (call->trigger)
        fold_lanes(candidates, call);
    traced_admit(candidates, call, is_spent);
}
