/* NFSv2 messages, laid out as RFC 1094 has them, and the version 3 records that they become. */
#include "nfs/nfs2.h"
#include "tests/unit/support/tapped.h"

#define NO UINT32_MAX
#define FOLDER 1, 1, 1, 1, 1, 1, 1, 1
#define OTHER 2, 2, 2, 2, 2, 2, 2, 2
#define NAME_A 1, 'a' << 24
#define NAME_B 1, 'b' << 24
#define SATTR(mode, size) mode, NO, NO, size, NO, NO, NO, NO
#define FATTR(type, mode, size, device) \
    type, mode, 2, 10, 20, size, 4096, device, 8, 3, 4, 5, 6, 7, 8, 9, 10
#define WORDS(...) {__VA_ARGS__}, COUNT_OF(((uint32_t[]){__VA_ARGS__}))
#define A                       \
    {                           \
        (const uint8_t *)"a", 1 \
    }
#define B                       \
    {                           \
        (const uint8_t *)"b", 1 \
    }

typedef struct CallCase {
    uint32_t procedure;
    uint32_t words[24];
    size_t count;
    Record record;
    uint8_t other; /* the last byte of that handle */
} CallCase;

static const CallCase call_cases[] = {
    {1, WORDS(FOLDER), {.op = OP_GETATTR}},
    {2,
     WORDS(FOLDER, 0100640, 7, NO, 9, 1, 2, NO, NO),
     {.op = OP_SETATTR,
      .set = {SET_MODE | SET_UID | SET_SIZE | SET_ATIME, 0640, 7, 0, 9, 1000002000}}},
    {2,
     WORDS(FOLDER, 0xffff, NO, NO, NO, 5, 0, 5, 1000000),
     {.op = OP_SETATTR, .set = {SET_ATIME_NOW | SET_MTIME_NOW}}},
    {4, WORDS(FOLDER, NAME_A), {.op = OP_LOOKUP, .name = A}},
    {5, WORDS(FOLDER), {.op = OP_READLINK}},
    {6, WORDS(FOLDER, 8192, 4096), {.op = OP_READ, .offset = 8192, .length = 4096}},
    {8,
     WORDS(FOLDER, 77, 8192, 88, 100),
     {.op = OP_WRITE, .offset = 8192, .length = 100, .how = WRITE_FILE_SYNC}},
    {9,
     WORDS(FOLDER, NAME_A, SATTR(0100644, 0)),
     {.op = OP_CREATE, .name = A, .set = {SET_MODE | SET_SIZE, 0644}}},
    {9,
     WORDS(FOLDER, NAME_A, SATTR(060600, 0x801)),
     {.op = OP_MKNOD,
      .name = A,
      .how = TYPE_BLOCK,
      .offset2 = 8 * (UINT64_C(1) << 32) + 1,
      .set = {SET_MODE, 0600}}},
    {9,
     WORDS(FOLDER, NAME_A, SATTR(020600, NO)),
     {.op = OP_MKNOD, .name = A, .how = TYPE_FIFO, .set = {SET_MODE, 0600}}},
    {10, WORDS(FOLDER, NAME_A), {.op = OP_REMOVE, .name = A}},
    {11, WORDS(FOLDER, NAME_A, OTHER, NAME_B), {.op = OP_RENAME, .name = A, .name2 = B}, 2},
    {12, WORDS(OTHER, FOLDER, NAME_A), {.op = OP_LINK, .name = A}, 2},
    {13,
     WORDS(FOLDER, NAME_A, NAME_B, SATTR(0120777, 0)),
     {.op = OP_SYMLINK, .name = A, .name2 = B, .set = {SET_MODE, 0777}}},
    {14,
     WORDS(FOLDER, NAME_A, SATTR(040755, 0)),
     {.op = OP_MKDIR, .name = A, .set = {SET_MODE, 0755}}},
    {15, WORDS(FOLDER, NAME_A), {.op = OP_RMDIR, .name = A}},
    {16, WORDS(FOLDER, 12, 1024), {.op = OP_READDIR, .length = 1024, .flags = RECORD_CONTINUES}},
    {17, WORDS(FOLDER), {.op = OP_FSSTAT}},
};

static void expect_record(const Record *record, const Record *wanted)
{
    assert_int_equal(record->op, wanted->op);
    assert_int_equal(record->flags, wanted->flags);
    assert_int_equal(record->how, wanted->how);
    assert_int_equal(record->offset, wanted->offset);
    assert_int_equal(record->length, wanted->length);
    assert_int_equal(record->offset2, wanted->offset2);
    assert_true(bytes_equal(record->name, wanted->name));
    assert_true(bytes_equal(record->name2, wanted->name2));
    assert_memory_equal(&record->set, &wanted->set, sizeof record->set);
}

static void calls_become_their_equivalents(void **state)
{
    (void)state;
    for (const CallCase *row = call_cases; row < call_cases + COUNT_OF(call_cases); row++) {
        Blob bytes = {0};
        blob_add_words(&bytes, row->words, row->count);
        Record record = {0};
        WireArguments wire = {0};
        XdrIn in = xdr_reader(blob_all(&bytes));
        assert_true(nfs2_get_arguments(&in, row->procedure, &record, &wire));
        expect_record(&record, &row->record);
        assert_int_equal(wire.object.data[31], 1);
        assert_int_equal(wire.other.size ? wire.other.data[31] : 0, row->other);
        in = xdr_reader(blob_part(&bytes, 0, bytes.count - 1));
        assert_false(nfs2_get_arguments(&in, row->procedure, &(Record){0}, &wire));
        ARRAY_FREE(&bytes);
    }
}

static Reply results_of(Blob *bytes, Record call)
{
    Reply reply;
    XdrIn in = xdr_reader(blob_all(bytes));
    assert_true(nfs2_get_results(&in, &call, &reply));
    bytes->count = 0;
    return reply;
}

static void replies_gain_what_version_2_leaves_unsaid(void **state)
{
    (void)state;
    Blob bytes = {0};
    for (uint32_t size = 150; size <= 151; size++) {
        ADD_WORDS(&bytes, NFS_OK, FATTR(1, 0100644, size, 0), 50);
        Reply read = results_of(&bytes, (Record){.op = OP_READ, .offset = 100});
        assert_int_equal(read.count, 50);
        assert_int_equal(read.eof, size == 150);
    }
    ADD_WORDS(&bytes, NFS_OK, FATTR(1, 0100644, 9, 0));
    Reply write = results_of(&bytes, (Record){.op = OP_WRITE, .length = 9});
    assert_int_equal(write.count, 9);
    assert_int_equal(write.object.known, HAS_ALL);
    assert_int_equal(write.object.mode, 0644);
    assert_int_equal(write.object.used, 4096);
    assert_int_equal(write.object.fileid, 4);
    assert_int_equal(write.object.mtime, 7 * SECOND + 8 * MICROSECOND);

    ADD_WORDS(&bytes, NFS_OK, OTHER, FATTR(4, 020644, 0, NO));
    Reply lookup = results_of(&bytes, (Record){.op = OP_LOOKUP});
    assert_int_equal(lookup.handle.size, 32);
    assert_int_equal(lookup.subject.type, TYPE_FIFO);

    ADD_WORDS(&bytes, NFS_OK, 1, 0100644);
    assert_int_equal(results_of(&bytes, (Record){.op = OP_GETATTR}).object.known, 0);
    ARRAY_FREE(&bytes);
}

static void a_listing_gives_its_names(void **state)
{
    (void)state;
    Blob bytes = {0};
    ADD_WORDS(&bytes, NFS_OK, true, 5, NAME_A, 11, true, 6, NAME_B, 12, false, true);
    Reply reply = results_of(&bytes, (Record){.op = OP_READDIR});
    assert_true(reply.eof && reply.count == 2 && reply.cookie == 12);
    ListedName entry = {0};
    assert_true(listing_next(&reply.listing, &entry) && listing_next(&reply.listing, &entry));
    assert_true(bytes_equal(entry.name, bytes_of("b")) && entry.attributes.fileid == 6);
    assert_false(listing_next(&reply.listing, &entry));
    assert_false(listing_next(&reply.listing, &entry));
    ARRAY_FREE(&bytes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(calls_become_their_equivalents),
        cmocka_unit_test(replies_gain_what_version_2_leaves_unsaid),
        cmocka_unit_test(a_listing_gives_its_names),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
