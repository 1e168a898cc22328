#include "fsimage/builder.h"

#include <sys/stat.h>

static Settings ownership(const Entry *entry)
{
    return (Settings){.which = entry->any_owner ? SET_MODE : SET_MODE | SET_UID | SET_GID,
                      .mode = entry->mode & ALLPERMS,
                      .uid = entry->uid,
                      .gid = entry->gid};
}

static Record make_name(const Entry *entry)
{
    Record record = {.flags = RECORD_LOOSE,
                     .object = entry->folder,
                     .name = entry->name,
                     .subject = entry->object};
    if (entry->is_link) {
        record.op = OP_LINK;
        return record;
    }
    record.set = ownership(entry);
    if (entry->type == TYPE_FOLDER) {
        record.op = OP_MKDIR;
    } else if (entry->type == TYPE_SYMLINK) {
        record.op = OP_SYMLINK;
        record.link_target = entry->target;
    } else if (entry->type == TYPE_FILE || entry->type == TYPE_UNKNOWN) {
        record.op = OP_CREATE;
        record.create_mode = CREATE_GUARDED;
        record.mapped_size = entry->size; /* for whoever compares an image with its map */
    } else {
        record.op = OP_MKNOD;
        record.node_type = entry->type;
        record.device = entry->device;
    }
    return record;
}

/* A small file is one synchronous write; a large one many unstable ones and a COMMIT. Either way
 * the server has stored the image before the measurement starts. */
static Record make_data(Making *making, uint64_t append)
{
    const Entry *entry = &making->entry;
    making->unstable = append == 0 && entry->data_size > MIB;
    Record record = {
        .op = OP_WRITE,
        .flags = RECORD_INITIAL | (append ? 0 : RECORD_LOOSE),
        .object = entry->object,
        .stability = making->unstable ? WRITE_UNSTABLE : WRITE_FILE_SYNC,
        .offset = making->data.offset,
        .length = MIN(making->data.size, append ? append : MIB),
    };
    making->data.offset += record.length;
    making->data.size -= record.length;
    return record;
}

/* What a create cannot be trusted with: a folder inherits a set-group bit, a write clears one, and
 * servers differ on the owners of links and special files. */
static Settings late_settings(const Entry *entry, uint64_t written_up_to)
{
    bool is_file = entry->type == TYPE_FILE;
    bool needed =
        (entry->type == TYPE_FOLDER && (!entry->any_owner || entry->object == TOP_OBJECT)) ||
        (is_file ? entry->mode & (S_ISUID | S_ISGID) : entry->uid || entry->gid);
    Settings settings = needed ? ownership(entry) : (Settings){0};
    if (entry->type == TYPE_SYMLINK) {
        settings.which &= ~(uint32_t)SET_MODE;
        settings.mode = 0;
    }
    if (is_file && entry->size > written_up_to) {
        settings.which |= SET_SIZE;
        settings.size = entry->size;
    }
    return settings;
}

bool builder_step(Making *making, uint64_t append, Record *record)
{
    const Entry *entry = &making->entry;
    if (making->step == MAKE_NAME) {
        making->step = entry->is_link ? MAKE_DONE : MAKE_DATA;
        making->data = entry_data(entry);
        *record = make_name(entry);
        if (entry->object != TOP_OBJECT)
            return true;
    }
    if (making->step == MAKE_DATA && entry->type == TYPE_FILE &&
        (making->data.size > 0 || data_cursor_next(&making->data))) {
        *record = make_data(making, append);
        return true;
    }
    if (making->step == MAKE_DATA && making->unstable) {
        making->step = MAKE_ATTRIBUTES;
        *record = (Record){.op = OP_COMMIT, .object = entry->object};
        return true;
    }
    if (making->step == MAKE_DONE)
        return false;
    making->step = MAKE_DONE;
    *record = (Record){.op = OP_SETATTR,
                       .object = entry->object,
                       .set = late_settings(entry, making->data.offset)};
    return record->set.which != 0;
}
