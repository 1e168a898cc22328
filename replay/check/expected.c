/* Compares each reply with the expected outcome, and counts it. */
#include <stdio.h>

#include "base/text.h"
#include "replay/check/verify.h"
#include "replay/engine/parts.h"

enum { PAGE_SIZE_BITS = 12 };

static bool has_unsafe_name(const Record *record)
{
    if (!record_has_name(record))
        return false;
    /* Looking at ".." is harmless, since what it finds is never used. */
    bool only_looks = record->op == OP_LOOKUP && !(record->flags & RECORD_BINDS);
    return !(name_is_plain(record->name) || (only_looks && name_is_dots(record->name))) ||
           (record->op == OP_RENAME && !name_is_plain(record->name2));
}

static bool lacks_handle(Engine *engine, ObjectId id)
{
    return handles_at(&engine->handles, id)->size == 0;
}

static bool lacks_object(Engine *engine, const Record *record)
{
    bool needs_other = record->op == OP_RENAME || record->op == OP_COPY || record->op == OP_CLONE;
    bool makes_subject =
        (record_creates(record) && record->status == NFS_OK) || (record->flags & RECORD_BINDS);
    if ((record->object || (record->op > OP_NULL && record->op < OP_V3_COUNT)) &&
        lacks_handle(engine, record->object))
        return true;
    return (needs_other && lacks_handle(engine, record->other)) ||
           ((record->op == OP_LINK || (record->subject && !makes_subject)) &&
            lacks_handle(engine, record->subject));
}

static bool failed_by_circumstance(const Record *record)
{
    return status_is_circumstantial(record->status) || (record->flags & RECORD_UNEXPLAINED);
}

bool outcome_must_skip(Engine *engine, const Record *record, SkipReason *reason)
{
    bool fails_to_change =
        record->status != NFS_OK && (record_modifies(record) || op_changes_state(record->op));
    if (record->flags & RECORD_UNDECODED)
        *reason = SKIP_UNDECODED;
    else if (has_unsafe_name(record))
        *reason = SKIP_UNSAFE_NAME;
    else if (fails_to_change && failed_by_circumstance(record))
        *reason = SKIP_TRACED_TROUBLE;
    else if (fails_to_change && engine->one_identity && status_is_refusal(record->status))
        *reason = SKIP_NEEDS_IDENTITY;
    else if (lacks_object(engine, record))
        *reason = SKIP_MISSING_OBJECT;
    else
        return false;
    return true;
}

/* The later parts of a COMPOUND are the same call as its first. */
static bool is_measured(const Record *record)
{
    return !(record->flags & (RECORD_REPAIR | RECORD_UNMEASURED | RECORD_CHAINED));
}

static void refuse_to_go_on(Engine *engine, const Record *record, const char *cause, Nanos now)
{
    error_set(engine_fail(engine, now), "%s%s%s%s: %s", op_name(record->op),
              record->name.size ? " \"" : "", text_escape(record->name).text,
              record->name.size ? "\"" : "", cause);
}

static bool must_match(const Engine *engine)
{
    return engine->playback.play.purpose == PURPOSE_BUILD ||
           engine->playback.play.purpose == PURPOSE_ADOPT;
}

void outcome_skipped(Engine *engine, const Record *record, SkipReason reason)
{
    Result *result = engine->playback.result;
    engine->playback.finished++;
    if (must_match(engine) && reason != SKIP_CUT_OFF)
        refuse_to_go_on(engine, record,
                        reason == SKIP_UNSAFE_NAME ? "the name would lead outside its folder"
                                                   : "its folder does not exist",
                        clock_now());
    if (is_measured(record)) {
        result->by_op[record->op].counts.skipped++;
        result->skips[reason]++;
    }
}

void outcome_unanswered(Engine *engine, const Call *call)
{
    if (!call->pending)
        return;
    if (engine->playback.play.verifier && record_modifies(call->record))
        shadow_forget(&engine->playback.play.verifier->shadow, call->record);
    if (call->sent == 0)
        outcome_skipped(engine, call->record, SKIP_CUT_OFF);
    else if (is_measured(call->record))
        engine->playback.result->by_op[call->record->op].counts.failed++;
}

/* Errors between which the RFCs, or POSIX beneath them, leave the server a choice. */
static bool are_alike(Op op, Status a, Status b)
{
    static const struct {
        Op op; /* OP_COUNT: any */
        Status statuses[4];
    } kinds[] = {
        {OP_COUNT, {NFSERR_ACCES, NFSERR_PERM}},
        {OP_COUNT, {NFSERR_STALE, NFSERR_BADHANDLE}},
        {OP_COUNT, {NFSERR_NOTDIR, NFSERR_SYMLINK}},
        {OP_COUNT, {NFSERR_INVAL, NFSERR_ISDIR, NFSERR_SYMLINK, NFSERR_WRONG_TYPE}},
        {OP_SETATTR, {NFSERR_INVAL, NFSERR_ISDIR, NFSERR_BADTYPE}},
        {OP_RMDIR, {NFSERR_NOTEMPTY, NFSERR_EXIST}},
        {OP_RENAME, {NFSERR_NOTEMPTY, NFSERR_EXIST, NFSERR_ISDIR}},
        {OP_RENAME, {NFSERR_ISDIR, NFSERR_NOTDIR, NFSERR_EXIST}},
        {OP_REMOVE, {NFSERR_ISDIR, NFSERR_PERM, NFSERR_ACCES}},
        {OP_LINK, {NFSERR_ISDIR, NFSERR_PERM, NFSERR_BADTYPE}},
        {OP_CREATE, {NFSERR_EXIST, NFSERR_ISDIR}},
        {OP_OPEN, {NFSERR_EXIST, NFSERR_ISDIR}},
    };
    for (size_t kind = 0; kind < COUNT_OF(kinds) && a != NFS_OK && b != NFS_OK; kind++) {
        unsigned found = 0;
        for (size_t i = 0; i < COUNT_OF(kinds[kind].statuses); i++)
            found += kinds[kind].statuses[i] == a || kinds[kind].statuses[i] == b;
        if (found == 2 && (kinds[kind].op == op || kinds[kind].op == OP_COUNT))
            return true;
    }
    return false;
}

static bool is_expected(const Record *record, Status got)
{
    return got == record->status || are_alike(record->op, got, record->status);
}

/* The outcome differs for a reason that is ours or the traced server's, not the target's. */
static bool is_excusable(const Engine *engine, const Call *call, Status got)
{
    Status expected = call->record->status;
    if (status_is_circumstantial(got))
        return false;
    if (failed_by_circumstance(call->record))
        return true;
    if (engine->one_identity && status_is_refusal(expected))
        return true;
    /* Where a call is wrong in two ways, servers differ in which they tell. */
    if (status_is_refusal(expected) && record_has_name(call->record) && got != NFS_OK)
        return got != NFSERR_STALE;
    if ((call->record->flags & RECORD_MOVES_FOLDER) && expected != NFS_OK && got == NFSERR_INVAL)
        return true; /* also a loop, in a tree whose upper parts were inferred */
    if (call->record->flags & RECORD_MAYBE_STALE)
        return got == NFS_OK || got == NFSERR_STALE || got == NFSERR_NOENT;
    /* A LOOKUP or an ACCESS does not refuse what an OPEN would. */
    return call->op != call->record->op && got == NFS_OK && expected != NFSERR_NOENT &&
           (!record_modifies(call->record) || (call->op == OP_CREATE && call->record->subject));
}

static void note_mismatch(Engine *engine, const Record *record, Status got, Nanos now)
{
    Playback *playback = &engine->playback;
    if (got == NFSERR_NOSPC || got == NFSERR_DQUOT) {
        if (playback->play.purpose < PURPOSE_INQUIRE) {
            Error *error = engine_fail(engine, now);
            error_set(error, "the export is full (%s)", status_name(got).text);
            error_hint(error, "Make room, or scale the run down.");
        }
    } else if (must_match(engine)) {
        refuse_to_go_on(engine, record, status_name(got).text, now);
    }
    if (record->flags & (RECORD_REPAIR | RECORD_UNMEASURED)) {
        engine_count(engine,
                     record->flags & RECORD_REPAIR ? EVENT_REPAIR_FAILED : EVENT_WARMUP_MISMATCH);
        return;
    }
    result_count_mismatches(playback->result, (MismatchKind){record->op, record->status, got, 1});
    Finding *finding = findings_add(&playback->result->mismatches, record);
    if (finding) {
        snprintf(finding->aspect, sizeof finding->aspect, "status");
        snprintf(finding->expected, sizeof finding->expected, "%s",
                 status_name(record->status).text);
        snprintf(finding->got, sizeof finding->got, "%s", status_name(got).text);
    }
}

static void touch(Engine *engine, ObjectId id)
{
    TargetObject *object = handles_at(&engine->handles, id);
    if (id != NO_OBJECT && object->touched_in != engine->play_number) {
        object->touched_in = engine->play_number;
        engine->playback.result->touched_objects++;
    }
}

static uint64_t count_bytes(Engine *engine, const Call *call)
{
    const Record *record = call->record;
    Result *result = engine->playback.result;
    if (call->moved == 0 || op_lists(call->op) || call->op == OP_COPY)
        return 0;
    result->bytes_read += call->op != OP_WRITE || record->op != OP_WRITE ? call->moved : 0;
    result->bytes_written += call->op == OP_WRITE ? call->moved : 0;
    uint64_t file = hash_mix(record->object);
    uint64_t last = add_saturating(record->offset, call->moved - 1) >> PAGE_SIZE_BITS;
    for (uint64_t page = record->offset >> PAGE_SIZE_BITS; page <= last; page++)
        distinct_add(&engine->playback.pages, hash_mix(file + page));
    return call->moved;
}

static void measure(Engine *engine, const Call *call, TimelinePoint *point, Nanos now)
{
    const Playback *playback = &engine->playback;
    const Record *record = call->record;
    Result *result = playback->result;
    OpResult *of_op = &result->by_op[record->op];
    Nanos latency = MAX(now - call->sent, 0);
    histogram_add(&of_op->latency, latency);
    if (record->latency > 0)
        histogram_add(&of_op->traced_latency, record->latency);
    of_op->lone_calls += call->lone;
    of_op->lone_latency += call->lone ? (double)latency : 0;
    of_op->translated += call->request.translated;
    of_op->retransmitted += call->repeated;
    point->ops++;
    point->latency_sum += latency;
    point->latency_max = MAX(point->latency_max, latency);
    if (playback->play.timed) {
        Nanos lateness = MAX(call->sent - (playback->start + record->time), 0);
        histogram_add(&result->lateness, lateness);
        histogram_add(&result->response, lateness + latency);
        point->lateness_sum += lateness;
        point->delayed += lateness > DELAYED_AFTER;
        result->delayed += lateness > DELAYED_AFTER;
    }
}

void outcome_answered(Engine *engine, const Call *call, Nanos now)
{
    Playback *playback = &engine->playback;
    const Record *record = call->record;
    Status got = call->request.reply.status;
    if (call->withheld)
        outcome_skipped(engine, record, SKIP_UNSAFE_NAME);
    if (!call->pending || call->withheld)
        return;
    playback->finished++;
    if (playback->play.observe)
        playback->play.observe(playback->play.context, record, &call->request.reply);
    bool expected = is_expected(record, got);
    bool matched = expected || is_excusable(engine, call, got);
    if (!matched)
        note_mismatch(engine, record, got, now);
    if (record->flags & (RECORD_REPAIR | RECORD_UNMEASURED)) {
        playback->result->events[EVENT_REPAIR_SENT] += (record->flags & RECORD_REPAIR) != 0;
        playback->result->warmup_ops += !(record->flags & (RECORD_REPAIR | RECORD_CHAINED));
        return;
    }
    TimelinePoint *point = timeline_at(&playback->result->timeline, now - playback->start);
    point->bytes += count_bytes(engine, call);
    touch(engine, record->object);
    if (record->subject)
        touch(engine, record->subject);
    if (!is_measured(record) && matched)
        return;
    OpCounts *counts = &playback->result->by_op[record->op].counts;
    *(matched ? &counts->matched : &counts->mismatched) += 1;
    playback->result->events[EVENT_EXCUSED] += matched && (!expected || call->excused);
    measure(engine, call, point, now);
}

void outcome_sum_up(Engine *engine)
{
    const Playback *playback = &engine->playback;
    Result *result = playback->result;
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        op_counts_add(&result->ops, &result->by_op[op].counts);
        histogram_merge(&result->latency, &result->by_op[op].latency);
        histogram_merge(&result->traced_latency, &result->by_op[op].traced_latency);
    }
    if (!playback->play.timed) {
        result->response = result->latency;
        result->lateness.count = result->lateness.buckets[0] = result->latency.count;
    }
    result->elapsed = playback->start ? MAX(playback->last_finish - playback->start, 0) : 0;
    result->timed = playback->play.timed;
    result->scheduled = playback->beyond_duration || result->skips[SKIP_CUT_OFF]
                            ? MAX(playback->play.duration, playback->last_due)
                            : playback->last_due;
    if (playback->beyond_duration && !playback->failed)
        result->elapsed = MAX(result->elapsed, playback->play.duration);
    result->touched_bytes = distinct_count(&playback->pages) << PAGE_SIZE_BITS;
    result->complete = !playback->failed;
    result->version = engine->protocol->version;
    result->depth = engine->options.depth;
    result->window = engine->options.window;
    result->connections = engine->connection_count;
    result->one_identity = engine->one_identity;
    result->identity_uid = engine->identity.uid;
    result_judge_limit(result);
}
