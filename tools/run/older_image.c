#include "tools/run/older_image.h"

typedef struct Mender {
    Filter filter;
    const OlderImage *image;
    bool holds; /* a create that follows the removal of what has its name */
    Record held;
} Mender;

void older_image_init(OlderImage *image)
{
    image->differing = TABLE_OF(FileType);
}

void older_image_free(OlderImage *image)
{
    table_free(&image->differing);
}

void older_image_compare(OlderImage *image, const Record *record, const Reply *reply)
{
    const Attributes *found = &reply->subject;
    if (!record_creates(record) || reply->status != NFS_OK || !(found->known & HAS_TYPE))
        return;
    if (found->type != record_created_type(record) ||
        (found->type == TYPE_FILE && (found->known & HAS_SIZE) && found->size != record->done))
        *(FileType *)table_get(&image->differing, KEY_OF(record->subject), NULL) = found->type;
}

/* A file is emptied and not removed, so that its other names stay. */
static void clear_the_way(Mender *mender, Record *record, FileType found)
{
    const Record create = *record;
    mender->holds = found != record_created_type(&create);
    mender->held = create;
    *record = (Record){.time = create.time, .client = create.client};
    if (mender->holds) {
        record->op = found == TYPE_FOLDER ? OP_RMDIR : OP_REMOVE;
        record->object = create.object;
        record->name = create.name;
        record->subject = create.subject;
    } else {
        record->op = OP_SETATTR;
        record->object = create.subject;
        record->set.which = SET_SIZE;
    }
}

static Next next_mend(Source *source, Record *record, Error *error)
{
    Mender *mender = CONTAINER_OF(source, Mender, filter.source);
    if (mender->holds) {
        mender->holds = false;
        *record = mender->held;
        return NEXT_ITEM;
    }
    for (;;) {
        Next next = mender->filter.inner->next(mender->filter.inner, record, error);
        if (next != NEXT_ITEM)
            return next;
        ObjectId made = record_has_name(record) ? record->subject : record->object;
        const FileType *found = table_find(&mender->image->differing, KEY_OF(made));
        if (!found || record->op == OP_LINK)
            continue;
        if (record_creates(record))
            clear_the_way(mender, record, *found);
        record->flags &= ~(uint32_t)RECORD_LOOSE;
        return NEXT_ITEM;
    }
}

Source *older_image_mend(const OlderImage *image, Source *builder)
{
    if (!builder)
        return NULL;
    Mender *mender = NEW(Mender);
    *mender = (Mender){{{next_mend, filter_close}, builder}, image};
    return &mender->filter.source;
}
