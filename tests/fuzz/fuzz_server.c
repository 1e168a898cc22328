/* A series of calls to a small server. Each starts with five bytes: its procedure, its user, two
 * objects, and the length of the rest. The header and the handles are made from those, so that
 * mutations get past them; a procedure beyond NFS's takes the rest as a whole datagram.
 * Every reply must decode, and the tree must stay in one piece with true link counts. */
#include <stdlib.h>

#include "rpc/framing.h"
#include "tools/server/service.h"

enum { PREFIX_SIZE = 5, NODE_LIMIT = 256 /* more than fit in the capacity */ };

static Service service;
static uint8_t reply_bytes[STREAM_REPLY_LIMIT];

static void require(bool condition)
{
    if (!condition)
        abort();
}

static Inode *node_at(uint32_t index)
{
    Store *store = &service.export.store;
    return sparse_at(&store->nodes, index % store->nodes_made);
}

static void put_handle(XdrOut *out, uint8_t index)
{
    InodeHandle handle = store_handle(&service.export.store, node_at(index));
    xdr_put_opaque(out, KEY_OF(handle));
}

static void check_reply(Op op, ServiceAnswer answer)
{
    XdrIn in = xdr_reader((Bytes){reply_bytes + RPC_MARK_SIZE, answer.size - RPC_MARK_SIZE});
    RpcReply header;
    Reply reply;
    require(rpc_get_reply(&in, &header));
    if (header.outcome == RPC_ACCEPTED)
        require(nfs3_get_results(&in, op, &reply) && !in.failed);
    require(xdr_left(&in) == 0);
}

static void call_nfs(const uint8_t *prefix, Bytes rest)
{
    uint8_t call[1024];
    Op op = (Op)prefix[0];
    XdrOut out = xdr_writer(call, sizeof call);
    rpc_put_call(&out, &(RpcCall){1, PROGRAM_NFS, 3, op}, &(Credential){prefix[1], prefix[1]});
    put_handle(&out, prefix[2]);
    if (op == OP_RENAME) {
        XdrIn in = xdr_reader(rest);
        xdr_put_opaque(&out, xdr_get_opaque(&in, NAME_LIMIT));
        rest = (Bytes){in.at, xdr_left(&in)};
    }
    if (op == OP_RENAME || op == OP_LINK)
        put_handle(&out, prefix[3]);
    xdr_put_fixed(&out, rest);
    Bytes message = {call, (size_t)(out.at - call)};
    check_reply(op, service_answer_stream(&service, message, reply_bytes));
}

/* Walks down from the root, and counts each link to each node. */
static void count_links(uint32_t *links)
{
    const Inode *pending[NODE_LIMIT] = {service.export.store.root};
    links[0] = 1; /* its ".." */
    for (size_t count = 1; count > 0;) {
        const Inode *folder = pending[--count];
        links[folder->index]++;
        for (uint32_t i = 0; i < folder->folder.places_used; i++) {
            const FolderEntry *entry = folder->folder.places[i].entry;
            if (!entry)
                continue;
            require(folder_find(&folder->folder, folder_entry_name(entry)) == entry);
            links[entry->node->index]++;
            if (node_is_folder(entry->node)) {
                require(entry->node->parent == folder);
                links[folder->index]++;
                pending[count++] = entry->node;
            }
        }
    }
}

static void check_tree(void)
{
    uint32_t links[NODE_LIMIT] = {0};
    count_links(links);
    for (uint32_t i = 0; i < service.export.store.nodes_made; i++) {
        const Attributes *attributes = &node_at(i)->attributes;
        require(attributes->fileid ? links[i] > 0 && links[i] == attributes->links : links[i] == 0);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Error error;
    require(
        service_open(&service, &(ServerSettings){.capacity = 32 * KIB, .max_io = 9000}, &error));
    for (size_t at = 0; at + PREFIX_SIZE <= size;) {
        const uint8_t *prefix = data + at;
        Bytes rest = {prefix + PREFIX_SIZE, MIN(prefix[4], size - at - PREFIX_SIZE)};
        if (prefix[0] < OP_V3_COUNT)
            call_nfs(prefix, rest);
        else
            service_answer_datagram(&service, bytes_of("sender"), rest, reply_bytes);
        at += PREFIX_SIZE + rest.size;
    }
    check_tree();
    service_close(&service);
    return 0;
}
