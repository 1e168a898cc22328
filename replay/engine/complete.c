/* Hands each record's end to the checks and the counter, and ends a play that cannot go on. */
#include "base/text.h"
#include "replay/check/expected.h"
#include "replay/check/verify.h"
#include "replay/engine/parts.h"

bool complete_must_skip(Engine *engine, const Record *record, SkipReason *reason)
{
    *reason = SKIP_MISSING_OBJECT;
    if (expected_must_skip(record, engine->view.adapter.can.one_identity, reason) ||
        handles_lack(&engine->view.handles, record))
        return true;
    *reason = SKIP_NO_EQUIVALENT;
    return adapter_defeats(&engine->view.adapter, record);
}

static void stop_if_building(Engine *engine, const Record *record, const char *cause)
{
    Purpose purpose = engine->playback.play.purpose;
    if (purpose == PURPOSE_BUILD || purpose == PURPOSE_ADOPT)
        error_set(engine_fail(engine, clock_now()), "%s%s%s%s: %s", op_name(record->op),
                  record->name.size ? " \"" : "", text_escape(record->name).text,
                  record->name.size ? "\"" : "", cause);
}

static void note_unbuilt(Engine *engine)
{
    Adapter *adapter = &engine->view.adapter;
    if (engine->playback.play.purpose == PURPOSE_BUILD)
        adapter->can.needs |= adaptation_bit(ADAPT_UNBUILT);
    adapter->counts[ADAPT_UNBUILT] += capabilities_need(&adapter->can, ADAPT_UNBUILT);
}

void complete_skipped(Engine *engine, const Record *record, SkipReason reason)
{
    const Play *play = &engine->playback.play;
    if (reason == SKIP_MISSING_OBJECT && play->lenient &&
        (play->purpose == PURPOSE_ADOPT ||
         capabilities_need(&engine->view.adapter.can, ADAPT_UNBUILT)))
        note_unbuilt(engine);
    else if (reason != SKIP_CUT_OFF)
        stop_if_building(engine, record,
                         reason == SKIP_UNSAFE_NAME ? "the name would lead outside its folder"
                                                    : "its folder does not exist");
    count_skipped(&engine->counter, record, reason);
}

void complete_unanswered(Engine *engine, const Call *call)
{
    Verifier *verifier = engine->playback.play.verifier;
    if (!call->pending)
        return;
    call->pending->effect = EFFECT_UNKNOWN;
    if (verifier && record_modifies(call->record))
        verify_note_unknown(verifier, call->record);
    if (call->sent == 0)
        count_skipped(&engine->counter, call->record, SKIP_CUT_OFF);
    else
        count_unanswered(&engine->counter, call->record);
}

/* Whether the target will not have this one object, as opposed to being in trouble. */
static bool declines(Status got)
{
    return status_is_refusal(got) || got == NFSERR_INVAL || got == NFSERR_NOTSUPP ||
           got == NFSERR_BADTYPE || got == NFSERR_FBIG || got == NFSERR_MLINK ||
           got == NFSERR_NAMETOOLONG || got == NFSERR_BADNAME || got == NFSERR_BADCHAR;
}

static void react_to_mismatch(Engine *engine, const Record *record, Status got, Nanos now)
{
    const Play *play = &engine->playback.play;
    if (play->lenient &&
        (play->purpose == PURPOSE_ADOPT ? !status_is_refusal(got) : declines(got))) {
        note_unbuilt(engine);
    } else if (got != NFSERR_NOSPC && got != NFSERR_DQUOT) {
        stop_if_building(engine, record, status_name(got).text);
    } else if (play->purpose < PURPOSE_PROBE) {
        Error *error = engine_fail(engine, now);
        error_set(error, "the export is full (%s)", status_name(got).text);
        error_hint(error, "Make room, or scale the run down.");
    }
}

/* Only a change of names is the same when it was sent as another operation. */
static Effect effect_of(const Call *call)
{
    Status status = call->request.reply.status;
    if (status != NFS_OK)
        return status == NFSERR_BADXDR || call->trip.moved > 0 ? EFFECT_UNKNOWN : EFFECT_NONE;
    return call->trip.op == call->record->op || record_has_name(call->record) ? EFFECT_MADE
                                                                              : EFFECT_UNKNOWN;
}

void complete_answered(Engine *engine, const Call *call, Nanos now)
{
    const Play *play = &engine->playback.play;
    const Record *record = call->record;
    const Reply *reply = &call->request.reply;
    if (call->trip.met_link)
        complete_skipped(engine, record, SKIP_UNSAFE_NAME);
    if (!call->pending || call->trip.met_link)
        return;
    call->pending->effect = (uint8_t)effect_of(call);
    adapter_count(&engine->view.adapter, &call->attempt);
    if (play->observe)
        play->observe(play->context, record, reply);
    Match match = round_trips_match(&engine->view, call);
    if (match == MATCH_NONE)
        react_to_mismatch(engine, record, reply->status, now);
    Status passing =
        play->purpose == PURPOSE_MEASURE ? adapter_passing_refusal(&call->attempt) : NFS_OK;
    count_answered(&engine->counter,
                   &(Outcome){record, passing ? passing : reply->status,
                              passing ? MATCH_NONE : match, call->trip.op, call->request.translated,
                              call->retransmitted, call->alone, call->sent, now, call->trip.moved,
                              call->trip.listing.listed});
}
