#include "rpc/client.h"

#include <errno.h>
#include <netinet/in.h>
#include <poll.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/random.h"
#include "rpc/socket.h"

#define UDP_RETRY (500 * MILLISECOND)

enum { TICK_MS = 50, RENEWAL_LIMIT = 2 };

static bool may_go_on(const RpcClient *client, Nanos deadline, Error *error)
{
    if (interrupt_count() != client->interrupts)
        return error_set(error, "interrupted");
    return clock_now() < deadline || error_set(error, "no answer in time");
}

static bool poll_briefly(const Transport *transport, short events)
{
    return transport_is_pending(transport) ||
           poll(&(struct pollfd){transport->channel->socket, events}, 1, TICK_MS) > 0;
}

bool rpc_await_connection(const Transport *transport, Nanos deadline)
{
    unsigned interrupts = interrupt_count();
    Connecting state = CONNECT_WANTS_WRITE;
    while (state != CONNECT_DONE && state != CONNECT_FAILED) {
        if (poll_briefly(transport, state == CONNECT_WANTS_READ ? POLLIN : POLLOUT)) {
            state = transport->channel->connect(transport->channel);
        } else if (interrupt_count() != interrupts || clock_now() >= deadline) {
            errno = interrupt_count() != interrupts ? EINTR : ETIMEDOUT;
            return false;
        }
    }
    return state == CONNECT_DONE;
}

bool rpc_client_open(RpcClient *client, const Endpoint *endpoint, Nanos deadline, Error *error)
{
    rpc_client_close(client);
    *client = (RpcClient){transport_new(), client->call, interrupt_count()};
    client->call.xid = (uint32_t)random_unique();
    if (!transport_connect(&client->transport, endpoint))
        return error_system(error, "cannot connect");
    int socket = client->transport.channel->socket;
    bool ipv6 = address_is_ipv6(&endpoint->address);
    if (endpoint->udp) /* so that a host which is out of reach is not waited for */
        setsockopt(socket, ipv6 ? IPPROTO_IPV6 : IPPROTO_IP, ipv6 ? IPV6_RECVERR : IP_RECVERR,
                   &(int){1}, sizeof(int));
    client->from_reserved_port = socket_has_reserved_port(socket);
    return rpc_await_connection(&client->transport, deadline) ||
           (may_go_on(client, deadline, error) &&
            transport_explain(&client->transport, "cannot connect", error));
}

void rpc_client_close(RpcClient *client)
{
    transport_free(&client->transport);
    client->transport = (Transport){0};
}

/* Sets `answered` once the reply is in. Passes over other calls' replies, and bytes that make no
 * record. Fails on a reply that is no RPC. */
static bool take_reply(RpcClient *client, IncomingReply *reply, Error *error)
{
    Transport *transport = &client->transport;
    Arrival arrival = ARRIVAL_WHOLE;
    while (!client->answered && (arrival = transport_take(transport, &reply->message)) &&
           arrival != ARRIVAL_GARBAGE) {
        XdrIn start = xdr_reader(reply->message);
        client->answered = xdr_get32(&start) == client->call.xid;
    }
    if (arrival == ARRIVAL_GARBAGE)
        transport->in.start = transport->in.end;
    if (!client->answered)
        return true;
    rpc_open_reply(transport->auth, reply);
    if (transport->tap)
        transport_tap_reply(transport, reply);
    client->results = reply->results;
    client->reply = reply->header;
    if (reply->is_sound)
        return true;
    client->reply.outcome = RPC_SERVER_ERROR;
    return error_set(error,
                     reply->tags[0] ? "the answer is not authentic" : "the answer is not RPC");
}

static bool take_turn(RpcClient *client, IncomingReply *reply, Error *error)
{
    Transport *transport = &client->transport;
    short events = transport_flush(transport) ? POLLIN : POLLIN | POLLOUT;
    int send_error = transport->send_error;
    if (send_error != 0) {
        transport_fill(transport); /* what the server sent last may say why */
        errno = send_error;
        return transport_explain(transport, "cannot send", error);
    }
    if (!poll_briefly(transport, events) || transport_fill(transport))
        return take_reply(client, reply, error);
    return transport_explain(transport, "no answer", error);
}

/* Sets the reply's tags. */
static bool queue_call(RpcClient *client, const Credential *who, Bytes arguments,
                       IncomingReply *reply)
{
    Transport *transport = &client->transport;
    OutgoingCall call = {client->call, who, transport->auth};
    if (!transport_begin_call(transport, &call))
        return false;
    xdr_put_fixed(&call.out, arguments);
    transport_end_call(transport, &call, false);
    rpc_auth_end(call.auth, reply->tags[0]);
    *reply = (IncomingReply){.tags = {call.tag, reply->tags[0]}};
    return true;
}

static bool await_answer(RpcClient *client, const Credential *who, Bytes arguments,
                         IncomingReply *reply, Nanos deadline, Error *error)
{
    const Transport *transport = &client->transport;
    client->answered = false;
    client->call.xid++;
    for (Nanos send_at = 0; !client->answered;) {
        if (!may_go_on(client, deadline, error) || rpc_auth_has_failed(transport->auth, error))
            return false;
        if (clock_now() >= send_at && queue_call(client, who, arguments, reply))
            send_at = transport->channel->is_lossy ? clock_now() + UDP_RETRY : NEVER;
        if (!take_turn(client, reply, error))
            return false;
    }
    return true;
}

bool rpc_client_call_with(RpcClient *client, const Credential *who, Bytes arguments, Nanos deadline,
                          Error *error)
{
    const Credential process = {.uid = geteuid(), .gid = getegid()};
    RpcAuth *auth = client->transport.auth;
    for (unsigned renewals = 0;; renewals++) {
        IncomingReply reply = {0};
        bool answered =
            await_answer(client, who ? who : &process, arguments, &reply, deadline, error);
        bool again = answered && renewals < RENEWAL_LIMIT &&
                     rpc_auth_renews(auth, reply.tags[0], &reply.header);
        rpc_auth_end(auth, reply.tags[0]);
        if (!again)
            return answered && (client->reply.outcome == RPC_ACCEPTED ||
                                error_set(error, "%s", rpc_outcome_text(&client->reply)));
    }
}

bool rpc_client_call(RpcClient *client, const Credential *who, const XdrOut *arguments,
                     Nanos deadline, Error *error)
{
    const Bytes bytes = {client->arguments, (size_t)(arguments->at - client->arguments)};
    return arguments->failed ? error_set(error, "the call is too long")
                             : rpc_client_call_with(client, who, bytes, deadline, error);
}

bool rpc_client_ask(RpcClient *client, const Endpoint *endpoint, Bytes arguments, Nanos deadline,
                    Error *error)
{
    return rpc_client_open(client, endpoint, deadline, error) &&
           rpc_client_call_with(client, NULL, arguments, deadline, error);
}
