/* One call on both sides of a NAT or proxy, and equal calls that are two. */
#include "preprocess/decode/rpc/translation.h"
#include "tests/unit/support/tapped.h"

/* A point on a call's way. Hosts are given by the last byte of 10.0.0.x. */
typedef struct Point {
    uint32_t client, client_port, server, server_port;
    uint32_t hops_left;
    uint32_t id_shift; /* a proxy makes packets of its own */
    uint32_t machine;
} Point;

static const Point inside = {2, 700, 1, 2049, 64};

static void send_at(Tap *tap, const Point *at, Side from, uint32_t xid, Op op)
{
    Blob message = {0};
    if (from == SERVER) {
        add_write_reply(&message, xid, 8);
    } else {
        ADD_WORDS(&message, xid, RPC_KIND_CALL, RPC_VERSION, PROGRAM_NFS, 3, op);
        ADD_WORDS(&message, FLAVOR_SYS, 24, 0, 4, at->machine, 0, 0, 0, FLAVOR_NONE, 0);
        if (op == OP_WRITE)
            add_write_arguments(&message, xid, 8);
    }
    const uint32_t hosts[] = {10 << 24 | at->client, 10 << 24 | at->server};
    const uint32_t ports[] = {at->client_port, at->server_port};
    uint32_t size = 8 + (uint32_t)message.count;
    Blob packet = {0};
    ADD_WORDS(&packet, 0x45000000 | (20 + size), (xid + at->id_shift) << 16,
              at->hops_left << 24 | IPPROTO_UDP << 16, hosts[from], hosts[!from],
              ports[from] << 16 | ports[!from], size << 16);
    blob_add(&packet, blob_all(&message));
    tap_frame(tap, DLT_RAW, blob_all(&packet));
    ARRAY_FREE(&packet);
    ARRAY_FREE(&message);
}

static void pass_through(Tap *tap, const Point *first, const Point *second, uint32_t xid, Op op)
{
    send_at(tap, first, CLIENT, xid, op);
    send_at(tap, second, CLIENT, xid, op);
    send_at(tap, second, SERVER, xid, op);
    send_at(tap, first, SERVER, xid, op);
}

static void expect_one_client(const Tap *tap, const char *address)
{
    ARRAY_EACH(call, &tap->history.calls) {
        assert_string_equal(tap->history.clients.items[call->client].text, address);
        assert_int_equal(call->server, tap->history.calls.items->server);
    }
}

static void any_rewriting_leaves_one_call_whichever_side_is_first(void **state)
{
    (void)state;
    static const Point outsides[] = {
        {9, 700, 1, 2049, 63},  {2, 900, 1, 2049, 63},  {2, 700, 8, 2049, 63},
        {2, 700, 1, 12049, 63}, {9, 900, 8, 12049, 63},
    };
    for (size_t i = 0; i < 2 * COUNT_OF(outsides); i++) {
        const Point *sides[] = {&inside, &outsides[i / 2]};
        Tap tap;
        tap_open(&tap);
        pass_through(&tap, sides[i % 2], sides[1 - i % 2], 1, OP_NULL);
        pass_through(&tap, sides[i % 2], sides[1 - i % 2], 2, OP_WRITE);
        pass_through(&tap, sides[1 - i % 2], sides[i % 2], 3, OP_WRITE);
        EXPECT_CALLS(&tap, 0, 2, 3);
        EXPECT_TALLIES(&tap, [TALLY_TRANSLATED] = 3);
        expect_one_client(&tap, "10.0.0.2");
        tap_free(&tap);
    }
}

static void a_known_proxy_stands_for_its_client_when_a_copy_is_lost(void **state)
{
    Tap *tap = *state;
    const Point behind = {9, 900, 8, 2049, 255, .id_shift = 100};
    for (uint32_t xid = 1; xid <= 4; xid++)
        pass_through(tap, &inside, &behind, xid, OP_WRITE);
    pass_through(tap, &behind, &inside, 5, OP_WRITE);
    send_at(tap, &behind, CLIENT, 6, OP_WRITE);
    send_at(tap, &inside, CLIENT, 7, OP_WRITE);
    tap->now += 2 * COPY_PATIENCE;
    send_at(tap, &behind, CLIENT, 7, OP_WRITE);
    EXPECT_CALLS(tap, 1, 2, 3, 4, 5, -6, -7);
    EXPECT_TALLIES(tap, [TALLY_TRANSLATED] = 5, [TALLY_DUPLICATES] = 1);
    expect_one_client(tap, "10.0.0.2");
}

static void equal_calls_of_two_clients_stay_two(void **state)
{
    Tap *tap = *state;
    pass_through(tap, &inside, &(Point){3, 700, 1, 2049, 64, .machine = 1}, 1, OP_WRITE);

    send_at(tap, &inside, CLIENT, 2, OP_WRITE);
    send_at(tap, &inside, SERVER, 2, OP_WRITE);
    send_at(tap, &(Point){3, 700, 1, 2049, 64, .id_shift = 100}, CLIENT, 2, OP_WRITE);

    send_at(tap, &inside, CLIENT, 3, OP_WRITE);
    tap->now += SECOND;
    send_at(tap, &(Point){3, 700, 1, 2049, 64}, CLIENT, 3, OP_WRITE);
    EXPECT_CALLS(tap, 1, 1, 2, -2, -3, -3);
    EXPECT_TALLIES(tap, 0);
}

static void one_chance_likeness_does_not_join_two_clients(void **state)
{
    Tap *tap = *state;
    const Point other = {3, 700, 1, 2049, 64, .id_shift = 100};
    pass_through(tap, &inside, &other, 1, OP_NULL);
    send_at(tap, &other, CLIENT, 2, OP_WRITE);
    EXPECT_CALLS(tap, 0, -2);
    assert_string_equal(tap->history.clients.items[tap->history.calls.items[1].client].text,
                        "10.0.0.3");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_rewriting_leaves_one_call_whichever_side_is_first),
        TAPPED(a_known_proxy_stands_for_its_client_when_a_copy_is_lost),
        TAPPED(equal_calls_of_two_clients_stay_two),
        TAPPED(one_chance_likeness_does_not_join_two_clients),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
