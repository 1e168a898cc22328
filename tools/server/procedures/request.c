/* What every procedure has in common, and those that only report. */
#include "tools/server/procedures/permission.h"

static Status procedure_getattr(ServerRequest *request)
{
    (void)request; /* every reply gets the object's attributes */
    return NFS_OK;
}

static Status procedure_access(ServerRequest *request)
{
    request->reply.count = request->call.access & permission_access_bits(request, request->object);
    return NFS_OK;
}

static Status procedure_facts(ServerRequest *request)
{
    const Store *store = &request->export->store;
    uint64_t left = space_left(&store->space);
    uint64_t files = left / (sizeof(Inode) + folder_entry_cost(bytes_of("a typical name")));
    request->reply.facts = (FileSystemFacts){.total_bytes = store->space.capacity,
                                             .available_bytes = left,
                                             .total_files = store->live_nodes + files,
                                             .available_files = files,
                                             .read_limit = request->io_limit,
                                             .write_limit = request->io_limit};
    return NFS_OK;
}

static Status (*const procedures[OP_V3_COUNT])(ServerRequest *) = {
    [OP_GETATTR] = procedure_getattr,   [OP_SETATTR] = procedure_setattr,
    [OP_LOOKUP] = procedure_lookup,     [OP_ACCESS] = procedure_access,
    [OP_READLINK] = procedure_readlink, [OP_READ] = procedure_read,
    [OP_WRITE] = procedure_write,       [OP_CREATE] = procedure_create,
    [OP_MKDIR] = procedure_make,        [OP_SYMLINK] = procedure_make,
    [OP_MKNOD] = procedure_make,        [OP_REMOVE] = procedure_remove,
    [OP_RMDIR] = procedure_remove,      [OP_RENAME] = procedure_rename,
    [OP_LINK] = procedure_link,         [OP_READDIR] = procedure_list,
    [OP_READDIRPLUS] = procedure_list,  [OP_FSSTAT] = procedure_facts,
    [OP_FSINFO] = procedure_facts,      [OP_PATHCONF] = procedure_getattr,
    [OP_COMMIT] = procedure_commit,
};

static Status resolve_handles(ServerRequest *request)
{
    const Store *store = &request->export->store;
    request->other = NULL;
    Status status = store_resolve(store, request->wire.object, &request->object);
    if (status == NFS_OK && (request->call.op == OP_RENAME || request->call.op == OP_LINK))
        status = store_resolve(store, request->wire.other, &request->other);
    return status;
}

/* A write that the lost-write fault dropped has to look like any other. */
static void report_attributes(ServerRequest *request)
{
    Reply *reply = &request->reply;
    reply->object = request->object->attributes;
    if (request->other)
        *(request->call.op == OP_LINK ? &reply->subject : &reply->other) =
            request->other->attributes;
    if (request->call.op == OP_WRITE && reply->count > 0)
        reply->object.size = MAX(reply->object.size, request->call.offset + reply->count);
    if (request->call.op == OP_GETATTR && reply->object.type == TYPE_FILE &&
        request_wrongs(request, request->object, FAULT_WRONG_SIZE))
        reply->object.size++;
}

void request_execute(ServerRequest *request)
{
    Reply *reply = &request->reply;
    reply->status = resolve_handles(request);
    if (reply->status != NFS_OK)
        return;
    request->unchecked =
        request->who.uid != 0 && request_wrongs(request, request->object, FAULT_NO_PERMISSIONS);
    if (request->call.op != OP_GETATTR)
        reply->object_before = request->object->attributes;
    if (request->other)
        request->other_before = request->other->attributes;
    reply->status = procedures[request->call.op](request);
    report_attributes(request);
}
