#include "replay/backend/folder/descriptors.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <utlist.h>

enum { FOR_DATA = USE_READ | USE_WRITE };

ProcPath descriptor_path(const Descriptor *descriptor)
{
    ProcPath path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", descriptor->number);
    return path;
}

int descriptor_open_below(FolderMount *mount, int folder, const char *name, int flags, mode_t mode)
{
    flags |= O_NOFOLLOW | O_CLOEXEC;
    const struct open_how how = {(unsigned)flags, mode,
                                 RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV};
    if (!mount->lacks_openat2)
        return (int)syscall(SYS_openat2, folder, name, &how, sizeof how);

    struct stat status;
    int number = openat(folder, name, flags, mode);
    if (number < 0 || (fstat(number, &status) == 0 &&
                       (status.st_dev == mount->device || !S_ISDIR(status.st_mode))))
        return number;
    close(number);
    errno = EXDEV;
    return -1;
}

/* ---- Under the mutex ---- */

static uint64_t hash_user(const Credential *user)
{
    return hash_bytes(KEY_OF(*user), 0);
}

static bool serves(const Descriptor *descriptor, uint32_t use, uint64_t user)
{
    uint32_t alike = USE_ALONE | (use & USE_ANY_CACHING ? 0 : USE_DIRECT);
    if (!(use & FOR_DATA)) /* one that is dropped is still the only way to a removed file */
        return !descriptor->is_dropped || !descriptor->node->names;
    return !descriptor->is_dropped && descriptor->user == user &&
           !(use & FOR_DATA & ~descriptor->use) && !((descriptor->use ^ use) & alike) &&
           !((use & USE_ALONE) && descriptor->users > 0);
}

static Descriptor *take_cached(FolderMount *mount, const FileNode *node, uint32_t use,
                               uint64_t user)
{
    Descriptor *descriptor = use & USE_NEW ? NULL : node->descriptors;
    while (descriptor && !serves(descriptor, use, user))
        descriptor = descriptor->next_of_node;
    if (descriptor && descriptor->users++ == 0)
        DL_DELETE(mount->idle, descriptor);
    return descriptor;
}

/* Moves an idle one to a list, to be closed once the mutex is free. */
static void retire(FolderMount *mount, Descriptor *descriptor, Descriptor **list)
{
    LL_DELETE2(descriptor->node->descriptors, descriptor, next_of_node);
    nodes_release(&mount->nodes, descriptor->node);
    mount->descriptor_count--;
    LL_PREPEND(*list, descriptor);
}

static void retire_idle(FolderMount *mount, Descriptor *descriptor, Descriptor **list)
{
    DL_DELETE(mount->idle, descriptor);
    retire(mount, descriptor, list);
}

static void release(FolderMount *mount, Descriptor *descriptor)
{
    if (--descriptor->users > 0)
        return;
    if (descriptor->is_dropped)
        retire(mount, descriptor, &mount->to_close);
    else
        DL_APPEND(mount->idle, descriptor);
}

/* One step on the way from a folder that is open down to a node. */
typedef struct PathStep {
    Descriptor *folder;
    NodeName *name;
} PathStep;

/* Pins the highest name on the node's path that has yet to be opened. */
static bool find_step(FolderMount *mount, const FileNode *node, PathStep *step)
{
    for (const FileNode *at = node; (step->name = at->names);) {
        if (step->name->is_changing) {
            nodes_wait(&mount->nodes);
            at = node;
        } else if ((step->folder = take_cached(mount, at = step->name->folder, 0, 0))) {
            step->name->pins++;
            return true;
        }
    }
    return false;
}

/* ---- Closing ---- */

static void close_all(Descriptor *list)
{
    for (Descriptor *next; list; list = next) {
        next = list->next;
        close(list->number);
        free(list);
    }
}

void descriptor_put(FolderMount *mount, Descriptor *descriptor)
{
    if (!descriptor)
        return;
    nodes_lock(&mount->nodes);
    release(mount, descriptor);
    nodes_unlock(&mount->nodes);
}

void descriptor_discard(FolderMount *mount, Descriptor *descriptor)
{
    descriptor->is_dropped = true;
    release(mount, descriptor);
}

static void drop(FolderMount *mount, FileNode *node, bool only_for_data)
{
    Descriptor *list = NULL;
    nodes_lock(&mount->nodes);
    while (!node && mount->idle)
        retire_idle(mount, mount->idle, &list);
    for (Descriptor *next, *descriptor = node ? node->descriptors : NULL; descriptor;
         descriptor = next) {
        next = descriptor->next_of_node;
        if (only_for_data && !(descriptor->use & FOR_DATA))
            continue;
        descriptor->is_dropped = true;
        if (descriptor->users == 0)
            retire_idle(mount, descriptor, &list);
    }
    nodes_unlock(&mount->nodes);
    close_all(list);
}

void descriptors_drop(FolderMount *mount, FileNode *node)
{
    drop(mount, node, node == mount->nodes.root);
}

void descriptors_drop_for_data(FolderMount *mount, FileNode *node)
{
    drop(mount, node, true);
}

void descriptors_trim(FolderMount *mount)
{
    nodes_lock(&mount->nodes);
    Descriptor *list = mount->to_close;
    mount->to_close = NULL;
    while (mount->descriptor_count > mount->descriptor_limit && mount->idle)
        retire_idle(mount, mount->idle, &list);
    nodes_unlock(&mount->nodes);
    close_all(list);
}

/* ---- Opening ---- */

Descriptor *descriptor_adopt(Actor *actor, FileNode *node, int number, uint32_t use)
{
    FolderMount *mount = actor->mount;
    Descriptor *descriptor = NEW(Descriptor);
    *descriptor = (Descriptor){number, node, use & (FOR_DATA | USE_DIRECT | USE_ALONE),
                               hash_user(actor->user), 1};
    nodes_lock(&mount->nodes);
    LL_PREPEND2(node->descriptors, descriptor, next_of_node);
    node->users++;
    mount->descriptor_count++;
    nodes_unlock(&mount->nodes);
    return descriptor;
}

static int flags_for(const FileNode *node, uint32_t use)
{
    int access = (use & FOR_DATA) == FOR_DATA ? O_RDWR : use & USE_WRITE ? O_WRONLY : O_RDONLY;
    return (node->type == TYPE_FOLDER ? O_DIRECTORY : 0) |
           (use & FOR_DATA ? access | O_NOCTTY | (use & USE_DIRECT ? O_DIRECT : 0) : O_PATH);
}

/* Goes down from the nearest folder that is open, a name at a time. */
static int open_by_name(Actor *actor, FileNode *node, uint32_t use, Descriptor **descriptor)
{
    FolderMount *mount = actor->mount;
    for (;;) {
        PathStep step;
        nodes_lock(&mount->nodes);
        bool has_name = find_step(mount, node, &step);
        nodes_unlock(&mount->nodes);
        if (!has_name)
            return ESTALE;

        FileNode *reached = step.name->node;
        uint32_t its_use = reached == node ? use : 0;
        int failure = actor_become(actor, its_use & FOR_DATA ? actor->user : actor->own);
        int number =
            failure ? -1
                    : descriptor_open_below(mount, step.folder->number, node_name_text(step.name),
                                            flags_for(reached, its_use), 0);
        failure = failure ? failure : number < 0 ? errno : 0;
        *descriptor = failure ? NULL : descriptor_adopt(actor, reached, number, its_use);

        nodes_lock(&mount->nodes);
        step.name->pins--;
        release(mount, step.folder);
        pthread_cond_broadcast(&mount->nodes.changed);
        nodes_unlock(&mount->nodes);
        if (failure || reached == node)
            return failure == ENOENT || failure == ELOOP ? ESTALE : failure;
        descriptors_trim(mount);
        descriptor_put(mount, *descriptor);
    }
}

static int get_name_only(Actor *actor, FileNode *node, Descriptor **descriptor)
{
    nodes_lock(&actor->mount->nodes);
    *descriptor = take_cached(actor->mount, node, 0, 0);
    nodes_unlock(&actor->mount->nodes);
    return *descriptor ? 0 : open_by_name(actor, node, 0, descriptor);
}

/* As an NFS server does, this asks for no right to the folders above the object, lets the owner at
 * a file's data whatever its mode, and lets anyone read a program that they may run. */
static int open_by_handle(Actor *actor, FileNode *node, uint32_t use, Descriptor **descriptor)
{
    Descriptor *named;
    struct stat status;
    int failure = get_name_only(actor, node, &named);
    if (failure)
        return failure;
    const ProcPath path = descriptor_path(named);
    int flags = flags_for(node, use) | O_CLOEXEC;
    int number = -1;
    if (fstat(named->number, &status) != 0 || !(S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)))
        failure = ESTALE;
    else if (!(failure = actor_become(actor, actor->user)) && (number = open(path.text, flags)) < 0)
        failure = errno;

    if (failure == EACCES && node->type == TYPE_FILE && !(use & USE_NEW) &&
        (status.st_uid == actor->user->uid ||
         (!(use & USE_WRITE) &&
          syscall(SYS_faccessat2, AT_FDCWD, path.text, X_OK, AT_EACCESS) == 0)) &&
        actor_become(actor, actor->own) == 0)
        failure = (number = open(path.text, flags)) < 0 ? errno : 0;
    *descriptor = failure ? NULL : descriptor_adopt(actor, node, number, use);
    descriptor_put(actor->mount, named);
    return failure;
}

static int open_for_data(Actor *actor, FileNode *node, uint32_t use, Descriptor **descriptor)
{
    bool needs_check = actor->mount->is_exposed || actor->mount->lacks_openat2;
    int failure = needs_check ? ESTALE : open_by_name(actor, node, use, descriptor);
    return failure == EACCES || failure == ESTALE ? open_by_handle(actor, node, use, descriptor)
                                                  : failure;
}

int descriptor_get(Actor *actor, FileNode *node, uint32_t use, Descriptor **descriptor)
{
    FolderMount *mount = actor->mount;
    *descriptor = NULL;
    if (!(use & FOR_DATA))
        return get_name_only(actor, node, descriptor);
    if (node->type != TYPE_FILE && (node->type != TYPE_FOLDER || (use & (USE_WRITE | USE_DIRECT))))
        return node->type == TYPE_FOLDER ? EISDIR : EINVAL;

    nodes_lock(&mount->nodes);
    *descriptor = take_cached(mount, node, use, hash_user(actor->user));
    nodes_unlock(&mount->nodes);
    if (*descriptor)
        return 0;
    int failure = open_for_data(actor, node, use, descriptor);
    if (failure == 0 && (use & USE_DIRECT))
        mount->direct_works = true;
    if (failure != EINVAL || !(use & USE_DIRECT))
        return failure;
    mount->direct_refused = true;
    return open_for_data(actor, node, use & ~(uint32_t)USE_DIRECT, descriptor);
}

Descriptor *descriptor_try_direct_read(FolderMount *mount, NodeHandle handle,
                                       const Credential *user)
{
    nodes_lock(&mount->nodes);
    FileNode *node = nodes_find(&mount->nodes, handle);
    Descriptor *descriptor = node && node->buffered_writers == 0
                                 ? take_cached(mount, node, USE_READ | USE_DIRECT, hash_user(user))
                                 : NULL;
    if (descriptor)
        node->direct_users++;
    nodes_unlock(&mount->nodes);
    return descriptor;
}
