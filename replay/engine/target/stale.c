#include "replay/engine/target/stale.h"

/* Enough for a deep tree in which every handle is stale, and for a rename that is under way. */
enum { LOOKUP_LIMIT = 512, RETRY_COST = LOOKUP_LIMIT / 8 };

static bool is_stale(Status status)
{
    return status == NFSERR_STALE || status == NFSERR_BADHANDLE || status == NFSERR_FHEXPIRED;
}

bool stale_again(const Call *call)
{
    return call->trip.refinding.tries > 0 && is_stale(call->request.reply.status);
}

bool stale_begin(TargetView *view, Call *call)
{
    const Record *sent = &call->request.record;
    Refinding *refinding = &call->trip.refinding;
    if (!is_stale(call->request.reply.status) || is_stale(call->record->status) ||
        (call->record->flags & RECORD_MAYBE_STALE) || call->attempt.leeway == LEEWAY_NONE ||
        refinding->lookups >= LOOKUP_LIMIT)
        return false;
    /* The reply does not say which of two handles it was, so they take turns. */
    ObjectId other = sent->op == OP_LINK ? sent->subject : sent->other;
    bool has_other = other && handles_name(&view->handles, other);
    bool has_object = handles_name(&view->handles, sent->object);
    if (!has_other && !has_object)
        return false;
    *refinding =
        (Refinding){has_other && (refinding->tries % 2 || !has_object) ? other : sent->object,
                    refinding->lookups + RETRY_COST, call->trip.stage, refinding->tries + 1};
    call->trip.stage = STAGE_REFIND;
    return true;
}

Record stale_lookup(const TargetView *view, const Call *call)
{
    ObjectId object = call->trip.refinding.object;
    const ObjectName *place = handles_name(&view->handles, object);
    Record lookup = {.op = OP_GETATTR, .client = call->record->client, .object = object};
    if (place) { /* else it has been removed in the meantime */
        lookup.op = OP_LOOKUP;
        lookup.object = place->folder;
        lookup.name = (Bytes){place->name, place->size};
        lookup.subject = object;
    }
    return lookup;
}

bool stale_advance(TargetView *view, Call *call)
{
    const Record *lookup = &call->request.record;
    Reply *reply = &call->request.reply;
    Refinding *refinding = &call->trip.refinding;
    const ObjectName *place = handles_name(&view->handles, lookup->subject);
    refinding->lookups++;
    if (!place || refinding->lookups >= LOOKUP_LIMIT + RETRY_COST) {
        reply_clear(reply);
        reply->status = NFSERR_STALE;
        return true;
    }
    if (is_stale(reply->status) && handles_name(&view->handles, lookup->object)) {
        refinding->object = lookup->object;
        return false;
    }
    if (reply->status != NFS_OK || reply->handle.size == 0 || place->folder != lookup->object) {
        refinding->lookups += RETRY_COST;
        return false;
    }
    bool is_same = bytes_equal(reply->handle, handles_get(&view->handles, lookup->subject));
    handles_bind(&view->handles, lookup->subject, reply->handle,
                 handles_at(&view->handles, lookup->subject)->is_folder);
    if (is_same && refinding->tries > 1)
        adapter_try_as_root(&view->adapter, &call->attempt, call->record);
    call->attempt.applied |= adaptation_bit(ADAPT_STALE_HANDLES);
    call->trip.stage = refinding->resumes;
    return false;
}
