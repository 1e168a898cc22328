/* A page of a listing. Its cookies are the kernel's offsets. */
#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include "replay/backend/folder/operation.h"

enum {
    /* About how many times the size of the kernel's entry an entry with attributes has in NFS. */
    PLUS_FACTOR = 5,
    SILLY_NAME_SIZE = 28,
};

/* The kernel's NFS client gives such a name to a removed file for as long as that is open. */
static bool is_clients_own(Actor *actor, const Operation *operation, const char *name)
{
    return !actor->mount->is_local_disk && strncmp(name, ".nfs", 4) == 0 &&
           4 + strspn(name + 4, "0123456789abcdef") == SILLY_NAME_SIZE &&
           !nodes_have_name(&actor->mount->nodes, operation->object, name) &&
           states_hold(actor->mount, NULL);
}

static void take_entry(Actor *actor, Operation *operation, const struct dirent64 *entry)
{
    ListedName listed = {bytes_of(entry->d_name), (uint64_t)entry->d_off};
    operation->descriptor->position = listed.cookie;
    if (name_is_dots(listed.name) || is_clients_own(actor, operation, entry->d_name))
        return;
    if (operation->record.op == OP_READDIRPLUS)
        attributes_stat(actor->mount, operation->descriptor->number, entry->d_name, false,
                        &listed.attributes);
    ARRAY_PUSH(&operation->listed, listed);
    operation->reply.cookie = listed.cookie;
}

static int seek_to_cookie(const FolderMount *mount, Descriptor *folder, uint64_t cookie)
{
    if (cookie == 0 && mount->target.direct && !mount->is_local_disk)
        posix_fadvise(folder->number, 0, 0, POSIX_FADV_DONTNEED);
    bool is_there = cookie == folder->position && cookie != 0;
    folder->position = cookie;
    return errno_unless(is_there || lseek(folder->number, (off_t)cookie, SEEK_SET) >= 0);
}

/* The kernel's SMB client would answer from the page that the descriptor last got, however old. */
static int open_for_page(Actor *actor, Operation *operation)
{
    FolderMount *mount = actor->mount;
    int failure = operation_open(actor, operation, USE_READ | USE_ALONE);
    uint64_t position = failure ? 0 : operation->descriptor->position;
    if (mount->is_local_disk || position == 0 || position == operation->wire.cookie)
        return failure;
    nodes_lock(&mount->nodes);
    descriptor_discard(mount, operation->descriptor);
    nodes_unlock(&mount->nodes);
    operation->descriptor = NULL;
    return operation_open(actor, operation, USE_READ | USE_ALONE | USE_NEW);
}

int syscall_list(Actor *actor, Operation *operation)
{
    const Record *record = &operation->record;
    Reply *reply = &operation->reply;
    int failure =
        operation->object->type == TYPE_FOLDER ? open_for_page(actor, operation) : ENOTDIR;
    if (failure ||
        (failure = seek_to_cookie(actor->mount, operation->descriptor, operation->wire.cookie)))
        return failure;

    /* The room after the page holds the one more entry that shows whether the page is the last. */
    size_t page = (size_t)MAX(record->length / (record->op == OP_READDIRPLUS ? PLUS_FACTOR : 1),
                              sizeof(struct dirent64));
    size_t size = page + 2 * sizeof(struct dirent64);
    uint8_t *buffer = operation_room(operation, size);
    for (size_t used = 0; used + sizeof(struct dirent64) <= size && !reply->eof;) {
        ssize_t got = getdents64(operation->descriptor->number, buffer + used,
                                 used == 0 ? page : size - used);
        if (got < 0)
            return errno == ENOENT ? ESTALE : errno;
        reply->eof = got == 0;
        for (size_t end = used + (size_t)got; used < end;
             used += ((const struct dirent64 *)(void *)(buffer + used))->d_reclen)
            take_entry(actor, operation, (const struct dirent64 *)(void *)(buffer + used));
        used = operation->listed.count > 0 ? used : 0;
    }
    reply->count = operation->listed.count;
    return 0;
}
