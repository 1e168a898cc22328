/* nfsdump text, from lines to the trace that they give. Every line here is made up. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/outfile.h"
#include "preprocess/readers/nfsdump/decode.h"
#include "preprocess/readers/nfsdump/lines.h"
#include "preprocess/readers/nfsdump/nfsdump.h"
#include "traceformat/trace.h"

#define TO "1010000000.000100 31.03f0 30.0801 U "
#define FROM "1010000000.000350 30.0801 31.03f0 U "
#define CALL_END " con = XXX len = XXX\n"
#define REPLY_END " status=XXX pl = XXX con = XXX len = XXX\n"
#define CALL3(text) TO "C3 1a2b " text CALL_END
#define CALL2(text) TO "C2 1a2b " text CALL_END
#define REPLY3(text) FROM "R3 1a2b " text REPLY_END
#define REPLY2(text) FROM "R2 1a2b " text REPLY_END
#define TIMES " atime 1.000024 mtime 0.000000 ctime 3600.000000"
#define STAT3(type, size)                                                          \
    " ftype " type " mode 1a4 nlink 1 uid 18a88 gid 18a89 size " size " used 2000" \
    " rdev 8 rdev2 11 fsid ffffffff8465bccf fileid 6b9" type
#define FILE3 STAT3("1", "1800") TIMES
#define FOLDER3 STAT3("2", "200") TIMES
#define STAT2(type, mode)                                                          \
    " ftype " type " mode " mode                                                   \
    " nlink 1 uid 7 gid 8 size 22e blksize 2000 rdev 811 blocks 8 fsid 1 fileid 2" \
    " atime 1030000000.7002 mtime -1.0 ctime 5.0"
#define HANDLE2 "00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff"
#define TEXT(literal)                                   \
    {                                                   \
        (const uint8_t *)(literal), sizeof(literal) - 1 \
    }

typedef struct Outcome {
    Trace *trace;
    Source *records;
    Record last; /* call */
} Outcome;

static Outcome prepare(Bytes text, size_t chunk)
{
    Error error;
    Summary summary = {0};
    History *history = history_open(&summary, &error);
    Nfsdump *dump = nfsdump_open(history, summary.tallies);
    for (size_t at = 0; at < text.size; at += chunk)
        nfsdump_feed(dump, (Bytes){text.data + at, MIN(chunk, text.size - at)});
    nfsdump_close(dump);
    FILE *stream = outfile_scratch(&error);
    assert_true(history_write(history, stream, &error));
    history_close(history);
    summary_free(&summary);

    Outcome outcome = {.trace = trace_open(stream, "test", &error)};
    outcome.records = outcome.trace->load.open_records(&outcome.trace->load, 0, &error);
    for (uint64_t left = outcome.trace->summary.records; left > 0; left--)
        assert_int_equal(outcome.records->next(outcome.records, &outcome.last, &error), NEXT_ITEM);
    return outcome;
}

static void release(Outcome *outcome)
{
    outcome->records->close(outcome->records);
    trace_close(outcome->trace);
}

static bool same_settings(const Settings *a, const Settings *b)
{
    return a->which == b->which && a->mode == b->mode && a->uid == b->uid && a->gid == b->gid &&
           a->size == b->size && a->atime == b->atime && a->mtime == b->mtime;
}

static bool same_call(const Record *a, const Record *b)
{
    return a->op == b->op && a->status == b->status && a->flags == b->flags && a->how == b->how &&
           a->offset == b->offset && a->length == b->length && a->offset2 == b->offset2 &&
           a->done == b->done && bytes_equal(a->name, b->name) && bytes_equal(a->name2, b->name2) &&
           same_settings(&a->set, &b->set);
}

/* clang-format off */
static const struct { const char *text; Record wanted; } calls[] = {
    {TO "C3 1a2b 0 null con = 82 len = 97" CALL_END
     FROM "R3 1a2b 0 null status=0 pl = 0 con = 70 len = 70" REPLY_END, {.op = OP_NULL}},
    {CALL3("3 lookup fh 01 name \"a\\20b\\22\\5c\xe9\"") REPLY3("3 lookup 3f "),
     {.op = OP_LOOKUP, .name = TEXT("a b\"\\\xe9"), .status = NFSERR_NAMETOOLONG}},
    {CALL3("3 lookup fh 01 name \"con\"") REPLY3("3 lookup 2 "),
     {.op = OP_LOOKUP, .name = TEXT("con"), .status = NFSERR_NOENT}},
    {TO "C3     1a2b  6 read     count 2000  new-key 7 off 1000 fh 01 con = 130 len = 162 JUMBO\n"
     FROM "R3 00001a2b 06 read OK" FILE3 " count 800 eof 1 status=0 pl=8 con=7 len=1 LONGPKT-9\n",
     {.op = OP_READ, .offset = 0x1000, .length = 0x2000, .done = 0x800, .flags = RECORD_EOF}},
    {CALL3("7 write fh 01 off 100000000 count 10 stable D") REPLY3("7 write OK count 10 stable F"),
     {.op = OP_WRITE, .offset = 1ULL << 32, .length = 16, .done = 16, .how = WRITE_DATA_SYNC}},
    {CALL3("7 write fh 01 off 0 count 10 stable U")
     REPLY3("7 write OK count 11b10800 stable ?") REPLY3("7 write OK count 8 stable U"),
     {.op = OP_WRITE, .length = 16, .done = 8}},
    {CALL3("15 commit file 01 off 0 count 20") REPLY3("15 commit OK "),
     {.op = OP_COMMIT, .length = 32}},
    {CALL3("2 setattr fh 01 mode 1a4 atime SERVER mtime 9.000002 ctime 1.000000")
     REPLY3("2 setattr OK "),
     {.op = OP_SETATTR, .flags = RECORD_GUARDED,
      .set = {SET_MODE | SET_ATIME_NOW | SET_MTIME, .mode = 0644, .mtime = 9000002000}}},
    {CALL3("2 setattr fh 01 size 200000000000") REPLY3("2 setattr OK "),
     {.op = OP_SETATTR, .set = {SET_SIZE, .size = 0x2000}}},
    {"1070000000.000000 31.03f0 30.0801 U C3 1 2 setattr fh 01 size 100000000" CALL_END,
     {.op = OP_SETATTR, .flags = RECORD_UNANSWERED, .set = {SET_SIZE, .size = 1ULL << 32}}},
    {CALL3("4 access fh 01 acc X") REPLY3("4 access OK acc 21"),
     {.op = OP_ACCESS, .how = 0x21, .done = 0x21}},
    {CALL3("4 access fh 01 acc d") REPLY3("4 access OK acc 1"),
     {.op = OP_ACCESS, .how = 13, .done = 1}},
    {CALL3("8 create fh 01 name \"n\" how X") REPLY3("8 create OK fh"),
     {.op = OP_CREATE, .name = TEXT("n"), .how = CREATE_EXCLUSIVE}},
    {CALL3("a symlink fh 01 name \"n\" mode 1ff sdata \"../t\"") REPLY3("a symlink 11 "),
     {.op = OP_SYMLINK, .name = TEXT("n"), .name2 = TEXT("../t"), .status = NFSERR_EXIST,
      .set = {SET_MODE, .mode = 0777}}},
    {CALL3("11 readdirp fh 01 cookie 5 count 200 maxcnt 1000")
     REPLY3("11 readdirp OK eof 1 fileid-0 7 name-0 \"a\" cookie-0 6 ftype-0 2 fileid-0 1"
            " fileid-1 8 name-1 \"b\" cookie-1 7 fh-1 02"),
     {.op = OP_READDIRPLUS, .how = 0x200, .length = 0x1000, .done = 2,
      .flags = RECORD_EOF | RECORD_CONTINUES}},
    {CALL2("8 write fh 01 begoff 9 offset 10 tcount 21e") REPLY2("8 write OK" STAT2("1", "8180")),
     {.op = OP_WRITE, .offset = 16, .length = 0x21e, .done = 0x21e, .how = WRITE_FILE_SYNC}},
    {CALL2("6 read fh 01 offset 0 count 2000 tcount 1")
     REPLY2("6 read OK" STAT2("1", "8180") " count 22e"),
     {.op = OP_READ, .length = 0x2000, .done = 0x22e, .flags = RECORD_EOF}},
    {CALL2("2 setattr fh 01 mode 81a4 uid ffffffff atime 5.7002 mtime 5.1000000"),
     {.op = OP_SETATTR, .flags = RECORD_UNANSWERED,
      .set = {SET_MODE | SET_ATIME | SET_MTIME_NOW, .mode = 0644, .atime = 5007002000}}},
    {CALL2("b rename fh 01 fn \"a\" fh2 01 fn2 \"b\"") REPLY2("b rename OK nfsstat fee1c63d"),
     {.op = OP_RENAME, .name = TEXT("a"), .name2 = TEXT("b")}},
    {CALL2("11 statfs fh 01") REPLY2("11 statfs OK tsize 1 bsize 1 blocks 7 bfree 3 bavail 3"),
     {.op = OP_FSSTAT}},
};
/* clang-format on */

static void test_decodes_calls(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        Outcome outcome = prepare(bytes_of(calls[i].text), 7);
        if (outcome.trace->summary.calls != 1 || !same_call(&outcome.last, &calls[i].wanted))
            fail_msg("misread: %s", calls[i].text);
        release(&outcome);
    }
}

/* clang-format off */
static const struct { Bytes text; Tally tally; } faults[] = {
    {TEXT("# a comment\n"), TALLY_OTHER_PACKETS},
    {TEXT("XX Not Auth_Unix (0)??\n"), TALLY_OTHER_PACKETS},
    {TEXT("XX Funny line (1 2 3)\n"), TALLY_DAMAGED_PACKETS},
    {TEXT(FROM "R3 9 ffffffff unknown status=0 pl=0 con=98 len=98\n"), TALLY_OTHER_CALLS},
    {TEXT(CALL2("7 writecach") REPLY2("7 writecac")), TALLY_OTHER_CALLS},
    {TEXT(TO "CU4\ncon = 130 len = 162\n"), TALLY_UNREADABLE_CALLS},
    {TEXT(TO "C3 9 e rename SHORT PACKETcon = 130 len = 400" CALL_END
          FROM "R3 9 e rename OK " REPLY_END), TALLY_UNREADABLE_CALLS},
    {TEXT(CALL2("6 read fh 01 offset 0 count 20 +|+con = 1 len = 2")), TALLY_UNREADABLE_CALLS},
    {TEXT(CALL2("4 lookup fh 01 fn ...")), TALLY_UNREADABLE_CALLS},
    {TEXT(CALL3("1 getattr fh 01.2")), TALLY_UNREADABLE_CALLS},
    {TEXT(CALL3("1 getattr fh 012")), TALLY_UNREADABLE_CALLS},
    {TEXT(CALL3("1 getattr fh " HANDLE2 HANDLE2 "00")), TALLY_UNREADABLE_CALLS},
    {TEXT(CALL3("6 read fh 01 off 0")), TALLY_UNREADABLE_CALLS},
    {TEXT(CALL3("6 read fh 01 off 0 count 100000000")), TALLY_UNREADABLE_CALLS},
    {TEXT(CALL3("2 setattr fh 01 mode 1b6mtime SERVER")), TALLY_UNREADABLE_CALLS},
    {TEXT(CALL3("3 lookup fh 01 name \"a\\2\"")), TALLY_UNREADABLE_CALLS},
    {TEXT(TO "C3 9 1 getattr fh 0102\n"), TALLY_UNREADABLE_CALLS},
    {TEXT(TO "C3 9 1 getattr fh 0102con = XXX len = XXX\n"), TALLY_UNREADABLE_CALLS},
    {TEXT(REPLY3("1 getattr O" FILE3)), TALLY_UNREADABLE_REPLIES},
    {TEXT(REPLY3("1 getattr OK" FILE3 " rdev2 0")), TALLY_UNREADABLE_REPLIES},
    {TEXT(REPLY3("1 getattr OK" STAT3("1", "0"))), TALLY_UNREADABLE_REPLIES},
    {TEXT(REPLY3("1 getattr OK ftype mode nlink SHORT PACKET")), TALLY_UNREADABLE_REPLIES},
    {TEXT(REPLY3("10 readdir OK eof 1 fileid-0 7 cookie-0 6")), TALLY_UNREADABLE_REPLIES},
    {TEXT(REPLY3("1 getattr OK" FILE3)), TALLY_LONE_REPLIES},
    {TEXT(CALL3("2 getattr fh 01")), TALLY_DAMAGED_PACKETS},
    {TEXT(TO "R3C3 9 1 getattr fh 01" CALL_END), TALLY_DAMAGED_PACKETS},
    {TEXT(TO "C3 1010000000.000100 1 getattr fh 01" CALL_END), TALLY_DAMAGED_PACKETS},
    {TEXT("1010000000.0001 31.03f0 30.0801 U C3 9 1 getattr fh 01" CALL_END), TALLY_DAMAGED_PACKETS},
    {TEXT(TO "C3 9 1 getattr fh 01\0\0\0" CALL3("1 getattr fh 01")), TALLY_DAMAGED_PACKETS},
    {TEXT(TO "C3 77 1 getattr fh 01" CALL_END), TALLY_DUPLICATES},
};
/* clang-format on */

/* Each fault is counted once under its own name, and costs the sound call after it nothing. */
static void test_counts_and_skips_faults(void **state)
{
    (void)state;
    const Bytes sound =
        TEXT(TO "C3 77 1 getattr fh 01" CALL_END FROM "R3 77 1 getattr OK" FILE3 REPLY_END);
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        uint8_t text[1024];
        uint8_t *end = bytes_copy(bytes_copy(text, faults[i].text), sound);
        Outcome outcome = prepare((Bytes){text, (size_t)(end - text)}, sizeof text);
        const Summary *summary = &outcome.trace->summary;
        if (summary->calls != 1 || summary->tallies[faults[i].tally] != 1 ||
            summary->tallies[TALLY_UNANSWERED] != 0 ||
            summary->tallies[TALLY_LONE_REPLIES] != (faults[i].tally == TALLY_LONE_REPLIES))
            fail_msg("miscounted: %s", faults[i].text.data);
        release(&outcome);
    }
}

static Reply decode(const char *line)
{
    static DumpReply dump;
    Columns columns;
    Bytes text = {(const uint8_t *)line, strlen(line) - 1};
    assert_int_equal(columns_parse(text, &columns), LINE_NFS);
    assert_true(decode_reply(LINE_NFS, &columns, &dump));
    return dump.reply;
}

static void test_tells_the_two_blocks_of_a_lookup_apart(void **state)
{
    (void)state;
    Reply reply = decode(REPLY3("3 lookup OK fh 02" FILE3 FOLDER3));
    assert_int_equal(reply.subject.type, TYPE_FILE);
    assert_int_equal(reply.subject.size, 0x1800);
    assert_int_equal(reply.subject.fsid, 0xffffffff8465bccf);
    assert_int_equal(reply.object.type, TYPE_FOLDER);
    assert_int_equal(decode(REPLY3("3 lookup OK fh 02" FILE3)).subject.known, HAS_ALL);
    assert_int_equal(decode(REPLY3("3 lookup OK fh 02" FOLDER3)).subject.known, 0);
    reply = decode(FROM "R3 1 3 lookup OK fh 02" FOLDER3 " status=0 pl=1 con=2 len=3\n");
    assert_int_equal(reply.subject.known, HAS_ALL);
}

static void test_drops_what_an_impossible_time_spoils(void **state)
{
    (void)state;
#define WITH_MTIME(time) \
    REPLY3("4 access OK" STAT3("1", "9") " atime 1.000000 mtime " time " ctime 1.000000 acc 1")
    assert_int_equal(decode(WITH_MTIME("1025711813.4075311")).object.known, HAS_ALL & ~HAS_MTIME);
    assert_int_equal(decode(WITH_MTIME("2516582400.3019891")).object.known, 0);
}

static void test_reads_version_2_attributes(void **state)
{
    (void)state;
    Attributes found = decode(REPLY2("1 getattr OK" STAT2("8", "11a4"))).object;
    assert_int_equal(found.type, TYPE_FIFO);
    assert_int_equal(found.mode, 0644);
    assert_int_equal(found.used, 4096);
    assert_int_equal(found.atime, 1030000000 * SECOND + 7002 * MICROSECOND);
    assert_int_equal(found.mtime, UINT32_MAX * SECOND);
}

static void test_takes_a_special_file_from_the_reply(void **state)
{
    (void)state;
    static const char *const texts[] = {
        CALL3("b mknod fh 01 name \"n\"") REPLY3("b mknod OK fh 02" STAT3("3", "0") TIMES),
        CALL2("9 create fh 01 fn \"n\" mode 61a4 size 811")
            REPLY2("9 create OK fh 02" STAT2("3", "61a4")),
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        Outcome outcome = prepare(bytes_of(texts[i]), 100);
        assert_int_equal(outcome.last.op, OP_MKNOD);
        assert_int_equal(outcome.last.how, TYPE_BLOCK);
        assert_int_equal(outcome.last.offset2, 8ULL << 32 | 17);
        release(&outcome);
    }
}

static void test_knows_a_padded_handle(void **state)
{
    (void)state;
    Outcome outcome = prepare(bytes_of(CALL3("3 lookup fh 01 name \"f\"")
                                           REPLY3("3 lookup OK fh 0203040506000000" FILE3) TO
                                       "C3 2 1 getattr fh 0203040506" CALL_END),
                              100);
    assert_int_equal(outcome.trace->summary.objects, 2);
    release(&outcome);
}

static void test_mends_a_cut_handle_only_if_it_is_unique(void **state)
{
    (void)state;
#define CUT_RENAME TO "C2 2 b rename fh " HANDLE2 " fn \"a\" fh2 00112233445566 fn2 \"b\"" CALL_END
    Outcome outcome = prepare(bytes_of(CUT_RENAME), 100);
    assert_int_equal(outcome.last.other, outcome.last.object);
    release(&outcome);
    outcome = prepare(bytes_of(CALL2("1 getattr fh 00112233445566778899aabbccddeeff"
                                     "ffffffffffffffffffffffffffffffff") CUT_RENAME),
                      100);
    assert_int_not_equal(outcome.last.other, outcome.last.object);
    release(&outcome);
}

static void test_reads_hosts_users_and_the_mount(void **state)
{
    (void)state;
    Outcome outcome = prepare(
        bytes_of("999999999.000000 c000020b.0307 192.0.2.1.4e50 U C3 1 65 mnt \"/x\" con=1 len=1\n"
                 "999999999.000001 192.0.2.1.4e50 c000020b.0307 U R3 1 65 mnt OK fh 01 status=0\n"
                 "999999999.999999 c000020b.0307 c0000201.0801 T C3 2 1 getattr fh 01"
                 " euid 3e9 egid a con=1 len=1"),
        100);
    const Summary *summary = &outcome.trace->summary;
    assert_string_equal(summary->clients.items[0].text, "192.0.2.11");
    assert_int_equal(summary->servers.count, 1);
    assert_string_equal(summary->export, "/x");
    assert_int_equal(outcome.last.object, TOP_OBJECT);
    assert_int_equal(outcome.last.who->uid, 1001);
    assert_int_equal(outcome.last.who->gid, 10);
    release(&outcome);
}

static void test_skips_a_line_over_the_limit(void **state)
{
    (void)state;
    const Bytes line = TEXT(CALL3("1 getattr fh 01"));
    size_t size = LINE_LIMIT + 3 * line.size;
    uint8_t *text = memset(memory_alloc(size, 1), ' ', size);
    bytes_copy(text, (Bytes){line.data, line.size - 1});
    bytes_copy(text + size - line.size, line)[-1 - (ptrdiff_t)line.size] = '\n';
    Outcome outcome = prepare((Bytes){text, size}, 64 * KIB);
    assert_int_equal(outcome.trace->summary.tallies[TALLY_OVER_LIMIT], 1);
    assert_int_equal(outcome.trace->summary.calls, 1);
    release(&outcome);
    free(text);
}

static void collect(void *context, Bytes line, bool too_long)
{
    assert_false(too_long);
    fprintf(context, "<%.*s>", (int)line.size, line.data);
}

static void test_reads_any_encoding_in_any_chunks(void **state)
{
    (void)state;
    static const Bytes texts[] = {
        TEXT("1\xc3\xa9\n\xf0\x9f\x98\x80\n"),
        TEXT("\xef\xbb\xbf"
             "1\xc3\xa9\r\n\xef\xbb\xbf\xf0\x9f\x98\x80"),
        TEXT("1\xc3\xa9\r\xf0\x9f\x98\x80\r"),
        TEXT("\xff\xfe"
             "1\0\xe9\0\r\0\n\0\x3d\xd8\x00\xde"),
        TEXT("\xfe\xff\0"
             "1\0\xe9\0\n\xd8\x3d\xde\x00"),
        TEXT("1\0\xe9\0\n\0\x3d\xd8\x00\xde"),
        TEXT("\xff\xfe\0\0"
             "1\0\0\0\xe9\0\0\0\n\0\0\0\x00\xf6\x01\0"),
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        for (size_t cut = 0; cut <= texts[i].size; cut++) {
            char found[64] = "";
            Lines lines = {.handler = collect, .context = fmemopen(found, sizeof found, "w")};
            lines_feed(&lines, (Bytes){texts[i].data, cut});
            lines_feed(&lines, (Bytes){texts[i].data + cut, texts[i].size - cut});
            lines_end(&lines);
            fclose(lines.context);
            assert_string_equal(found, "<1\xc3\xa9><\xf0\x9f\x98\x80>");
        }
    }
}

static void test_recognizes_its_own_text_only(void **state)
{
    (void)state;
    Nanos time = 0;
    assert_true(nfsdump_recognize(bytes_of("# note\nXX noise\n" CALL3("1 getattr fh 01")), &time));
    assert_int_equal(time, 1010000000 * SECOND + 100 * MICROSECOND);
    assert_false(nfsdump_recognize(bytes_of("1010000000.000100 IP a.1 > b.2: UDP\n"), &time));
    assert_false(nfsdump_recognize((Bytes){0}, &time));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_decodes_calls),
        cmocka_unit_test(test_counts_and_skips_faults),
        cmocka_unit_test(test_tells_the_two_blocks_of_a_lookup_apart),
        cmocka_unit_test(test_drops_what_an_impossible_time_spoils),
        cmocka_unit_test(test_reads_version_2_attributes),
        cmocka_unit_test(test_takes_a_special_file_from_the_reply),
        cmocka_unit_test(test_knows_a_padded_handle),
        cmocka_unit_test(test_mends_a_cut_handle_only_if_it_is_unique),
        cmocka_unit_test(test_reads_hosts_users_and_the_mount),
        cmocka_unit_test(test_skips_a_line_over_the_limit),
        cmocka_unit_test(test_reads_any_encoding_in_any_chunks),
        cmocka_unit_test(test_recognizes_its_own_text_only),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
