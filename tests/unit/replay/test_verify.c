/* What --verify reports when a server answers wrongly in one way. */
#include <setjmp.h>
#include <stdarg.h>

#include "tests/unit/support/made_trace.h"
#include "tests/unit/support/run_once.h"
#include "tests/unit/support/virtual_server.h"

#include <cmocka.h>

enum { FOLDER = 2, FILE_ID, LINK_ID, FILE_SIZE = 1000 };

static const Entry tree[] = {
    {.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0777},
    {FOLDER, TOP_OBJECT, NAME("d"), .type = TYPE_FOLDER, .mode = 0777},
    {FILE_ID, FOLDER, NAME("f"), .type = TYPE_FILE, .mode = 0666, .size = FILE_SIZE,
     .data_size = FILE_SIZE},
    {LINK_ID, TOP_OBJECT, NAME("l"), .type = TYPE_SYMLINK, .target = NAME("there")},
};

static const Record records[] = {
    {.op = OP_GETATTR, .object = FILE_ID},
    {.op = OP_READDIR, .object = FOLDER, .length = 4096},
    {.op = OP_READLINK, .object = LINK_ID},
    {.op = OP_READ, .object = FILE_ID, .offset = FILE_SIZE, .length = 10},
    {.op = OP_READ, .object = FILE_ID, .length = 100},
    {.op = OP_WRITE, .object = FILE_ID, .length = 100},
};

static uint64_t spoilt_record;

static void spoil(Request *request)
{
    Reply *reply = &request->reply;
    if (request->record.number != spoilt_record || request->record.time == 0)
        return;
    if (spoilt_record == 1)
        reply->object.type = TYPE_FIFO;
    else if (spoilt_record == 2)
        reply->listing = (Listing){0};
    else if (spoilt_record == 3)
        reply->data = bytes_of("here");
    else if (spoilt_record == 4)
        reply->eof = false;
    else
        reply->count = 101;
}

static void each_wrong_answer_is_named(void **state)
{
    (void)state;
    static const char *const findings[] = {"",
                                           "/d/f type: file, not fifo",
                                           "/d listing: \"f\", not 0 names without it",
                                           "/l link target: \"there\", not \"here\"",
                                           "/d/f end of file: at 1000, not none",
                                           "/d/f byte count: 100, not 101",
                                           "/d/f byte count: 100, not 101"};
    Record timed[COUNT_OF(records)]; /* the calls that build and check the tree have no time */
    for (size_t i = 0; i < COUNT_OF(records); i++) {
        timed[i] = records[i];
        timed[i].time = (Nanos)(i + 1) * SECOND;
    }
    Trace *trace =
        trace_open(made_trace_file(tree, COUNT_OF(tree), timed, COUNT_OF(timed)), "t", &(Error){0});
    const Plan plan = {(Load *[]){&trace->load}, 1, 1, .speed = 1};
    RunOptions options = virtual_server_options();
    options.verify = true;
    for (spoilt_record = 0; spoilt_record < COUNT_OF(findings); spoilt_record++) {
        Result *result = NEW(Result);
        const Finding *first = result->wrong_answers.first;
        char text[3000] = "";
        virtual_server_start(
            (VirtualSettings){MILLISECOND, .tamper = spoilt_record ? spoil : NULL});
        assert_true(run_once(&options, &plan, result, &(Error){0}));
        virtual_server_stop();
        if (result->wrong_answers.count > 0)
            snprintf(text, sizeof text, "%s %s: %s, not %s", first->path, first->aspect,
                     first->expected, first->got);
        assert_string_equal(text, findings[spoilt_record]);
        assert_int_equal(first->record, spoilt_record);
        free(result);
    }
    trace_close(trace);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_wrong_answer_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
