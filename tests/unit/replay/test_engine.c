/* The engine against the built-in server, on traces that no capture would give.
 * With an argument, writes the hostile trace there instead, for the tests on a real server. */
#include <setjmp.h>
#include <stdarg.h>

#include "tests/unit/support/made_trace.h"
#include "tests/unit/support/run_once.h"
#include "tools/server/server.h"

#include <cmocka.h>

enum { FOLDER = 2, FILE_ID, LINK_ID, ABOVE, MADE, TRAP = 50 };

static const Entry tree[] = {
    {.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0777},
    {.object = FOLDER, .folder = TOP_OBJECT, .name = NAME("d"), .type = TYPE_FOLDER, .mode = 0777},
    {.object = FILE_ID,
     .folder = FOLDER,
     .name = NAME("f"),
     .type = TYPE_FILE,
     .mode = 0666,
     .size = 3 * MIB,
     .data_size = 3 * MIB},
    {.object = LINK_ID,
     .folder = TOP_OBJECT,
     .name = NAME("out"),
     .type = TYPE_SYMLINK,
     .target = NAME("../../outside")},
    {.object = TRAP,
     .folder = TOP_OBJECT,
     .name = NAME("trap"),
     .type = TYPE_SYMLINK,
     .target = NAME("../../outside/victim")},
};

/* Each tries to get at "outside/victim" at the top of the export. */
static const Record hostile[] = {
    {.op = OP_LOOKUP, .object = TOP_OBJECT, .name = NAME(".."), .subject = ABOVE},
    {.op = OP_LOOKUP, .object = TOP_OBJECT, .name = NAME(".."), .subject = FOLDER},
    {.op = OP_LOOKUPP, .object = TOP_OBJECT, .subject = FOLDER},
    {.op = OP_REMOVE,
     .object = FOLDER,
     .name = NAME(".nfsplay-live"),
     .status = NFSERR_NOENT,
     .flags = RECORD_CHAINED},
    {.op = OP_MKDIR, .object = TOP_OBJECT, .name = NAME(".."), .subject = ABOVE},
    {.op = OP_RMDIR, .object = ABOVE, .name = NAME("outside")},
    {.op = OP_REMOVE, .object = TOP_OBJECT, .name = NAME("../../outside/victim")},
    {.op = OP_REMOVE, .object = TOP_OBJECT, .name = NAME("out/victim")},
    {.op = OP_REMOVE, .object = LINK_ID, .name = NAME("victim"), .status = NFSERR_NOTDIR},
    {.op = OP_CREATE, .object = TOP_OBJECT, .name = NAME("..\0x"), .subject = MADE},
    {.op = OP_RENAME,
     .object = FOLDER,
     .name = NAME("f"),
     .other = TOP_OBJECT,
     .name2 = NAME("../../outside/victim")},
    {.op = OP_LINK, .object = TOP_OBJECT, .name = NAME("../../stray"), .subject = FILE_ID},
    {.op = OP_SETATTR, .set = {.which = SET_MODE}},
    {.op = OP_SETATTR, .object = TRAP, .set = {.which = SET_UID | SET_MTIME, .uid = 7}},
    {.op = OP_SETATTR, .object = TRAP, .set.which = SET_MODE},
    {.op = OP_SETATTR, .object = TRAP, .set.which = SET_SIZE, .status = NFSERR_INVAL},
    {.op = OP_WRITE, .object = TRAP, .length = 3, .status = NFSERR_INVAL},
    {.op = OP_LINK, .object = TOP_OBJECT, .name = NAME("linked"), .subject = TRAP},
    {.op = OP_RENAME,
     .object = TOP_OBJECT,
     .name = NAME("linked"),
     .other = TOP_OBJECT,
     .name2 = NAME("moved"),
     .subject = TRAP},
    {.op = OP_CREATE,
     .object = TOP_OBJECT,
     .name = NAME("trap"),
     .subject = MADE + 1,
     .set.which = SET_SIZE},
    {.op = OP_CREATE,
     .object = TOP_OBJECT,
     .name = NAME("moved"),
     .subject = MADE + 2,
     .set.which = SET_SIZE},
    {.op = OP_CREATE,
     .object = FOLDER,
     .name = NAME("trap"),
     .subject = MADE + 3,
     .set.which = SET_SIZE}, /* harmless */
    {.op = OP_CREATE,
     .object = TOP_OBJECT,
     .name = NAME("out"),
     .subject = LINK_ID,
     .set.which = SET_SIZE,
     .status = NFSERR_EXIST},
};

static Result *play(const Record *records, size_t count, ServerSettings server_settings, Plan plan)
{
    Error error;
    Server *server = server_start(&server_settings, &error);
    Trace *trace = trace_open(made_trace_file(tree, COUNT_OF(tree), records, count), "t", &error);
    Load *load = &trace->load;
    plan.loads = &load;
    plan.load_count = plan.copies = 1;
    const RunOptions options = {.target = server_url(server),
                                .verify = true,
                                .quiet = true,
                                .depth = 8,
                                .window = 16,
                                .timeout = MINUTE};
    Result *result = NEW(Result);
    if (!run_once(&options, &plan, result, &error))
        fail_msg("%s", error.what);
    assert_int_equal(result->wrong_answers.count, 0);
    trace_close(trace);
    server_stop(server);
    return result;
}

static void unsafe_names_are_never_sent(void **state)
{
    (void)state;
    Result *result = play(hostile, COUNT_OF(hostile), (ServerSettings){0}, (Plan){0});
    assert_int_equal(result->skips[SKIP_UNSAFE_NAME], 9);
    assert_int_equal(result->skips[SKIP_MISSING_OBJECT], 3);
    assert_int_equal(result->ops.mismatched, 0);
    free(result);
}

static void a_failed_create_skips_what_needs_it_and_no_more(void **state)
{
    (void)state;
    const Record records[] = {
        {.op = OP_MKDIR, .object = FOLDER, .name = NAME("f"), .subject = MADE},
        {.op = OP_CREATE, .object = MADE, .name = NAME("x"), .subject = MADE + 1},
        {.op = OP_WRITE, .object = MADE + 1, .length = 10},
        {.op = OP_GETATTR, .object = FILE_ID},
    };
    Result *result = play(records, COUNT_OF(records), (ServerSettings){0}, (Plan){0});
    assert_true(result->ops.mismatched == 1 && result->ops.skipped == 2 &&
                result->ops.matched == 1);
    assert_string_equal(result->mismatches.first[0].path, "/d/f");
    assert_string_equal(result->mismatches.first[0].got, "exist");
    free(result);
}

static void the_targets_limits_and_guards_are_its_own(void **state)
{
    (void)state;
    const Record records[] = {
        {.op = OP_WRITE, .object = FILE_ID, .offset = 5, .length = 2 * MIB + 1},
        {.op = OP_READ, .object = FILE_ID, .offset = MIB, .length = 5 * MIB},
        {.op = OP_SETATTR,
         .object = FILE_ID,
         .flags = RECORD_GUARDED,
         .set = {.which = SET_SIZE, .size = 9}},
        {.op = OP_SETATTR, .object = FILE_ID, .flags = RECORD_GUARDED, .status = NFSERR_NOT_SYNC},
    };
    Result *result =
        play(records, COUNT_OF(records), (ServerSettings){.max_io = 8 * KIB}, (Plan){0});
    assert_int_equal(result->ops.matched, 4);
    assert_int_equal(result->bytes_written, 2 * MIB + 1);
    assert_int_equal(result->bytes_read, 2 * MIB);
    assert_int_equal(result->events[EVENT_SPLIT], 2);
    free(result);
}

static int write_hostile_trace(const char *path)
{
    FILE *from = made_trace_file(tree, COUNT_OF(tree), hostile, COUNT_OF(hostile));
    FILE *to = fopen(path, "w");
    rewind(from);
    for (int byte; to && (byte = fgetc(from)) != EOF;)
        fputc(byte, to);
    fclose(from);
    return to ? fclose(to) : 1;
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(unsafe_names_are_never_sent),
        cmocka_unit_test(a_failed_create_skips_what_needs_it_and_no_more),
        cmocka_unit_test(the_targets_limits_and_guards_are_its_own),
    };
    return argc > 1 ? write_hostile_trace(argv[1]) : cmocka_run_group_tests(tests, NULL, NULL);
}
