/* NFSv3: a record is one call, to NFS or to a side service. */
#include "base/memory.h"
#include "nfs/nfs3.h"
#include "replay/backend/nfs/v3_locks.h"

enum { ACCESS3_BITS = 0x3f };

typedef struct Protocol3 {
    Protocol protocol;
    const Target *target;
    Nanos timeout;
    bool sought[SERVICE_COUNT];
    NlmLocks locks;
} Protocol3;

static Protocol3 *v3_of(Protocol *protocol)
{
    return CONTAINER_OF(protocol, Protocol3, protocol);
}

static Encoded encode_side_call(Protocol *protocol, Request *request, Encoding *encoding)
{
    NfsService service = op_service(request->record.op);
    if (!protocol->offers[service])
        return ENCODED_NOTHING;
    encoding->procedure =
        service == SERVICE_NLM
            ? nlm_locks_put(&v3_of(protocol)->locks, request, encoding->out)
            : nfsacl_put_arguments(encoding->out, &request->record, &request->wire);
    return ENCODED_CALL;
}

static Encoded encode(Protocol *protocol, Request *request, Encoding *encoding)
{
    const Record *record = &request->record;
    if (op_is_side(record->op))
        return encode_side_call(protocol, request, encoding);
    if (record->op >= OP_V3_COUNT)
        return ENCODED_NOTHING;
    request->translated |= record->version != VERSION_ANY && record->version != VERSION_3;
    if (record->op == OP_ACCESS)
        request->record.access &= ACCESS3_BITS;
    request->may_have_run |= encoding->resending; /* there are no sessions to tell */
    encoding->procedure = record->op;
    encoding_add_room(encoding, request, nfs3_put_arguments(encoding->out, record, &request->wire),
                      record);
    return ENCODED_CALL;
}

static Decoded decode(Protocol *protocol, Request *request, XdrIn *in)
{
    Reply *reply = &request->reply;
    Op op = request->record.op;
    if (op_service(op) == SERVICE_NLM)
        return nlm_locks_get(&v3_of(protocol)->locks, request, in);
    if (op_is_side(op) ? !nfsacl_get_results(in, &(Record){.op = op}, reply)
                       : !nfs3_get_results(in, op, reply))
        return DECODED_MALFORMED;
    if (reply->status == NFSERR_JUKEBOX)
        return DECODED_DELAY;
    /* Some servers leave out the attributes that should follow an error. */
    return in->failed && reply->status == NFS_OK ? DECODED_MALFORMED : DECODED_DONE;
}

/* A service that was found is looked for again, since a restart may have moved it. */
static void find_service(Protocol3 *own, NfsService service, Endpoint *own_port)
{
    Protocol *protocol = &own->protocol;
    if (protocol->offers[service] || !own->sought[service])
        protocol->offers[service] = target_find_service(
            own->target, &protocol->mounted, protocol_header(protocol, service), own_port);
    own->sought[service] = true;
}

static void find_services(Protocol *protocol, SideServices wanted)
{
    if (wanted.acls)
        find_service(v3_of(protocol), SERVICE_NFSACL, NULL);
    if (wanted.locks)
        find_service(v3_of(protocol), SERVICE_NLM, &protocol->nlm);
}

static void release_state(Protocol *protocol)
{
    Protocol3 *own = v3_of(protocol);
    nlm_locks_release(&own->locks, &protocol->nlm, own->timeout);
}

static void close_protocol(Protocol *protocol, bool reachable)
{
    Protocol3 *own = v3_of(protocol);
    if (reachable) {
        release_state(protocol);
        mount_release(own->target, &protocol->mounted);
    }
    nlm_locks_free(&own->locks);
    free(own);
}

Protocol *protocol3_open(const Target *target, const TargetRoute *route, Nanos timeout,
                         Error *error)
{
    Protocol3 *own = NEW(Protocol3);
    own->target = target;
    own->timeout = timeout;
    own->protocol = (Protocol){.encode = encode,
                               .decode = decode,
                               .find_services = find_services,
                               .release_state = release_state,
                               .close = close_protocol,
                               .version = VERSION_3,
                               .mounted.nfs = route->nodes->nfs};
    nlm_locks_init(&own->locks);
    if (mount_export(target, timeout, &own->protocol.mounted, error))
        return &own->protocol;
    free(own);
    return NULL;
}
