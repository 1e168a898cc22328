/* Wireshark reads what the encoders write; the decoders must then lead back to the same bytes. */
#include <pcap/pcap.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/memory.h"
#include "nfs/nfs3.h"
#include "rpc/message.h"

#define TEXT(text)                                \
    {                                             \
        (const uint8_t *)(text), sizeof(text) - 1 \
    }
#define EVERY_SETTING                                                                            \
    {                                                                                            \
        SET_MODE | SET_UID | SET_GID | SET_SIZE | SET_ATIME | SET_MTIME, 04751, 21, 22, 5 * GIB, \
            23 * SECOND + 24, 25 * SECOND + 26                                                   \
    }
#define SETTINGS_SEEN                                                                        \
    "mode3=2537 uid3=21 gid3=22 set_size=5368709120 atime.sec=23 atime.nsec=24 time.sec=25 " \
    "time.nsec=26 "
#define OBJECT "fhandle=4f:42:4a:45:43 "
#define OTHER "fhandle=4f:54:48 "
#define MADE "fhandle=4e:45:57 fattr3.fileid=200 "
#define WCC "wcc_attr.size=41 mtime.sec=42 ctime.sec=43 fattr3.fileid=100 "

enum { MESSAGE_LIMIT = 2048 };

typedef struct Case {
    Record call;
    const char *call_seen; /* the ends of Wireshark's fields, in their order */
    const char *reply_seen;
} Case;

/* clang-format off */
static const Case cases[] = {
    {{.op = OP_NULL}, "rpc.auth.uid=11 rpc.auth.gid=12 rpc.auth.gid=13 rpc.auth.gid=14 ", ""},
    {{.op = OP_GETATTR}, OBJECT,
     "fattr3.type=4 mode3=1517 fattr3.nlink=3 fattr3.uid=4 fattr3.gid=5 fattr3.size=6442450944 "
     "fattr3.used=7 specdata1=8 specdata2=9 fattr3.fsid=0x000000000000000a fattr3.fileid=100 "
     "atime.sec=31 atime.nsec=32 mtime.sec=33 mtime.nsec=34 ctime.sec=4000000000 ctime.nsec=36 "},
    {{.op = OP_SETATTR, .set = EVERY_SETTING, .flags = RECORD_GUARDED},
     OBJECT SETTINGS_SEEN "ctime.sec=51 ctime.nsec=52 ", WCC},
    {{.op = OP_SETATTR, .set = {SET_MTIME_NOW}}, OBJECT "set_it=0 set_it=0 set_it=0 set_it=0 set_it=0 set_it=1 ", WCC},
    {{.op = OP_LOOKUP, .name = TEXT("a")}, OBJECT "name=a ", MADE "fattr3.fileid=100 "},
    {{.op = OP_ACCESS, .how = 0x1f}, OBJECT "access_check=0x1f ",
     "fattr3.fileid=100 access_rights=0x05 "},
    {{.op = OP_READLINK}, OBJECT, "fattr3.fileid=100 readlink.data=bytes "},
    {{.op = OP_READ, .offset = 5 * GIB, .length = 9}, OBJECT "offset3=5368709120 count3=9 ",
     "fattr3.fileid=100 count3=5 read.eof=1 data=62:79:74:65:73 "},
    {{.op = OP_WRITE, .offset = 5 * GIB, .length = 5, .how = WRITE_DATA_SYNC},
     OBJECT "offset3=5368709120 count3=5 write.stable=1 data=62:79:74:65:73 ",
     WCC "count3=5 write.committed=2 verifier=11:12:13:14:15:16:17:18 "},
    {{.op = OP_CREATE, .name = TEXT("ab"), .how = CREATE_GUARDED, .set = EVERY_SETTING},
     OBJECT "name=ab createmode=1 " SETTINGS_SEEN, MADE WCC},
    {{.op = OP_CREATE, .name = TEXT("abc"), .how = CREATE_EXCLUSIVE},
     OBJECT "name=abc createmode=2 verifier=01:02:03:04:05:06:07:08 ", MADE WCC},
    {{.op = OP_MKDIR, .name = TEXT("abcd"), .set = EVERY_SETTING},
     OBJECT "name=abcd " SETTINGS_SEEN, MADE WCC},
    {{.op = OP_SYMLINK, .name = TEXT("a"), .name2 = TEXT("../b"), .set = EVERY_SETTING},
     OBJECT "name=a " SETTINGS_SEEN "symlink.to=../b ", MADE WCC},
    {{.op = OP_MKNOD, .name = TEXT("a"), .how = TYPE_BLOCK, .offset2 = UINT64_C(61) << 32 | 62,
      .set = EVERY_SETTING},
     OBJECT "name=a type=3 " SETTINGS_SEEN "specdata1=61 specdata2=62 ", MADE WCC},
    {{.op = OP_MKNOD, .name = TEXT("a"), .how = TYPE_FIFO, .set = EVERY_SETTING},
     OBJECT "name=a type=7 " SETTINGS_SEEN, MADE WCC},
    {{.op = OP_REMOVE, .name = TEXT("a")}, OBJECT "name=a ", WCC},
    {{.op = OP_RMDIR, .name = TEXT("a")}, OBJECT "name=a ", WCC},
    {{.op = OP_RENAME, .name = TEXT("a"), .name2 = TEXT("b")}, OBJECT "name=a " OTHER "name=b ",
     WCC "wcc_attr.size=41 fattr3.fileid=300 "},
    {{.op = OP_LINK, .name = TEXT("a")}, OTHER OBJECT "name=a ", "fattr3.fileid=200 " WCC},
    {{.op = OP_READDIR, .length = 1000},
     OBJECT "cookie3=71 verifier=01:02:03:04:05:06:07:08 count3=1000 ",
     "fattr3.fileid=100 verifier=11:12:13:14:15:16:17:18 readdir.entry3.fileid=200 "
     "readdir.entry3.name=one readdir.entry3.cookie=81 readdir.entry3.name=two "
     "readdir.entry3.cookie=82 readdir.eof=1 "},
    {{.op = OP_READDIRPLUS, .how = 500, .length = 1000},
     OBJECT "cookie3=71 count3_dircount=500 count3_maxcount=1000 ",
     "fattr3.fileid=100 readdirplus.entry.fileid=200 readdirplus.entry.name=one "
     "readdirplus.entry.cookie=81 fattr3.fileid=200 fhandle=4e:45:57 readdirplus.entry.name=two "
     "readdir.eof=1 "},
    {{.op = OP_FSSTAT}, OBJECT,
     "fattr3.fileid=100 fsstat3_resok.tbytes=91 fsstat3_resok.abytes=92 fsstat3_resok.tfiles=93 "
     "fsstat3_resok.afiles=94 fsstat.invarsec=0 "},
    {{.op = OP_FSINFO}, OBJECT,
     "fattr3.fileid=100 fsinfo.rtmax=9500 fsinfo.wtmax=9600 fsinfo.properties=0x0000001b "},
    {{.op = OP_PATHCONF}, OBJECT,
     "fattr3.fileid=100 pathconf.name_max=255 pathconf.case_preserving=1 "},
    {{.op = OP_COMMIT, .offset = 1, .length = 2}, OBJECT "offset3=1 count3=2 ",
     WCC "verifier=11:12:13:14:15:16:17:18 "},
};
/* clang-format on */

static const WireArguments sample_wire = {.object = TEXT("OBJEC"),
                                          .other = TEXT("OTH"),
                                          .cookie = 71,
                                          .verifier = 0x0102030405060708,
                                          .guard = 51 * SECOND + 52,
                                          .data = TEXT("bytes")};
static const Attributes sample_before = {
    .known = HAS_SIZE, .size = 41, .mtime = 42 * SECOND, .ctime = 43 * SECOND};

static Attributes sample_attributes(uint64_t fileid)
{
    return (Attributes){HAS_ALL,
                        TYPE_CHARACTER,
                        02755,
                        3,
                        4,
                        5,
                        6 * GIB,
                        7,
                        UINT64_C(8) << 32 | 9,
                        10,
                        fileid,
                        31 * SECOND + 32,
                        33 * SECOND + 34,
                        4000000000 * SECOND + 36};
}

/* Takes its names from the cursor, four bytes each. */
static bool next_sample(Listing *listing, ListedName *entry)
{
    *entry = (ListedName){.cookie = 83 - xdr_left(&listing->in) / 4,
                          .handle = TEXT("NEW"),
                          .attributes = sample_attributes(200)};
    entry->name = xdr_get_fixed(&listing->in, 3);
    return !listing->in.failed;
}

static Reply sample_reply(Status status)
{
    return (Reply){.status = status,
                   .eof = true,
                   .committed = WRITE_FILE_SYNC,
                   .count = 5,
                   .verifier = 0x1112131415161718,
                   .handle = TEXT("NEW"),
                   .data = TEXT("bytes"),
                   .listing = {next_sample, xdr_reader(bytes_of("one two "))},
                   .facts = {91, 92, 93, 94, 9500, 9600},
                   .object_before = sample_before,
                   .object = sample_attributes(100),
                   .subject = sample_attributes(200),
                   .other = sample_attributes(300)};
}

typedef struct Message {
    uint8_t bytes[MESSAGE_LIMIT];
    size_t size;
} Message;

static void finish(Message *message, const XdrOut *out, uint8_t *room, Bytes data)
{
    assert_false(out->failed);
    if (room)
        bytes_copy(room, data);
    message->size = (size_t)(out->at - message->bytes);
}

static void add_arguments(Message *message, const Record *call, const WireArguments *wire)
{
    XdrOut out = xdr_writer(message->bytes + message->size, MESSAGE_LIMIT - message->size);
    finish(message, &out, nfs3_put_arguments(&out, call, wire), wire->data);
}

static void add_results(Message *message, const Record *call, Reply reply)
{
    XdrOut out = xdr_writer(message->bytes + message->size, MESSAGE_LIMIT - message->size);
    finish(message, &out, nfs3_put_results(&out, call, &reply, &sample_before), reply.data);
}

static void dump_datagram(pcap_dumper_t *dumper, const Message *message, bool is_call)
{
    uint8_t packet[28 + MESSAGE_LIMIT];
    uint32_t size = 28 + (uint32_t)message->size;
    XdrOut out = xdr_writer(packet, sizeof packet);
    xdr_put32(&out, 0x45000000 | size);
    xdr_put64(&out, 0x40110000);
    xdr_put64(&out, is_call ? 0x0a0000010a000002 : 0x0a0000020a000001);
    xdr_put32(&out, is_call ? 700 << 16 | NFS_PORT : NFS_PORT << 16 | 700);
    xdr_put32(&out, (size - 20) << 16);
    xdr_put_fixed(&out, (Bytes){message->bytes, message->size});
    pcap_dump((u_char *)dumper, &(struct pcap_pkthdr){.caplen = size, .len = size}, packet);
}

static void dump_exchange(pcap_dumper_t *dumper, uint32_t xid, const Record *call, Status status)
{
    Message message;
    XdrOut out = xdr_writer(message.bytes, MESSAGE_LIMIT);
    rpc_put_call(&out, &(RpcCall){xid, PROGRAM_NFS, 3, call->op},
                 &(Credential){11, 12, 2, {13, 14}});
    finish(&message, &out, NULL, (Bytes){0});
    add_arguments(&message, call, &sample_wire);
    dump_datagram(dumper, &message, true);

    out = xdr_writer(message.bytes, MESSAGE_LIMIT);
    rpc_put_reply(&out, &(RpcReply){.xid = xid});
    finish(&message, &out, NULL, (Bytes){0});
    add_results(&message, call, sample_reply(status));
    dump_datagram(dumper, &message, false);
}

/* Reads the next packet's line, which also names any bytes that Wireshark did not expect. */
static void expect_fields(FILE *fields, Op op, const char *wanted)
{
    static char line[1 << 16];
    assert_non_null(fgets(line, sizeof line, fields));
    const char *at = strstr(line, " rpc.xid=");
    assert_non_null(at);
    if (strstr(line, "_ws.malformed") || strstr(line, " data.data="))
        fail_msg("%s is too short or too long:%s", op_name(op), line);
    for (size_t size; *wanted; wanted += size) {
        char field[128];
        size = strcspn(wanted, " ") + 1;
        snprintf(field, sizeof field, "%.*s", (int)size, wanted);
        const char *found = strstr(at, field);
        if (!found)
            fail_msg("%s lacks %sin:%s", op_name(op), field, at);
        else
            at = found + size;
    }
}

static void wireshark_reads_every_procedure(void **state)
{
    (void)state;
    char path[] = "/tmp/nfsplay-codec-XXXXXX";
    pcap_t *pcap = pcap_open_dead(DLT_RAW, 65535);
    pcap_dumper_t *dumper = pcap_dump_fopen(pcap, fdopen(mkstemp(path), "w"));
    for (uint32_t i = 0; i < 2 * COUNT_OF(cases); i++)
        dump_exchange(dumper, i + 1, &cases[i / 2].call, i % 2 ? NFSERR_IO : NFS_OK);
    pcap_dump_close(dumper);
    pcap_close(pcap);

    char command[128];
    snprintf(command, sizeof command, "tests/tools/wire-fields %s; rm %s", path, path);
    FILE *fields = popen(command, "r"); /* NOLINT(cert-env33-c) */
    for (const Case *at = cases; at < cases + COUNT_OF(cases); at++) {
        expect_fields(fields, at->call.op, at->call_seen);
        expect_fields(fields, at->call.op, at->reply_seen);
        expect_fields(fields, at->call.op, at->call_seen);
        expect_fields(fields, at->call.op, at->call.op == OP_NULL ? "" : "status3=5 ");
    }
    pclose(fields);
}

static void expect_same(const Message *a, const Message *b)
{
    assert_int_equal(a->size, b->size);
    assert_memory_equal(a->bytes, b->bytes, a->size);
}

/* In a block of just that size, so that a sanitizer sees any overrun. */
static uint8_t *cut_copy(const Message *message, size_t size)
{
    uint8_t *copy = memory_alloc(size, 1);
    memcpy(copy, message->bytes, size);
    return copy;
}

static void check_arguments(const Record *sample, const Message *whole, size_t size)
{
    uint8_t *bytes = cut_copy(whole, size);
    XdrIn in = xdr_reader((Bytes){bytes, size});
    Record call = {0};
    WireArguments wire = {0};
    size_t needed = whole->size - (sample->op == OP_WRITE ? 12 : 0); /* its data may be missing */
    assert_int_equal(nfs3_get_arguments(&in, sample->op, &call, &wire), size >= needed);
    assert_true(bytes_start_with(sample_wire.data, wire.data));
    if (size == whole->size) {
        Message again = {0};
        add_arguments(&again, &call, &wire);
        expect_same(&again, whole);
        assert_int_equal((call.flags & RECORD_CONTINUES) != 0, op_lists(call.op));
    }
    free(bytes);
}

static void arguments_decode_whole_and_cut_at_every_byte(void **state)
{
    (void)state;
    for (const Case *at = cases; at < cases + COUNT_OF(cases); at++) {
        Message whole = {0};
        add_arguments(&whole, &at->call, &sample_wire);
        for (size_t size = 0; size <= whole.size; size++)
            check_arguments(&at->call, &whole, size);
    }
}

static void expect_known_fields_right(const Attributes *got, Attributes wanted)
{
    const uint64_t pairs[][2] = {
        {got->type, wanted.type},
        {got->mode, wanted.mode},
        {got->links, wanted.links},
        {got->uid, wanted.uid},
        {got->gid, wanted.gid},
        {got->size, wanted.size},
        {got->used, wanted.used},
        {got->device, wanted.device},
        {got->fsid, wanted.fsid},
        {got->fileid, wanted.fileid},
        {(uint64_t)got->atime, (uint64_t)wanted.atime},
        {(uint64_t)got->mtime, (uint64_t)wanted.mtime},
        {(uint64_t)got->ctime, (uint64_t)wanted.ctime},
    };
    for (size_t i = 0; i < COUNT_OF(pairs); i++)
        if (got->known & 1U << i)
            assert_int_equal(pairs[i][0], pairs[i][1]);
}

static void expect_nothing_invented(Op op, const Reply *reply)
{
    const Reply sample = sample_reply(NFS_OK);
    expect_known_fields_right(&reply->object_before, sample.object_before);
    expect_known_fields_right(&reply->object, sample.object);
    expect_known_fields_right(&reply->subject, sample.subject);
    expect_known_fields_right(&reply->other, sample.other);
    assert_true(reply->handle.size == 0 || bytes_equal(reply->handle, sample.handle));
    assert_true(reply->verifier == 0 || reply->verifier == sample.verifier);
    assert_true(bytes_start_with(sample.data, reply->data));
    Listing listing = reply->listing;
    uint64_t count = 0;
    for (ListedName entry = {0}; listing_next(&listing, &entry); count++) {
        assert_true(bytes_equal(entry.name, bytes_of(count == 0 ? "one" : "two")));
        expect_known_fields_right(&entry.attributes, sample.subject);
    }
    if (op_lists(op)) {
        assert_int_equal(reply->count, count);
        assert_int_equal(reply->cookie, count ? 80 + count : 0);
    }
}

static void check_results(const Record *call, const Message *whole, size_t size)
{
    uint8_t *bytes = cut_copy(whole, size);
    XdrIn in = xdr_reader((Bytes){bytes, size});
    Reply reply = {0};
    assert_int_equal(nfs3_get_results(&in, call->op, &reply), size >= MIN(4, whole->size));
    assert_int_equal(in.failed, size < whole->size);
    expect_nothing_invented(call->op, &reply);
    if (op_lists(call->op))
        assert_int_equal(reply.eof, reply.status == NFS_OK && !in.failed);
    if (size == whole->size) {
        Message again = {0};
        add_results(&again, call, reply);
        expect_same(&again, whole);
        assert_int_equal(xdr_left(&in), 0);
    }
    free(bytes);
}

static void results_decode_whole_and_cut_at_every_byte(void **state)
{
    (void)state;
    for (size_t i = 0; i < 2 * COUNT_OF(cases); i++) {
        Message whole = {0};
        add_results(&whole, &cases[i / 2].call, sample_reply(i % 2 ? NFSERR_IO : NFS_OK));
        for (size_t size = 0; size <= whole.size; size++)
            check_results(&cases[i / 2].call, &whole, size);
    }
}

static void cut_attributes_keep_their_whole_fields(void **state)
{
    (void)state;
    Message whole = {0};
    add_results(&whole, &(Record){.op = OP_GETATTR}, sample_reply(NFS_OK));
    XdrIn in = xdr_reader((Bytes){whole.bytes, 4 + 35});
    Reply reply;
    assert_true(nfs3_get_results(&in, OP_GETATTR, &reply));
    assert_int_equal(reply.object.known, HAS_USED - 1);
}

static void names_are_accepted_up_to_the_limit(void **state)
{
    (void)state;
    static const uint8_t name[NAME_LIMIT + 1];
    for (size_t size = NAME_LIMIT; size <= sizeof name; size++) {
        Message message = {0};
        add_arguments(&message, &(Record){.op = OP_LOOKUP, .name = {name, size}}, &sample_wire);
        XdrIn in = xdr_reader((Bytes){message.bytes, message.size});
        assert_int_equal(nfs3_get_arguments(&in, OP_LOOKUP, &(Record){0}, &(WireArguments){0}),
                         size == NAME_LIMIT);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(wireshark_reads_every_procedure),
        cmocka_unit_test(arguments_decode_whole_and_cut_at_every_byte),
        cmocka_unit_test(results_decode_whole_and_cut_at_every_byte),
        cmocka_unit_test(cut_attributes_keep_their_whole_fields),
        cmocka_unit_test(names_are_accepted_up_to_the_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
