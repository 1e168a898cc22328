/* Mounting from the built-in server, and from scripted ones that refuse, stall or talk nonsense. */
#include <netinet/in.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/interrupt.h"
#include "replay/backend/nfs/route.h"
#include "rpc/framing.h"
#include "rpc/message.h"
#include "tools/server/server.h"

#define PATIENT (20 * SECOND)

static bool try_mount(uint16_t port, const char *rest, Nanos timeout, Error *error)
{
    char url[128];
    snprintf(url, sizeof url, "nfs://127.0.0.1:%u%s", port, rest);
    Target target;
    static TargetRoute route;
    route = (TargetRoute){0};
    assert_true(target_parse(url, &target, error));
    if (!route_locate(&route, &target, &(NfsOptions){.timeout = timeout}, error))
        return false;
    Mounted mounted = {route.nodes->nfs};
    if (!mount_export(&target, timeout, &mounted, error))
        return false;
    assert_int_equal(mounted.mount_port, port);
    assert_true(mounted.root_size > 0);
    mount_release(&target, &mounted);
    return true;
}

static void expect_refusal(uint16_t port, const char *rest, Nanos timeout, const char *what,
                           const char *hint)
{
    Error error = {0};
    if (try_mount(port, rest, timeout, &error) || !strstr(error.what, what) ||
        !strstr(error.hint, hint))
        fail_msg("wanted \"%s\" and \"%s\", got: %s\n%s", what, hint, error.what, error.hint);
}

static void the_built_in_server_mounts(void **state)
{
    (void)state;
    Error error;
    Server *server = server_start_private(&error);
    uint16_t port = server_port(server);
    assert_true(try_mount(port, "/", PATIENT, &error));
    assert_true(try_mount(port, "/?proto=udp", PATIENT, &error));
    expect_refusal(port, "/absent", PATIENT, "cannot mount 127.0.0.1:/absent: no such folder", "");
    expect_refusal(port, "/?version=4", PATIENT, "does not offer NFS version 4", "version 3");
    server_stop(server);
}

typedef enum Manner { ANSWERS, TRICKLES, INTERRUPTS } Manner;

typedef struct Script {
    Manner manner;
    RpcReply header; /* of the reply to MNT */
    uint32_t words[8];
    size_t word_count;
    int listener;
    pthread_t thread;
} Script;

static void put_scripted_reply(const Script *script, const RpcCall *call, XdrOut *out)
{
    bool is_mnt = call->procedure == MOUNT_PROCEDURE_MNT;
    RpcReply header = is_mnt ? script->header : (RpcReply){0};
    header.xid = call->xid;
    rpc_put_reply(out, &header);
    for (size_t i = 0; is_mnt && i < script->word_count; i++)
        xdr_put32(out, script->words[i]);
    if (call->procedure != MOUNT_PROCEDURE_EXPORT)
        return;
    for (const char *const *path = (const char *[]){"/home", "/a\nb", NULL}; *path; path++) {
        xdr_put32(out, true);
        xdr_put_opaque(out, bytes_of(*path));
        xdr_put32(out, false);
    }
    xdr_put32(out, false);
}

static void play_connection(const Script *script, int socket)
{
    uint8_t bytes[512];
    ssize_t size = recv(socket, bytes, sizeof bytes, 0);
    XdrIn in = xdr_reader((Bytes){bytes, (size_t)MAX(size, 0)});
    RpcCall call;
    xdr_get32(&in);
    if (!rpc_get_call(&in, &call))
        return;
    if (script->manner == INTERRUPTS)
        interrupt_request();
    while (script->manner != ANSWERS && send(socket, "\1", 1, MSG_NOSIGNAL) == 1)
        clock_sleep(5 * MILLISECOND);
    XdrOut out = xdr_writer(bytes + RPC_MARK_SIZE, sizeof bytes - RPC_MARK_SIZE);
    put_scripted_reply(script, &call, &out);
    xdr_patch32(bytes, RPC_LAST_FRAGMENT | (uint32_t)(out.at - bytes - RPC_MARK_SIZE));
    send(socket, bytes, (size_t)(out.at - bytes), MSG_NOSIGNAL);
}

static void *play(void *argument)
{
    const Script *script = argument;
    for (int socket; (socket = accept(script->listener, NULL, NULL)) >= 0; close(socket))
        play_connection(script, socket);
    return NULL;
}

static uint16_t bind_loopback(int socket)
{
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    assert_int_equal(bind(socket, (struct sockaddr *)&address, sizeof address), 0);
    getsockname(socket, (struct sockaddr *)&address, &(socklen_t){sizeof address});
    return ntohs(address.sin_port);
}

static void expect_from_script(Script script, const char *path, Nanos timeout, const char *what,
                               const char *hint)
{
    script.listener = socket(AF_INET, SOCK_STREAM, 0);
    uint16_t port = bind_loopback(script.listener);
    listen(script.listener, 8);
    pthread_create(&script.thread, NULL, play, &script);
    char rest[64];
    snprintf(rest, sizeof rest, "%s?mountport=%u", path, port);
    expect_refusal(port, rest, timeout, what, hint);
    shutdown(script.listener, SHUT_RDWR);
    pthread_join(script.thread, NULL);
    close(script.listener);
}

static void each_refusal_is_explained(void **state)
{
    (void)state;
    static const struct {
        Script script;
        const char *path, *what, *hint;
    } cases[] = {
        {{.words = {NFSERR_ACCES}, 1}, "/home/me", "(MNT3ERR_ACCES)", "reserved source port"},
        {{.words = {NFSERR_ACCES}, 1}, "/homely", "access denied", "exports /home, /a\\x0ab"},
        {{.words = {12345}, 1}, "/home", "status 12345", ""},
        {{.header = {0, RPC_AUTH_REFUSED, 5}}, "/home", "reserved source port", ""},
        {{.header = {0, RPC_NO_PROGRAM}}, "/home", "no MOUNT service on port", "mountport="},
        {{.words = {NFS_OK, 65}, 2}, "/home", "malformed", ""},
        {{.word_count = 0}, "/home", "malformed", ""},
        {{.words = {NFS_OK, 4, 1, 1, 390003}, 5}, "/home", "Kerberos", "sec=krb5"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect_from_script(cases[i].script, cases[i].path, PATIENT, cases[i].what, cases[i].hint);
}

static void a_reply_that_never_ends_meets_the_timeout_or_ctrl_c(void **state)
{
    (void)state;
    expect_from_script((Script){TRICKLES}, "/", 100 * MILLISECOND, "no answer in time", "");
    expect_from_script((Script){INTERRUPTS}, "/", PATIENT, "interrupted", "");
}

static void closed_and_silent_ports_are_named(void **state)
{
    (void)state;
    int closed = socket(AF_INET, SOCK_STREAM, 0);
    int silent = socket(AF_INET, SOCK_DGRAM, 0);
    expect_refusal(bind_loopback(closed), "/", PATIENT, "Connection refused", "NFS server runs");
    expect_refusal(bind_loopback(silent), "/?proto=udp", 100 * MILLISECOND, "no answer in time",
                   "UDP");
    close(closed);
    close(silent);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_built_in_server_mounts),
        cmocka_unit_test(each_refusal_is_explained),
        cmocka_unit_test(a_reply_that_never_ends_meets_the_timeout_or_ctrl_c),
        cmocka_unit_test(closed_and_silent_ports_are_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
