/* GETATTR, SETATTR, ACCESS, READLINK, and the calls about the whole file system. */
#include <fcntl.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "replay/backend/folder/operation.h"

enum {
    TIMES = SET_ATIME | SET_MTIME | SET_ATIME_NOW | SET_MTIME_NOW,
    OTHERS_RIGHTS = S_IRWXG | S_IRWXO
};

static Nanos nanos_of(struct statx_timestamp time)
{
    return MIN(MAX(time.tv_sec, -NEVER / SECOND), NEVER / SECOND) * SECOND + time.tv_nsec;
}

static FileType type_of(mode_t mode)
{
    return S_ISREG(mode)    ? TYPE_FILE
           : S_ISDIR(mode)  ? TYPE_FOLDER
           : S_ISLNK(mode)  ? TYPE_SYMLINK
           : S_ISBLK(mode)  ? TYPE_BLOCK
           : S_ISCHR(mode)  ? TYPE_CHARACTER
           : S_ISSOCK(mode) ? TYPE_SOCKET
                            : TYPE_FIFO;
}

int attributes_stat(const FolderMount *mount, int descriptor, const char *name, bool is_fresh,
                    Attributes *attributes)
{
    struct statx got;
    int freshness = !is_fresh ? AT_STATX_DONT_SYNC : mount->target.direct ? AT_STATX_FORCE_SYNC : 0;
    if (statx(descriptor, name, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | freshness,
              STATX_BASIC_STATS, &got) != 0)
        return errno;
    if (*name && (got.stx_attributes & (STATX_ATTR_MOUNT_ROOT | STATX_ATTR_AUTOMOUNT)))
        return EXDEV;
    *attributes = (Attributes){HAS_ALL,
                               type_of(got.stx_mode),
                               got.stx_mode & ALLPERMS,
                               got.stx_nlink,
                               got.stx_uid,
                               got.stx_gid,
                               got.stx_size,
                               got.stx_blocks * 512,
                               (uint64_t)got.stx_rdev_major << 32 | got.stx_rdev_minor,
                               makedev(got.stx_dev_major, got.stx_dev_minor),
                               got.stx_ino,
                               nanos_of(got.stx_atime),
                               nanos_of(got.stx_mtime),
                               nanos_of(got.stx_ctime)};
    return 0;
}

int syscall_getattr(Actor *actor, Operation *operation)
{
    int failure = descriptor_get(actor, operation->object, 0, &operation->descriptor);
    failure = failure ? failure
                      : attributes_stat(actor->mount, operation->descriptor->number, "", true,
                                        &operation->reply.object);
    return failure == ENOENT ? ESTALE : failure;
}

mode_t attributes_safe_mode(FolderMount *mount, FileType type, uint32_t mode)
{
    if (type == TYPE_FOLDER || !(mode & (S_ISUID | S_ISGID)))
        return mode & ALLPERMS;
    if (mount->is_exposed)
        return mode & (ACCESSPERMS | S_ISVTX);
    mount->has_set_id = true;
    return mode & ALLPERMS;
}

static bool is_run_folder(FolderMount *mount, FileNode *node)
{
    FileNode *parent = node->type == TYPE_FOLDER ? nodes_parent(&mount->nodes, node) : NULL;
    nodes_put(&mount->nodes, parent);
    return parent == mount->nodes.root;
}

/* The run's folder stays private if it holds a set-ID file. Some mounts ignore modes. */
static int set_mode(FolderMount *mount, const Descriptor *descriptor, uint32_t mode)
{
    Attributes after = {0};
    bool guards = is_run_folder(mount, descriptor->node);
    mode &= guards && mount->has_set_id ? ~(uint32_t)OTHERS_RIGHTS : UINT32_MAX;
    int failure =
        errno_unless(chmod(descriptor_path(descriptor).text,
                           attributes_safe_mode(mount, descriptor->node->type, mode)) == 0);
    if (guards)
        mount->is_exposed = attributes_stat(mount, descriptor->number, "", true, &after) != 0 ||
                            (after.mode & OTHERS_RIGHTS);
    return failure;
}

static struct timespec time_to_set(uint32_t which, uint32_t given, uint32_t now, Nanos time)
{
    return which & now     ? (struct timespec){.tv_nsec = UTIME_NOW}
           : which & given ? clock_timespec(MAX(time, 0))
                           : (struct timespec){.tv_nsec = UTIME_OMIT};
}

/* Whoever may write to a file may set both its times to now, but not only one. */
static int set_times(const Descriptor *descriptor, const Settings *set)
{
    const struct timespec times[] = {time_to_set(set->which, SET_ATIME, SET_ATIME_NOW, set->atime),
                                     time_to_set(set->which, SET_MTIME, SET_MTIME_NOW, set->mtime)};
    const ProcPath path = descriptor_path(descriptor);
    return errno_unless(utimensat(AT_FDCWD, path.text, times, 0) == 0 ||
                        (errno == EPERM && !(set->which & (SET_ATIME | SET_MTIME)) &&
                         utimensat(AT_FDCWD, path.text, NULL, 0) == 0));
}

static int set_size(Actor *actor, FileNode *node, uint64_t size)
{
    Descriptor *file;
    int failure = descriptor_get(actor, node, USE_WRITE | USE_ANY_CACHING, &file);
    failure = failure ? failure : actor_become(actor, actor->user);
    if (!failure)
        failure =
            size > INT64_MAX ? EFBIG : errno_unless(ftruncate(file->number, (off_t)size) == 0);
    descriptor_put(actor->mount, file);
    return failure;
}

/* A change of owner clears the set-ID bits, and one of size the times, so the order matters. */
int attributes_set(Actor *actor, const Descriptor *descriptor, const Settings *set)
{
    FileNode *node = descriptor->node;
    int failure = set->which & SET_SIZE ? set_size(actor, node, set->size) : 0;
    if (!failure && (set->which & (SET_UID | SET_GID)))
        failure = errno_unless(fchownat(descriptor->number, "",
                                        set->which & SET_UID ? set->uid : (uid_t)-1,
                                        set->which & SET_GID ? set->gid : (gid_t)-1,
                                        AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW) == 0);
    if (!failure && (set->which & SET_MODE) && node->type != TYPE_SYMLINK)
        failure = set_mode(actor->mount, descriptor, set->mode);
    return failure || !(set->which & TIMES) ? failure : set_times(descriptor, set);
}

int syscall_setattr(Actor *actor, Operation *operation)
{
    const Record *record = &operation->record;
    Attributes before = {0};
    if (operation->object == actor->mount->nodes.root)
        return EPERM;
    int failure = operation_open(actor, operation, 0);
    if (!failure && (record->flags & RECORD_GUARDED) &&
        !(failure =
              attributes_stat(actor->mount, operation->descriptor->number, "", true, &before)) &&
        before.ctime != operation->wire.guard)
        return operation_refuse(operation, NFSERR_NOT_SYNC);
    failure = failure ? failure : attributes_set(actor, operation->descriptor, &record->set);
    if (record->set.which & (SET_MODE | SET_UID | SET_GID)) /* they hold the old rights */
        descriptors_drop_for_data(actor->mount, operation->object);
    return failure;
}

static bool may(const Descriptor *descriptor, int rights)
{
    return syscall(SYS_faccessat2, descriptor->number, "", rights, AT_EMPTY_PATH | AT_EACCESS) == 0;
}

/* The kernel answers from the attributes and rights that it has cached, so they are fetched first.
 */
int syscall_access(Actor *actor, Operation *operation)
{
    enum { READS = 0x01, LOOKS_UP = 0x02, CHANGES = 0x04 | 0x08, DELETES = 0x10, RUNS = 0x20 };
    bool is_folder = operation->object->type == TYPE_FOLDER;
    const struct {
        uint32_t bits;
        int rights;
    } kinds[] = {{READS, R_OK},
                 {is_folder ? LOOKS_UP : RUNS, X_OK},
                 {CHANGES | (is_folder ? DELETES : 0), W_OK}};
    int failure = syscall_getattr(actor, operation);
    failure = failure ? failure : actor_become(actor, actor->user);
    for (size_t i = 0; !failure && i < COUNT_OF(kinds); i++)
        if ((operation->record.access & kinds[i].bits) &&
            may(operation->descriptor, kinds[i].rights))
            operation->reply.count |= operation->record.access & kinds[i].bits;
    return failure;
}

int syscall_readlink(Actor *actor, Operation *operation)
{
    int failure = operation->object->type == TYPE_SYMLINK
                      ? descriptor_get(actor, operation->object, 0, &operation->descriptor)
                      : EINVAL;
    if (failure)
        return failure;
    uint8_t *target = operation_room(operation, PATH_MAX);
    ssize_t size = readlinkat(operation->descriptor->number, "", (char *)target, PATH_MAX);
    operation->reply.data = (Bytes){target, (size_t)MAX(size, 0)};
    return errno_unless(size >= 0);
}

int syscall_statfs(Actor *actor, Operation *operation)
{
    struct statfs got;
    int failure = descriptor_get(actor, operation->object, 0, &operation->descriptor);
    if (failure || fstatfs(operation->descriptor->number, &got) != 0)
        return failure ? failure : errno;
    uint64_t block = (uint64_t)(got.f_frsize ? got.f_frsize : got.f_bsize);
    operation->reply.facts =
        (FileSystemFacts){got.f_blocks * block, got.f_bavail * block, got.f_files, got.f_ffree,
                          .name_limit = (uint32_t)MIN(got.f_namelen, NAME_MAX)};
    return 0;
}
