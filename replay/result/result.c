#include "replay/result/result.h"

#include <math.h>

#include "base/hash.h"
#include "base/text.h"

Finding finding_of(const Record *record)
{
    Finding finding = {.record = record->number,
                       .op = record->op,
                       .stream = record->stream,
                       .object = record->object,
                       .subject = record->subject,
                       .name_hash = hash_bytes(record->name, 0)};
    if (record_has_name(record))
        text_escape_into(finding.name, sizeof finding.name, record->name);
    return finding;
}

Finding *findings_add(Findings *findings, const Record *record)
{
    if (findings->count++ >= FINDING_LIMIT)
        return NULL;
    findings->first[findings->count - 1] = finding_of(record);
    return &findings->first[findings->count - 1];
}

static Finding *fastest_of(Findings *calls)
{
    Finding *fastest = calls->first;
    for (Finding *call = calls->first; call < calls->first + calls->count; call++)
        fastest = call->latency < fastest->latency ? call : fastest;
    return fastest;
}

void result_note_slow(Result *result, const Finding *call)
{
    Findings *slowest = &result->slowest;
    *(slowest->count < SLOWEST_LIMIT ? &slowest->first[slowest->count++] : fastest_of(slowest)) =
        *call;
    if (slowest->count == SLOWEST_LIMIT)
        result->slow_above = fastest_of(slowest)->latency;
}

void result_count_mismatches(Result *result, MismatchKind kind)
{
    for (uint32_t i = 0; i < result->mismatch_kind_count; i++) {
        MismatchKind *known = &result->mismatch_kinds[i];
        if (known->op == kind.op && known->expected == kind.expected && known->got == kind.got) {
            known->count += kind.count;
            return;
        }
    }
    if (result->mismatch_kind_count < MISMATCH_KIND_LIMIT)
        result->mismatch_kinds[result->mismatch_kind_count++] = kind;
}

void timeline_add(TimelinePoint *into, const TimelinePoint *from)
{
    into->ops += from->ops;
    into->bytes += from->bytes;
    into->delayed += from->delayed;
    into->latency_sum = MIN(into->latency_sum + from->latency_sum, NEVER);
    into->latency_max = MAX(into->latency_max, from->latency_max);
    into->lateness_sum += from->lateness_sum;
}

static void coarsen(Timeline *timeline)
{
    for (uint32_t i = 1; i < timeline->count; i++) {
        timeline_add(&timeline->points[i / 2], &timeline->points[i]);
        timeline->points[i] = (TimelinePoint){0};
    }
    timeline->count = (timeline->count + 1) / 2;
    timeline->interval = timeline->interval ? 2 * timeline->interval : MILLISECOND;
}

TimelinePoint *timeline_at(Timeline *timeline, Nanos time)
{
    time = MAX(time, 0);
    while (time >= timeline->interval * TIMELINE_POINTS)
        coarsen(timeline);
    uint32_t index = timeline->count - 1;
    if (timeline->count == 0 ||
        (uint64_t)(time - index * timeline->interval) >= (uint64_t)timeline->interval)
        index = (uint32_t)(time / timeline->interval);
    timeline->count = MAX(timeline->count, index + 1);
    return &timeline->points[index];
}

uint64_t result_calls_played(const Result *result)
{
    return op_counts_total(&result->ops) - result->skips[SKIP_CUT_OFF];
}

/* Paced clients are each at another place in the trace when a run is cut off. */
double result_slowdown(const Result *result)
{
    if (result->round_times.traced > 0 && result->complete)
        return result->round_times.elapsed / result->round_times.traced;
    bool partial = result->paced && (result->cut_off || !result->complete);
    return result->traced_elapsed > 0 && !partial
               ? (double)result->elapsed / (double)result->traced_elapsed
               : NAN;
}

Nanos critical_path_waiting(const CriticalPath *path)
{
    Nanos sum = 0;
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        sum += path->waiting[op];
    return sum;
}

void client_result_add(ClientResult *into, const ClientResult *from)
{
    uint64_t calls = into->calls + from->calls;
    if (from->elapsed >= into->elapsed)
        *into = *from;
    into->calls = calls;
}

double result_rate(const Result *result)
{
    return result->elapsed > 0 ? (double)result->ops.matched / clock_seconds(result->elapsed) : 0;
}

double result_megabytes_per_s(const Result *result, uint64_t bytes)
{
    return result->elapsed > 0 ? (double)bytes / 1e6 / clock_seconds(result->elapsed) : 0;
}

void op_counts_add(OpCounts *into, const OpCounts *from)
{
    into->matched += from->matched;
    into->mismatched += from->mismatched;
    into->skipped += from->skipped;
    into->failed += from->failed;
}

void findings_merge(Findings *into, const Findings *from)
{
    for (uint64_t i = 0; i < from->count && into->count + i < FINDING_LIMIT; i++)
        into->first[into->count + i] = from->first[i];
    into->count += from->count;
}

static void merge_load(LoadResult *into, const LoadResult *from)
{
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        op_counts_add(&into->by_op[op], &from->by_op[op]);
    into->bytes_read += from->bytes_read;
    into->bytes_written += from->bytes_written;
    histogram_merge(&into->latency, &from->latency);
    histogram_merge(&into->response, &from->response);
}

static void merge_measurements(Result *into, const Result *from)
{
    into->load_count = MAX(into->load_count, from->load_count);
    for (uint32_t i = 0; i < MIN(from->load_count, LOAD_LIMIT); i++)
        merge_load(&into->by_load[i], &from->by_load[i]);
    histogram_merge(&into->latency, &from->latency);
    histogram_merge(&into->lateness, &from->lateness);
    histogram_merge(&into->response, &from->response);
    histogram_merge(&into->traced_latency, &from->traced_latency);
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        op_counts_add(&into->by_op[op].counts, &from->by_op[op].counts);
        into->by_op[op].retransmitted += from->by_op[op].retransmitted;
        into->by_op[op].lone_calls += from->by_op[op].lone_calls;
        into->by_op[op].lone_latency += from->by_op[op].lone_latency;
        into->by_op[op].translated += from->by_op[op].translated;
        histogram_merge(&into->by_op[op].latency, &from->by_op[op].latency);
        histogram_merge(&into->by_op[op].traced_latency, &from->by_op[op].traced_latency);
    }
    while (into->timeline.interval < from->timeline.interval)
        coarsen(&into->timeline);
    for (uint32_t i = 0; i < from->timeline.count; i++)
        timeline_add(timeline_at(&into->timeline, i * from->timeline.interval),
                     &from->timeline.points[i]);
}

static void merge_fidelity(Fidelity *into, const Fidelity *from)
{
    for (Work work = 0; work < WORK_COUNT; work++) {
        into->traced[work] = add_saturating(into->traced[work], from->traced[work]);
        into->replayed[work] += from->replayed[work];
    }
    into->smb_calls_left_out = add_saturating(into->smb_calls_left_out, from->smb_calls_left_out);
    into->side_calls_left_out =
        add_saturating(into->side_calls_left_out, from->side_calls_left_out);
    into->side_calls_cut_off += from->side_calls_cut_off;
    into->side_calls_retried += from->side_calls_retried;
    into->repair_bytes += from->repair_bytes;
    into->acl_stand_ins += from->acl_stand_ins;
}

static void merge_counts(Result *into, const Result *from)
{
    merge_fidelity(&into->fidelity, &from->fidelity);
    op_counts_add(&into->ops, &from->ops);
    op_counts_add(&into->side_ops, &from->side_ops);
    for (SkipReason reason = 0; reason < SKIP_REASON_COUNT; reason++)
        into->skips[reason] += from->skips[reason];
    for (Event event = 0; event < EVENT_COUNT; event++)
        into->events[event] += from->events[event];
    for (Match excuse = 0; excuse < MATCH_NONE; excuse++)
        into->excused[excuse] += from->excused[excuse];
    for (Adaptation adaptation = 0; adaptation < ADAPTATION_COUNT; adaptation++)
        into->adaptations[adaptation] += from->adaptations[adaptation];
    for (uint32_t i = 0; i < from->mismatch_kind_count; i++)
        result_count_mismatches(into, from->mismatch_kinds[i]);
    findings_merge(&into->mismatches, &from->mismatches);
    findings_merge(&into->wrong_answers, &from->wrong_answers);
    findings_merge(&into->unanswered, &from->unanswered);
    for (uint64_t i = 0; i < from->slowest.count; i++)
        if (from->slowest.first[i].latency > into->slow_above)
            result_note_slow(into, &from->slowest.first[i]);
    into->stopped_at_finding |= from->stopped_at_finding;
    into->bytes_read += from->bytes_read;
    into->bytes_written += from->bytes_written;
    into->delayed += from->delayed;
    into->verified_bytes += from->verified_bytes;
    into->unverified_holes = add_saturating(into->unverified_holes, from->unverified_holes);
    into->connections += from->connections;
    into->clients += from->clients;
    into->image_objects += from->image_objects;
    into->image_bytes += from->image_bytes;
    into->warmup_ops += from->warmup_ops;
    distinct_merge(&into->pages, &from->pages);
    into->touched_bytes = distinct_count(&into->pages) << PAGE_SIZE_BITS;
    into->peers.shared |= from->peers.shared;
    distinct_merge(&into->objects, &from->objects);
    into->touched_objects = into->peers.shared ? distinct_count(&into->objects)
                                               : into->touched_objects + from->touched_objects;
    into->peers.messages += from->peers.messages;
    into->peers.calls += from->peers.calls;
    into->peers.waited += from->peers.waited;
    into->engines = MAX(into->engines, from->engines);
}

void result_merge(Result *into, const Result *from)
{
    merge_measurements(into, from);
    merge_counts(into, from);
    /* The most hindered part speaks for the whole. But one that has little to do always waits for
     * the others. */
    into->waits[WAIT_PEERS] = MIN(into->waits[WAIT_PEERS], from->waits[WAIT_PEERS]);
    for (Wait wait = 0; wait < WAIT_PEERS; wait++)
        into->waits[wait] = MAX(into->waits[wait], from->waits[wait]);
    into->at_limit = MAX(into->at_limit, from->at_limit);
    into->short_of_slots = MAX(into->short_of_slots, from->short_of_slots);
    into->busy = MAX(into->busy, from->busy);
    into->queued = MAX(into->queued, from->queued);
    into->starved = MAX(into->starved, from->starved);
    into->own_lateness += from->own_lateness;
    for (uint32_t i = 0; i < MIN(from->client_count, CLIENT_LIMIT); i++)
        client_result_add(&into->by_client[i], &from->by_client[i]);
    if (from->elapsed > into->elapsed)
        into->critical_path = from->critical_path;
    into->load_kind = MAX(into->load_kind, from->load_kind);
    round_times_add(&into->round_times, &from->round_times);
    wire_facts_merge(&into->wire, &from->wire);
    mount_facts_merge(&into->mount, &from->mount);
    into->cut_off |= from->cut_off;
    into->cut_off_is_estimated |= from->cut_off_is_estimated;
    into->traced_elapsed = MAX(into->traced_elapsed, from->traced_elapsed);
    into->elapsed = MAX(into->elapsed, from->elapsed);
    into->scheduled = MAX(into->scheduled, from->scheduled);
    into->image_elapsed = MAX(into->image_elapsed, from->image_elapsed);
    into->complete &= from->complete;
    into->server_silent |= from->server_silent;
    into->one_identity |= from->one_identity;
    result_judge_limit(into);
}

const char *limit_name(Limit limit)
{
    static const char *const names[] = {"schedule", "server", "dependencies", "generator",
                                        "unknown"};
    return names[limit];
}

const char *excuse_name(Match match)
{
    static const char *const names[MATCH_NONE] = {
        "",
        "traced_trouble",
        "unexplained",
        "one_identity",
        "two_errors",
        "removed_object",
        "nothing_to_cancel",
        "translated_open",
        "translated_seek",
        "ran_twice",
        "lost_state",
    };
    return names[match];
}

const char *event_name(Event event)
{
    static const char *const names[EVENT_COUNT] = {
        "reconnects",         "retransmissions",  "jukebox",
        "short_reads",        "short_writes",     "split",
        "fragmented_replies", "verifier_changes", "malformed_replies",
        "stray_replies",      "listing_restarts", "excused",
        "repairs_sent",       "repairs_failed",   "session_recoveries",
        "warmup_mismatches",
    };
    return names[event];
}

const char *skip_reason_name(SkipReason reason)
{
    static const char *const names[SKIP_REASON_COUNT] = {
        "missing_object", "unsafe_name", "needs_identity", "no_equivalent",
        "traced_trouble", "undecoded",   "cut_off",        "upkeep",
    };
    return names[reason];
}
