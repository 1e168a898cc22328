#include "rpc/client.h"

#include <errno.h>
#include <netinet/in.h>
#include <poll.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/random.h"

#define UDP_RETRY (500 * MILLISECOND)

enum { TICK_MS = 50 };

static bool may_go_on(const RpcClient *client, Nanos deadline, Error *error)
{
    if (interrupt_count() != client->interrupts)
        return error_set(error, "interrupted");
    return clock_now() < deadline || error_set(error, "no answer in time");
}

static bool poll_briefly(const RpcClient *client, short events)
{
    return poll(&(struct pollfd){.fd = client->transport.socket, .events = events}, 1, TICK_MS) > 0;
}

bool rpc_client_open(RpcClient *client, const ServerAddress *address, bool udp, Nanos deadline,
                     Error *error)
{
    rpc_client_close(client);
    *client = (RpcClient){transport_new(udp), client->call, interrupt_count()};
    client->call.xid = (uint32_t)random_unique();
    if (!transport_connect(&client->transport, address))
        return error_system(error, "cannot connect");
    bool ipv6 = address->socket.ss_family == AF_INET6;
    if (udp) /* so that a host which is out of reach is not waited for */
        setsockopt(client->transport.socket, ipv6 ? IPPROTO_IPV6 : IPPROTO_IP,
                   ipv6 ? IPV6_RECVERR : IP_RECVERR, &(int){1}, sizeof(int));
    while (!poll_briefly(client, POLLOUT))
        if (!may_go_on(client, deadline, error))
            return false;
    ServerAddress local = {.size = sizeof local.socket};
    getsockname(client->transport.socket, (struct sockaddr *)&local.socket, &local.size);
    client->from_reserved_port = address_port(&local) < IPPORT_RESERVED;
    return transport_confirm(&client->transport) || error_system(error, "cannot connect");
}

void rpc_client_close(RpcClient *client)
{
    if (client->transport.hooks)
        transport_free(&client->transport);
    client->transport.hooks = NULL;
}

XdrOut rpc_client_begin(RpcClient *client, const Credential *who)
{
    const Credential process = {.uid = geteuid(), .gid = getegid()};
    XdrOut arguments = {.failed = true};
    client->call.xid++;
    transport_begin_call(&client->transport, &client->call, who ? who : &process, &arguments);
    return arguments;
}

/* Sets `answered` once the reply is in. Passes over other calls' replies, and bytes that make no
 * record. Fails on a reply that is no RPC. */
static bool take_reply(RpcClient *client, Error *error)
{
    Bytes message;
    Arrival arrival = ARRIVAL_WHOLE;
    while (!client->answered && (arrival = transport_take(&client->transport, &message)) &&
           arrival != ARRIVAL_GARBAGE) {
        XdrIn start = client->results = xdr_reader(message);
        client->answered = xdr_get32(&start) == client->call.xid;
    }
    if (arrival == ARRIVAL_GARBAGE)
        client->transport.in.start = client->transport.in.end;
    if (!client->answered || rpc_get_reply(&client->results, &client->reply))
        return true;
    client->reply.outcome = RPC_SERVER_ERROR;
    return error_set(error, "the answer is not RPC");
}

static bool take_turn(RpcClient *client, Error *error)
{
    Transport *transport = &client->transport;
    short events = transport_flush(transport) ? POLLIN : POLLIN | POLLOUT;
    if ((errno = transport->send_error) != 0)
        return error_system(error, "cannot send");
    if (!poll_briefly(client, events) || transport_fill(transport))
        return take_reply(client, error);
    return errno == ECONNRESET ? error_set(error, "the server closed the connection")
                               : error_system(error, "no answer");
}

bool rpc_client_finish(RpcClient *client, const XdrOut *arguments, Nanos deadline, Error *error)
{
    Transport *transport = &client->transport;
    client->answered = false;
    if (arguments->failed)
        return error_set(error, "the server takes no more calls");
    for (Nanos send_at = 0; !client->answered;) {
        if (!may_go_on(client, deadline, error))
            return false;
        /* A flushed call is still in the buffer, so ending it again repeats it. */
        if (send_at == 0 || (clock_now() >= send_at && transport->out.end == 0)) {
            transport_end_call(transport, client->call.procedure, arguments);
            send_at = transport->udp ? clock_now() + UDP_RETRY : NEVER;
        }
        if (!take_turn(client, error))
            return false;
    }
    return client->reply.outcome == RPC_ACCEPTED ||
           error_set(error, "%s", rpc_outcome_text(&client->reply));
}

bool rpc_client_ask(RpcClient *client, const ServerAddress *address, bool udp, Bytes arguments,
                    Nanos deadline, Error *error)
{
    if (!rpc_client_open(client, address, udp, deadline, error))
        return false;
    XdrOut out = rpc_client_begin(client, NULL);
    xdr_put_fixed(&out, arguments);
    return rpc_client_finish(client, &out, deadline, error);
}
