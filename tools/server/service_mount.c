/* The MOUNT program. Any folder can be mounted, and no list of mounts is kept. */
#include "nfs/mount.h"
#include "tools/server/service.h"

static Status walk(Inode **node, Bytes path)
{
    for (size_t start = 0, end = 0; start < path.size; start = ++end) {
        while (end < path.size && path.data[end] != '/')
            end++;
        if (end == start)
            continue;
        *node = store_look_up(*node, (Bytes){path.data + start, end - start});
        if (!*node)
            return NFSERR_NOENT;
        if (!node_is_folder(*node))
            return NFSERR_NOTDIR;
    }
    return NFS_OK;
}

static void put_mountres3(Service *service, Bytes path, XdrOut *out)
{
    const Store *store = &service->export.store;
    Inode *folder = store->root;
    Status status = service->null ? NFS_OK : walk(&folder, path);
    xdr_put32(out, status);
    if (status != NFS_OK)
        return;
    InodeHandle handle = service->null ? null_server_root() : store_handle(store, folder);
    xdr_put_opaque(out, KEY_OF(handle));
    xdr_put32(out, 1);
    xdr_put32(out, FLAVOR_SYS);
}

static void put_exports(XdrOut *out)
{
    xdr_put32(out, true);
    xdr_put_opaque(out, bytes_of("/"));
    xdr_put32(out, false); /* no groups: anyone may mount it */
    xdr_put32(out, false);
}

RpcOutcome service_mount(Service *service, uint32_t procedure, XdrIn *in, XdrOut *out)
{
    Bytes path;
    if (procedure == MOUNT_PROCEDURE_MNT) {
        if (!mount_get_path(in, &path))
            return RPC_BAD_ARGUMENTS;
        put_mountres3(service, path, out);
    } else if (procedure == MOUNT_PROCEDURE_DUMP) {
        xdr_put32(out, false);
    } else if (procedure == MOUNT_PROCEDURE_EXPORT) {
        put_exports(out);
    }
    return procedure <= MOUNT_PROCEDURE_EXPORT ? RPC_ACCEPTED : RPC_NO_PROCEDURE;
}
