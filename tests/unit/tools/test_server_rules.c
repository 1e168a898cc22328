/* What the built-in server allows and refuses. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

#include "tests/unit/support/served.h"

#define MODE(bits) .set = {SET_MODE, .mode = (bits)}

enum { ROOT = 0, ANN = 1000, BOB = 1001, STAFF = 50 /* Bob is a member */ };

typedef struct Step {
    uint32_t uid;
    Record call;
    const char *path;
    const char *path2;
    Status status;
} Step;

static void play(const Step *steps, size_t count)
{
    for (const Step *step = steps; step < steps + count; step++) {
        served.who = (Credential){step->uid, step->uid, step->uid == BOB, {STAFF}};
        Status status = served_call(step->call, step->path, step->path2).status;
        if (status != step->status)
            fail_msg("step %td, %s %s: %s, not %s", step - steps, op_name(step->call.op),
                     step->path, status_name(status).text, status_name(step->status).text);
    }
    served.who = (Credential){0};
}

static int build_tree(void **state)
{
    (void)state;
    static const Step steps[] = {
        {ANN, {.op = OP_MKDIR, MODE(0755)}, "d"},
        {ANN, {.op = OP_MKDIR, MODE(0700)}, "d/sub"},
        {ANN, {.op = OP_MKDIR, MODE(0755)}, "empty"},
        {ANN, {.op = OP_CREATE, MODE(0644)}, "d/f"},
        {ANN, {.op = OP_CREATE, MODE(0)}, "closed"},
        {ANN, {.op = OP_SYMLINK}, "link", "d/f"},
        {ANN, {.op = OP_MKNOD, .how = TYPE_FIFO}, "fifo"},
        {ROOT, {.op = OP_MKDIR, MODE(01777)}, "tmp"},
        {ANN, {.op = OP_CREATE, MODE(0666)}, "tmp/ann"},
    };
    served_open((ServerSettings){0});
    play(steps, COUNT_OF(steps));
    return 0;
}

static void names_and_types(void **state)
{
    (void)state;
    static const Step steps[] = {
        {ANN, {.op = OP_LOOKUP}, "absent", NULL, NFSERR_NOENT},
        {ANN, {.op = OP_LOOKUP}, "d/f/x", NULL, NFSERR_NOTDIR},
        {ANN, {.op = OP_CREATE}, "|", NULL, NFSERR_ACCES},
        {ANN, {.op = OP_CREATE}, "", NULL, NFSERR_ACCES},
        {ANN, {.op = OP_CREATE}, "d/f"},
        {ANN, {.op = OP_CREATE}, "d", NULL, NFSERR_EXIST},
        {ANN, {.op = OP_CREATE, .how = CREATE_GUARDED}, "d/f", NULL, NFSERR_EXIST},
        {ANN, {.op = OP_MKDIR}, "..", NULL, NFSERR_EXIST},
        {ANN, {.op = OP_MKNOD, .how = TYPE_FILE}, "x", NULL, NFSERR_BADTYPE},
        {ANN, {.op = OP_SYMLINK}, "x", "", NFSERR_INVAL},
        {ANN, {.op = OP_LINK}, "x", "d", NFSERR_ISDIR},
        {ANN, {.op = OP_LINK}, "fifo", "d/f", NFSERR_EXIST},
        {ANN, {.op = OP_REMOVE}, "empty", NULL, NFSERR_ISDIR},
        {ANN, {.op = OP_REMOVE}, "absent", NULL, NFSERR_NOENT},
        {ANN, {.op = OP_RMDIR}, "d", NULL, NFSERR_NOTEMPTY},
        {ANN, {.op = OP_RMDIR}, "link", NULL, NFSERR_NOTDIR},
        {ANN, {.op = OP_RMDIR}, "empty/.", NULL, NFSERR_ACCES},
        {ANN, {.op = OP_READ}, "d", NULL, NFSERR_ISDIR},
        {ANN, {.op = OP_WRITE}, "link", NULL, NFSERR_INVAL},
        {ANN, {.op = OP_WRITE, .offset = INT64_MAX, .length = 1}, "d/f", NULL, NFSERR_FBIG},
        {ANN, {.op = OP_SETATTR, .set = {SET_SIZE}}, "d", NULL, NFSERR_ISDIR},
        {ANN, {.op = OP_READLINK}, "d/f", NULL, NFSERR_INVAL},
        {ANN, {.op = OP_READDIR, .length = 999}, "d/f", NULL, NFSERR_NOTDIR},
        {ANN, {.op = OP_READDIR, .length = 120}, "d", NULL, NFSERR_TOOSMALL},
    };
    play(steps, COUNT_OF(steps));
    assert_true(
        bytes_equal(served_call((Record){.op = OP_READLINK}, "link", NULL).data, bytes_of("d/f")));
    assert_int_equal(served_attributes("..").fileid, served_attributes("").fileid);

    char name[300];
    snprintf(name, sizeof name, "%0256d", 0);
    assert_int_equal(served_call((Record){.op = OP_CREATE}, name, NULL).status, NFSERR_NAMETOOLONG);
    assert_int_equal(served_call((Record){.op = OP_CREATE}, name + 1, NULL).status, NFS_OK);
}

static void renames(void **state)
{
    (void)state;
    static const Step steps[] = {
        {ANN, {.op = OP_RENAME}, "absent", "x", NFSERR_NOENT},
        {ANN, {.op = OP_RENAME}, "d/..", "x", NFSERR_PERM},
        {ANN, {.op = OP_RENAME}, "d", "d/sub/x", NFSERR_INVAL},
        {ANN, {.op = OP_RENAME}, "d/f", "d", NFSERR_NOTEMPTY},
        {ANN, {.op = OP_RENAME}, "empty", "d", NFSERR_NOTEMPTY},
        {ANN, {.op = OP_RENAME}, "empty", "fifo", NFSERR_NOTDIR},
        {ANN, {.op = OP_RENAME}, "fifo", "empty", NFSERR_ISDIR},
        {BOB, {.op = OP_RENAME}, "empty", "tmp/x", NFSERR_ACCES},
        {BOB, {.op = OP_RENAME}, "empty", "void"},
        {ANN, {.op = OP_LINK}, "same", "d/f"},
        {ANN, {.op = OP_RENAME}, "same", "d/f"},
        {ANN, {.op = OP_LOOKUP}, "same"},
        {ANN, {.op = OP_RENAME}, "fifo", "same"},
        {ANN, {.op = OP_RENAME}, "d/sub", "void"},
    };
    play(steps, COUNT_OF(steps));
    assert_int_equal(served_attributes("same").type, TYPE_FIFO);
    assert_int_equal(served_attributes("d/f").links, 1);
    assert_int_equal(served_attributes("d").links, 2);
    assert_int_equal(served_attributes("void").links, 2);
    assert_int_equal(served_attributes("void/..").links, 5);
}

static void permissions(void **state)
{
    (void)state;
    static const Step steps[] = {
        {BOB, {.op = OP_LOOKUP}, "d/sub/x", NULL, NFSERR_ACCES},
        {BOB, {.op = OP_READDIR, .length = 999}, "d/sub", NULL, NFSERR_ACCES},
        {BOB, {.op = OP_CREATE}, "d/x", NULL, NFSERR_ACCES},
        {BOB, {.op = OP_REMOVE}, "d/f", NULL, NFSERR_ACCES},
        {BOB, {.op = OP_WRITE}, "d/f", NULL, NFSERR_ACCES},
        {BOB, {.op = OP_READ}, "closed", NULL, NFSERR_ACCES},
        {ANN, {.op = OP_WRITE}, "closed"},
        {ANN, {.op = OP_SETATTR, MODE(0001)}, "closed"},
        {BOB, {.op = OP_READ}, "closed"},
        {BOB, {.op = OP_REMOVE}, "tmp/ann", NULL, NFSERR_PERM},
        {BOB, {.op = OP_RENAME}, "tmp/ann", "x", NFSERR_PERM},
        {BOB, {.op = OP_RENAME}, "fifo", "tmp/ann", NFSERR_PERM},
        {BOB, {.op = OP_SETATTR, MODE(0)}, "tmp/ann", NULL, NFSERR_PERM},
        {BOB, {.op = OP_SETATTR, .set = {SET_MTIME}}, "tmp/ann", NULL, NFSERR_PERM},
        {BOB, {.op = OP_SETATTR, .set = {SET_MTIME_NOW | SET_SIZE}}, "tmp/ann"},
        {BOB, {.op = OP_SETATTR, .set = {SET_MTIME_NOW}}, "d/f", NULL, NFSERR_ACCES},
        {ANN, {.op = OP_REMOVE}, "tmp/ann"},
        {ANN, {.op = OP_SETATTR, .set = {SET_UID, .uid = BOB}}, "d/f", NULL, NFSERR_PERM},
        {ANN, {.op = OP_SETATTR, .set = {SET_GID, .gid = STAFF}}, "d/f", NULL, NFSERR_PERM},
        {ANN, {.op = OP_MKNOD, .how = TYPE_BLOCK}, "disk", NULL, NFSERR_PERM},
        {ROOT, {.op = OP_MKNOD, .how = TYPE_BLOCK, .offset2 = 77}, "disk"},
        {ROOT, {.op = OP_SETATTR, .set = {SET_MODE | SET_GID, 02775, .gid = STAFF}}, "d"},
        {BOB, {.op = OP_MKDIR, MODE(0700)}, "d/bob"},
        {ROOT, {.op = OP_CREATE, .set = {SET_MODE | SET_UID, 06777, .uid = ANN}}, "program"},
        {BOB, {.op = OP_WRITE, .length = 1}, "program"},
    };
    play(steps, COUNT_OF(steps));
    assert_int_equal(served_attributes("disk").device, 77);
    assert_int_equal(served_attributes("d/bob").gid, STAFF);
    assert_int_equal(served_attributes("d/bob").mode, 02700);
    assert_int_equal(served_attributes("program").uid, ANN);
    assert_int_equal(served_attributes("program").mode, 0777);
    served.who = (Credential){BOB, BOB};
    assert_int_equal(served_call((Record){.op = OP_ACCESS, .how = 0x3f}, "d", NULL).count, 0x03);
    assert_int_equal(served_call((Record){.op = OP_ACCESS, .how = 0x3f}, "tmp", NULL).count, 0x1f);
    assert_int_equal(served_call((Record){.op = OP_ACCESS, .how = 0x3e}, "program", NULL).count,
                     0x2c);
}

static void a_handle_goes_stale_with_the_last_name(void **state)
{
    (void)state;
    InodeHandle handle = served_handle("d/f");
    const WireArguments wire = {.object = KEY_OF(handle)};
    served_call((Record){.op = OP_LINK}, "second", "d/f");
    served_call((Record){.op = OP_REMOVE}, "d/f", NULL);
    assert_int_equal(served_send((Record){.op = OP_GETATTR}, wire).object.links, 1);
    served_call((Record){.op = OP_REMOVE}, "second", NULL);
    served_call((Record){.op = OP_CREATE}, "second", NULL);
    assert_int_equal(served_send((Record){.op = OP_GETATTR}, wire).status, NFSERR_STALE);
    assert_int_equal(served_send((Record){.op = OP_GETATTR}, (WireArguments){0}).status,
                     NFSERR_BADHANDLE);
}

static void verifiers_guards_and_wcc(void **state)
{
    (void)state;
    InodeHandle handle = served_handle("d");
    const Record create = {.op = OP_CREATE, .name = bytes_of("x"), .how = CREATE_EXCLUSIVE};
    WireArguments wire = {.object = KEY_OF(handle), .verifier = 7};
    Nanos earlier = served_attributes("d").ctime;
    Reply first = served_send(create, wire);
    assert_int_equal(first.object_before.ctime, earlier);
    assert_true(first.object.mtime > earlier);
    assert_int_equal(served_send(create, wire).subject.fileid, first.subject.fileid);
    wire.verifier++;
    assert_int_equal(served_send(create, wire).status, NFSERR_EXIST);

    const Record guarded = {.op = OP_SETATTR, .flags = RECORD_GUARDED, MODE(0700)};
    wire.guard = first.object.ctime;
    assert_int_equal(served_send(guarded, wire).status, NFS_OK);
    assert_int_equal(served_send(guarded, wire).status, NFSERR_NOT_SYNC);
}

static void read_only_and_squashed_exports(void **state)
{
    (void)state;
    static const Step steps[] = {
        {ROOT, {.op = OP_CREATE}, "x", NULL, NFSERR_ROFS},
        {ROOT, {.op = OP_MKDIR}, "x", NULL, NFSERR_ROFS},
        {ROOT, {.op = OP_SETATTR, MODE(0)}, "", NULL, NFSERR_ROFS},
        {ROOT, {.op = OP_READDIR, .length = 999}, ""},
    };
    served_open((ServerSettings){.read_only = true});
    play(steps, COUNT_OF(steps));
    served_open((ServerSettings){.squash = true});
    assert_int_equal(served_call((Record){.op = OP_CREATE}, "x", NULL).subject.uid, 65534);
    assert_int_equal(served_call((Record){.op = OP_SETATTR, MODE(0)}, "", NULL).status,
                     NFSERR_PERM);
}

static void the_null_server_agrees_to_everything(void **state)
{
    (void)state;
    served_open((ServerSettings){.null = true});
    for (Op op = OP_NULL; op < OP_V3_COUNT; op++) {
        Reply reply = served_send((Record){.op = op, .length = 5000}, (WireArguments){0});
        assert_int_equal(reply.status, NFS_OK);
        assert_int_equal(reply.count, op == OP_READ || op == OP_WRITE ? 5000 : 0);
        assert_int_equal(reply.handle.size > 0,
                         op == OP_LOOKUP || (op >= OP_CREATE && op <= OP_MKNOD));
        assert_int_equal(reply.eof, op_lists(op));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(names_and_types, build_tree),
        cmocka_unit_test_setup(renames, build_tree),
        cmocka_unit_test_setup(permissions, build_tree),
        cmocka_unit_test_setup(a_handle_goes_stale_with_the_last_name, build_tree),
        cmocka_unit_test_setup(verifiers_guards_and_wcc, build_tree),
        cmocka_unit_test(read_only_and_squashed_exports),
        cmocka_unit_test(the_null_server_agrees_to_everything),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
