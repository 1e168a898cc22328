#include "replay/backend/nfs/v4/control.h"

#define DELAY_PAUSE (50 * MILLISECOND)

bool control_exchange(Control *control, const XdrOut *out, Error *error)
{
    RpcClient *rpc = &control->rpc;
    return rpc_client_call(rpc, &control->v4->identity, out, clock_now() + control->v4->timeout,
                           error) ||
           (rpc->answered && rpc->reply.outcome == RPC_AUTH_REFUSED &&
            target_hint_at_access(control->v4->target, rpc->from_reserved_port, error));
}

bool control_reach(Control *control, uint32_t client, Error *error)
{
    const V4Client *v4 = control->v4;
    uint32_t node = route_home(v4->route, client, client);
    if (node == control->node && control->rpc.transport.channel)
        return true;
    control->node = node;
    return rpc_client_open(&control->rpc, &v4->route->nodes[node].nfs, clock_now() + v4->timeout,
                           error);
}

bool control_run(Control *control, const Record *record, Bytes handle, Error *error)
{
    Protocol *protocol = &control->v4->protocol;
    Nanos deadline = clock_now() + control->v4->timeout;
    control->request =
        (Request){.record = *record, .wire.object = handle, .index = control->v4->depth};
    v4_drop(protocol, &control->request); /* the one before */
    if (!control_reach(control, record->client, error))
        return false;
    while (clock_now() < deadline) {
        XdrOut out = rpc_client_arguments(&control->rpc);
        if (v4_encode(protocol, &control->request, &(Encoding){&out}) != ENCODED_CALL)
            return true;
        if (!control_exchange(control, &out, error))
            return false;
        Decoded decoded = v4_decode(protocol, &control->request, &control->rpc.results);
        if (decoded == DECODED_DONE || decoded == DECODED_MALFORMED)
            return decoded == DECODED_DONE || error_set(error, "the server's answer is malformed");
        if (decoded != DECODED_AGAIN)
            clock_sleep(DELAY_PAUSE);
    }
    return error_set(error, "the server keeps asking for more time");
}

bool control_open(Control *control, V4Client *v4, Error *error)
{
    control->v4 = v4;
    control->node = 0;
    control->rpc = (RpcClient){
        .call = {.program = PROGRAM_NFS, .version = 4, .procedure = NFS4_PROCEDURE_COMPOUND}};
    if (control_reach(control, 0, error))
        return true;
    rpc_client_close(&control->rpc);
    return false;
}

void control_close(Control *control)
{
    v4_drop(&control->v4->protocol, &(Request){.index = control->v4->depth});
    rpc_client_close(&control->rpc);
}
