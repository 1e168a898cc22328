#include "replay/engine/target/round_trips.h"

#include <sys/stat.h>

#include "base/hash.h"
#include "replay/check/expected.h"
#include "replay/check/verify.h"
#include "replay/engine/target/stale.h"

enum { ACCESS_READ_AND_MODIFY = 0x0d };

static bool is_copy(const Call *call)
{
    return call->trip.op == OP_WRITE && call->record->op != OP_WRITE;
}

/* The record as the target can take it, for the stages around its own call. */
static Record adapted(TargetView *view, Call *call)
{
    Record record = *call->record;
    adapter_apply(&view->adapter, &call->attempt, &record, false);
    return record;
}

static bool needs_rescue(TargetView *view, Call *call, Record *rescue)
{
    const Record *record = call->record;
    if (record->op != OP_RENAME || record->status != NFS_OK ||
        record->replaced == record->subject ||
        !links_has_placeholders(&view->adapter.links, record->replaced))
        return false;
    return links_rescue(&view->adapter.links, record->replaced, record->other,
                        adapted(view, call).new_name, rescue);
}

static Stage first_stage(TargetView *view, Call *call)
{
    const Record *record = call->record;
    if (view->traits.is_verbatim)
        return STAGE_VERBATIM;
    if (record->flags & RECORD_DONE_BEFORE) {
        adapter_begin_search(&call->attempt, record);
        return STAGE_FIND;
    }
    if (record->flags & RECORD_MAY_MEET_LINK)
        return STAGE_INSPECT;
    if (record->op == OP_SETATTR && (record->flags & RECORD_GUARDED))
        return STAGE_GETATTR_FIRST;
    Record rescue;
    rescue.client = record->client;
    return needs_rescue(view, call, &rescue) ? STAGE_RESCUE : STAGE_MAIN;
}

void round_trips_begin(TargetView *view, Call *call)
{
    const Record *record = call->record;
    adapter_begin(&view->adapter, &call->attempt, record, view->play->leeway);
    call->trip = (TripState){.op = record->op, .stage = first_stage(view, call)};
    if (view->adapter.can.lacks[record->op] && record->status != NFSERR_NOTSUPP)
        round_trips_translate(view, call);
    if (op_lists(record->op) && !view->traits.is_verbatim &&
        !listing_begin(&view->listings, record,
                       capabilities_lists_as(&view->adapter.can, view->traits.version),
                       &call->trip.listing))
        view->result->events[EVENT_LISTING_RESTART]++;
    stale_forestall(view, call);
}

bool round_trips_translate(const TargetView *view, Call *call)
{
    const Record *record = call->record;
    if (call->trip.stage == STAGE_VERBATIM)
        return false;
    switch (call->trip.op) {
    case OP_OPEN:
        if (record_creates(record) && record->subject && record->status == NFSERR_ACCES)
            return false; /* CREATE does not check access to a file that is there already */
        call->trip.op = record->name.size == 0   ? OP_ACCESS
                        : record_creates(record) ? OP_CREATE
                                                 : OP_LOOKUP;
        break;
    case OP_LOOKUPP:
        call->trip.op = OP_LOOKUP;
        break;
    case OP_READ_PLUS:
        call->trip.op = OP_READ;
        break;
    case OP_READDIRPLUS:
        call->trip.op = OP_READDIR;
        call->attempt.applied |= adaptation_bit(ADAPT_NO_READDIRPLUS);
        break;
    case OP_COMMIT:
        if (view->adapter.can.delays_writes)
            return false;
        call->trip.op = OP_GETATTR;
        call->attempt.applied |= adaptation_bit(ADAPT_NO_COMMIT);
        break;
    case OP_SEEK:
    case OP_GETACL:
        call->trip.op = OP_GETATTR;
        break;
    case OP_SETACL:
        call->trip.op = OP_SETATTR;
        break;
    case OP_ACL_NULL:
    case OP_NLM_NULL:
        call->trip.op = OP_NULL;
        break;
    case OP_LOCK:
    case OP_LOCKT:
    case OP_LOCKU:
        if (!view->traits.has_lock_manager)
            return false;
        call->trip.op = record->op == OP_LOCK    ? OP_NLM_LOCK
                        : record->op == OP_LOCKT ? OP_NLM_TEST
                                                 : OP_NLM_UNLOCK;
        break;
    case OP_ALLOCATE:
        call->trip.op = OP_SETATTR;
        call->trip.stage = STAGE_GETATTR_FIRST;
        break;
    case OP_COPY:
    case OP_CLONE:
        call->trip.op = OP_WRITE;
        call->trip.stage = STAGE_COPY_READ;
        break;
    default:
        return false;
    }
    call->request.translated = true;
    return true;
}

/* What is left to move of a read, a write or a copy. */
static uint64_t bytes_left(const Call *call)
{
    const Record *record = call->record;
    uint64_t length = record->length;
    if ((is_copy(call) || call->trip.op == OP_COPY) && (record->done || length == 0))
        length = record->done ? record->done : UINT64_MAX;
    return length - call->trip.moved;
}

static void adapt_translated(const Call *call, Record *sent)
{
    const Record *record = call->record;
    sent->op = call->trip.op;
    sent->version = VERSION_ANY;
    sent->compound = (Compound){0};
    if (op_concerns_locks(record->op)) {
        sent->compound.state = record_lock_state(record);
    } else if (record->op == OP_LOOKUPP) {
        sent->name = bytes_of("..");
    } else if (call->trip.op == OP_ACCESS) {
        sent->access = ACCESS_READ_AND_MODIFY;
    } else if (record->op == OP_ALLOCATE) {
        sent->set =
            (Settings){.which = SET_SIZE, .size = add_saturating(record->offset, record->length)};
    } else if (is_copy(call)) {
        sent->other = NO_OBJECT;
        sent->stability = WRITE_UNSTABLE;
    } else if (call->trip.op == OP_CREATE && sent->create_mode == CREATE_EXCLUSIVE &&
               sent->set.which) {
        sent->create_mode = CREATE_GUARDED; /* NFSv3 cannot set attributes exclusively */
    }
}

static void prepare_main(TargetView *view, Call *call)
{
    const Record *record = call->record;
    Record *sent = &call->request.record;
    WireArguments *wire = &call->request.wire;
    *sent = *record;
    if (call->trip.op != record->op)
        adapt_translated(call, sent);
    Op op = sent->op;
    adapter_apply(&view->adapter, &call->attempt, sent,
                  (sent->set.which & SET_MODE) &&
                      handles_at(&view->handles, sent->object)->is_folder);
    call->request.translated |= sent->op != op;

    if (sent->op == OP_WRITE || sent->op == OP_SETXATTR) {
        call->request.data_version =
            payload_version(record->object, verify_generation(record, view->play->data_epoch));
        wire->data = record->flags & RECORD_LITERAL ? record->data : (Bytes){0};
    }
    if (op_reads(sent->op) || sent->op == OP_WRITE) {
        uint64_t limit =
            sent->op == OP_WRITE ? view->adapter.can.write_limit : view->adapter.can.read_limit;
        sent->offset += call->trip.moved;
        sent->length = MIN(is_copy(call) ? call->trip.copied : bytes_left(call), limit);
    } else if (sent->op == OP_COPY && record->done) {
        sent->offset += call->trip.moved;
        sent->offset2 += call->trip.moved;
        sent->length = bytes_left(call);
    } else if (op_lists(sent->op)) {
        wire->cookie = call->trip.listing.cookie;
        wire->verifier = call->trip.listing.verifier;
        sent->length =
            MIN(MAX(sent->length, call->trip.listing.least_size), view->adapter.can.read_limit);
        sent->dircount = MAX(sent->dircount, call->trip.listing.least_size);
    } else if (record_creates(sent)) {
        wire->verifier = hash_pair(view->nonce, record->subject) + (record->status != NFS_OK) +
                         (record->flags & RECORD_LOOSE ? record->number : 0);
    } else if (sent->flags & RECORD_GUARDED) {
        wire->guard = call->trip.ctime - (record->status == NFSERR_NOT_SYNC ? SECOND : 0);
    }
}

static Record side_record(TargetView *view, Call *call)
{
    const Record *record = call->record;
    Record side = {
        .op = OP_GETATTR, .object = record->object, .client = record->client, .who = record->who};
    if (call->trip.stage == STAGE_FIND || call->trip.stage == STAGE_INSPECT) {
        side.op = OP_LOOKUP;
        side.name = adapted(view, call).name;
        side.subject = record->subject;
    } else if (call->trip.stage == STAGE_SET_LATE) {
        side.op = OP_SETATTR;
        side.object = record->subject;
        side.set = call->attempt.late;
    } else if (call->trip.stage == STAGE_RESCUE) {
        needs_rescue(view, call, &side);
    } else if (call->trip.stage == STAGE_REFIND) {
        side = stale_lookup(view, call);
    } else if (call->trip.stage == STAGE_COPY_READ) {
        side.op = OP_READ;
        side.object = record->other;
        side.offset = record->offset2 + call->trip.moved;
        side.length =
            MIN(bytes_left(call), MIN(view->adapter.can.read_limit, view->adapter.can.write_limit));
    }
    return side;
}

void round_trips_prepare(TargetView *view, Call *call)
{
    Request *request = &call->request;
    Record *sent = &request->record;
    request->wire = (WireArguments){0};
    request->chained = NULL;
    if (call->trip.describes) {
        sent->op = OP_GETATTR;
        request->wire.object = handle_kept(&call->found);
        return;
    }
    request->keeps_data = view->play->verifier != NULL;
    if (call->trip.stage == STAGE_MAIN)
        prepare_main(view, call);
    else
        *sent = call->trip.stage == STAGE_VERBATIM ? *call->record : side_record(view, call);
    if (!sent->who || view->adapter.can.one_identity || (call->record->flags & RECORD_PRIVILEGED))
        sent->who = &view->adapter.can.identity;
    ObjectId other = sent->op == OP_LINK ? sent->subject : sent->other;
    request->wire.object = handles_get(&view->handles, sent->object);
    if (other)
        request->wire.other = handles_get(&view->handles, other);
    if (call->trip.refinding.seeks_witness)
        request->wire.object = handle_kept(&call->candidate);
}

static void note_write_verifier(TargetView *view, uint64_t verifier)
{
    if (view->write_verifier_seen && view->write_verifier != verifier) {
        view->result->events[EVENT_VERIFIER_CHANGE]++;
        if (view->play->verifier)
            verify_note_restart(view->play->verifier);
    }
    view->write_verifier = verifier;
    view->write_verifier_seen = true;
}

static bool advance_transfer(TargetView *view, Call *call)
{
    const Record *sent = &call->request.record;
    Reply *reply = &call->request.reply;
    bool writes = sent->op == OP_WRITE;
    uint64_t count = MIN(reply->count, sent->length);
    if (call->trip.moved == 0 && sent->length < bytes_left(call) && !reply->eof && !is_copy(call))
        view->result->events[EVENT_SPLIT]++;
    call->trip.moved += count;
    if (reply->eof || bytes_left(call) == 0 ||
        (call->trip.ends_source && count == call->trip.copied))
        return true;
    if (count < sent->length)
        view->result->events[writes ? EVENT_SHORT_WRITE : EVENT_SHORT_READ]++;
    if (count == 0 && writes)
        reply->status = NFSERR_JUKEBOX; /* it has been put off until the timeout */
    if (is_copy(call))
        call->trip.stage = STAGE_COPY_READ;
    return count == 0;
}

/* A server may copy less than it is asked to. */
static bool advance_copy(Call *call)
{
    uint64_t count = MIN(call->request.reply.count, bytes_left(call));
    call->trip.moved += count;
    return count == 0 || call->record->done == 0 || bytes_left(call) == 0;
}

static bool advance_listing(TargetView *view, Call *call)
{
    const Record *record = call->record;
    const Reply *reply = &call->request.reply;
    const Play *play = view->play;
    if (listing_advance(&view->listings, record, reply, &call->trip.listing))
        return true;
    if (!(record->flags & RECORD_WHOLE))
        view->result->events[EVENT_SPLIT] += call->trip.listing.pages == 1;
    else if (play->observe)
        play->observe(play->context, record, reply);
    return false;
}

static bool bind_subject(TargetView *view, Call *call)
{
    const Record *record = call->record;
    const Reply *reply = &call->request.reply;
    if (record->subject == NO_OBJECT || record->op == OP_LINK ||
        adapter_may_have_met_placeholder(&view->adapter, &call->attempt, record))
        return true;
    if (reply->handle.size == 0 && call->trip.stage == STAGE_MAIN && record_creates(record)) {
        call->trip.stage = STAGE_FIND;
        return false;
    }
    /* Only a plain name in one of our folders is ever bound, so no handle leads outside. */
    if (!name_is_plain(record->name) || record->status != NFS_OK)
        return true;
    handles_bind(&view->handles, record->subject, reply->handle, record->op == OP_MKDIR);
    call->trip.stage = STAGE_SET_LATE;
    return !call->attempt.late.which || (record->flags & RECORD_DONE_BEFORE);
}

/* A server may withdraw its cookies at any time, and may want more room for an entry. Whoever has
 * seen the pages so far must not get them twice. */
static bool lists_again(TargetView *view, Call *call, Status status)
{
    ListingTrip *listing = &call->trip.listing;
    if (status == NFSERR_TOOSMALL && call->record->status != status)
        return listing_enlarge(listing, call->request.record.length);
    if ((status != NFSERR_BAD_COOKIE && status != NFSERR_NOT_SAME) || listing->cookie == 0 ||
        ((call->record->flags & RECORD_WHOLE) && view->play->observe) ||
        !listing_restart(listing, call->record))
        return false;
    view->result->events[EVENT_LISTING_RESTART]++;
    return true;
}

static bool advance_after_error(TargetView *view, Call *call)
{
    Status status = call->request.reply.status;
    Op refused = call->trip.op;
    bool lacks_plus = refused == OP_READDIRPLUS && call->attempt.leeway != LEEWAY_MEASURED &&
                      (status == NFSERR_INVAL || status == NFSERR_SERVERFAULT ||
                       status == NFSERR_IO || status == NFSERR_PERM);
    if ((status == NFSERR_NOTSUPP || lacks_plus) && call->record->status != status &&
        round_trips_translate(view, call)) {
        view->adapter.can.lacks[refused] =
            refused < OP_V4_BASE; /* the others' protocol knows best */
        return false;
    }
    if (op_lists(call->trip.op) && lists_again(view, call, status))
        return false;
    /* The number may have been another object's, whose handle must not serve for this one. */
    if (record_creates(call->record) && call->record->status == NFS_OK && call->record->subject)
        handles_bind(&view->handles, call->record->subject, (Bytes){0}, false);
    return true;
}

static bool advance_side_stage(Call *call)
{
    const Record *record = call->record;
    const Reply *reply = &call->request.reply;
    bool copying = call->trip.stage == STAGE_COPY_READ;
    call->trip.stage = STAGE_MAIN;
    if (copying) {
        const Record *read = &call->request.record;
        call->trip.copied = MIN(reply->count, read->length);
        call->trip.ends_source =
            reply->eof || ((reply->object.known & HAS_SIZE) &&
                           read->offset + call->trip.copied >= reply->object.size);
        return call->trip.copied == 0;
    }
    call->trip.ctime = reply->object.ctime;
    return record->op == OP_ALLOCATE &&
           reply->object.size >= add_saturating(record->offset, record->length);
}

/* Goes on only if the name is surely free, a file's or a folder's. */
static bool advance_inspection(Call *call)
{
    const Reply *reply = &call->request.reply;
    const Attributes *found = &reply->subject;
    bool harmless =
        (found->known & HAS_TYPE) && (found->type == TYPE_FILE || found->type == TYPE_FOLDER);
    call->trip.stage = STAGE_MAIN;
    call->trip.met_link = reply->status == NFS_OK && !harmless;
    return reply->status == NFS_OK ? !harmless : reply->status != NFSERR_NOENT;
}

Match round_trips_match(const TargetView *view, const Call *call)
{
    Match match = expected_match(call->record, call->trip.op, call->request.reply.status,
                                 view->adapter.can.one_identity);
    return match != MATCH_EXACT       ? match
           : call->trip.ran_twice     ? EXCUSED_RAN_TWICE
           : call->request.lost_state ? EXCUSED_LOST_STATE
                                      : MATCH_EXACT;
}

static void verify(TargetView *view, const Call *call)
{
    const Request *request = &call->request;
    const RoundTrip trip = {call->record,    &request->record, request->wire.cookie,
                            &request->reply, &view->adapter,   round_trips_match(view, call)};
    verify_reply(view->play->verifier, &trip, view->play->data_epoch, &view->result->wrong_answers);
}

/* Takes in a call that got the answer that its record expects. */
static void note_success(TargetView *view, Call *call, const Record *sent)
{
    bool on_its_file = adapter_learn(&view->adapter, &call->attempt, call->record, sent);
    if (on_its_file && call->record->status == NFS_OK && record_has_name(sent))
        handles_note_names(&view->handles, sent);
}

/* The image is taken to hold what the record would have made. */
static bool advance_adoption(TargetView *view, Call *call)
{
    Status status = call->request.reply.status;
    if (status != NFS_OK && adapter_search_again(&call->attempt))
        return false;
    if (status != NFS_OK)
        return true;
    const Record made = adapted(view, call);
    if (view->play->verifier)
        verify_note_done(view->play->verifier, &made, 0);
    note_success(view, call, &made);
    return bind_subject(view, call);
}

/* A file system without ACLs may take one, and keep not even the mode that it gives. */
static bool ignored_acl(const Record *sent, const Reply *reply)
{
    return sent->op == OP_SETACL && reply->status == NFS_OK && (sent->set.which & SET_MODE) &&
           (reply->object.known & HAS_MODE) &&
           ((reply->object.mode ^ sent->set.mode) & ACCESSPERMS);
}

/* An answer that leads to another try is not the record's, and so is not checked. */
static bool tries_otherwise(TargetView *view, Call *call)
{
    const Record *record = call->record;
    Status status = call->request.reply.status;
    return call->trip.stage == STAGE_MAIN && status != record->status && call->pending &&
           round_trips_match(view, call) == MATCH_NONE &&
           adapter_try_again(&view->adapter, &call->attempt, record, &call->request.record, status);
}

static bool advance_extra_stage(TargetView *view, Call *call)
{
    Reply *reply = &call->request.reply;
    if (call->trip.stage == STAGE_INSPECT)
        return advance_inspection(call);
    if (call->trip.stage == STAGE_SET_LATE) {
        call->attempt.applied |=
            reply->status == NFS_OK ? 0 : adaptation_bit(ADAPT_REFUSED_SETTINGS);
        call->attempt.was_set_late = true;
        reply->status = NFS_OK; /* the object is made */
        return true;
    }
    if (reply->status == NFS_OK)
        note_success(view, call, &call->request.record);
    call->trip.stage = STAGE_MAIN;
    return false;
}

/* A LOOKUP need not bring attributes (RFC 1813, 2.5), but the run's own lookups go by them. Returns
 * whether a GETATTR must come first, whose answer then completes the LOOKUP's. */
static bool awaits_attributes(Call *call)
{
    Request *request = &call->request;
    Reply *reply = &request->reply;
    if (call->trip.describes) {
        const Attributes found = reply->status == NFS_OK ? reply->object : (Attributes){0};
        reply_clear(reply);
        reply->subject = found;
        reply->handle = handle_kept(&call->found);
        request->record.op = OP_LOOKUP;
        return call->trip.describes = false;
    }
    bool is_wanted = call->attempt.leeway != LEEWAY_MEASURED || call->trip.stage == STAGE_INSPECT ||
                     call->trip.refinding.seeks_witness;
    if (request->record.op != OP_LOOKUP || reply->subject.known || reply->handle.size == 0 ||
        !is_wanted)
        return false;
    handle_keep(&call->found, reply->handle);
    return call->trip.describes = true;
}

/* An error is not the outcome where it shows that an earlier message made the change. */
static void correct_status(TargetView *view, Call *call)
{
    Request *request = &call->request;
    Reply *reply = &request->reply;
    if (ignored_acl(&request->record, reply)) {
        reply->status = NFSERR_NOTSUPP;
    } else if (reply->status == NFS_OK || call->trip.stage != STAGE_MAIN) {
        return;
    } else if (request->may_have_run && expected_of_repeat(call->record, reply->status)) {
        reply_clear(reply);
        call->trip.ran_twice = true;
    } else if (adapter_finds_change_made(&call->attempt, call->record, reply->status)) {
        round_trips_prepare(view, call);
        reply_clear(reply);
    }
}

static bool advance(TargetView *view, Call *call)
{
    Request *request = &call->request;
    Reply *reply = &request->reply;
    Stage stage = call->trip.stage;
    if (awaits_attributes(call))
        return false;
    if (stage == STAGE_REFIND)
        return stale_advance(view, call);
    if (reply->status != NFS_OK && stale_begin(view, call))
        return false;
    if ((call->record->flags & RECORD_DONE_BEFORE) && stage == STAGE_FIND)
        return advance_adoption(view, call);
    correct_status(view, call);
    if (tries_otherwise(view, call))
        return false;
    Op op = request->record.op;
    if (reply->status == NFS_OK && (op == OP_WRITE || op == OP_COMMIT))
        note_write_verifier(view, reply->verifier);
    if (reply->status == NFS_OK && op == OP_WRITE)
        view->adapter.can.delays_writes |= reply->committed == WRITE_UNSTABLE;
    if (view->play->verifier && call->pending && !stale_again(call))
        verify(view, call);
    if (stage == STAGE_MAIN && reply->status == call->record->status)
        note_success(view, call, &request->record);

    if (stage == STAGE_INSPECT || stage == STAGE_SET_LATE || stage == STAGE_RESCUE)
        return advance_extra_stage(view, call);
    if (reply->status != NFS_OK)
        return advance_after_error(view, call);
    if (stage == STAGE_GETATTR_FIRST || stage == STAGE_COPY_READ)
        return advance_side_stage(call);
    if (op_reads(op) || op == OP_WRITE)
        return advance_transfer(view, call);
    if (op == OP_COPY)
        return advance_copy(call);
    if (op_lists(op))
        return advance_listing(view, call);
    if (record_creates(call->record) || (call->record->flags & RECORD_BINDS))
        return bind_subject(view, call);
    return true;
}

/* The faults that the last reply does not show. A COMPOUND's later parts may fail where its object
 * is gone, or where the server asks for time. */
static void note_faults(TargetView *view, Call *call)
{
    const Record *record = call->record;
    Status later = call->request.later_error;
    Verifier *verifier = view->play->verifier;
    Findings *wrong = &view->result->wrong_answers;
    if (later && later != NFSERR_JUKEBOX && !(record->flags & RECORD_MAYBE_STALE))
        adapter_note_fault(&call->attempt, ADAPT_LATER_PART_FAILED, later);
    if (!verifier || !call->pending)
        return;
    if (call->attempt.fault)
        verify_report_status(verifier, record, call->attempt.fault, wrong);
    else if (stale_was_wrong(call))
        verify_report_stale(verifier, record, call->trip.refinding.wanted, wrong);
}

bool round_trips_advance(TargetView *view, Call *call)
{
    if (call->trip.stage == STAGE_VERBATIM)
        return true;
    bool is_over = advance(view, call);
    if (is_over)
        note_faults(view, call);
    return is_over;
}
