/* The null server. It remembers nothing, so a handle carries its object's type and number. */
#include "tools/server/procedures/request.h"

#define VAST (UINT64_C(1) << 60)

enum { ROOT_FILEID = 1, ALL_MAY_DO_ALL = 0777 };

InodeHandle null_server_root(void)
{
    return (InodeHandle){.index = TYPE_FOLDER, .fileid = ROOT_FILEID};
}

static InodeHandle read_handle(Bytes bytes)
{
    InodeHandle handle = null_server_root();
    if (bytes.size == sizeof handle)
        memcpy(&handle, bytes.data, sizeof handle);
    return handle;
}

static void describe(InodeHandle handle, Attributes *attributes)
{
    *attributes = (Attributes){
        .known = HAS_ALL,
        .type = handle.index < TYPE_COUNT ? (FileType)handle.index : TYPE_FILE,
        .mode = ALL_MAY_DO_ALL,
        .links = handle.index == TYPE_FOLDER ? 2 : 1,
        .fileid = handle.fileid,
    };
}

static void invent_subject(ServerRequest *request, InodeHandle folder)
{
    const Record *call = &request->call;
    request->handle = (InodeHandle){
        .index = name_is_dots(call->name) ? TYPE_FOLDER : record_created_type(call),
        .fileid = hash_bytes(call->name, folder.fileid),
    };
    request->reply.handle = KEY_OF(request->handle);
    describe(request->handle, &request->reply.subject);
}

void null_server_answer(ServerRequest *request)
{
    const Record *call = &request->call;
    Reply *reply = &request->reply;
    InodeHandle object = read_handle(request->wire.object);
    describe(object, &reply->object);
    if (call->op == OP_LOOKUP || record_creates(call)) {
        invent_subject(request, object);
    } else if (call->op == OP_READ || call->op == OP_WRITE) {
        reply->count = MIN(call->length, request->io_limit);
        reply->committed = (Stability)call->stability;
        reply->object.size = add_saturating(call->offset, reply->count);
    } else if (call->op == OP_ACCESS) {
        reply->count = call->access;
    } else if (call->op == OP_READLINK) {
        reply->data = bytes_of("nowhere");
    } else if (call->op == OP_FSSTAT || call->op == OP_FSINFO) {
        reply->facts =
            (FileSystemFacts){VAST, VAST, VAST, VAST, request->io_limit, request->io_limit};
    }
}
