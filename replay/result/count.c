#include "replay/result/count.h"

#include <math.h>
#include <stdio.h>

#include "base/hash.h"

/* The later parts of a COMPOUND are the same call as its first. */
static bool is_measured(const Record *record)
{
    return !(record->flags & (RECORD_REPAIR | RECORD_UNMEASURED | RECORD_CHAINED));
}

/* NULL for a load that plays alone, whose figures are the totals. */
static LoadResult *load_of(const Counter *counter, const Record *record)
{
    size_t index =
        counter->streams ? counter->streams->items[record->stream].load_index : LOAD_LIMIT;
    return index < LOAD_LIMIT ? &counter->result->by_load[index] : NULL;
}

/* A call whose reply was not captured is taken to have done the same there as here. */
static void count_work(Counter *counter, const Record *record, uint64_t replayed)
{
    Op op = record->op;
    if (!(op_reads(op) || op == OP_WRITE || op_lists(op)) ||
        (record->flags & (RECORD_REPAIR | RECORD_UNMEASURED)))
        return;
    if (counter->streams && counter->streams->items[record->stream].load->kind != LOAD_TRACE)
        return;
    Fidelity *fidelity = &counter->result->fidelity;
    Work work = op_reads(op) ? WORK_READ : op == OP_WRITE ? WORK_WRITTEN : WORK_LISTED;
    uint64_t traced = record->flags & RECORD_UNANSWERED ? replayed
                      : op_lists(op) ? record_entries_listed(record, counter->version)
                                     : record->done;
    fidelity->traced[work] = add_saturating(fidelity->traced[work], traced);
    fidelity->replayed[work] += replayed;
}

void count_skipped(Counter *counter, const Record *record, SkipReason reason)
{
    if (reason != SKIP_CUT_OFF)
        count_work(counter, record, 0);
    if (reason != SKIP_CUT_OFF && (op_is_upkeep(record->op) || status_is_retried(record->status)))
        reason = SKIP_UPKEEP;
    counter->finished++;
    counter->result->by_op[record->op].counts.skipped += is_measured(record);
    LoadResult *load = load_of(counter, record);
    if (load)
        load->by_op[record->op].skipped += is_measured(record);
    if (!op_is_side(record->op))
        counter->result->skips[reason] += is_measured(record);
    else if (reason == SKIP_CUT_OFF)
        counter->result->fidelity.side_calls_cut_off += is_measured(record);
    else if (reason == SKIP_UPKEEP)
        counter->result->fidelity.side_calls_retried += is_measured(record);
}

void count_unanswered(Counter *counter, const Record *record, Nanos sent)
{
    count_work(counter, record, 0);
    counter->result->by_op[record->op].counts.failed += is_measured(record);
    Finding *call = is_measured(record) ? findings_add(&counter->result->unanswered, record) : NULL;
    if (call)
        call->sent = MAX(sent - counter->start, 0);
    LoadResult *load = load_of(counter, record);
    if (load)
        load->by_op[record->op].failed += is_measured(record);
}

static void count_mismatch(Result *result, const Record *record, Status got)
{
    result_count_mismatches(result, (MismatchKind){record->op, record->status, got, 1});
    Finding *finding = findings_add(&result->mismatches, record);
    if (!finding)
        return;
    snprintf(finding->aspect, sizeof finding->aspect, "status");
    snprintf(finding->expected, sizeof finding->expected, "%s", status_name(record->status).text);
    snprintf(finding->got, sizeof finding->got, "%s", status_name(got).text);
}

static uint64_t hash_object(const Counter *counter, ObjectId id)
{
    return hash_mix((uint64_t)counter->first_copy << 32 | id);
}

static void touch(Counter *counter, ObjectId id)
{
    if (id == NO_OBJECT)
        return;
    uint64_t *word = sparse_at(&counter->touched, id / 64);
    if (*word >> id % 64 & 1)
        return;
    counter->result->touched_objects++;
    distinct_add(&counter->result->objects, hash_object(counter, id));
    *word |= UINT64_C(1) << id % 64;
}

static uint64_t count_bytes(Counter *counter, const Outcome *outcome)
{
    const Record *record = outcome->record;
    uint64_t bytes = outcome->bytes;
    if (bytes == 0 || outcome->sent_as == OP_COPY)
        return 0;
    counter->result->bytes_read += record->op != OP_WRITE ? bytes : 0;
    counter->result->bytes_written += outcome->sent_as == OP_WRITE ? bytes : 0;
    LoadResult *load = load_of(counter, record);
    if (load) {
        load->bytes_read += record->op != OP_WRITE ? bytes : 0;
        load->bytes_written += outcome->sent_as == OP_WRITE ? bytes : 0;
    }
    uint64_t file = hash_object(counter, record->object);
    uint64_t last = add_saturating(record->offset, bytes - 1) >> PAGE_SIZE_BITS;
    for (uint64_t page = record->offset >> PAGE_SIZE_BITS; page <= last; page++)
        distinct_add(&counter->result->pages, hash_mix(file + page));
    return bytes;
}

static void count_address(AddressResult *address, Nanos latency)
{
    address->calls++;
    address->latency += (double)latency;
    address->longest = MAX(address->longest, latency);
}

/* Kept out of line, since its frame is large and it is seldom needed. */
static __attribute__((noinline)) void count_slow(const Counter *counter, const Outcome *outcome,
                                                 Nanos latency)
{
    Finding call = finding_of(outcome->record);
    call.sent = MAX(outcome->sent - counter->start, 0);
    call.latency = latency;
    result_note_slow(counter->result, &call);
}

static void count_times(const Counter *counter, const Outcome *outcome, TimelinePoint *point)
{
    const Record *record = outcome->record;
    Result *result = counter->result;
    OpResult *of_op = &result->by_op[record->op];
    Nanos taken = MAX(outcome->answered - outcome->sent, 0);
    Nanos latency = MAX(taken - outcome->own_delay, 0);
    histogram_add(&of_op->latency, latency);
    if (latency > result->slow_above)
        count_slow(counter, outcome, latency);
    if (record->latency > 0)
        histogram_add(&of_op->traced_latency, record->latency);
    of_op->lone_calls += outcome->alone;
    of_op->lone_latency += outcome->alone ? (double)latency : 0;
    of_op->translated += outcome->translated;
    of_op->retransmitted += outcome->retransmitted;
    if (op_is_side(record->op))
        return;
    point->ops++;
    point->latency_sum = MIN(point->latency_sum + latency, NEVER);
    point->latency_max = MAX(point->latency_max, latency);
    count_address(&result->wire.addresses[outcome->address], latency);
    Nanos lateness = counter->timed ? MAX(outcome->sent - (counter->start + record->time), 0) : 0;
    histogram_add(&result->response, lateness + taken);
    LoadResult *load = load_of(counter, record);
    if (load) {
        histogram_add(&load->latency, latency);
        histogram_add(&load->response, lateness + taken);
    }
    if (counter->timed) {
        histogram_add(&result->lateness, lateness);
        result->own_lateness += outcome->own_delay > DELAYED_AFTER ? (double)outcome->own_delay : 0;
        point->lateness_sum += lateness;
        point->delayed += lateness > DELAYED_AFTER;
        result->delayed += lateness > DELAYED_AFTER;
    }
}

static void count_span(ClientSpan *span, const Outcome *outcome)
{
    Nanos traced = outcome->record->traced_time;
    if (span->first == 0)
        *span = (ClientSpan){0, outcome->sent, 0, traced, traced};
    span->calls += !op_is_side(outcome->record->op);
    span->first = MIN(span->first, outcome->sent);
    span->last = MAX(span->last, outcome->answered);
    span->traced_first = MIN(span->traced_first, traced);
    span->traced_last =
        MAX(span->traced_last, MIN(traced, NEVER) + MIN(outcome->record->latency, NEVER));
}

void count_answered(Counter *counter, const Outcome *outcome)
{
    const Record *record = outcome->record;
    Result *result = counter->result;
    bool matched = outcome->match != MATCH_NONE;
    counter->finished++;
    if (record->flags & (RECORD_REPAIR | RECORD_UNMEASURED)) {
        bool repair = record->flags & RECORD_REPAIR;
        result->events[repair ? EVENT_REPAIR_FAILED : EVENT_WARMUP_MISMATCH] += !matched;
        result->events[EVENT_REPAIR_SENT] += repair;
        result->fidelity.repair_bytes += repair && record->op == OP_WRITE ? outcome->bytes : 0;
        result->warmup_ops += record_is_call(record);
        return;
    }
    if (!matched)
        count_mismatch(result, record, outcome->status);
    count_work(counter, record, op_lists(record->op) ? outcome->entries : outcome->bytes);
    TimelinePoint *point = timeline_at(&result->timeline, outcome->answered - counter->start);
    point->bytes += count_bytes(counter, outcome);
    touch(counter, record->object);
    touch(counter, record->subject);
    if (!is_measured(record) && matched)
        return;
    OpCounts *counts = &result->by_op[record->op].counts;
    *(matched ? &counts->matched : &counts->mismatched) += 1;
    LoadResult *load = load_of(counter, record);
    if (load)
        *(matched ? &load->by_op[record->op].matched : &load->by_op[record->op].mismatched) += 1;
    if (matched && outcome->match != MATCH_EXACT) {
        result->events[EVENT_EXCUSED]++;
        result->excused[outcome->match]++;
    }
    result->fidelity.acl_stand_ins +=
        (record->op == OP_GETACL || record->op == OP_SETACL) && outcome->sent_as != record->op;
    count_times(counter, outcome, point);
    if (counter->clients)
        count_span(&counter->clients[record->client], outcome);
}

void count_estimate_cut_off(Result *result, double factor, uint64_t most)
{
    double seen = 0;
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        seen += op_is_side(op) ? 0 : (double)op_counts_total(&result->by_op[op].counts);
    double ceiling = most ? (double)most - (double)result->warmup_ops : 1e15;
    double more = fmax(fmin(factor, ceiling / fmax(seen, 1)) - 1, 0);
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        OpCounts *counts = &result->by_op[op].counts;
        uint64_t skipped = (uint64_t)round(more * (double)op_counts_total(counts));
        counts->skipped += skipped;
        for (LoadResult *load = result->by_load; load < result->by_load + LOAD_LIMIT; load++)
            load->by_op[op].skipped +=
                (uint64_t)round(more * (double)op_counts_total(&load->by_op[op]));
        *(op_is_side(op) ? &result->fidelity.side_calls_cut_off : &result->skips[SKIP_CUT_OFF]) +=
            skipped;
    }
    result->cut_off_is_estimated = true;
}

static void sum_up_loads(Result *result, const Streams *streams)
{
    if (streams) {
        result->load_count =
            (uint32_t)MIN(streams->items[streams->count - 1].load_index + 1, LOAD_LIMIT);
        return;
    }
    LoadResult *only = result->by_load;
    result->load_count = 1;
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        only->by_op[op] = result->by_op[op].counts;
    only->bytes_read = result->bytes_read;
    only->bytes_written = result->bytes_written;
    only->latency = result->latency;
    only->response = result->response;
}

void count_sum_up(const Counter *counter)
{
    Result *result = counter->result;
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        op_counts_add(op_is_side(op) ? &result->side_ops : &result->ops, &result->by_op[op].counts);
        if (op_is_side(op))
            continue;
        histogram_merge(&result->latency, &result->by_op[op].latency);
        histogram_merge(&result->traced_latency, &result->by_op[op].traced_latency);
    }
    if (!counter->timed)
        result->lateness.count = result->lateness.buckets[0] = result->latency.count;
    sum_up_loads(result, counter->streams);
    result->elapsed = counter->start ? MAX(counter->last_finish - counter->start, 0) : 0;
    result->timed = counter->timed;
    result->touched_bytes = distinct_count(&result->pages) << PAGE_SIZE_BITS;
}

void count_clients(Result *result, const ClientSpan *spans, const Streams *streams)
{
    uint32_t row = 0;
    for (const Stream *stream = streams->items; stream < streams->items + streams->count;
         stream++) {
        const Load *load = stream->load;
        if (stream->is_twin)
            continue;
        row = stream->load_index == 0 ? 0 : row;
        for (uint32_t client = 0; load->client_hosts && client < load->clients; client++, row++) {
            const ClientSpan *span = &spans[stream->client_base + client];
            result->traced_elapsed = MAX(result->traced_elapsed, span->traced_last);
            if (row < CLIENT_LIMIT)
                client_result_add(&result->by_client[row],
                                  &(ClientResult){load->client_hosts[client], span->calls,
                                                  span->traced_last - span->traced_first,
                                                  span->last - span->first});
        }
    }
    result->client_count = row;
}

/* Of the calls that a trace lacks, only the number is known: a part gets its share of them. */
void count_omissions(Result *result, const Streams *streams)
{
    Fidelity *fidelity = &result->fidelity;
    double calls = 0;
    double left_out = 0;
    double untranslated = 0;
    for (uint32_t i = 0; i < streams->count; i++) {
        const Summary *summary = streams->items[i].load->summary;
        if (!summary || summary->calls == 0)
            continue;
        const uint64_t *tallies = summary->tallies;
        double selected =
            (double)summary->calls / ((double)summary->calls + (double)tallies[TALLY_DESELECTED]);
        calls += (double)summary->calls;
        left_out += selected * (double)tallies[TALLY_SIDE_LEFT_OUT];
        untranslated += selected * (double)tallies_untranslated(tallies);
        if (i != streams->items[i].load_index)
            continue;
        for (Tally tally = 0; tally < TALLY_COUNT; tally++)
            fidelity->tallies[tally] = add_saturating(fidelity->tallies[tally], tallies[tally]);
        fidelity->padding += summary->padding;
        fidelity->unpadded |= streams->items[i].padding < summary->padding;
        fidelity->from_format_1 |= summary->from_format_1;
    }
    double played = (double)result_calls_played(result);
    fidelity->side_calls_left_out =
        (uint64_t)fmin(round(left_out * played / fmax(calls, 1)), 0x1p62);
    fidelity->smb_calls_left_out =
        (uint64_t)fmin(round(untranslated * played / fmax(calls, 1)), 0x1p62);
}
