/* The built-in server's file data, listings, capacity and faults. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#include "tests/unit/support/served.h"

static Status act(Op op, const char *path)
{
    return served_call((Record){.op = op, .length = 4096}, path, NULL).status;
}

static Status act_on_number(Op op, unsigned number)
{
    char name[16];
    snprintf(name, sizeof name, "%u", number);
    return act(op, name);
}

static void resize(const char *path, uint64_t size)
{
    served_call((Record){.op = OP_SETATTR, .set = {SET_SIZE, .size = size}}, path, NULL);
}

static uint64_t available(void)
{
    return served_call((Record){.op = OP_FSSTAT}, "", NULL).facts.available_bytes;
}

static void data_agrees_with_a_flat_array(void **state)
{
    (void)state;
    enum { SPAN = 600000, PIECE = 20000 };
    static uint8_t model[SPAN + PIECE];
    Random random = random_seeded(1);
    size_t size = 0;
    served_open((ServerSettings){0});
    act(OP_CREATE, "f");
    for (int round = 0; round < 300; round++) {
        size_t at = random_below(&random, round % 3 ? SPAN : PIECE);
        if (round % 5 == 4) {
            size = at;
            memset(model + size, 0, sizeof model - size);
            resize("f", size);
        } else {
            Bytes piece = {model + at, 1 + random_below(&random, PIECE)};
            memset(model + at, round | 1, piece.size);
            size = MAX(size, at + piece.size);
            served_write("f", at, piece);
        }
        Reply reply = served_read("f", 0, MIB);
        assert_true(reply.eof && bytes_equal(reply.data, (Bytes){model, size}));
    }
}

static void holes_cost_nothing(void **state)
{
    (void)state;
    served_open((ServerSettings){.capacity = MIB});
    act(OP_CREATE, "f");
    uint64_t before = available();
    served_write("f", 0, bytes_of("a"));
    Reply reply = served_write("f", INT64_MAX - 1, bytes_of("z"));
    assert_int_equal(reply.object.size, INT64_MAX);
    assert_int_equal(reply.object.used, 8192);
    assert_memory_equal(served_read("f", INT64_MAX - 2, 9).data.data, "\0z", 2);
    assert_false(served_read("f", GIB, 9).eof);
    assert_true(served_read("f", UINT64_MAX, 9).eof);
    resize("f", 0);
    assert_int_equal(available(), before);
}

static void capacity_bounds_data_and_objects(void **state)
{
    (void)state;
    static const uint8_t zeros[MIB];
    served_open((ServerSettings){.capacity = 256 * KIB});
    uint64_t before = available();
    act(OP_CREATE, "f");
    uint64_t written = served_write("f", 0, (Bytes){zeros, MIB}).count;
    assert_in_range(written, 248 * KIB, 256 * KIB);
    assert_int_equal(served_write("f", written, bytes_of("x")).status, NFSERR_NOSPC);
    assert_int_equal(served_write("f", 0, bytes_of("x")).status, NFS_OK);
    act(OP_REMOVE, "f");

    uint64_t promised = served_call((Record){.op = OP_FSSTAT}, "", NULL).facts.available_files;
    unsigned made = 0;
    while (act_on_number(OP_MKDIR, made) == NFS_OK)
        made++;
    assert_int_equal(act_on_number(OP_MKDIR, made), NFSERR_NOSPC);
    assert_in_range(made, promised, promised + promised / 10);
    while (made-- > 0)
        assert_int_equal(act_on_number(OP_RMDIR, made), NFS_OK);
    assert_int_equal(available(), before);
}

static void transfers_are_cut_to_the_advertised_limit(void **state)
{
    (void)state;
    static const uint8_t zeros[5000];
    served_open((ServerSettings){.max_io = 1024});
    act(OP_CREATE, "f");
    assert_int_equal(served_call((Record){.op = OP_FSINFO}, "", NULL).facts.write_limit, 1024);
    assert_int_equal(served_write("f", 9000, (Bytes){zeros, sizeof zeros}).count, 1024);
    assert_int_equal(served_read("f", 0, 5000).count, 1024);
}

/* Every name that is there throughout must be listed exactly once. */
static void cookies_survive_removals_and_additions(void **state)
{
    (void)state;
    enum { NAMES = 2000, KEPT_EVERY = 20 };
    unsigned seen[2 * NAMES] = {0};
    served_open((ServerSettings){0});
    for (unsigned i = 0; i < NAMES; i++)
        act_on_number(OP_CREATE, i);
    InodeHandle root = served_handle("");
    Reply reply = {0};
    for (unsigned page = 0, doomed = 0; !reply.eof; page++) {
        reply = served_send((Record){.op = page % 2 ? OP_READDIR : OP_READDIRPLUS, .length = 500},
                            (WireArguments){.object = KEY_OF(root), .cookie = reply.cookie});
        assert_in_range(served.answer.size, 1, 500 + 32);
        for (ListedName entry; listing_next(&reply.listing, &entry);)
            if (!name_is_dots(entry.name))
                seen[strtoul((const char *)entry.name.data, NULL, 10)]++; /* a zero follows it */
        for (unsigned end = MIN(doomed + 300, NAMES); doomed < end; doomed++)
            if (doomed % KEPT_EVERY != 0)
                act_on_number(OP_REMOVE, doomed);
        act_on_number(OP_CREATE, NAMES + page);
    }
    for (unsigned i = 0; i < 2 * NAMES; i++)
        assert_in_range(seen[i], i < NAMES && i % KEPT_EVERY == 0, 1);
}

static void open_with_fault(const char *fault)
{
    Error error;
    served_open((ServerSettings){0});
    for (const char *const *name = (const char *[]){"f", ".nfsplay-lock", NULL}; *name; name++) {
        act(OP_CREATE, *name);
        served_write(*name, 0, bytes_of("true"));
    }
    assert_true(faults_add(&served.service.export.faults, fault, &error));
}

static bool tells_the_truth(const char *name)
{
    served_write(name, 4, bytes_of("st"));
    return served_attributes(name).size == 6 &&
           bytes_equal(served_read(name, 0, 9).data, bytes_of("truest")) &&
           act(OP_REMOVE, name) == NFS_OK && act(OP_LOOKUP, name) == NFSERR_NOENT;
}

static void wrong_answers_spare_bookkeeping_files(void **state)
{
    (void)state;
    static const char *const faults[] = {"lost-write:1", "corrupt-read:1", "wrong-size:1",
                                         "lost-remove:1", "short-io:1"};
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        open_with_fault(faults[i]);
        assert_true(tells_the_truth(".nfsplay-lock"));
        assert_false(tells_the_truth("f"));
    }
    open_with_fault("lost-write:1");
    assert_int_equal(served_write("f", 4, bytes_of("st")).object.size, 6);
}

/* A letter for each of six MKDIRs: Made, Jukebox, Hung up, Lost though made, or Silence. */
static void trouble_comes_on_the_nth_call(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"jukebox:3", "MMJMMJ"}, {"drop-connection:2", "MHMHMH"}, {"lost-reply:4", "MMMLMM"},
        {"silent:2", "MMSSSS"},  {"fragments:1", "MMMMMM"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        open_with_fault(cases[i][0]);
        const StoredFolder *root = &served.service.export.store.root->folder;
        char seen[7] = "";
        for (unsigned call = 0; call < 6; call++) {
            uint32_t before = root->count;
            Status status = act_on_number(OP_MKDIR, call);
            size_t kind = served.answer.hang_up ? 0 : status == UINT32_MAX ? 1 : status ? 2 : 3;
            seen[call] = (root->count > before ? "L??M" : "HSJ?")[kind];
        }
        assert_string_equal(seen, cases[i][1]);
    }
    assert_int_equal(served.reply[0], 0); /* the first fragment was not the last */
}

static void the_verifier_changes_and_garbage_repeats(void **state)
{
    (void)state;
    open_with_fault("new-verifier:3");
    uint64_t first = served_write("f", 0, bytes_of("x")).verifier;
    assert_int_equal(served_call((Record){.op = OP_COMMIT}, "f", NULL).verifier, first);
    assert_int_not_equal(served_write("f", 0, bytes_of("x")).verifier, first);

    uint64_t digests[2] = {0};
    for (size_t run = 0; run < 2; run++) {
        unsigned malformed = 0;
        open_with_fault("garbage:1");
        for (int call = 0; call < 100; call++) {
            malformed += act(OP_GETATTR, "f") != NFS_OK;
            digests[run] = hash_pair(digests[run], served.answer.size);
        }
        assert_in_range(malformed, 50, 100);
    }
    assert_int_equal(digests[0], digests[1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(data_agrees_with_a_flat_array),
        cmocka_unit_test(holes_cost_nothing),
        cmocka_unit_test(capacity_bounds_data_and_objects),
        cmocka_unit_test(transfers_are_cut_to_the_advertised_limit),
        cmocka_unit_test(cookies_survive_removals_and_additions),
        cmocka_unit_test(wrong_answers_spare_bookkeeping_files),
        cmocka_unit_test(trouble_comes_on_the_nth_call),
        cmocka_unit_test(the_verifier_changes_and_garbage_repeats),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
