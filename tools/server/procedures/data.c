/* READ, WRITE, COMMIT and READLINK. */
#include "tools/server/procedures/permission.h"

static uint64_t transfer_size(ServerRequest *request, uint64_t wanted)
{
    uint64_t size = MIN(wanted, request->io_limit);
    return size > 1 && request_wrongs(request, request->object, FAULT_SHORT_IO) ? size / 2 : size;
}

Status procedure_read(ServerRequest *request)
{
    Attributes *attributes = &request->object->attributes;
    Status status = permission_for_data(request, request->object, MAY_READ);
    if (status != NFS_OK)
        return status;
    uint64_t left = attributes->size - MIN(request->call.offset, attributes->size);
    request->reply.count = transfer_size(request, MIN(request->call.length, left));
    request->reply.eof = request->reply.count == left;
    if (attributes->atime <= attributes->ctime) /* as with Linux's relatime */
        attributes->atime = store_stamp(&request->export->store);
    return NFS_OK;
}

void request_fetch_data(ServerRequest *request, uint8_t *to)
{
    size_t size = (size_t)request->reply.count;
    content_read(&request->object->content, request->call.offset, to, size);
    if (size > 0 && request_wrongs(request, request->object, FAULT_CORRUPT_READ))
        to[random_below(&request->export->faults.random, size)] ^= 1;
}

static void give_verifier(ServerRequest *request)
{
    if (faults_strike(&request->export->faults, FAULT_NEW_VERIFIER))
        request->export->write_verifier++;
    request->reply.verifier = request->export->write_verifier;
}

static size_t store_data(ServerRequest *request, Bytes data)
{
    Store *store = &request->export->store;
    Inode *file = request->object;
    size_t written = content_write(&file->content, &store->space, request->call.offset, data);
    if (written == 0)
        return 0;
    file->attributes.size = MAX(file->attributes.size, request->call.offset + written);
    file->attributes.used = file->content.pages * DATA_PAGE_SIZE;
    store_mark_modified(store, file);
    if (!permission_is_root(request))
        permission_drop_privileges(file);
    return written;
}

Status procedure_write(ServerRequest *request)
{
    const Record *call = &request->call;
    Status status = permission_for_data(request, request->object, MAY_WRITE);
    if (status != NFS_OK)
        return status;
    if (call->offset > INT64_MAX - call->length)
        return NFSERR_FBIG;
    Bytes data = {request->wire.data.data, (size_t)transfer_size(request, call->length)};
    if (request->object->content.pages > 0 &&
        request_wrongs(request, request->object, FAULT_LOST_STABLE)) {
        content_cut(&request->object->content, &request->export->store.space, 0);
        request->export->write_verifier++;
    }
    bool lost = data.size > 0 && request_wrongs(request, request->object, FAULT_LOST_WRITE);
    request->reply.count = lost ? data.size : store_data(request, data);
    if (request->reply.count == 0 && data.size > 0)
        return NFSERR_NOSPC;
    request->reply.committed = (Stability)call->stability;
    give_verifier(request);
    return NFS_OK;
}

Status procedure_commit(ServerRequest *request)
{
    Status status = permission_for_data(request, request->object, MAY_WRITE);
    if (status == NFS_OK)
        give_verifier(request);
    return status;
}

Status procedure_readlink(ServerRequest *request)
{
    const Inode *link = request->object;
    if (link->attributes.type != TYPE_SYMLINK)
        return NFSERR_INVAL;
    request->reply.data = (Bytes){request->link_target, (size_t)link->attributes.size};
    content_read(&link->content, 0, request->link_target, request->reply.data.size);
    return NFS_OK;
}
