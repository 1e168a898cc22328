/* NFSv3: a record is one call, and the server keeps no state for us. */
#include "base/memory.h"
#include "nfs/nfs3.h"
#include "replay/protocol/protocol.h"

enum { ACCESS3_BITS = 0x3f };

typedef struct Protocol3 {
    Protocol protocol;
    Target target;
} Protocol3;

static Encoded encode(Protocol *protocol, Request *request, XdrOut *out)
{
    (void)protocol;
    const Record *record = &request->record;
    if (record->op >= OP_V3_COUNT)
        return ENCODED_NOTHING;
    request->translated |= record->version != VERSION_ANY && record->version != VERSION_3;
    if (record->op == OP_ACCESS)
        request->record.how &= ACCESS3_BITS;
    request->procedure = record->op;
    request->data = nfs3_put_arguments(out, record, &request->wire);
    request->data_offset = record->offset;
    request->data_size = (size_t)record->length;
    return ENCODED_CALL;
}

static Decoded decode(Protocol *protocol, Request *request, XdrIn *in)
{
    (void)protocol;
    Reply *reply = &request->reply;
    if (!nfs3_get_results(in, request->record.op, reply))
        return DECODED_MALFORMED;
    if (reply->status == NFSERR_JUKEBOX)
        return DECODED_DELAY;
    /* Some servers leave out the attributes that should follow an error. */
    return in->failed && reply->status == NFS_OK ? DECODED_MALFORMED : DECODED_DONE;
}

static void close_protocol(Protocol *protocol, bool reachable)
{
    Protocol3 *own = CONTAINER_OF(protocol, Protocol3, protocol);
    if (reachable)
        mount_release(&own->target, &protocol->mounted);
    free(own);
}

Protocol *protocol3_open(const Target *target, Nanos timeout, Error *error)
{
    Protocol3 *own = NEW(Protocol3);
    own->target = *target;
    own->protocol = (Protocol){
        .encode = encode, .decode = decode, .close = close_protocol, .version = VERSION_3};
    if (mount_export(target, timeout, &own->protocol.mounted, error))
        return &own->protocol;
    free(own);
    return NULL;
}
