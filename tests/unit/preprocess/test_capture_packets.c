/* Link layers, tunnels, UDP and IP fragments. */
#include "preprocess/net/fragments.h"
#include "tests/unit/support/tapped.h"

static void add_hex(Blob *blob, const char *hex)
{
    for (; *(hex += strspn(hex, " ")); hex += 2)
        ARRAY_PUSH(blob, (uint8_t)strtoul((char[]){hex[0], hex[1], 0}, NULL, 16));
}

static Blob write_datagram(const Tap *tap, uint32_t xid, uint32_t size)
{
    Blob message = {0};
    add_write(&message, xid, size);
    Blob datagram = {0};
    add_udp(&datagram, tap, CLIENT, blob_all(&message));
    ARRAY_FREE(&message);
    return datagram;
}

static void reply(Tap *tap, uint32_t xid)
{
    Blob message = {0};
    add_write_reply(&message, xid, 0);
    tap_udp(tap, SERVER, &message);
}

static void seal_ipv4(uint8_t *header)
{
    uint32_t sum = 0;
    for (size_t at = 0; at < 20; at += 2)
        sum += (uint32_t)header[at] << 8 | header[at + 1];
    uint32_t checksum = UINT16_MAX - sum % UINT16_MAX;
    header[10] = (uint8_t)(checksum >> 8);
    header[11] = (uint8_t)checksum;
}

#define MACS "020000000001 020000000002 "
#define OUTER_IP(protocol) "45000000 00000000 40" protocol "0000 0a000001 0a000002 "
#define OUTER_UDP(port) OUTER_IP("11") "c000" port "0000 0000 "
#define ZEROS_20 "0000000000000000000000000000000000000000 "

static void each_link_and_tunnel_is_decoded(void **state)
{
    Tap *tap = *state;
    static const struct {
        int link;
        const char *header;
    } cases[] = {
        {DLT_EN10MB, MACS "0800"},
        {DLT_EN10MB, MACS "88a80007 81000064 0800"},
        {DLT_EN10MB, MACS "8847 00010040 00020140"},
        {DLT_NULL, "02000000"},
        {DLT_LOOP, "00000002"},
        {DLT_IPV4, ""},
        {DLT_LINUX_SLL, "0000 0001 0006 0200000000010000 0800"},
        {DLT_LINUX_SLL2, "0800 0000 00000002 0001 00 06 0200000000010000"},
        {DLT_RAW, OUTER_IP("04")},
        {DLT_RAW, OUTER_IP("2f") "2000 0800 00000009"},
        {DLT_RAW, OUTER_IP("2f") "0000 88be " MACS "0800"},
        {DLT_RAW, OUTER_IP("2f") "1000 88be 00000001 1000000100000000 " MACS "0800"},
        {DLT_RAW, OUTER_IP("2f") "1000 22eb 00000001 200000010000000000000000 " MACS "0800"},
        {DLT_RAW, OUTER_IP("11") "c000 12b5 0000 0000 08000000 00000100 " MACS "0800"},
        {DLT_RAW, OUTER_IP("11") "c000 17c1 0000 0000 01006558 00000100 00000000 " MACS "0800"},
        {DLT_IPOIB, ZEROS_20 ZEROS_20 "0800 0000"},
        {DLT_IPOIB, "0800 0000"},
        {DLT_IPNET, "02020000" ZEROS_20},
        {DLT_NFLOG, "02000001 0800 0100 08000100 0500 0a00 00000000 7400 0900"},
        {DLT_NFLOG, "02000001 0008 0001 08000100 0005 000a 00000000 0074 0009"},
        {DLT_EN10MB, MACS "8926 80010002 0800"},                       /* VN-Tag */
        {DLT_EN10MB, MACS "893f 000100020000 81000064 0800"},          /* 802.1BR */
        {DLT_EN10MB, MACS "88a80007 88e7 00000123 " MACS "0800"},      /* PBB */
        {DLT_EN10MB, MACS "8909 010100010005 0800"},                   /* Cisco metadata */
        {DLT_EN10MB, MACS "8903 0060 " MACS "81000064 0800"},          /* FabricPath */
        {DLT_EN10MB, MACS "d28b 00010010 4500003c00060000 0800"},      /* Arista, 64 bits */
        {DLT_EN10MB, MACS "d28b 00010020 000100000002 0800"},          /* Arista, 48 bits */
        {DLT_EN10MB, MACS "88e5 2000 00000001 0200000000020001 0800"}, /* MACsec */
        {DLT_EN10MB, MACS "22f3 003f 00010002 " MACS "81000064 0800"}, /* TRILL */
        {DLT_EN10MB, MACS "8847 00020140 00000001 " MACS "0800"},      /* pseudowires */
        {DLT_EN10MB, MACS "8847 00020140 460000000001 600000000002 0800"},
        {DLT_EN10MB, MACS "894f 0fc20203 000001ff " MACS "0800"}, /* NSH */
        {DLT_EN10MB, MACS "894f 0fc20201 000001ff"},
        {DLT_EN10MB, MACS "8864 1100 0001 006e 0021"},                 /* PPPoE */
        {DLT_EN10MB, MACS "0074 aaaa03 000000 0800"},                  /* LLC/SNAP */
        {DLT_RAW, OUTER_UDP("17c1") "00006558 00000000 " MACS "0800"}, /* Geneve, VNI 0 */
        {DLT_RAW, OUTER_UDP("04d2") "00000800 45000000"},              /* Geneve with IP */
        {DLT_RAW, OUTER_UDP("2118") "08000000 00000000 " MACS "0800"}, /* VXLAN */
        {DLT_RAW, OUTER_UDP("0801") "08000000 00000700 " MACS "0800"},
        {DLT_RAW, OUTER_UDP("12b6") "0c000001 00000700"},               /* VXLAN-GPE */
        {DLT_RAW, OUTER_UDP("19eb") "00020140"},                        /* MPLS */
        {DLT_RAW, OUTER_UDP("1292") "2000 6558 00000009 " MACS "0800"}, /* GRE */
        {DLT_RAW, OUTER_UDP("9090") "01000001 01 " MACS "0800"},        /* TZSP */
        {DLT_RAW, OUTER_IP("61") "3000 " MACS "0800"},                  /* EtherIP */
        {DLT_RAW, OUTER_IP("89") "00020140"},                           /* MPLS in IP */
    };
    for (uint32_t i = 0; i < COUNT_OF(cases); i++) {
        Blob frame = {0};
        add_hex(&frame, cases[i].header);
        Blob datagram = write_datagram(tap, i + 1, 8);
        add_ipv4(&frame, CLIENT, IPPROTO_UDP, 0, blob_all(&datagram));
        seal_ipv4(frame.items + frame.count - datagram.count - 20);
        add_hex(&frame, "deadbeef"); /* a frame check sequence */
        tap_frame(tap, cases[i].link, blob_all(&frame));
        reply(tap, i + 1);
        assert_int_equal(tap->history.calls.count, i + 1);
        ARRAY_FREE(&datagram);
        ARRAY_FREE(&frame);
    }
    tap_close(tap);
    EXPECT_TALLIES(tap, 0);
    assert_int_equal(tap->history.clients.count, 1);
    assert_string_equal(tap->history.clients.items->text, "192.0.2.2");
}

static void the_commonest_of_what_stays_shut_is_named(void **state)
{
    (void)state;
    static const struct {
        int link;
        const char *header;
        const char *name;
    } cases[] = {
        {DLT_IEEE802_11, "", "link type 105 (802.11)"},
        {DLT_EN10MB, MACS "81000064 88e5 2c00", "ethertype 0x88e5"},
        {DLT_RAW, OUTER_IP("32"), "IP protocol 50"},
        {DLT_RAW, OUTER_UDP("ca6c"), "UDP port 51820"},
        {DLT_RAW, OUTER_IP("06") "c000 0016 00000001 00000001 5010ffff 00000000", "TCP port 22"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Tap tap;
        tap_open(&tap);
        Blob frame = {0};
        add_hex(&frame, cases[i].header);
        for (uint32_t word = 0; word < 100; word++)
            ADD_WORDS(&frame, (uint32_t)hash_mix(word));
        for (int rare = 0; rare < 3 * UNOPENED_KINDS; rare++) {
            tap_frame(&tap, DLT_EN10MB, (Bytes){(uint8_t[14]){[12] = 0x70, (uint8_t)rare}, 14});
            tap.now += SECOND;
            tap_frame(&tap, cases[i].link, blob_all(&frame));
        }
        tap_close(&tap);
        unopened_report(&tap.facts.unopened, tap.tallies);
        assert_string_equal(unopened_name(tap.tallies).text, cases[i].name);
        ARRAY_FREE(&frame);
        tap_free(&tap);
    }
}

static void a_frame_cut_anywhere_is_counted(void **state)
{
    (void)state;
    for (size_t size = 1; size < 20 + 8 + WRITE_CALL_SIZE - 4; size++) {
        Tap tap;
        tap_open(&tap);
        tap.snap_length = size;
        Blob message = {0};
        add_write(&message, 1, 8);
        tap_udp(&tap, CLIENT, &message);
        tap_close(&tap);
        assert_int_equal(tap.history.calls.count, 0);
        assert_int_equal(tap.tallies[TALLY_SNAPPED_PACKETS], 1);
        assert_int_equal(tap.tallies[TALLY_DAMAGED_PACKETS] + tap.tallies[TALLY_OTHER_PACKETS] +
                             tap.tallies[TALLY_UNREADABLE_CALLS],
                         1);
        tap_free(&tap);
    }
}

/* Ids and xids count up in step, as a real client's do, and must not cancel out in a hash. */
static void only_the_very_same_datagram_is_an_echo(void **state)
{
    Tap *tap = *state;
    for (uint32_t i = 0; i < 200; i++) {
        Blob message = {0};
        add_call_header(&message, (i / 2) << 24, 3, OP_NULL);
        Blob datagram = {0};
        add_udp(&datagram, tap, CLIENT, blob_all(&message));
        tap_ip(tap, CLIENT, IPPROTO_UDP, (i / 2) << 16, blob_all(&datagram));
        ARRAY_FREE(&datagram);
        ARRAY_FREE(&message);
    }
    tap_close(tap);
    assert_int_equal(tap->history.calls.count, 100);
    EXPECT_TALLIES(tap, [TALLY_REPEATED_PACKETS] = 100);
}

enum { PIECE = 1480, MORE_FRAGMENTS = 0x2000 };

/* Sends a call of four fragments, in the order of these digits. */
static void send_fragments(Tap *tap, uint32_t xid, uint32_t id, const char *order)
{
    Blob datagram = write_datagram(tap, xid, 5000);
    for (; *order; order++) {
        uint32_t at = (uint32_t)(*order - '0') * PIECE;
        tap_ip(tap, CLIENT, IPPROTO_UDP, id << 16 | at / 8 | (*order < '3' ? MORE_FRAGMENTS : 0),
               blob_part(&datagram, at, at + PIECE));
    }
    ARRAY_FREE(&datagram);
}

static void fragments_come_in_any_order(void **state)
{
    Tap *tap = *state;
    send_fragments(tap, 1, 1, "01");
    send_fragments(tap, 2, 2, "3210");
    send_fragments(tap, 1, 1, "32");
    tap->snap_length = 200;
    send_fragments(tap, 3, 3, "00112233");
    EXPECT_CALLS(tap, -2, -1, -3);
    EXPECT_TALLIES(tap, [TALLY_REPEATED_PACKETS] = 4, [TALLY_SNAPPED_PACKETS] = 8);
}

static void a_call_that_lacks_fragments_counts_if_it_is_answered(void **state)
{
    Tap *tap = *state;
    send_fragments(tap, 1, 1, "02");
    reply(tap, 1);
    send_fragments(tap, 2, 2, "0123");
    send_fragments(tap, 3, 3, "013");
    send_fragments(tap, 4, 4, "123");
    reply(tap, 4);
    EXPECT_CALLS(tap, 1, -2);
    EXPECT_TALLIES(
        tap, [TALLY_LOST_DATAGRAMS] = 3, [TALLY_UNREADABLE_CALLS] = 1, [TALLY_LONE_REPLIES] = 1);
}

static void an_id_may_be_used_again(void **state)
{
    Tap *tap = *state;
    send_fragments(tap, 1, 7, "123");
    tap->now += 2 * FRAGMENT_PATIENCE;
    for (uint32_t xid = 2; xid < 2 + 3 * DATAGRAM_LIMIT; xid++)
        send_fragments(tap, xid, 7 + (xid - 2) % (DATAGRAM_LIMIT + 1), "0123");
    tap_close(tap);
    assert_int_equal(tap->history.calls.count, 3 * DATAGRAM_LIMIT);
    EXPECT_TALLIES(tap, [TALLY_LOST_DATAGRAMS] = 1);
}

static void ipv6_options_and_fragments_are_decoded(void **state)
{
    Tap *tap = *state;
    Blob datagram = write_datagram(tap, 1, 2000);
    for (uint32_t at = 0; at < datagram.count; at += PIECE) {
        Bytes part = blob_part(&datagram, at, at + PIECE);
        Blob frame = {0};
        ADD_WORDS(&frame, 0x60000000, (uint32_t)(24 + part.size) << 16 | IPPROTO_HOPOPTS << 8);
        ADD_WORDS(&frame, 0x20010db8, 0, 0, 2, 0x20010db8, 0, 0, 1);
        ADD_WORDS(&frame, IPPROTO_FRAGMENT << 24 | 1 << 16, 0, 0, 0);
        ADD_WORDS(&frame, IPPROTO_UDP << 24 | at | (at == 0), 0xabcdef01);
        blob_add(&frame, part);
        tap_frame(tap, DLT_RAW, blob_all(&frame));
        ARRAY_FREE(&frame);
    }
    ARRAY_FREE(&datagram);
    EXPECT_CALLS(tap, -1);
    assert_string_equal(tap->history.clients.items->text, "2001:db8::2");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TAPPED(each_link_and_tunnel_is_decoded),
        cmocka_unit_test(the_commonest_of_what_stays_shut_is_named),
        cmocka_unit_test(a_frame_cut_anywhere_is_counted),
        TAPPED(only_the_very_same_datagram_is_an_echo),
        TAPPED(fragments_come_in_any_order),
        TAPPED(a_call_that_lacks_fragments_counts_if_it_is_answered),
        TAPPED(an_id_may_be_used_again),
        TAPPED(ipv6_options_and_fragments_are_decoded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
