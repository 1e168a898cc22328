/* Hands each record's end to the checks and the counter. */
#include "replay/check/expected.h"
#include "replay/check/verify.h"
#include "replay/engine/parts.h"

bool complete_must_skip(Engine *engine, const Record *record, SkipReason *reason)
{
    if (engine->view.traits.is_verbatim)
        return false;
    *reason = SKIP_MISSING_OBJECT;
    if (expected_must_skip(record, engine->view.adapter.can.one_identity, reason) ||
        handles_lack(&engine->view.handles, record))
        return true;
    *reason = SKIP_NO_EQUIVALENT;
    return adapter_defeats(&engine->view.adapter, record);
}

static void report_fault(Engine *engine, const Fault *fault, Nanos now)
{
    const Play *play = &engine->playback.play;
    Error error = {0};
    if (play->tolerate && !play->tolerate(play->context, fault, &error))
        *engine_fail(engine, now) = error;
}

void complete_skipped(Engine *engine, const Record *record, SkipReason reason, Nanos now)
{
    report_fault(engine, &(Fault){record, .reason = reason}, now);
    count_skipped(&engine->counter, record, reason);
}

void complete_unanswered(Engine *engine, const Call *call, Nanos now)
{
    Verifier *verifier = engine->playback.play.verifier;
    if (!call->pending)
        return;
    if (engine->playback.play.leeway != LEEWAY_MEASURED)
        error_set(engine_fail(engine, now), "%s never answered a call", engine->backend->host);
    call->pending->effect = EFFECT_UNKNOWN;
    if (verifier && record_modifies(call->record))
        verify_note_unknown(verifier, call->record);
    if (call->request.sent == 0)
        count_skipped(&engine->counter, call->record, SKIP_CUT_OFF);
    else
        count_unanswered(&engine->counter, call->record, call->request.sent);
}

/* Only a change of names is the same when it was sent as another operation. */
static Effect effect_of(const Call *call)
{
    Status status = call->request.reply.status;
    if (status != NFS_OK)
        return status == NFSERR_BADXDR || status_is_vague(status) || call->trip.moved > 0
                   ? EFFECT_UNKNOWN
                   : EFFECT_NONE;
    return call->trip.op == call->record->op || record_has_name(call->record) ? EFFECT_MADE
                                                                              : EFFECT_UNKNOWN;
}

static void stop_at_finding(Engine *engine, Nanos now)
{
    Result *result = engine->counter.result;
    if (result->wrong_answers.count + result->mismatches.count == 0)
        return;
    result->stopped_at_finding = true;
    error_set(engine_fail(engine, now), "the run stopped at its first finding");
}

void complete_answered(Engine *engine, const Call *call, Nanos now)
{
    const Play *play = &engine->playback.play;
    const Record *record = call->record;
    const Reply *reply = &call->request.reply;
    if (call->trip.met_link)
        complete_skipped(engine, record, SKIP_UNSAFE_NAME, now);
    if (!call->pending || call->trip.met_link)
        return;
    call->pending->effect = (uint8_t)effect_of(call);
    engine->names_made += record_has_name(record) && record_modifies(record) &&
                          record->op != OP_REMOVE && record->op != OP_RMDIR;
    adapter_count(&engine->view.adapter, &call->attempt);
    if (play->observe)
        play->observe(play->context, record, reply);
    Match match = round_trips_match(&engine->view, call);
    if (match == MATCH_NONE)
        report_fault(engine, &(Fault){record, true, reply->status}, now);
    Status fault = play->leeway == LEEWAY_MEASURED ? call->attempt.fault : NFS_OK;
    count_answered(&engine->counter,
                   &(Outcome){record, fault ? fault : reply->status, fault ? MATCH_NONE : match,
                              call->trip.op, call->request.translated, call->request.retransmitted,
                              call->request.alone, call->request.sent, now, call->trip.moved,
                              call->trip.listing.listed, call->request.own_delay,
                              call->request.address});
    if (play->stops_at_finding)
        stop_at_finding(engine, now);
}
