#include "replay/protocol/v4/control.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/random.h"

#define TICK (50 * MILLISECOND)

enum { NFS_VERSION = 4 };

static bool may_go_on(const Control *control, Nanos deadline, Error *error)
{
    if (interrupt_count() != control->interrupts)
        return error_set(error, "interrupted");
    return clock_now() < deadline || error_set(error, "no answer in time");
}

static bool await(const Control *control, short event, Nanos deadline, Error *error)
{
    struct pollfd wanted = {.fd = control->socket, .events = event};
    while (may_go_on(control, deadline, error))
        if (poll(&wanted, 1, TICK / MILLISECOND) > 0)
            return true;
    return false;
}

static bool send_all(Control *control, size_t size, Nanos deadline, Error *error)
{
    for (size_t sent = 0; sent < size;) {
        if (!await(control, POLLOUT, deadline, error))
            return false;
        ssize_t count = send(control->socket, control->buffer + sent, size - sent, MSG_NOSIGNAL);
        if (count < 0 && errno != EAGAIN && errno != EINTR)
            return error_system(error, "cannot send");
        sent += (size_t)MAX(count, 0);
    }
    return true;
}

static bool receive(Control *control, Bytes *message, Nanos deadline, Error *error)
{
    size_t consumed;
    for (size_t size = 0; await(control, POLLIN, deadline, error);) {
        ssize_t count =
            recv(control->socket, control->buffer + size, sizeof control->buffer - size, 0);
        if (count == 0)
            return error_set(error, "the server closed the connection");
        if (count < 0 && errno != EAGAIN && errno != EINTR)
            return error_system(error, "no answer");
        size += (size_t)MAX(count, 0);
        RpcFraming framing =
            rpc_take_record(control->buffer, size, sizeof control->buffer, message, &consumed);
        if (framing != RPC_FRAME_PARTIAL)
            return framing == RPC_FRAME_WHOLE || error_set(error, "the answer is too long");
    }
    return false;
}

XdrOut control_begin(Control *control)
{
    XdrOut out = xdr_writer(control->buffer, sizeof control->buffer);
    RpcCall call = {.xid = ++control->xid,
                    .program = PROGRAM_NFS,
                    .version = NFS_VERSION,
                    .procedure = NFS4_PROCEDURE_COMPOUND};
    xdr_reserve(&out, RPC_MARK_SIZE);
    rpc_put_call(&out, &call, &control->v4->identity);
    return out;
}

bool control_exchange(Control *control, const XdrOut *out, XdrIn *results, Error *error)
{
    Nanos deadline = clock_now() + control->v4->timeout;
    size_t size = (size_t)(out->at - control->buffer);
    xdr_patch32(control->buffer, RPC_LAST_FRAGMENT | (uint32_t)(size - RPC_MARK_SIZE));
    Bytes message = {0};
    control->answered =
        send_all(control, size, deadline, error) && receive(control, &message, deadline, error);
    if (!control->answered)
        return false;
    *results = xdr_reader(message);
    RpcReply reply;
    if (!rpc_get_reply(results, &reply) || reply.xid != control->xid)
        return error_set(error, "the answer is not RPC");
    if (reply.outcome == RPC_ACCEPTED)
        return true;
    error_set(error, "%s", rpc_outcome_text(&reply));
    return reply.outcome == RPC_AUTH_REFUSED && error_hint(error, ACCESS_HINT);
}

bool control_run(Control *control, const Record *record, Bytes handle, Error *error)
{
    Protocol *protocol = &control->v4->protocol;
    Nanos deadline = clock_now() + control->v4->timeout;
    control->request =
        (Request){.record = *record, .wire.object = handle, .index = control->v4->depth};
    while (clock_now() < deadline) {
        XdrOut out = control_begin(control);
        XdrIn in;
        if (v4_encode(protocol, &control->request, &out) != ENCODED_CALL)
            return true;
        if (!control_exchange(control, &out, &in, error))
            return false;
        Decoded decoded = v4_decode(protocol, &control->request, &in);
        if (decoded == DECODED_DONE || decoded == DECODED_MALFORMED)
            return decoded == DECODED_DONE || error_set(error, "the server's answer is malformed");
        if (decoded != DECODED_AGAIN)
            clock_sleep(TICK);
    }
    return error_set(error, "the server keeps asking for more time");
}

bool control_open(Control *control, V4Client *v4, Error *error)
{
    control->v4 = v4;
    control->answered = false;
    control->xid = (uint32_t)random_unique();
    control->interrupts = interrupt_count();
    control->socket = target_socket(&v4->protocol.mounted.address, false);
    return control->socket >= 0 || error_system(error, "cannot connect");
}

void control_close(Control *control)
{
    v4_drop(&control->v4->protocol, &(Request){.index = control->v4->depth});
    close(control->socket);
}
