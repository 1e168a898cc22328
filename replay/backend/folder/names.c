/* The operations on a name in a folder. */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "replay/backend/folder/operation.h"

enum { SHARE_ACCESS = USE_READ | USE_WRITE }; /* an OPEN has the same two bits */

static int open_folder(Actor *actor, Operation *operation)
{
    FileType type = operation->object->type;
    return type == TYPE_FOLDER    ? operation_open(actor, operation, 0)
           : type == TYPE_SYMLINK ? ELOOP
                                  : ENOTDIR;
}

static void give_subject(Operation *operation, const FileNode *subject)
{
    operation->subject = subject->handle;
    operation->reply.handle = KEY_OF(operation->subject);
}

static int find(Actor *actor, Operation *operation, FileNode **found)
{
    FolderMount *mount = actor->mount;
    Attributes *attributes = &operation->reply.subject;
    int failure =
        attributes_stat(mount, operation->descriptor->number, operation->name, true, attributes);
    *found =
        failure ? NULL : nodes_bind(&mount->nodes, operation->object, operation->name, attributes);
    if (*found)
        give_subject(operation, *found);
    return failure;
}

/* The kernel is not asked, since ".." of the target lies outside it. */
static int look_at_dots(Actor *actor, Operation *operation)
{
    FileNodes *nodes = &actor->mount->nodes;
    FileNode *node = operation->name[1] ? nodes_parent(nodes, operation->object)
                                        : nodes_get(nodes, operation->object->handle);
    Descriptor *descriptor = NULL;
    int failure = node ? descriptor_get(actor, node, 0, &descriptor) : ESTALE;
    if (!failure) {
        give_subject(operation, node);
        failure =
            attributes_stat(actor->mount, descriptor->number, "", true, &operation->reply.subject);
    }
    descriptor_put(actor->mount, descriptor);
    nodes_put(nodes, node);
    return failure;
}

int syscall_lookup(Actor *actor, Operation *operation)
{
    FileNode *found = NULL;
    int failure = open_folder(actor, operation);
    if (!failure)
        failure = name_is_dots(operation->record.name) ? look_at_dots(actor, operation)
                                                       : find(actor, operation, &found);
    nodes_put(&actor->mount->nodes, found);
    return failure;
}

/* ---- Making and opening ---- */

static uint32_t use_to_make(const FolderMount *mount)
{
    return USE_READ | USE_WRITE | (mount_is_direct(mount) && mount->direct_works ? USE_DIRECT : 0);
}

/* A device gets no number, so that it leads nowhere. Gives a new file's descriptor. */
static int make_object(Actor *actor, const Operation *operation, FileType type, mode_t mode,
                       uint32_t use, int *file)
{
    static const mode_t special[TYPE_COUNT] = {[TYPE_BLOCK] = S_IFBLK,
                                               [TYPE_CHARACTER] = S_IFCHR,
                                               [TYPE_SOCKET] = S_IFSOCK,
                                               [TYPE_FIFO] = S_IFIFO};
    int folder = operation->descriptor->number;
    const char *name = operation->name;
    if (operation->record.op == OP_MKNOD)
        return special[type] ? errno_unless(mknodat(folder, name, special[type] | mode, 0) == 0)
                             : EINVAL;
    if (type == TYPE_FOLDER)
        return errno_unless(mkdirat(folder, name, mode) == 0);
    if (type == TYPE_SYMLINK)
        return strlen(operation->name2) < operation->record.link_target.size
                   ? EINVAL
                   : errno_unless(symlinkat(operation->name2, folder, name) == 0);
    *file =
        descriptor_open_below(actor->mount, folder, name,
                              O_CREAT | O_EXCL | O_RDWR | (use & USE_DIRECT ? O_DIRECT : 0), mode);
    return errno_unless(*file >= 0);
}

/* What the system call that makes an object cannot give it. */
static Settings settings_left(const Actor *actor, const Operation *operation, FileType type)
{
    Settings set = operation->record.set;
    bool guards = operation->object == actor->mount->nodes.root;
    if (type != TYPE_FILE || set.size == 0)
        set.which &= ~(uint32_t)SET_SIZE;
    if (!guards && !(set.mode & (actor->umask | S_ISUID | S_ISGID | S_ISVTX)))
        set.which &= ~(uint32_t)SET_MODE;
    if (set.uid == actor->user->uid)
        set.which &= ~(uint32_t)SET_UID;
    return set;
}

/* NFS renames a removed file that is still open, and SMB may refuse to remove it. */
static void close_unless_held(FolderMount *mount, const NodeName *name)
{
    if (name && !states_hold(mount, name->node))
        descriptors_drop(mount, name->node);
}

static int remove_name(Actor *actor, Operation *operation, int flags)
{
    FolderMount *mount = actor->mount;
    NameChange change = {{operation->object}, {operation->name, ""}};
    nodes_begin_change(&mount->nodes, &change);
    close_unless_held(mount, change.names[0]);
    int failure =
        errno_unless(unlinkat(operation->descriptor->number, operation->name, flags) == 0);
    nodes_end_change(&mount->nodes, &change, failure == 0 || failure == ENOENT);
    return failure;
}

static int create(Actor *actor, Operation *operation, FileNode **made)
{
    FolderMount *mount = actor->mount;
    const Settings *given = &operation->record.set;
    FileType type = record_created_type(&operation->record);
    mode_t mode = given->which & SET_MODE ? given->mode & ACCESSPERMS
                  : type == TYPE_FOLDER   ? S_IRWXU
                                          : S_IRUSR | S_IWUSR;
    uint32_t use = use_to_make(mount);
    int number = -1;
    int failure = make_object(actor, operation, type, mode, use, &number);
    if (failure)
        return failure;

    operation->reply.subject = (Attributes){HAS_TYPE, type};
    *made =
        nodes_bind(&mount->nodes, operation->object, operation->name, &operation->reply.subject);
    give_subject(operation, *made);
    const Settings left = settings_left(actor, operation, type);
    Descriptor *descriptor = number >= 0 ? descriptor_adopt(actor, *made, number, use) : NULL;
    if (!descriptor && (left.which || operation->is_checked) &&
        !(failure = descriptor_get(actor, *made, 0, &descriptor)))
        failure = actor_become(actor, actor->user);
    if (!failure && left.which)
        failure = attributes_set(actor, descriptor, &left);
    if (!failure && operation->is_checked)
        attributes_stat(mount, descriptor->number, "", true, &operation->reply.subject);
    descriptor_put(mount, descriptor);
    if (failure) /* a call that fails leaves nothing */
        remove_name(actor, operation, type == TYPE_FOLDER ? AT_REMOVEDIR : 0);
    return failure;
}

/* An unchecked CREATE opens nothing, and sets only the size. */
static int open_existing(Actor *actor, Operation *operation, FileNode *file)
{
    const Record *record = &operation->record;
    Descriptor *descriptor = NULL;
    if (file->type != TYPE_FILE)
        return record->op == OP_CREATE      ? EEXIST
               : file->type == TYPE_FOLDER  ? EISDIR
               : file->type == TYPE_SYMLINK ? ELOOP
                                            : EINVAL;
    uint32_t use = record->op == OP_OPEN
                       ? MAX(record->compound.share & SHARE_ACCESS, USE_READ) | USE_NEW |
                             (mount_is_direct(actor->mount) ? USE_DIRECT : 0)
                       : 0;
    int failure = descriptor_get(actor, file, use, &descriptor);
    if (!failure && record_creates(record) && (record->set.which & SET_SIZE)) {
        failure =
            attributes_set(actor, descriptor, &(Settings){SET_SIZE, .size = record->set.size});
        operation->reply.subject.known &= HAS_TYPE;
    }
    descriptor_put(actor->mount, descriptor);
    return failure;
}

/* A name is only ever created exclusively, so nothing that is there is opened unseen. */
int syscall_make(Actor *actor, Operation *operation)
{
    const Record *record = &operation->record;
    bool may_exist =
        !record_creates(record) || ((record->op == OP_OPEN || record->op == OP_CREATE) &&
                                    record->create_mode == CREATE_UNCHECKED);
    FileNode *subject = NULL;
    int failure;
    if (record->op == OP_OPEN && record->name.size == 0) {
        subject = nodes_get(&actor->mount->nodes, operation->object->handle);
        failure = open_existing(actor, operation, subject);
    } else if (!(failure = open_folder(actor, operation))) {
        failure = record_creates(record) ? create(actor, operation, &subject) : EEXIST;
        if (failure == EEXIST && may_exist && !subject &&
            !(failure = find(actor, operation, &subject)))
            failure = open_existing(actor, operation, subject);
    }
    if (!failure && record->op == OP_OPEN)
        states_note_open(actor, operation, subject);
    nodes_put(&actor->mount->nodes, subject);
    return failure;
}

/* ---- Removing, moving and linking ---- */

/* NFSv4 has one operation for files and folders. */
int syscall_remove(Actor *actor, Operation *operation)
{
    const Record *record = &operation->record;
    int flags = record->op == OP_RMDIR ? AT_REMOVEDIR : 0;
    int failure = open_folder(actor, operation);
    if (failure)
        return failure;
    failure = remove_name(actor, operation, flags);
    return record->version >= VERSION_4_0 && failure == (flags ? ENOTDIR : EISDIR)
               ? remove_name(actor, operation, flags ^ AT_REMOVEDIR)
               : failure;
}

int syscall_rename(Actor *actor, Operation *operation)
{
    FolderMount *mount = actor->mount;
    Descriptor *to = NULL;
    int failure = operation->other->type == TYPE_FOLDER
                      ? descriptor_get(actor, operation->other, 0, &to)
                      : ENOTDIR;
    if (!failure && !(failure = open_folder(actor, operation))) {
        NameChange change = {{operation->object, operation->other},
                             {operation->name, operation->name2}};
        nodes_begin_change(&mount->nodes, &change);
        close_unless_held(mount, change.names[1]);
        for (int tries = 0; tries < 2; tries++) {
            failure = errno_unless(renameat(operation->descriptor->number, operation->name,
                                            to->number, operation->name2) == 0);
            if (mount->is_local_disk || (failure != EACCES && failure != EBUSY))
                break;
            descriptors_drop(mount, NULL); /* SMB moves no folder with an open file below it */
        }
        nodes_end_change(&mount->nodes, &change, failure == 0);
    }
    descriptor_put(mount, to);
    return failure;
}

int syscall_link(Actor *actor, Operation *operation)
{
    Descriptor *file = NULL;
    int failure = descriptor_get(actor, operation->other, 0, &file);
    if (!failure && !(failure = open_folder(actor, operation)))
        failure =
            errno_unless(linkat(AT_FDCWD, descriptor_path(file).text, operation->descriptor->number,
                                operation->name, AT_SYMLINK_FOLLOW) == 0);
    if (!failure)
        nodes_link(&actor->mount->nodes, operation->object, operation->name, operation->other);
    descriptor_put(actor->mount, file);
    return failure;
}
