/* The built-in server's connections, datagrams and queue. */
#include <setjmp.h>
#include <stdarg.h>
#include <unistd.h>

#include <cmocka.h>

#include "nfs/nfs3.h"
#include "replay/backend/nfs/target.h"
#include "rpc/framing.h"
#include "rpc/message.h"
#include "tools/server/server.h"
#include "tools/server/workers.h"

static Server *server;
static Mounted mounted;

static void start(ServerSettings settings)
{
    Error error;
    Target target;
    server = server_start(&settings, &error);
    assert_non_null(server);
    assert_true(target_parse(server_url(server), &target, &error));
    assert_int_equal(address_resolve("127.0.0.1", &mounted.nfs.address, 1, &error), 1);
    mounted.nfs.address = address_with_port(&mounted.nfs.address, server_port(server));
    assert_true(mount_export(&target, 20 * SECOND, &mounted, &error));
}

static int stop(void **state)
{
    (void)state;
    server_stop(server);
    server = NULL;
    return 0;
}

static int dial(int type)
{
    int fd = socket(AF_INET, type, 0);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 20},
               sizeof(struct timeval));
    assert_int_equal(
        connect(fd, (struct sockaddr *)&mounted.nfs.address.socket, mounted.nfs.address.size), 0);
    return fd;
}

/* On the export's root. Good until the next. */
static Bytes encode(uint32_t xid, Record call)
{
    static uint8_t bytes[2 * MIB];
    XdrOut out = xdr_writer(bytes, sizeof bytes);
    rpc_put_call(&out, &(RpcCall){xid, PROGRAM_NFS, 3, call.op}, NULL);
    nfs3_put_arguments(&out, &call, &(WireArguments){.object = {mounted.root, mounted.root_size}});
    return (Bytes){bytes, (size_t)(out.at - bytes)};
}

static void send_fragment(int fd, Bytes bytes, bool last)
{
    uint32_t mark = htobe32((uint32_t)bytes.size | (last ? RPC_LAST_FRAGMENT : 0));
    assert_int_equal(send(fd, &mark, sizeof mark, MSG_MORE), sizeof mark);
    assert_int_equal(send(fd, bytes.data, bytes.size, 0), bytes.size);
}

static void send_call(int fd, uint32_t xid, Record call)
{
    send_fragment(fd, encode(xid, call), true);
}

static Reply expect_reply(int fd, int type, uint32_t xid, Op op)
{
    static uint8_t bytes[2 * MIB];
    uint32_t mark = htobe32(sizeof bytes);
    if (type == SOCK_STREAM)
        assert_int_equal(recv(fd, &mark, sizeof mark, MSG_WAITALL), sizeof mark);
    ssize_t size = recv(fd, bytes, be32toh(mark) & ~RPC_LAST_FRAGMENT, MSG_WAITALL);
    XdrIn in = xdr_reader((Bytes){bytes, (size_t)MAX(size, 0)});
    RpcReply header;
    Reply reply = {0};
    assert_true(rpc_get_reply(&in, &header) && nfs3_get_results(&in, op, &reply) && !in.failed);
    assert_int_equal(header.xid, xid);
    return reply;
}

static void expect_end(int fd)
{
    assert_int_equal(recv(fd, &(char){0}, 1, 0), 0);
    close(fd);
}

static void calls_may_come_in_fragments(void **state)
{
    (void)state;
    start((ServerSettings){.null = true});
    int fd = dial(SOCK_STREAM);
    Bytes call = encode(1, (Record){.op = OP_WRITE, .length = MIB});
    for (size_t at = 0, size; at < call.size; at += size) {
        size = MIN(at, call.size - at - 1) + 1;
        send_fragment(fd, (Bytes){call.data + at, size}, false);
    }
    send_fragment(fd, (Bytes){call.data, 0}, true);
    shutdown(fd, SHUT_WR);
    assert_int_equal(expect_reply(fd, SOCK_STREAM, 1, OP_WRITE).count, MIB);
    expect_end(fd);
}

static void nonsense_ends_only_its_own_connection(void **state)
{
    (void)state;
    static const char *const nonsense[] = {"GET / HTTP/1.0\r\n\r\n", "\x80\0\0\x0enot a call ..."};
    start((ServerSettings){0});
    for (uint32_t i = 0; i < COUNT_OF(nonsense); i++) {
        int fd = dial(SOCK_STREAM);
        send_call(fd, i, (Record){.op = OP_GETATTR});
        send(fd, nonsense[i], 18, 0);
        expect_reply(fd, SOCK_STREAM, i, OP_GETATTR);
        expect_end(fd);
    }
}

static void over_a_thousand_clients_are_served(void **state)
{
    (void)state;
    int fds[1200];
    start((ServerSettings){0});
    for (uint32_t i = 0; i < COUNT_OF(fds); i++) {
        fds[i] = dial(SOCK_STREAM);
        send_call(fds[i], i, (Record){.op = OP_GETATTR});
    }
    for (uint32_t i = 0; i < COUNT_OF(fds); i++)
        expect_reply(fds[i], SOCK_STREAM, i, OP_GETATTR);
    for (uint32_t i = 0; i < COUNT_OF(fds); i++)
        close(fds[i]);
}

/* The fault never strikes, but it counts the calls that were carried out. */
static void a_client_that_does_not_read_is_held_back(void **state)
{
    (void)state;
    enum { CALLS = 300, READ_BACK = 30 };
    for (Nanos service_time = 0; service_time <= 1; service_time++) {
        start((ServerSettings){.null = true,
                               .service_time = service_time,
                               .faults.kinds[FAULT_JUKEBOX].period = UINT64_MAX});
        int greedy = dial(SOCK_STREAM);
        int other = dial(SOCK_STREAM);
        for (uint32_t i = 0; i < CALLS; i++)
            send_call(greedy, i, (Record){.op = OP_READ, .length = MIB});
        send_call(other, 1, (Record){.op = OP_GETATTR});
        expect_reply(other, SOCK_STREAM, 1, OP_GETATTR);
        for (uint32_t i = 0; i < READ_BACK; i++)
            assert_int_equal(expect_reply(greedy, SOCK_STREAM, i, OP_READ).count, MIB);
        Faults faults;
        server_stop_and_tell(server, &faults);
        server = NULL;
        assert_in_range(faults.kinds[FAULT_JUKEBOX].chances, READ_BACK, CALLS / 2);
        close(greedy);
        close(other);
    }
}

static void clients_that_found_the_queue_full_get_their_turn(void **state)
{
    (void)state;
    int fds[24];
    const uint32_t calls = 4 * COUNT_OF(fds);
    start((ServerSettings){.null = true, .workers = 8, .service_time = 20 * MILLISECOND});
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        fds[i] = dial(SOCK_STREAM);
    for (uint32_t i = 0; i < calls; i++)
        send_call(fds[i / 4], i, (Record){.op = OP_READ, .length = MIB});
    for (uint32_t i = 0; i < calls; i++)
        assert_int_equal(expect_reply(fds[i / 4], SOCK_STREAM, i, OP_READ).count, MIB);
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        close(fds[i]);
}

static void a_dropped_connection_first_gets_its_earlier_replies(void **state)
{
    (void)state;
    start((ServerSettings){.faults.kinds[FAULT_DROP_CONNECTION].period = 3});
    int fd = dial(SOCK_STREAM);
    for (uint32_t i = 0; i < 9; i++)
        send_call(fd, i, (Record){.op = OP_GETATTR});
    expect_reply(fd, SOCK_STREAM, 0, OP_GETATTR);
    expect_reply(fd, SOCK_STREAM, 1, OP_GETATTR);
    expect_end(fd);
}

static Reply exchange_datagram(int fd, uint32_t xid, Record call)
{
    Bytes message = encode(xid, call);
    send(fd, message.data, message.size, 0);
    return expect_reply(fd, SOCK_DGRAM, xid, call.op);
}

static void a_repeated_datagram_gets_its_first_reply(void **state)
{
    (void)state;
    const Record mkdir = {.op = OP_MKDIR, .name = bytes_of("d")};
    for (Nanos service_time = 0; service_time <= 1; service_time++) {
        start((ServerSettings){.service_time = service_time});
        int fd = dial(SOCK_DGRAM);
        int other = dial(SOCK_DGRAM);
        assert_int_equal(exchange_datagram(fd, 1, mkdir).status, NFS_OK);
        assert_int_equal(exchange_datagram(fd, 2, mkdir).status, NFSERR_EXIST);
        assert_int_equal(exchange_datagram(fd, 1, mkdir).status, NFS_OK);
        assert_int_equal(exchange_datagram(other, 1, mkdir).status, NFSERR_EXIST);
        assert_int_equal(exchange_datagram(fd, 3, (Record){.op = OP_FSINFO}).facts.read_limit,
                         32768);
        close(fd);
        close(other);
        stop(NULL);
    }
}

static void workers_finish_calls_as_a_real_queue_would(void **state)
{
    (void)state;
    static const struct {
        Nanos arrival;
        bool awaited;
        Nanos done;
    } calls[] = {{0, true, 10}, {1, true, 11},  {2, true, 20},  {3, false, 21},
                 {4, true, 21}, {25, true, 35}, {90, true, 100}};
    Workers workers;
    HeldReply held;
    workers_open(&workers, 2, 10);
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        workers_hold(&workers, &(HeldReply){.arrival = calls[i].arrival, .connection = i});
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        assert_int_equal(workers_peek(&workers, &held), calls[i].done);
        assert_int_equal(held.connection, i);
        workers_pop(&workers, calls[i].awaited);
    }
    assert_int_equal(workers_peek(&workers, &held), NEVER);
    workers_close(&workers);
}

static void no_reply_comes_before_its_time(void **state)
{
    (void)state;
    start((ServerSettings){.workers = 2, .service_time = 5 * MILLISECOND});
    const int fds[] = {dial(SOCK_STREAM), dial(SOCK_STREAM)};
    Nanos begun = clock_now();
    for (uint32_t i = 0; i < 40; i++)
        send_call(fds[i % 2], i, (Record){.op = OP_GETATTR});
    for (uint32_t i = 0; i < 40; i++) {
        expect_reply(fds[i % 2], SOCK_STREAM, i, OP_GETATTR);
        assert_true(clock_now() - begun >= (i / 2 + 1) * (5 * MILLISECOND));
    }
    close(fds[0]);
    close(fds[1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(calls_may_come_in_fragments, stop),
        cmocka_unit_test_teardown(nonsense_ends_only_its_own_connection, stop),
        cmocka_unit_test_teardown(over_a_thousand_clients_are_served, stop),
        cmocka_unit_test_teardown(a_client_that_does_not_read_is_held_back, stop),
        cmocka_unit_test_teardown(clients_that_found_the_queue_full_get_their_turn, stop),
        cmocka_unit_test_teardown(a_dropped_connection_first_gets_its_earlier_replies, stop),
        cmocka_unit_test_teardown(a_repeated_datagram_gets_its_first_reply, stop),
        cmocka_unit_test(workers_finish_calls_as_a_real_queue_would),
        cmocka_unit_test_teardown(no_reply_comes_before_its_time, stop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
