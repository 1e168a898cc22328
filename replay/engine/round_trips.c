/* The target is not the traced server: its handles, cookies, guards and limits are its own, and it
 * may lack an operation. This turns a record into round trips that it can take. */
#include <sys/stat.h>

#include "replay/check/verify.h"
#include "replay/engine/parts.h"

enum {
    LARGEST_PAGE_COUNT = 1 << 20, /* of one listing: a server that never ends one cannot hang us */
    ACCESS_READ_AND_MODIFY = 0x0d,
};

static bool is_copy(const Call *call)
{
    return call->op == OP_WRITE && call->record->op != OP_WRITE;
}

void round_trips_begin(const Engine *engine, Call *call)
{
    const Record *record = call->record;
    call->op = record->op;
    call->moved = call->surveyed = 0;
    call->stage =
        record->op == OP_SETATTR && (record->flags & RECORD_GUARDED) ? STAGE_SURVEY : STAGE_MAIN;
    call->withheld = false;
    if (record->flags & RECORD_MAY_MEET_LINK)
        call->stage = STAGE_INSPECT;
    if (engine->playback.play.purpose == PURPOSE_ADOPT && record_has_name(record))
        call->stage = STAGE_FIND;
}

bool round_trips_translate(Call *call)
{
    const Record *record = call->record;
    switch (call->op) {
    case OP_OPEN:
        if (record_creates(record) && record->subject && record->status == NFSERR_ACCES)
            return false; /* CREATE does not check access to a file that is there already */
        call->op = record->name.size == 0   ? OP_ACCESS
                   : record_creates(record) ? OP_CREATE
                                            : OP_LOOKUP;
        break;
    case OP_LOOKUPP:
        call->op = OP_LOOKUP;
        break;
    case OP_READ_PLUS:
        call->op = OP_READ;
        break;
    case OP_READDIRPLUS:
        call->op = OP_READDIR;
        break;
    case OP_SEEK:
        call->op = OP_GETATTR;
        break;
    case OP_ALLOCATE:
        call->op = OP_SETATTR;
        call->stage = STAGE_SURVEY;
        break;
    case OP_COPY:
    case OP_CLONE:
        call->op = OP_WRITE;
        call->stage = STAGE_COPY_READ;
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
    if ((is_copy(call) || call->op == OP_COPY) && (record->done || length == 0))
        length = record->done ? record->done : UINT64_MAX;
    return length - call->moved;
}

static void adapt_translated(const Call *call, Record *sent)
{
    const Record *record = call->record;
    sent->op = call->op;
    sent->version = VERSION_ANY;
    sent->compound = (Compound){0};
    if (record->op == OP_LOOKUPP) {
        sent->name = bytes_of("..");
    } else if (call->op == OP_ACCESS) {
        sent->how = ACCESS_READ_AND_MODIFY;
    } else if (record->op == OP_ALLOCATE) {
        sent->set =
            (Settings){.which = SET_SIZE, .size = add_saturating(record->offset, record->length)};
    } else if (is_copy(call)) {
        sent->other = NO_OBJECT;
        sent->how = WRITE_UNSTABLE;
    } else if (call->op == OP_CREATE && sent->how == CREATE_EXCLUSIVE && sent->set.which) {
        sent->how = CREATE_GUARDED; /* NFSv3 cannot set attributes exclusively */
    }
}

/* As the one owner of everything, we must not lock ourselves out, nor try what only root may. */
static void adapt_to_one_identity(Engine *engine, Record *sent)
{
    bool folder = sent->op == OP_MKDIR ||
                  (sent->op == OP_SETATTR && handles_at(&engine->handles, sent->object)->is_folder);
    sent->set.which &= ~(uint32_t)(SET_UID | SET_GID);
    if (sent->set.which & SET_MODE)
        sent->set.mode |= folder ? S_IRWXU : S_IRUSR | S_IWUSR;
    if (sent->op == OP_MKNOD && (sent->how == TYPE_BLOCK || sent->how == TYPE_CHARACTER))
        sent->how = TYPE_FIFO;
}

static void prepare_main(Engine *engine, Call *call)
{
    const Record *record = call->record;
    Record *sent = &call->request.record;
    WireArguments *wire = &call->request.wire;
    *sent = *record;
    if (call->op != record->op)
        adapt_translated(call, sent);
    if (engine->one_identity)
        adapt_to_one_identity(engine, sent);

    if (op_reads(sent->op) || sent->op == OP_WRITE) {
        uint64_t limit = sent->op == OP_WRITE ? engine->write_limit : engine->read_limit;
        sent->offset += call->moved;
        sent->length = MIN(is_copy(call) ? call->surveyed : bytes_left(call), limit);
    } else if (sent->op == OP_COPY && record->done) {
        sent->offset += call->moved;
        sent->offset2 += call->moved;
        sent->length = bytes_left(call);
    } else if (op_lists(sent->op)) {
        const ListingPlace *place =
            handles_listing_place(&engine->handles, sent->object, sent->client);
        if (call->surveyed == 0 && ((sent->flags & RECORD_CONTINUES) || call->moved > 0))
            *wire = (WireArguments){.cookie = place->cookie, .verifier = place->verifier};
        sent->length = MIN(sent->length, engine->read_limit);
    } else if (record_creates(sent)) {
        wire->verifier = hash_pair(engine->nonce, record->subject) + (record->status != NFS_OK) +
                         (record->flags & RECORD_LOOSE ? record->number : 0);
    } else if (sent->flags & RECORD_GUARDED) {
        wire->guard = (Nanos)call->surveyed - (record->status == NFSERR_NOT_SYNC ? SECOND : 0);
    }
}

static Record side_record(const Engine *engine, const Call *call)
{
    const Record *record = call->record;
    Record side = {
        .op = OP_GETATTR, .object = record->object, .client = record->client, .who = record->who};
    if (call->stage == STAGE_FIND || call->stage == STAGE_INSPECT) {
        side.op = OP_LOOKUP;
        side.name = record->name;
        side.subject = record->subject;
    } else if (call->stage == STAGE_COPY_READ) {
        side.op = OP_READ;
        side.object = record->other;
        side.offset = record->offset2 + call->moved;
        side.length = MIN(bytes_left(call), MIN(engine->read_limit, engine->write_limit));
    }
    return side;
}

void round_trips_prepare(Engine *engine, Call *call)
{
    Request *request = &call->request;
    Record *sent = &request->record;
    request->wire = (WireArguments){0};
    request->chained = NULL;
    request->step = call->tries = 0;
    if (call->stage == STAGE_MAIN)
        prepare_main(engine, call);
    else
        *sent = side_record(engine, call);
    if (!sent->who || engine->one_identity || (call->record->flags & RECORD_PRIVILEGED))
        sent->who = &engine->identity;
    ObjectId other = sent->op == OP_LINK ? sent->subject : sent->other;
    request->wire.object = handles_get(&engine->handles, sent->object);
    if (other)
        request->wire.other = handles_get(&engine->handles, other);
}

static void note_write_verifier(Engine *engine, uint64_t verifier)
{
    if (engine->write_verifier_seen && engine->write_verifier != verifier) {
        engine_count(engine, EVENT_VERIFIER_CHANGE);
        if (engine->playback.play.verifier)
            shadow_restart(&engine->playback.play.verifier->shadow);
    }
    engine->write_verifier = verifier;
    engine->write_verifier_seen = true;
}

static bool advance_transfer(Engine *engine, Call *call)
{
    const Record *sent = &call->request.record;
    Reply *reply = &call->request.reply;
    bool writes = sent->op == OP_WRITE;
    uint64_t count = MIN(reply->count, sent->length);
    if (call->moved == 0 && sent->length < bytes_left(call) && !reply->eof && !is_copy(call))
        engine_count(engine, EVENT_SPLIT);
    call->moved += count;
    if (reply->eof || bytes_left(call) == 0)
        return true;
    if (count < sent->length)
        engine_count(engine, writes ? EVENT_SHORT_WRITE : EVENT_SHORT_READ);
    if (count == 0 && writes)
        reply->status = NFSERR_IO; /* it would never end */
    if (is_copy(call))
        call->stage = STAGE_COPY_READ;
    return count == 0;
}

/* A server may copy less than it is asked to. */
static bool advance_copy(Call *call)
{
    uint64_t count = MIN(call->request.reply.count, bytes_left(call));
    call->moved += count;
    return count == 0 || call->record->done == 0 || bytes_left(call) == 0;
}

static bool advance_listing(Engine *engine, Call *call)
{
    const Record *record = call->record;
    const Reply *reply = &call->request.reply;
    const Play *play = &engine->playback.play;
    ListingPlace *place = handles_listing_place(&engine->handles, record->object, record->client);
    if (reply->count > 0 || call->request.wire.cookie == 0)
        *place = (ListingPlace){record->object, record->client, reply->cookie, reply->verifier};
    if (!(record->flags & RECORD_WHOLE) || reply->eof || reply->count == 0 ||
        ++call->moved == LARGEST_PAGE_COUNT)
        return true;
    if (play->observe)
        play->observe(play->context, record, reply);
    return false;
}

static bool bind_subject(Engine *engine, Call *call)
{
    const Record *record = call->record;
    const Reply *reply = &call->request.reply;
    if (record->subject == NO_OBJECT || record->op == OP_LINK)
        return true;
    if (reply->handle.size == 0 && call->stage == STAGE_MAIN && record_creates(record)) {
        call->stage = STAGE_FIND;
        return false;
    }
    /* Only a plain name in one of our folders is ever bound, so no handle leads outside. */
    if (name_is_plain(record->name) && record->status == NFS_OK)
        handles_bind(&engine->handles, record->subject, reply->handle, record->op == OP_MKDIR);
    return true;
}

/* The error that a change gets when the server has run it once already. */
static bool is_echo(const Call *call, Status status)
{
    const Record *record = call->record;
    if (!call->repeated || record->status != NFS_OK || call->stage != STAGE_MAIN ||
        (record->flags & RECORD_MUST_BE_NEW))
        return false;
    if (record_creates(record) || record->op == OP_LINK)
        return status == NFSERR_EXIST;
    if (record->op == OP_SETATTR)
        return status == NFSERR_NOT_SYNC;
    return record->op >= OP_REMOVE && record->op <= OP_RENAME && status == NFSERR_NOENT;
}

static bool advance_after_error(Engine *engine, Call *call)
{
    Status status = call->request.reply.status;
    if (status == NFSERR_NOTSUPP && call->record->status != status && round_trips_translate(call))
        return false;
    if (op_lists(call->op) && call->request.wire.cookie != 0 &&
        (status == NFSERR_BAD_COOKIE || status == NFSERR_NOT_SAME) &&
        !(call->record->flags & RECORD_WHOLE)) {
        engine_count(engine, EVENT_LISTING_RESTART);
        call->surveyed = 1;
        return false;
    }
    /* The number may have been another object's, whose handle must not serve for this one. */
    if (record_creates(call->record) && call->record->status == NFS_OK && call->record->subject)
        handles_bind(&engine->handles, call->record->subject, (Bytes){0}, false);
    return true;
}

static bool advance_side_stage(Call *call)
{
    const Record *record = call->record;
    const Reply *reply = &call->request.reply;
    bool copying = call->stage == STAGE_COPY_READ;
    call->stage = STAGE_MAIN;
    if (copying) {
        call->surveyed = MIN(reply->count, call->request.record.length);
        return call->surveyed == 0;
    }
    call->surveyed = (uint64_t)reply->object.ctime;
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
    call->stage = STAGE_MAIN;
    call->withheld = reply->status == NFS_OK && !harmless;
    return reply->status == NFS_OK ? !harmless : reply->status != NFSERR_NOENT;
}

static void verify(Engine *engine, const Call *call)
{
    Verifier *verifier = engine->playback.play.verifier;
    if (engine->playback.play.purpose != PURPOSE_ADOPT) {
        verify_reply(verifier, call->record, &call->request, engine->play_number,
                     &engine->playback.result->wrong_answers);
        return;
    }
    Record made = *call->record;
    if (engine->one_identity)
        adapt_to_one_identity(engine, &made);
    shadow_apply(&verifier->shadow, &made, 0);
}

bool round_trips_advance(Engine *engine, Call *call)
{
    Request *request = &call->request;
    Reply *reply = &request->reply;
    Op op = request->record.op;
    if (reply->status != NFS_OK && is_echo(call, reply->status)) {
        reply_clear(reply);
        call->excused = true;
    }
    if (reply->status == NFS_OK && (op == OP_WRITE || op == OP_COMMIT))
        note_write_verifier(engine, reply->verifier);
    if (engine->playback.play.verifier && call->pending)
        verify(engine, call);

    if (call->stage == STAGE_INSPECT)
        return advance_inspection(call);
    if (reply->status != NFS_OK)
        return advance_after_error(engine, call);
    if (call->stage == STAGE_SURVEY || call->stage == STAGE_COPY_READ)
        return advance_side_stage(call);
    if (op_reads(op) || op == OP_WRITE)
        return advance_transfer(engine, call);
    if (op == OP_COPY)
        return advance_copy(call);
    if (op_lists(op))
        return advance_listing(engine, call);
    if (record_creates(call->record) || (call->record->flags & RECORD_BINDS))
        return bind_subject(engine, call);
    return true;
}
