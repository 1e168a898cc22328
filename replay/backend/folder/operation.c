#include "replay/backend/folder/operation.h"

#include <unistd.h>

static int do_nothing(Actor *actor, Operation *operation)
{
    (void)actor, (void)operation;
    return 0;
}

/* The engine has stand-ins for several of those that are missing. */
static Handler *const handlers[OP_COUNT] = {
    [OP_NULL] = syscall_getattr,      [OP_GETATTR] = syscall_getattr,
    [OP_SETATTR] = syscall_setattr,   [OP_LOOKUP] = syscall_lookup,
    [OP_ACCESS] = syscall_access,     [OP_READLINK] = syscall_readlink,
    [OP_READ] = syscall_read,         [OP_WRITE] = syscall_write,
    [OP_CREATE] = syscall_make,       [OP_MKDIR] = syscall_make,
    [OP_SYMLINK] = syscall_make,      [OP_MKNOD] = syscall_make,
    [OP_REMOVE] = syscall_remove,     [OP_RMDIR] = syscall_remove,
    [OP_RENAME] = syscall_rename,     [OP_LINK] = syscall_link,
    [OP_READDIR] = syscall_list,      [OP_READDIRPLUS] = syscall_list,
    [OP_FSSTAT] = syscall_statfs,     [OP_FSINFO] = syscall_statfs,
    [OP_PATHCONF] = syscall_statfs,   [OP_COMMIT] = syscall_commit,
    [OP_GETACL] = syscall_getacl,     [OP_SETACL] = syscall_setacl,
    [OP_NLM_TEST] = syscall_lock,     [OP_NLM_LOCK] = syscall_lock,
    [OP_NLM_CANCEL] = do_nothing,     [OP_NLM_UNLOCK] = syscall_lock,
    [OP_OPEN] = syscall_make,         [OP_OPEN_DOWNGRADE] = do_nothing,
    [OP_CLOSE] = syscall_close,       [OP_LOCK] = syscall_lock,
    [OP_LOCKT] = syscall_lock,        [OP_LOCKU] = syscall_lock,
    [OP_ALLOCATE] = syscall_allocate, [OP_DEALLOCATE] = syscall_allocate,
    [OP_COPY] = syscall_copy,         [OP_CLONE] = syscall_copy,
    [OP_SEEK] = syscall_seek,         [OP_GETXATTR] = syscall_xattr,
    [OP_SETXATTR] = syscall_xattr,    [OP_LISTXATTRS] = syscall_xattr,
    [OP_REMOVEXATTR] = syscall_xattr,
};

static Status status_of(int failure)
{
    static const Status statuses[] = {
        [EPERM] = NFSERR_PERM,
        [ENOENT] = NFSERR_NOENT,
        [ENXIO] = NFSERR_NXIO,
        [EACCES] = NFSERR_ACCES,
        [EEXIST] = NFSERR_EXIST,
        [EXDEV] = NFSERR_XDEV,
        [ENODEV] = NFSERR_NODEV,
        [ENOTDIR] = NFSERR_NOTDIR,
        [EISDIR] = NFSERR_ISDIR,
        [EINVAL] = NFSERR_INVAL,
        [EFBIG] = NFSERR_FBIG,
        [ENOSPC] = NFSERR_NOSPC,
        [EROFS] = NFSERR_ROFS,
        [EMLINK] = NFSERR_MLINK,
        [ENAMETOOLONG] = NFSERR_NAMETOOLONG,
        [ENOTEMPTY] = NFSERR_NOTEMPTY,
        [EDQUOT] = NFSERR_DQUOT,
        [ESTALE] = NFSERR_STALE,
        [ELOOP] = NFSERR_SYMLINK,
        [EOPNOTSUPP] = NFSERR_NOTSUPP,
        [ENOSYS] = NFSERR_NOTSUPP,
        [ENODATA] = NFSERR_NOXATTR,
        [EILSEQ] = NFSERR_BADCHAR,
        [EDEADLK] = NFSERR_DEADLOCK,
        [EBUSY] = NFSERR_ACCES,
        [ETXTBSY] = NFSERR_ACCES,
        [EOVERFLOW] = NFSERR_INVAL,
        [ERANGE] = NFSERR_INVAL,
        [E2BIG] = NFSERR_FBIG,
    };
    return (size_t)failure < COUNT_OF(statuses) && statuses[failure] ? statuses[failure]
                                                                     : NFSERR_IO;
}

static NodeHandle handle_of(Bytes bytes)
{
    NodeHandle handle = {0};
    if (bytes.size == sizeof handle)
        memcpy(&handle, bytes.data, sizeof handle);
    return handle;
}

static char *copy_text(char *to, Bytes text, Bytes *view)
{
    *view = (Bytes){(const uint8_t *)to, text.size};
    *bytes_copy((uint8_t *)to, text) = '\0';
    return to + text.size + 1;
}

void operation_prepare(Operation *operation, Request *request, const Credential *own)
{
    Record *record = &operation->record;
    operation->request = request;
    operation->chore = NULL;
    *record = request->record;
    operation->wire = request->wire;
    operation->handles[0] = handle_of(request->wire.object);
    operation->handles[1] = handle_of(request->wire.other);
    operation->user = *record->who;
    operation->own = *own;
    operation->data_version = request->data_version;
    operation->is_checked = request->keeps_data;

    ARRAY_RESERVE(&operation->texts,
                  record->name.size + record->name2.size + request->wire.data.size + 3);
    char *name2 = copy_text(operation->texts.items, record->name, &record->name);
    copy_text(copy_text(name2, record->name2, &record->name2), request->wire.data,
              &operation->wire.data);
    operation->name = operation->texts.items;
    operation->name2 = name2;
    operation->listed.count = 0;
    reply_clear(&operation->reply);
}

static bool next_listed(Listing *listing, ListedName *entry)
{
    if (listing->in.at == listing->in.end)
        return false;
    memcpy(entry, listing->in.at, sizeof *entry);
    listing->in.at += sizeof *entry;
    return true;
}

void operation_answer(Operation *operation)
{
    Request *request = operation->request;
    Reply *reply = &operation->reply;
    const uint8_t *listed = (const uint8_t *)operation->listed.items;
    request->ending = operation->outcome == NO_EQUIVALENT ? ENDED_UNSUPPORTED : ENDED_WITH_REPLY;
    request->ended_at = operation->ended;
    if (request->sent == 0 && request->ending == ENDED_WITH_REPLY)
        request->sent = operation->began;
    if (operation->outcome > 0)
        reply->status = status_of(operation->outcome);
    if (operation->listed.count > 0)
        reply->listing =
            (Listing){next_listed, {listed, listed + operation->listed.count * sizeof(ListedName)}};
    request->reply = *reply;
}

uint8_t *operation_room(Operation *operation, size_t size)
{
    if (size > operation->buffer_size || !operation->buffer) {
        size_t page = (size_t)getpagesize();
        free(operation->buffer);
        operation->buffer_size = roundup(MAX(size, 1), page);
        if (!(operation->buffer = aligned_alloc(page, operation->buffer_size)))
            memory_exhausted();
    }
    return operation->buffer;
}

void operation_free(Operation *operation)
{
    ARRAY_FREE(&operation->texts);
    ARRAY_FREE(&operation->listed);
    free(operation->buffer);
    free(operation);
}

int operation_open(Actor *actor, Operation *operation, uint32_t use)
{
    descriptor_put(actor->mount, operation->descriptor);
    int failure = descriptor_get(actor, operation->object, use, &operation->descriptor);
    return failure ? failure : actor_become(actor, actor->user);
}

/* The engine sends no other, but this is what stands between a trace and the rest of the host. */
static bool has_safe_names(const Record *record)
{
    return !record_has_name(record) ||
           ((name_is_plain(record->name) ||
             (record->op == OP_LOOKUP && name_is_dots(record->name))) &&
            (record->op != OP_RENAME || name_is_plain(record->new_name)));
}

static int run_record(Actor *actor, Operation *operation)
{
    const Record *record = &operation->record;
    FileNodes *nodes = &actor->mount->nodes;
    Handler *handler = handlers[record->op];
    if (!handler)
        return NO_EQUIVALENT;
    if (!has_safe_names(record))
        return EINVAL;
    bool has_other = record->op == OP_RENAME || record->op == OP_LINK || record->op == OP_COPY ||
                     record->op == OP_CLONE;
    operation->object = record->op == OP_NULL ? nodes_get(nodes, nodes->root->handle)
                                              : nodes_get(nodes, operation->handles[0]);
    operation->other = has_other ? nodes_get(nodes, operation->handles[1]) : NULL;
    operation->descriptor = NULL;
    int outcome =
        operation->object && (operation->other || !has_other) ? handler(actor, operation) : ESTALE;

    bool wants_attributes = outcome == 0 && operation->is_checked && operation->descriptor &&
                            !operation->reply.object.known;
    if (wants_attributes)
        attributes_stat(actor->mount, operation->descriptor->number, "", true,
                        &operation->reply.object);
    descriptor_put(actor->mount, operation->descriptor);
    nodes_put(nodes, operation->object);
    nodes_put(nodes, operation->other);
    return outcome;
}

void operation_run(Actor *actor, Operation *operation)
{
    actor->user = &operation->user;
    actor->own = &operation->own;
    operation->began = clock_now();
    operation->outcome = (operation->chore ? operation->chore : run_record)(actor, operation);
    operation->ended = clock_now();
}
