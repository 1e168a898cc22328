#include "nfs/client/rpc_client.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <rpc/rpc.h>
#include <semaphore.h>
#include <stdarg.h>
#include <unistd.h>

#include "base/interrupt.h"

#define TICK (50 * MILLISECOND)
#define UDP_RETRY (500 * MILLISECOND)

/* libtirpc's timeout starts again with each byte or stray reply, and it blocks signals while it
 * waits. So a second thread watches the clock and Ctrl-C, and shuts the socket down. */
typedef struct Watchdog {
    int socket;
    Nanos deadline;
    unsigned interrupts;
    sem_t finished;
} Watchdog;

static bool must_give_up(const Watchdog *watchdog)
{
    return clock_now() >= watchdog->deadline || interrupt_count() != watchdog->interrupts;
}

static void *watch(void *argument)
{
    Watchdog *watchdog = argument;
    while (!must_give_up(watchdog)) {
        struct timespec until = clock_timespec(clock_wall() + TICK);
        if (sem_timedwait(&watchdog->finished, &until) == 0)
            return NULL;
    }
    shutdown(watchdog->socket, SHUT_RDWR);
    return NULL;
}

static bool report_giving_up(const Watchdog *watchdog, Error *error)
{
    return error_set(error, "%s",
                     interrupt_count() != watchdog->interrupts ? "interrupted"
                                                               : "no answer in time");
}

static bool await_connection(const Watchdog *watchdog, Error *error)
{
    struct pollfd wanted = {.fd = watchdog->socket, .events = POLLOUT};
    while (poll(&wanted, 1, TICK / MILLISECOND) <= 0)
        if (must_give_up(watchdog))
            return report_giving_up(watchdog, error);
    int failure = 0;
    getsockopt(watchdog->socket, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    errno = failure;
    return failure == 0 || error_system(error, "cannot connect");
}

static bool_t put_arguments(XDR *xdr, ...)
{
    va_list list;
    va_start(list, xdr);
    const RpcExchange *exchange = va_arg(list, void *);
    va_end(list);
    return exchange->arguments.size == 0 ||
           XDR_PUTBYTES(xdr, (const char *)exchange->arguments.data,
                        (u_int)exchange->arguments.size);
}

/* Keeps the results as bytes, so that they go through the same checked cursor as all others. */
static bool_t get_results(XDR *xdr, ...)
{
    va_list list;
    va_start(list, xdr);
    RpcExchange *exchange = va_arg(list, void *);
    va_end(list);
    size_t size = 0;
    while (size < sizeof exchange->buffer && XDR_GETBYTES(xdr, (char *)exchange->buffer + size, 4))
        size += 4;
    exchange->results = xdr_reader((Bytes){exchange->buffer, size});
    return TRUE;
}

/* False when there was no reply to tell of. */
static bool translate_reply(const struct rpc_err *outcome, RpcReply *reply)
{
    static const enum clnt_stat statuses[] = {
        [RPC_ACCEPTED] = RPC_SUCCESS,
        [RPC_NO_PROGRAM] = RPC_PROGUNAVAIL,
        [RPC_WRONG_VERSION] = RPC_PROGVERSMISMATCH,
        [RPC_NO_PROCEDURE] = RPC_PROCUNAVAIL,
        [RPC_BAD_ARGUMENTS] = RPC_CANTDECODEARGS,
        [RPC_SERVER_ERROR] = RPC_SYSTEMERROR,
        [RPC_WRONG_RPC_VERSION] = RPC_VERSMISMATCH,
        [RPC_AUTH_REFUSED] = RPC_AUTHERROR,
    };
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        if (statuses[i] != outcome->re_status)
            continue;
        *reply = (RpcReply){.outcome = (RpcOutcome)i};
        if (i == RPC_AUTH_REFUSED)
            reply->auth_status = outcome->re_why;
        if (i == RPC_WRONG_VERSION) {
            reply->lowest = outcome->re_vers.low;
            reply->highest = outcome->re_vers.high;
        }
        return true;
    }
    return false;
}

static bool judge(RpcExchange *exchange, const struct rpc_err *outcome, const Watchdog *watchdog,
                  Error *error)
{
    if (must_give_up(watchdog) || outcome->re_status == RPC_TIMEDOUT)
        return report_giving_up(watchdog, error);
    exchange->answered = translate_reply(outcome, &exchange->reply);
    if (exchange->answered)
        return exchange->reply.outcome == RPC_ACCEPTED ||
               error_set(error, "%s", rpc_outcome_text(&exchange->reply));
    if (outcome->re_status != RPC_CANTSEND && outcome->re_status != RPC_CANTRECV)
        return error_set(error, "the answer is not RPC");
    errno = outcome->re_errno;
    return error_system(error, "no answer");
}

static struct timeval as_timeval(Nanos time)
{
    return (struct timeval){.tv_sec = time / SECOND, .tv_usec = time % SECOND / MICROSECOND};
}

static CLIENT *create_client(RpcExchange *exchange, int socket)
{
    const RpcCall *call = &exchange->call;
    struct netbuf server = {exchange->address.size, exchange->address.size,
                            &exchange->address.socket};
    fcntl(socket, F_SETFL, 0);
    CLIENT *client = exchange->udp
                         ? clnt_dg_create(socket, &server, call->program, call->version, 0, 65536)
                         : clnt_vc_create(socket, &server, call->program, call->version, 0, 0);
    struct timeval retry = as_timeval(UDP_RETRY);
    if (client && exchange->udp)
        clnt_control(client, CLSET_RETRY_TIMEOUT, (char *)&retry);
    AUTH *auth =
        client ? authunix_create((char[]){"nfsplay"}, geteuid(), getegid(), 0, NULL) : NULL;
    if (auth)
        client->cl_auth = auth;
    return client;
}

static bool call_watched(RpcExchange *exchange, CLIENT *client, Watchdog *watchdog, Error *error)
{
    pthread_t thread;
    sem_init(&watchdog->finished, 0, 0);
    errno = pthread_create(&thread, NULL, watch, watchdog);
    if (errno != 0)
        return error_system(error, "cannot start a thread");
    Nanos patience = MIN(MAX(exchange->deadline - clock_now(), 0) + TICK, 24 * (60 * MINUTE));
    struct rpc_err outcome;
    clnt_call(client, exchange->call.procedure, put_arguments, (char *)exchange, get_results,
              (char *)exchange, as_timeval(patience));
    clnt_geterr(client, &outcome);
    sem_post(&watchdog->finished);
    pthread_join(thread, NULL);
    sem_destroy(&watchdog->finished);
    return judge(exchange, &outcome, watchdog, error);
}

static bool call_connected(RpcExchange *exchange, Watchdog *watchdog, Error *error)
{
    ServerAddress local = {.size = sizeof local.socket};
    getsockname(watchdog->socket, (struct sockaddr *)&local.socket, &local.size);
    exchange->from_reserved_port = address_port(&local) < IPPORT_RESERVED;

    CLIENT *client = create_client(exchange, watchdog->socket);
    if (!client)
        return error_set(error, "%s", clnt_sperrno(rpc_createerr.cf_stat));
    bool accepted = call_watched(exchange, client, watchdog, error);
    auth_destroy(client->cl_auth);
    clnt_destroy(client);
    return accepted;
}

bool rpc_exchange(RpcExchange *exchange, Error *error)
{
    exchange->answered = false;
    Watchdog watchdog = {.socket = target_socket(&exchange->address, exchange->udp),
                         .deadline = exchange->deadline,
                         .interrupts = interrupt_count()};
    if (watchdog.socket < 0)
        return error_system(error, "cannot connect");
    bool accepted =
        await_connection(&watchdog, error) && call_connected(exchange, &watchdog, error);
    close(watchdog.socket);
    return accepted;
}
