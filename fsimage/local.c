#include "fsimage/local.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/text.h"

enum { WRITE_SIZE = 128 * 1024, DEEPEST = 8192 };

typedef struct Place {
    ObjectId folder;
    FileType type;
    const char *name; /* NULL: not made */
} Place;

LocalTree local_open(int folder, ObjectId top, const Payload *payload)
{
    return (LocalTree){.payload = payload,
                       .top = top,
                       .top_descriptor = folder,
                       .privileged = geteuid() == 0,
                       .places = SPARSE_OF(Place),
                       .folder_descriptor = -1};
}

void local_close(LocalTree *tree)
{
    if (tree->folder_descriptor >= 0)
        close(tree->folder_descriptor);
    sparse_free(&tree->places);
    arena_free(&tree->names);
}

static Place *place_of(LocalTree *tree, ObjectId id)
{
    return sparse_at(&tree->places, id);
}

/* A new descriptor, or -1. Goes down one name at a time, so that no link is followed. */
static int walk_to(LocalTree *tree, ObjectId folder)
{
    const char *names[DEEPEST];
    size_t depth = 0;
    for (; folder != tree->top; folder = place_of(tree, folder)->folder) {
        errno = ENOTDIR;
        if (place_of(tree, folder)->type != TYPE_FOLDER || depth == DEEPEST)
            return -1;
        names[depth++] = place_of(tree, folder)->name;
    }
    int descriptor = dup(tree->top_descriptor);
    while (depth > 0 && descriptor >= 0) {
        int inner =
            openat(descriptor, names[--depth], O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        close(descriptor);
        descriptor = inner;
    }
    return descriptor;
}

/* Stays open until another is asked for. */
static int folder_at(LocalTree *tree, ObjectId folder)
{
    if (tree->open_folder != folder || tree->folder_descriptor < 0) {
        if (tree->folder_descriptor >= 0)
            close(tree->folder_descriptor);
        tree->folder_descriptor = walk_to(tree, folder);
        tree->open_folder = folder;
    }
    return tree->folder_descriptor;
}

static bool write_data(LocalTree *tree, int file, const Record *record)
{
    uint8_t data[WRITE_SIZE];
    for (uint64_t at = record->offset; at < record->offset + record->length;) {
        size_t size = (size_t)MIN(record->offset + record->length - at, sizeof data);
        payload_fill(tree->payload, payload_version(record->object, 0), at, data, size);
        ssize_t written = pwrite(file, data, size, (off_t)at);
        if (written <= 0)
            return false;
        at += (uint64_t)written;
    }
    return true;
}

static bool change_data(LocalTree *tree, const Place *place, const Record *record)
{
    errno = EINVAL;
    int file = place->type == TYPE_FILE ? openat(folder_at(tree, place->folder), place->name,
                                                 O_WRONLY | O_NOFOLLOW | O_CLOEXEC)
                                        : -1;
    if (file < 0)
        return false;
    bool changed = record->op == OP_WRITE ? write_data(tree, file, record)
                                          : ftruncate(file, (off_t)record->set.size) == 0;
    /* Only an aged image is written in order: there the allocator must see each append. */
    if (record->op == OP_WRITE && !(record->flags & RECORD_LOOSE))
        changed = changed && fdatasync(file) == 0;
    return close(file) == 0 && changed;
}

static bool set_ownership(LocalTree *tree, const Place *place, const Settings *set)
{
    int folder = folder_at(tree, place->folder);
    mode_t own_rights = tree->privileged             ? 0
                        : place->type == TYPE_FOLDER ? S_IRWXU
                                                     : S_IRUSR | S_IWUSR;
    if (tree->privileged && (set->which & SET_UID) &&
        fchownat(folder, place->name, set->uid, set->gid, AT_SYMLINK_NOFOLLOW) != 0)
        return false;
    return !(set->which & SET_MODE) || place->type == TYPE_SYMLINK ||
           fchmodat(folder, place->name, set->mode | own_rights, AT_SYMLINK_NOFOLLOW) == 0;
}

static bool make_object(LocalTree *tree, const Place *place, const Record *record)
{
    static const mode_t kinds[TYPE_COUNT] = {[TYPE_FILE] = S_IFREG,
                                             [TYPE_BLOCK] = S_IFBLK,
                                             [TYPE_CHARACTER] = S_IFCHR,
                                             [TYPE_SOCKET] = S_IFSOCK,
                                             [TYPE_FIFO] = S_IFIFO};
    int folder = folder_at(tree, place->folder);
    if (place->type == TYPE_FOLDER)
        return mkdirat(folder, place->name, S_IRWXU) == 0;
    if (place->type == TYPE_SYMLINK) {
        char target[LINK_TARGET_LIMIT + 1];
        *bytes_copy((uint8_t *)target, record->link_target) = '\0';
        return symlinkat(target, folder, place->name) == 0;
    }
    dev_t device = makedev((unsigned)(record->device >> 32), (unsigned)record->device);
    return mknodat(folder, place->name, kinds[place->type] | S_IRUSR | S_IWUSR, device) == 0 ||
           (errno == EPERM && mknodat(folder, place->name, S_IFIFO | S_IRUSR | S_IWUSR, 0) == 0);
}

static bool make_link(LocalTree *tree, const Place *old, const Place *new)
{
    int from = old->name ? walk_to(tree, old->folder) : -1;
    if (from < 0)
        return false;
    bool linked = linkat(from, old->name, folder_at(tree, new->folder), new->name, 0) == 0;
    close(from);
    return linked;
}

static bool apply_by_name(LocalTree *tree, const Record *record)
{
    errno = EINVAL;
    if (!name_is_plain(record->name) || folder_at(tree, record->object) < 0)
        return false;
    char *name = arena_alloc(&tree->names, record->name.size + 1);
    bytes_copy((uint8_t *)name, record->name);
    const Place place = {record->object, record_created_type(record), name};
    if (record->op == OP_REMOVE)
        return unlinkat(folder_at(tree, place.folder), name, 0) == 0;
    if (record->op == OP_LINK)
        return make_link(tree, place_of(tree, record->subject), &place);
    if (!make_object(tree, &place, record))
        return false;
    *place_of(tree, record->subject) = place;
    return set_ownership(tree, &place, &record->set);
}

bool local_apply(LocalTree *tree, const Record *record, Error *error)
{
    const Place *place = place_of(tree, record->object);
    bool done = true;
    errno = ENOENT;
    if (record_has_name(record))
        done = apply_by_name(tree, record);
    else if (!place->name)
        done = false;
    else if (record->op == OP_WRITE || (record->set.which & SET_SIZE))
        done = change_data(tree, place, record);
    if (done && record->op == OP_SETATTR)
        done = set_ownership(tree, place, &record->set);
    Bytes name = record_has_name(record) || !place->name ? record->name : bytes_of(place->name);
    return done || error_system(error, "%s \"%s\"", op_name(record->op), text_escape(name).text);
}
