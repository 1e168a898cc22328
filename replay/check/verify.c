#include "replay/check/verify.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/hash.h"
#include "base/path.h"
#include "base/text.h"
#include "replay/check/expected.h"

enum { STRANGER_LIMIT = 16 }; /* that are reported of one listing */

typedef struct Check {
    Verifier *verifier;
    Shadow *shadow;
    const Record *record;
    const Record *sent;
    uint64_t cookie;
    const Reply *reply;
    Adapter *adapter;
    Match match;
    Findings *findings;
    /* What is being checked, where the record does not say it all. */
    ObjectId about;
    Bytes listed;
    uint64_t offset;
} Check;

typedef struct Phrase {
    char text[sizeof((Finding *)0)->expected];
} Phrase;

Verifier *verify_open(const Payload *payload, bool hides_owners)
{
    Verifier *verifier = NEW(Verifier);
    pthread_mutex_init(&verifier->mutex, NULL);
    shadow_init(&verifier->shadow);
    verifier->payload = payload;
    verifier->hides_owners = hides_owners;
    return verifier;
}

void verify_close(Verifier *verifier)
{
    if (verifier)
        shadow_free(&verifier->shadow);
    free(verifier);
}

static Phrase phrase(const char *format, ...) PRINTF_LIKE(1);

static Phrase phrase(const char *format, ...)
{
    Phrase result;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(result.text, sizeof result.text, format, arguments);
    va_end(arguments);
    return result;
}

static Phrase quoted(Bytes text)
{
    char safe[sizeof(Phrase) - 8];
    text_escape_into(safe, sizeof safe, text);
    return phrase("\"%s\"", safe);
}

/* The path is spelled now, while the names are as they were. */
static void spell_path(Shadow *shadow, ObjectId id, Finding *finding)
{
    PathBuilder path = {0};
    if (finding->name[0])
        path_prepend_text(&path, finding->name);
    for (const ShadowName *name; (name = shadow_node(shadow, id)->name); id = name->folder)
        if (!shadow_node(shadow, name->folder)->is_used ||
            !path_prepend(&path, shadow_name_text(name)))
            break;
    if (shadow_node(shadow, id)->name)
        snprintf(finding->path, sizeof finding->path, "%s", path_text(&path));
}

static void report(const Check *check, const char *aspect, Phrase expected, Phrase got)
{
    Finding *finding = findings_add(check->findings, check->record);
    if (!finding)
        return;
    snprintf(finding->aspect, sizeof finding->aspect, "%s", aspect);
    memcpy(finding->expected, expected.text, sizeof expected.text);
    memcpy(finding->got, got.text, sizeof got.text);
    finding->subject = check->about ? check->about : finding->subject;
    finding->name_hash = check->listed.data ? hash_bytes(check->listed, 0) : finding->name_hash;
    finding->offset = check->offset;
    spell_path(check->shadow, check->record->object, finding);
}

static bool compare(const Check *check, const char *aspect, uint64_t expected, uint64_t got)
{
    if (expected != got)
        report(check, aspect, phrase("%" PRIu64, expected), phrase("%" PRIu64, got));
    return expected == got;
}

static bool is_checked(const ShadowNode *node)
{
    return node->type != TYPE_UNKNOWN && node->links > 0;
}

static bool can_fail_on_existing(const Record *sent)
{
    bool opens = sent->op == OP_CREATE || sent->op == OP_OPEN;
    return sent->op == OP_LINK ||
           (record_creates(sent) && (!opens || sent->create_mode == CREATE_GUARDED));
}

/* The status that the name's presence or absence demands, or the one that came if that may be. */
static Status status_by_name(const Check *check, Status got)
{
    const Record *sent = check->sent;
    const ShadowName *name = shadow_find(check->shadow, sent->object, sent->name);
    if (record_creates(sent) || sent->op == OP_LINK) {
        if (name && got == NFS_OK && can_fail_on_existing(sent))
            return NFSERR_EXIST;
        return !name && got == NFSERR_EXIST ? NFS_OK : got;
    }
    if (!name)
        return got == NFS_OK ? NFSERR_NOENT : got;
    const ShadowNode *node = shadow_node(check->shadow, name->object);
    if (sent->op == OP_RMDIR && node->type == TYPE_FOLDER &&
        (got == NFS_OK || got == NFSERR_NOTEMPTY))
        return node->names > 0 ? NFSERR_NOTEMPTY : NFS_OK;
    return got == NFSERR_NOENT && !(sent->flags & RECORD_MAYBE_STALE) ? NFS_OK : got;
}

/* No version of NFS has it, and so it has only a number for a name. */
static bool is_undefined(Status status)
{
    return strncmp(status_name(status).text, "status ", strlen("status ")) == 0;
}

/* A server may let the owner at a file's data whatever its mode, and let anyone read a program that
 * they may run (RFC 1813, 4.4). */
static bool let_in_wrongly(const Check *check, const ShadowNode *node)
{
    const Record *record = check->record;
    if (check->match != MATCH_NONE || !status_is_refusal(record->status) ||
        (record->flags & RECORD_UNANSWERED) || !record->who || check->sent->who != record->who ||
        (check->sent->op != record->op && record->op != OP_OPEN && !op_lists(record->op)))
        return false;
    if (record->op == OP_OPEN && record->subject)
        node = shadow_node(check->shadow, record->subject);
    bool uses_data = op_reads(record->op) || op_writes(record->op) || record->op == OP_COMMIT ||
                     (record->op == OP_SETATTR && (record->set.which & SET_SIZE));
    bool may_own = !(node->known & HAS_UID) || node->uid == record->who->uid;
    bool may_run = !(node->known & HAS_MODE) || (node->mode & (S_IXGRP | S_IXOTH));
    return !(uses_data && (may_own || (op_reads(record->op) && may_run))) &&
           (record->op != OP_OPEN || check->sent->op == OP_OPEN || !record->subject);
}

static bool is_in_group(const Credential *who, uint32_t gid)
{
    bool member = who->gid == gid;
    for (uint32_t i = 0; i < who->group_count; i++)
        member |= who->groups[i] == gid;
    return member;
}

/* Clients go by ACCESS alone for what they have in their caches. */
static void check_granted(const Check *check, const ShadowNode *node)
{
    enum { ACCESS_READ = 1, ACCESS_MODIFY = 4, ALL = HAS_MODE | HAS_UID | HAS_GID };
    const Record *record = check->record;
    const Credential *who = record->who;
    if (record->op != OP_ACCESS || (record->flags & RECORD_UNANSWERED) || !who || who->uid == 0 ||
        check->sent->who != who || (node->known & ALL) != ALL || node->has_acl ||
        node->uid == who->uid)
        return;
    uint32_t may = is_in_group(who, node->gid) ? node->mode >> 3 : node->mode;
    uint64_t barred =
        (may & (S_IROTH | S_IXOTH) ? 0 : ACCESS_READ) | (may & S_IWOTH ? 0 : ACCESS_MODIFY);
    uint64_t wrongly = check->reply->count & record->access & ~record->done & barred;
    if (wrongly)
        report(check, "access", phrase("no right to %s", wrongly & ACCESS_READ ? "read" : "modify"),
               phrase("granted"));
}

static void check_status(const Check *check)
{
    const Record *sent = check->sent;
    const ShadowNode *node = shadow_node(check->shadow, sent->object);
    ObjectId second = sent->op == OP_LINK ? sent->subject : sent->other;
    Status got = check->reply->status;
    Status expected = got;
    if (status_is_vague(got) || got == NFSERR_BADXDR || is_undefined(got) ||
        (got == NFS_OK && let_in_wrongly(check, node)))
        expected = check->record->status;
    else if (!is_checked(node) || (second && !is_checked(shadow_node(check->shadow, second))))
        return;
    else if (got == NFSERR_STALE || got == NFSERR_BADHANDLE)
        expected = NFS_OK;
    else if (record_has_name(sent) && name_is_plain(sent->name) && node->type == TYPE_FOLDER)
        expected = status_by_name(check, got);
    if (expected != got)
        report(check, "status", phrase("%s", status_name(expected).text),
               phrase("%s", status_name(got).text));
}

/* Only where the target keeps them. Over NFSv4, a server shows as nobody whoever has no name. */
static void check_access(const Check *check, const ShadowNode *node, const Attributes *got)
{
    enum { NOBODY = 65534, CHECKED_BITS = ACCESSPERMS | S_ISVTX };
    const Capabilities *can = &check->adapter->can;
    uint32_t known = node->known & got->known;
    bool hides = check->verifier->hides_owners;
    if ((known & HAS_MODE) && !capabilities_need(can, ADAPT_NO_CHMOD) &&
        ((node->mode ^ got->mode) & CHECKED_BITS))
        report(check, "mode", phrase("%04o", node->mode & CHECKED_BITS),
               phrase("%04o", got->mode & CHECKED_BITS));
    if ((known & HAS_UID) && !can->one_identity && !(hides && got->uid == NOBODY))
        compare(check, "owner", node->uid, got->uid);
    if ((known & HAS_GID) && !can->one_identity && !(hides && got->gid == NOBODY))
        compare(check, "group", node->gid, got->gid);
}

static void check_attributes(const Check *check, ObjectId id, const Attributes *got)
{
    ShadowNode *node = shadow_node(check->shadow, id);
    if (!is_checked(node))
        return;
    if ((got->known & HAS_TYPE) && got->type != node->type)
        report(check, "type", phrase("%s", file_type_name(node->type)),
               phrase("%s", file_type_name(got->type)));
    if ((got->known & HAS_SIZE) && node->type == TYPE_FILE &&
        !(node->may_be_larger && got->size > node->size))
        compare(check, "size", node->size, got->size);
    check_access(check, node, got);
    if ((got->known & HAS_LINKS) && node->type != TYPE_FOLDER)
        compare(check, "link count", node->links, got->links);
}

static Phrase some_bytes(const uint8_t *bytes, size_t size, uint64_t offset)
{
    char hex[3 * 8 + 1] = "";
    for (size_t i = 0; i < MIN(size, 8); i++)
        snprintf(hex + 3 * i, 4, "%02x ", bytes[i]);
    return phrase("%sat offset %" PRIu64, hex, offset);
}

/* `extent` is NULL for a hole. */
static bool check_stretch(const Check *check, const Extent *extent, uint64_t offset, Bytes got)
{
    uint8_t expected[PAYLOAD_BLOCK];
    if (extent && extent->version == DATA_UNKNOWN)
        return true;
    if (extent)
        payload_fill(check->verifier->payload, extent->version, offset + extent->shift, expected,
                     got.size);
    else
        memset(expected, 0, got.size);
    check->verifier->bytes += got.size;
    if (memcmp(expected, got.data, got.size) == 0)
        return true;
    size_t at = 0;
    while (expected[at] == got.data[at])
        at++;
    Check at_byte = *check;
    at_byte.offset = offset + at;
    report(&at_byte, "data", some_bytes(expected + at, got.size - at, offset + at),
           some_bytes(got.data + at, got.size - at, offset + at));
    return false;
}

static void check_data(const Check *check, const ShadowNode *node)
{
    Bytes data = check->reply->data;
    for (size_t at = 0; at < data.size;) {
        uint64_t offset = check->sent->offset + at;
        size_t index = shadow_extent_after(node, offset);
        const Extent *extent = index < node->extents.count ? &node->extents.items[index] : NULL;
        uint64_t size = MIN(data.size - at, PAYLOAD_BLOCK - offset % PAYLOAD_BLOCK);
        bool in_hole = !extent || extent->start > offset;
        if (extent)
            size = MIN(size, (in_hole ? extent->start : extent->end) - offset);
        if (!check_stretch(check, in_hole ? NULL : extent, offset,
                           (Bytes){data.data + at, (size_t)size}))
            return;
        at += (size_t)size;
    }
}

static void check_read(const Check *check, const ShadowNode *node)
{
    const Reply *reply = check->reply;
    uint64_t left = node->size - MIN(check->sent->offset, node->size);
    uint64_t due = MIN(check->sent->length, left);
    /* A short read is allowed, and so is leaving the end of the file to the next one. */
    bool fits = reply->count <= due || node->may_be_larger;
    bool counted = (reply->count > 0 && fits) || compare(check, "byte count", due, reply->count);
    if (counted && reply->eof && reply->count < left)
        report(check, "end of file", phrase("at %" PRIu64, node->size),
               phrase("at %" PRIu64, check->sent->offset + reply->count));
    else if (counted && !reply->eof && left == 0 && check->sent->length > 0 && !node->may_be_larger)
        report(check, "end of file", phrase("at %" PRIu64, node->size), phrase("none"));
    if (check->sent->op == OP_READ && compare(check, "bytes sent", reply->count, reply->data.size))
        check_data(check, node);
}

static void report_missing_name(const Check *check, const ShadowListing *listing)
{
    Check of_name = *check;
    if (check->findings->count < FINDING_LIMIT) {
        TABLE_EACH(const ShadowName, name, &check->shadow->names)
            if (name->folder == check->sent->object && name->listed_in != listing->serial)
                of_name.listed = shadow_name_text(name);
    }
    report(&of_name, "listing", of_name.listed.data ? quoted(of_name.listed) : phrase("more names"),
           phrase("%" PRIu64 " names without it", listing->names));
}

static void check_listed(const Check *check, ShadowNode *folder, const ListedName *entry)
{
    ShadowListing *listing = &folder->listing;
    ShadowName *name = shadow_find(check->shadow, check->sent->object, entry->name);
    if (!name && adapter_excuses_entry(check->adapter, check->sent->object, entry->name))
        return;
    if (!name || (listing->serial && name->listed_in == listing->serial)) {
        report(check, "listing", phrase(name ? "the name once" : "no such name"),
               quoted(entry->name));
        folder->lists_endlessly = name || ++listing->strangers == STRANGER_LIMIT;
        return;
    }
    name->listed_in = listing->serial;
    listing->names++;
    FileType type = shadow_node(check->shadow, name->object)->type;
    if (type != TYPE_UNKNOWN && (entry->attributes.known & HAS_TYPE) &&
        entry->attributes.type != type)
        report(check, "listing",
               phrase("%.200s as a %s", quoted(entry->name).text, file_type_name(type)),
               phrase("a %s", file_type_name(entry->attributes.type)));
}

static void check_listing(const Check *check, ShadowNode *folder)
{
    ShadowListing *listing = &folder->listing;
    uint64_t cookie = check->cookie;
    if (cookie == 0)
        *listing = (ShadowListing){.serial = ++check->verifier->listings};
    /* After a change, or among another client's pages, a server may go on from an old snapshot. */
    if (listing->serial == 0 || listing->cookie != cookie)
        return;
    const Reply *reply = check->reply;
    Listing entries = reply->listing;
    Check of_entry = *check;
    for (ListedName entry; !folder->lists_endlessly && listing_next(&entries, &entry);) {
        of_entry.listed = entry.name;
        if (!name_is_dots(entry.name))
            check_listed(&of_entry, folder, &entry);
    }
    /* Nothing can follow a page that does not move the cookie. */
    bool ends = reply->eof || reply->count == 0 || reply->cookie == cookie;
    listing->cookie = reply->cookie;
    if (ends && listing->names < folder->names && !folder->lists_endlessly)
        report_missing_name(check, listing);
    if (ends)
        listing->serial = 0;
}

static void check_contents(const Check *check)
{
    const Record *sent = check->sent;
    ShadowNode *node = shadow_node(check->shadow, sent->object);
    if (!is_checked(node))
        return;
    check_granted(check, node);
    if (op_reads(sent->op) && node->type == TYPE_FILE)
        check_read(check, node);
    else if (op_lists(sent->op) && node->type == TYPE_FOLDER)
        check_listing(check, node);
    else if (sent->op == OP_WRITE && check->reply->count > sent->length)
        compare(check, "byte count", sent->length, check->reply->count);
    else if (sent->op == OP_READLINK && node->target &&
             !bytes_equal(check->reply->data,
                          (Bytes){(const uint8_t *)node->target, (size_t)node->size}))
        report(check, "link target", quoted(bytes_of(node->target)), quoted(check->reply->data));
}

static void report_status(Verifier *verifier, const Record *record, Status got, Findings *findings)
{
    const Check check = {verifier, &verifier->shadow, record, .findings = findings};
    report(&check, "status", phrase("%s", status_name(record->status).text),
           phrase("%s", status_name(got).text));
}

void verify_report_status(Verifier *verifier, const Record *record, Status got, Findings *findings)
{
    pthread_mutex_lock(&verifier->mutex);
    report_status(verifier, record, got, findings);
    pthread_mutex_unlock(&verifier->mutex);
}

void verify_report_stale(Verifier *verifier, const Record *record, ObjectId id, Findings *findings)
{
    pthread_mutex_lock(&verifier->mutex);
    if (is_checked(shadow_node(&verifier->shadow, id)))
        report_status(verifier, record, NFSERR_STALE, findings);
    pthread_mutex_unlock(&verifier->mutex);
}

/* A change that failed may have been made all the same, or a part of it. */
static void take_failure(const Check *check)
{
    const Record *sent = check->sent;
    Status status = check->reply->status;
    bool has_parts = sent->op == OP_SETATTR && (sent->set.which & (sent->set.which - 1));
    if (record_modifies(check->record) &&
        (status == NFSERR_BADXDR || (status_is_vague(status) && check->record->status == NFS_OK)))
        shadow_forget(check->shadow, check->record);
    else if (has_parts && status != NFSERR_NOT_SYNC)
        shadow_forget_settings(check->shadow, sent);
}

static void check_reply(Verifier *verifier, const RoundTrip *trip, uint32_t epoch,
                        Findings *findings)
{
    const Record *record = trip->record;
    const Reply *reply = trip->reply;
    Check check = {verifier, &verifier->shadow, record,      trip->sent, trip->cookie,
                   reply,    trip->adapter,     trip->match, findings};
    Status status = reply->status;
    check_status(&check);
    if (status != NFS_OK) {
        take_failure(&check);
        return;
    }
    Record done = *trip->sent;
    if (done.op == OP_WRITE || done.op == OP_COPY) {
        done.length = done.op == OP_COPY ? reply->count : MIN(done.length, reply->count);
        done.stability = reply->committed;
    }
    shadow_apply(check.shadow, &done, verify_generation(record, epoch));
    check_contents(&check);
    check.about = done.object;
    check_attributes(&check, done.object, &reply->object);
    const ShadowName *name =
        record_has_name(&done) ? shadow_find(check.shadow, done.object, done.name) : NULL;
    check.about = done.subject;
    if (name && name->object == done.subject)
        check_attributes(&check, done.subject, &reply->subject);
}

void verify_reply(Verifier *verifier, const RoundTrip *trip, uint32_t epoch, Findings *findings)
{
    pthread_mutex_lock(&verifier->mutex);
    check_reply(verifier, trip, epoch, findings);
    pthread_mutex_unlock(&verifier->mutex);
}

void verify_note_done(Verifier *verifier, const Record *record, uint64_t generation)
{
    pthread_mutex_lock(&verifier->mutex);
    shadow_apply(&verifier->shadow, record, generation);
    pthread_mutex_unlock(&verifier->mutex);
}

void verify_note_unknown(Verifier *verifier, const Record *record)
{
    pthread_mutex_lock(&verifier->mutex);
    shadow_forget(&verifier->shadow, record);
    pthread_mutex_unlock(&verifier->mutex);
}

void verify_note_restart(Verifier *verifier)
{
    pthread_mutex_lock(&verifier->mutex);
    shadow_restart(&verifier->shadow);
    pthread_mutex_unlock(&verifier->mutex);
}
