#include "replay/schedule/clients/live_calls.h"

#include "base/hash.h"

void live_calls_init(LiveCalls *all, uint32_t streams)
{
    all->progress = memory_alloc(streams, sizeof *all->progress);
    all->stream_count = streams;
}

void live_calls_open_stream(LiveCalls *all, uint32_t stream, uint64_t lead)
{
    uint64_t words = lead / 64 + 2;
    all->progress[stream] = (StreamProgress){0, memory_alloc(words, sizeof(uint64_t)), 64 * words};
}

void live_calls_free(LiveCalls *all)
{
    for (uint32_t i = 0; i < all->stream_count; i++) {
        free(all->progress[i].ahead);
        ARRAY_FREE(&all->progress[i].at_barrier);
    }
    ARRAY_EACH(live, &all->calls) {
        ARRAY_FREE(&(*live)->call.body);
        free(*live);
    }
    ARRAY_FREE(&all->calls);
    ARRAY_FREE(&all->ready);
    free(all->progress);
}

uint32_t live_calls_add(LiveCalls *all, LiveKind kind, uint32_t stream, uint64_t base)
{
    if (!all->first_free) {
        ARRAY_PUSH(&all->calls, NEW(LiveCall));
        all->first_free = (uint32_t)all->calls.count;
    }
    uint32_t ticket = all->first_free;
    LiveCall *live = live_call(all, ticket);
    all->first_free = live->next;
    all->count++;
    live->kind = kind;
    live->call = (GraphCall){.body = live->call.body};
    live->stream = stream;
    live->base = base;
    live->needs_met = 0;
    live->waited = 0;
    live->due = -1;
    return ticket;
}

void live_calls_drop(LiveCalls *all, uint32_t ticket)
{
    live_call(all, ticket)->next = all->first_free;
    all->first_free = ticket;
    all->count--;
}

static uint64_t *word_of(const StreamProgress *progress, uint64_t number)
{
    return &progress->ahead[number % progress->ring_bits / 64];
}

static bool is_finished(const StreamProgress *progress, uint64_t number)
{
    return number <= progress->done || (number - progress->done <= progress->ring_bits &&
                                        (*word_of(progress, number) >> number % 64 & 1));
}

static uint32_t *waiters_for(LiveCalls *all, uint32_t stream, uint64_t number)
{
    return &all->waiters[(hash_mix(stream) + number) % WAITER_BUCKETS];
}

/* Our own lateness comes out of the think time, so that it does not add up along a strand. */
static void delay(const LiveCalls *all, LiveCall *live, const Release *release, Nanos traced_think)
{
    double speed = all->speed;
    Nanos think = speed == SPEED_MAX ? 0 : (Nanos)MIN((double)traced_think / speed, (double)NEVER);
    Nanos due = MIN(release->time + MAX(think - release->lateness, 0), NEVER - 1);
    if (due <= live->due)
        return;
    Nanos waited = release->path ? 0 : MAX(due - think - live->due, 0);
    live->waited += waited;
    live->due = due;
    live->path = release->path ? *release->path : live->path;
    live->path.elsewhere += waited;
    live->path.thinking = MIN(live->path.thinking + think, NEVER);
}

/* The record that it is to wait for next, or 0. The parts of a call keep their order. */
static uint64_t next_need(const LiveCall *live)
{
    if (live->needs_met < live->call.need_count)
        return live->base + live->call.body.items[live->needs_met];
    bool is_later_part =
        live->kind == LIVE_PLACEHOLDER && live->number > live->base + live->call.number;
    return is_later_part && live->needs_met == live->call.need_count ? live->number - 1 : 0;
}

/* Files the call under the next thing that it waits for. */
static void advance(LiveCalls *all, uint32_t ticket)
{
    LiveCall *live = live_call(all, ticket);
    StreamProgress *progress = &all->progress[live->stream];
    uint64_t barrier = live->base + live->call.barrier;
    uint64_t need;
    while ((need = next_need(live)) && is_finished(progress, need))
        live->needs_met++;
    if (need) {
        uint32_t *waiters = waiters_for(all, live->stream, need);
        live->next = *waiters;
        *waiters = ticket;
    } else if (barrier > progress->done) {
        heap_push(&progress->at_barrier, (int64_t)barrier, ticket);
    } else {
        heap_push(&all->ready,
                  live->kind == LIVE_PLACEHOLDER ? ++all->placeholders - NEVER : live->due, ticket);
    }
}

void live_calls_start(LiveCalls *all, uint32_t ticket, const Release *release, Nanos think)
{
    delay(all, live_call(all, ticket), release, think);
    advance(all, ticket);
}

static void wake_waiters(LiveCalls *all, uint32_t stream, uint64_t number, const Release *release)
{
    uint32_t *waiters = waiters_for(all, stream, number);
    uint32_t ticket = *waiters;
    for (*waiters = 0; ticket;) {
        LiveCall *live = live_call(all, ticket);
        uint32_t next = live->next;
        if (live->stream == stream && next_need(live) == number)
            delay(all, live, release,
                  live->needs_met++ < live->call.join_count ? live->call.join_think : 0);
        advance(all, ticket);
        ticket = next;
    }
}

static void move_done_on(StreamProgress *progress)
{
    while (is_finished(progress, progress->done + 1)) {
        progress->done++;
        *word_of(progress, progress->done) &= ~(UINT64_C(1) << progress->done % 64);
    }
}

void live_calls_finish(LiveCalls *all, uint32_t stream, uint64_t first, uint32_t count,
                       const Release *release)
{
    StreamProgress *progress = &all->progress[stream];
    for (uint64_t number = first; number < first + count; number++) {
        *word_of(progress, number) |= UINT64_C(1) << number % 64;
        wake_waiters(all, stream, number, release);
    }
    move_done_on(progress);
    while (progress->at_barrier.count > 0 &&
           (uint64_t)progress->at_barrier.items[0].key <= progress->done) {
        uint32_t ticket = (uint32_t)heap_pop(&progress->at_barrier).value;
        live_calls_start(all, ticket, release, 0);
    }
}
