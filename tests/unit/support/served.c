#include "tests/unit/support/served.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#include "rpc/framing.h"

Served served;

void served_open(ServerSettings settings)
{
    Error error;
    if (served.service.io_limit != 0)
        service_close(&served.service);
    assert_true(service_open(&served.service, &settings, &error));
    served.who = (Credential){0};
}

/* Leaves the last part of the path in `name`, unless that is NULL. "|" stands for a '/' in a name.
 */
static InodeHandle resolve(const char *path, Bytes *name)
{
    const Store *store = &served.service.export.store;
    Inode *node = store->root;
    while (*path) {
        Bytes part = {(const uint8_t *)path, strcspn(path, "/")};
        if (name && path[part.size] == '\0')
            break;
        node = store_look_up(node, part);
        assert_non_null(node);
        path += part.size + (path[part.size] == '/');
    }
    if (name)
        *name = bytes_of(strcmp(path, "|") == 0 ? "a/b" : path);
    return store_handle(store, node);
}

InodeHandle served_handle(const char *path)
{
    return resolve(path, NULL);
}

Reply served_send(Record call, WireArguments wire)
{
    XdrOut out = xdr_writer(served.call, sizeof served.call);
    rpc_put_call(&out, &(RpcCall){1, PROGRAM_NFS, 3, call.op}, &served.who);
    uint8_t *data = nfs3_put_arguments(&out, &call, &wire);
    if (data)
        bytes_copy(data, wire.data);
    served.answer = service_answer_stream(
        &served.service, (Bytes){served.call, (size_t)(out.at - served.call)}, served.reply);

    Bytes message = {0};
    size_t consumed;
    rpc_take_record(served.reply, served.answer.size, sizeof served.reply, &message, &consumed);
    XdrIn in = xdr_reader(message);
    RpcReply header;
    Reply reply = {0};
    if (!rpc_get_reply(&in, &header) || header.outcome != RPC_ACCEPTED ||
        !nfs3_get_results(&in, call.op, &reply) || in.failed || xdr_left(&in) > 0)
        reply.status = UINT32_MAX;
    return reply;
}

Reply served_call(Record call, const char *path, const char *path2)
{
    InodeHandle object = resolve(path, record_has_name(&call) ? &call.name : NULL);
    InodeHandle other = {0};
    if (call.op == OP_SYMLINK)
        call.name2 = bytes_of(path2);
    else if (path2)
        other = resolve(path2, call.op == OP_RENAME ? &call.name2 : NULL);
    return served_send(call, (WireArguments){.object = KEY_OF(object), .other = KEY_OF(other)});
}

Reply served_write(const char *path, uint64_t offset, Bytes data)
{
    InodeHandle file = served_handle(path);
    return served_send((Record){.op = OP_WRITE, .offset = offset, .length = data.size},
                       (WireArguments){.object = KEY_OF(file), .data = data});
}

Reply served_read(const char *path, uint64_t offset, uint64_t length)
{
    return served_call((Record){.op = OP_READ, .offset = offset, .length = length}, path, NULL);
}

Attributes served_attributes(const char *path)
{
    return served_call((Record){.op = OP_GETATTR}, path, NULL).object;
}
