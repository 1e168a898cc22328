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

bool stale_forestall(TargetView *view, Call *call)
{
    const Record *record = call->record;
    Refinding *refinding = &call->trip.refinding;
    const ObjectId used[] = {record->object,
                             record->op == OP_LINK ? record->subject : record->other};
    if (!capabilities_need(&view->adapter.can, ADAPT_HANDLES_ARE_PATHS) ||
        refinding->lookups >= LOOKUP_LIMIT)
        return false;
    for (size_t i = 0; i < COUNT_OF(used); i++) {
        refinding->object = handles_outdated(&view->handles, used[i]);
        if (refinding->object == NO_OBJECT)
            continue;
        refinding->wanted = used[i];
        refinding->resumes = call->trip.stage;
        call->trip.stage = STAGE_REFIND;
        call->attempt.applied |= adaptation_bit(ADAPT_HANDLES_ARE_PATHS);
        return true;
    }
    return false;
}

bool stale_begin(TargetView *view, Call *call)
{
    const Record *sent = &call->request.record;
    Refinding *refinding = &call->trip.refinding;
    /* A rename may have overtaken the call. */
    if (call->request.reply.status != call->record->status && stale_forestall(view, call))
        return true;
    if (!is_stale(call->request.reply.status) || is_stale(call->record->status) ||
        (call->record->flags & RECORD_MAYBE_STALE) || refinding->lookups >= LOOKUP_LIMIT)
        return false;
    /* The reply does not say which of two handles it was, so they take turns. */
    ObjectId other = sent->op == OP_LINK ? sent->subject : sent->other;
    bool has_other = other && handles_name(&view->handles, other);
    bool has_object = handles_name(&view->handles, sent->object);
    if (!has_other && !has_object)
        return false;
    refinding->wanted = refinding->object =
        has_other && (refinding->tries % 2 || !has_object) ? other : sent->object;
    refinding->lookups += RETRY_COST;
    refinding->resumes = call->trip.stage;
    refinding->tries++;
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
        lookup.name = call->trip.refinding.seeks_witness ? bytes_of(view->witness.name)
                                                         : (Bytes){place->name, place->size};
        lookup.subject = object;
    }
    return lookup;
}

/* The object on the way from `wanted` up that lies in the folder; NO_OBJECT if there is none. */
static ObjectId next_below(const Handles *handles, ObjectId folder, ObjectId wanted)
{
    const ObjectName *place;
    for (int up = 0; up < DEEPEST_PATH && (place = handles_name(handles, wanted)); up++) {
        if (place->folder == folder)
            return wanted;
        wanted = place->folder;
    }
    return NO_OBJECT;
}

static bool has_moved(const Handles *handles, ObjectId id)
{
    const ObjectName *place = handles_name(handles, id);
    for (int up = 0; up < DEEPEST_PATH && place && !place->was_renamed; up++)
        place = handles_name(handles, place->folder);
    return place && place->was_renamed;
}

static void take_handle(TargetView *view, Call *call, ObjectId id, Bytes handle)
{
    Refinding *refinding = &call->trip.refinding;
    bool is_same = bytes_equal(handle, handles_get(&view->handles, id));
    handles_bind(&view->handles, id, handle, handles_at(&view->handles, id)->is_folder);
    view->replaces_handles |= !is_same;
    refinding->is_explained |= view->replaces_handles || has_moved(&view->handles, id);
    refinding->seeks_witness = false;
    refinding->object = next_below(&view->handles, id, refinding->wanted);
    if (refinding->object != NO_OBJECT)
        return;
    if (is_same && refinding->tries > 1)
        adapter_try_as_root(&view->adapter, &call->attempt, call->record);
    call->attempt.applied |= refinding->tries ? adaptation_bit(ADAPT_STALE_HANDLES) : 0;
    call->trip.stage = refinding->resumes;
    stale_forestall(view, call);
}

static bool give_up(Call *call)
{
    reply_clear(&call->request.reply);
    call->request.reply.status = NFSERR_STALE;
    return true;
}

/* The run's folder may have been removed, and somebody else's made under its name. */
static bool advance_at_top(TargetView *view, Call *call)
{
    const Reply *reply = &call->request.reply;
    Refinding *refinding = &call->trip.refinding;
    if (reply->status != NFS_OK || !view->witness.name)
        return give_up(call);
    if (!refinding->seeks_witness) {
        handle_keep(&call->candidate, reply->handle);
        refinding->seeks_witness = true;
        return false;
    }
    if (!(reply->subject.known & HAS_MTIME) || reply->subject.mtime != view->witness.mtime)
        return give_up(call);
    take_handle(view, call, refinding->object, handle_kept(&call->candidate));
    return false;
}

bool stale_advance(TargetView *view, Call *call)
{
    const Record *lookup = &call->request.record;
    const Reply *reply = &call->request.reply;
    Refinding *refinding = &call->trip.refinding;
    const ObjectName *place = handles_name(&view->handles, lookup->subject);
    if (!place || ++refinding->lookups >= LOOKUP_LIMIT + RETRY_COST)
        return give_up(call);
    if (lookup->object == EXPORT_OBJECT)
        return advance_at_top(view, call);
    bool was_overtaken = capabilities_need(&view->adapter.can, ADAPT_HANDLES_ARE_PATHS) &&
                         handles_outdated(&view->handles, lookup->object);
    if (was_overtaken || (is_stale(reply->status) && handles_name(&view->handles, lookup->object)))
        refinding->object = lookup->object;
    else if (reply->status != NFS_OK || reply->handle.size == 0 || place->folder != lookup->object)
        refinding->lookups += RETRY_COST;
    else
        take_handle(view, call, lookup->subject, reply->handle);
    return false;
}

bool stale_was_wrong(const Call *call)
{
    const Refinding *refinding = &call->trip.refinding;
    return refinding->tries > 0 && (!refinding->is_explained || stale_again(call));
}
