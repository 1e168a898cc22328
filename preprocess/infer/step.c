#include "preprocess/infer/step.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/hash.h"

/* A name such as "a/b" is never sent. Where the traced server took one, a plain name stands in for
 * it, so that the trace still replays. */
static Word safe_word(Step *step, Bytes name, unsigned *replaced)
{
    if (name_is_plain(name))
        return word_of(name);
    char plain[40];
    snprintf(plain, sizeof plain, ".nfsplay-name-%016" PRIx64, hash_bytes(name, 0));
    (*replaced)++;
    return word_of(arena_copy(&step->stand_ins, bytes_of(plain)));
}

static unsigned take_names(Step *step)
{
    Record *record = &step->record;
    bool taken = record->status == NFS_OK || record->status == NFSERR_NOENT;
    bool walks = !step->modifies && name_is_dots(record->name);
    unsigned replaced = 0;
    step->name = record_has_name(record) ? &step->words[0] : NULL;
    step->name2 = record->op == OP_RENAME || record->name2.size > 0 ? &step->words[1] : NULL;
    if (step->name)
        step->words[0] =
            taken && !walks ? safe_word(step, record->name, &replaced) : word_of(record->name);
    if (step->name2)
        step->words[1] = record->op == OP_RENAME && taken
                             ? safe_word(step, record->name2, &replaced)
                             : word_of(record->name2);
    record->name = step->name ? step->name->text : (Bytes){0};
    record->name2 = step->name2 ? step->name2->text : (Bytes){0};
    return replaced;
}

static void take_attributes(Attributes *into, const Attributes *from)
{
    if (from->known)
        *into = *from;
    else
        into->known = 0;
}

static unsigned take_listing(Step *step, const Exchange *exchange, Identities *identities)
{
    unsigned replaced = 0;
    Listing listing = exchange->reply->listing;
    for (ListedName entry; listing_next(&listing, &entry);) {
        if (name_is_dots(entry.name) || entry.name.size > NAME_LIMIT)
            continue;
        Listed listed = {.name = safe_word(step, entry.name, &replaced),
                         .seen.handle =
                             identity_handle(identities, exchange->server, entry.handle)};
        take_attributes(&listed.seen.attributes, &entry.attributes);
        ARRAY_PUSH(&step->listed, listed);
    }
    return replaced;
}

static void take_outcome(Step *step, const Reply *reply)
{
    static const Reply none;
    Record *record = &step->record;
    if (!reply) {
        reply = &none;
        record->flags |= RECORD_UNANSWERED;
        record->latency = 0;
    }
    record->status = reply->status;
    record->done = reply->count;
    step->met_data = reply->met_data;
    if (reply->eof)
        record->flags |= RECORD_EOF;
    take_attributes(&step->before, &reply->object_before);
    take_attributes(&step->object.attributes, &reply->object);
    take_attributes(&step->subject.attributes, &reply->subject);
    take_attributes(&step->other.attributes, &reply->other);
}

unsigned step_fill(Step *step, const Exchange *exchange, Identities *identities)
{
    const Reply *reply = exchange->reply;
    Record *record = &step->record;
    *record = *exchange->record;
    record->client = exchange->client;
    record->object = record->subject = record->other = record->replaced = NO_OBJECT;
    record->dependency_count = record->barrier = 0;
    record->flags &= RECORD_CONTINUES | RECORD_GUARDED | RECORD_CREATES | RECORD_CHAINED |
                     RECORD_UNDECODED | RECORD_PRIVILEGED | RECORD_REPAIR |
                     (record_creates(record) ? RECORD_UNEXPLAINED : 0);
    if (op_lists(record->op))
        record->offset = 0;
    take_outcome(step, reply);
    step->evidence_only = exchange->evidence_only;
    step->at_data_server = exchange->at_data_server;
    step->context = exchange->context;
    step->modifies = record_modifies(record);

    Handle *second = identity_handle(identities, exchange->server, exchange->wire->other);
    Handle *result = reply ? identity_handle(identities, exchange->server, reply->handle) : NULL;
    step->object.handle = identity_handle(identities, exchange->server, exchange->wire->object);
    step->subject.handle = record->op == OP_LINK ? second : result;
    step->other.handle = record->op == OP_LINK ? NULL : second;

    unsigned replaced = take_names(step);
    step->listed.count = 0;
    if (reply && op_lists(record->op))
        replaced += take_listing(step, exchange, identities);
    if (reply && record->op == OP_READLINK && reply->data.size > 0 &&
        reply->data.size <= LINK_TARGET_LIMIT) {
        step->words[1] = word_of(reply->data);
        step->name2 = &step->words[1];
    }
    return replaced;
}

static void use_handle(const SeenObject *seen)
{
    if (seen->handle)
        seen->handle->in_use = true;
}

void step_use_handles(Step *step)
{
    use_handle(&step->object);
    use_handle(&step->subject);
    use_handle(&step->other);
    ARRAY_EACH(listed, &step->listed)
        use_handle(&listed->seen);
}
