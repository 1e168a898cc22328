#include "replay/protocol/v4/control.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/random.h"

#define TICK (50 * MILLISECOND)

enum { NFS_VERSION = 4 };

static bool may_go_on(const Line *line, Nanos deadline, Error *error)
{
    if (interrupt_count() != line->interrupts)
        return error_set(error, "interrupted");
    return clock_now() < deadline || error_set(error, "no answer in time");
}

static bool await(const Line *line, short event, Nanos deadline, Error *error)
{
    struct pollfd wanted = {.fd = line->socket, .events = event};
    while (may_go_on(line, deadline, error))
        if (poll(&wanted, 1, TICK / MILLISECOND) > 0)
            return true;
    return false;
}

static bool send_all(Line *line, size_t size, Nanos deadline, Error *error)
{
    for (size_t sent = 0; sent < size;) {
        if (!await(line, POLLOUT, deadline, error))
            return false;
        ssize_t count = send(line->socket, line->buffer + sent, size - sent, MSG_NOSIGNAL);
        if (count < 0 && errno != EAGAIN && errno != EINTR)
            return error_system(error, "cannot send");
        sent += (size_t)MAX(count, 0);
    }
    return true;
}

static bool receive(Line *line, Bytes *message, Nanos deadline, Error *error)
{
    size_t consumed;
    for (size_t size = 0; await(line, POLLIN, deadline, error);) {
        ssize_t count = recv(line->socket, line->buffer + size, sizeof line->buffer - size, 0);
        if (count == 0)
            return error_set(error, "the server closed the connection");
        if (count < 0 && errno != EAGAIN && errno != EINTR)
            return error_system(error, "no answer");
        size += (size_t)MAX(count, 0);
        RpcFraming framing =
            rpc_take_record(line->buffer, size, sizeof line->buffer, message, &consumed);
        if (framing != RPC_FRAME_PARTIAL)
            return framing == RPC_FRAME_WHOLE || error_set(error, "the answer is too long");
    }
    return false;
}

XdrOut line_begin(Line *line)
{
    XdrOut out = xdr_writer(line->buffer, sizeof line->buffer);
    RpcCall call = {.xid = ++line->xid,
                    .program = PROGRAM_NFS,
                    .version = NFS_VERSION,
                    .procedure = NFS4_PROCEDURE_COMPOUND};
    xdr_reserve(&out, RPC_MARK_SIZE);
    rpc_put_call(&out, &call, &line->backend->identity);
    return out;
}

bool line_exchange(Line *line, const XdrOut *out, XdrIn *results, Error *error)
{
    Nanos deadline = clock_now() + line->backend->timeout;
    size_t size = (size_t)(out->at - line->buffer);
    xdr_patch32(line->buffer, RPC_LAST_FRAGMENT | (uint32_t)(size - RPC_MARK_SIZE));
    Bytes message = {0};
    line->answered =
        send_all(line, size, deadline, error) && receive(line, &message, deadline, error);
    if (!line->answered)
        return false;
    *results = xdr_reader(message);
    RpcReply reply;
    if (!rpc_get_reply(results, &reply) || reply.xid != line->xid)
        return error_set(error, "the answer is not RPC");
    if (reply.outcome == RPC_ACCEPTED)
        return true;
    error_set(error, "%s", rpc_outcome_text(&reply));
    return reply.outcome == RPC_AUTH_REFUSED && error_hint(error, ACCESS_HINT);
}

bool line_run(Line *line, const Record *record, Bytes handle, Error *error)
{
    Protocol *protocol = &line->backend->protocol;
    Nanos deadline = clock_now() + line->backend->timeout;
    line->errand =
        (Errand){.record = *record, .wire.object = handle, .index = line->backend->depth};
    while (clock_now() < deadline) {
        XdrOut out = line_begin(line);
        XdrIn in;
        if (backend_encode(protocol, &line->errand, &out) != ENCODED_CALL)
            return true;
        if (!line_exchange(line, &out, &in, error))
            return false;
        Decoded decoded = backend_decode(protocol, &line->errand, &in);
        if (decoded == DECODED_DONE || decoded == DECODED_MALFORMED)
            return decoded == DECODED_DONE || error_set(error, "the server's answer is malformed");
        if (decoded != DECODED_AGAIN)
            clock_sleep(TICK);
    }
    return error_set(error, "the server keeps asking for more time");
}

bool line_open(Line *line, Backend *backend, Error *error)
{
    line->backend = backend;
    line->answered = false;
    line->xid = (uint32_t)random_unique();
    line->interrupts = interrupt_count();
    line->socket = target_socket(&backend->protocol.mounted.address, false);
    return line->socket >= 0 || error_system(error, "cannot connect");
}

void line_close(Line *line)
{
    backend_drop(&line->backend->protocol, &(Errand){.index = line->backend->depth});
    close(line->socket);
}
