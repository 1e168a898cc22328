/* What RFC 1813 leaves to a server costs it nothing, and what it keeps going comes to an end. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include "tests/unit/support/made_trace.h"
#include "tests/unit/support/run_once.h"
#include "tests/unit/support/virtual_server.h"

#include <cmocka.h>

enum { FOLDER = 2, FILE_ID, COPY_ID, FILE_SIZE = 1000, DOTS = 2 };

static const Entry tree[] = {
    {.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0777},
    {FOLDER, TOP_OBJECT, NAME("d"), .type = TYPE_FOLDER, .mode = 0777},
    {FILE_ID, FOLDER, NAME("f"), .type = TYPE_FILE, .mode = 0666, .size = FILE_SIZE,
     .data_size = FILE_SIZE},
    {COPY_ID, FOLDER, NAME("g"), .type = TYPE_FILE, .mode = 0666},
};

static const Record listing = {.op = OP_READDIR,
                               .version = VERSION_3,
                               .flags = RECORD_EOF,
                               .object = FOLDER,
                               .length = 1024,
                               .done = DOTS + 2};

static struct {
    Result result;
    Error error;
    bool succeeded;
    size_t left;     /* names on the server */
    unsigned struck; /* replies that the habit changed */
} run;

static void play(Record record, void (*habit)(Request *), bool verifies)
{
    memset(&run, 0, sizeof run);
    record.time = SECOND;
    Trace *trace = trace_open(made_trace_file(tree, COUNT_OF(tree), &record, 1), "t", &run.error);
    RunOptions options = virtual_server_options();
    options.verify = verifies;
    virtual_server_start((VirtualSettings){MILLISECOND, .tamper = habit});
    run.succeeded = run_once(&options, &(Plan){(Load *[]){&trace->load}, 1, 1, .speed = 1},
                             &run.result, &run.error);
    run.left = virtual_server_stop();
    trace_close(trace);
    assert_true(run.struck > 0);
}

static bool is_traced(const Request *request)
{
    return request->record.time == SECOND;
}

static void plays_cleanly(Record record, void (*habit)(Request *))
{
    play(record, habit, true);
    assert_string_equal(run.error.what, "");
    assert_int_equal(run.result.ops.matched, 1);
    assert_int_equal(run.result.wrong_answers.count, 0);
    assert_int_equal(run.left, 0);
}

static void answer_with(Request *request, Status status)
{
    reply_clear(&request->reply);
    request->reply.status = status;
    run.struck++;
}

static void omit_dots(Request *request)
{
    Reply *reply = &request->reply;
    if (!op_lists(request->record.op) || request->wire.cookie != 0)
        return;
    ListedName entry;
    for (int i = 0; i < DOTS; i++)
        assert_true(listing_next(&reply->listing, &entry) && name_is_dots(entry.name));
    reply->count -= DOTS;
    run.struck++;
}

static void a_listing_needs_no_dots(void **state)
{
    (void)state;
    plays_cleanly(listing, omit_dots);
    assert_int_equal(run.result.fidelity.traced[WORK_LISTED], 2);
    assert_int_equal(run.result.fidelity.replayed[WORK_LISTED], 2);
}

static void want_large_pages(Request *request)
{
    if (op_lists(request->record.op) && request->record.length < 8192)
        answer_with(request, NFSERR_TOOSMALL);
}

static void a_page_grows_until_the_server_takes_it(void **state)
{
    (void)state;
    plays_cleanly(listing, want_large_pages);
    assert_int_equal(run.result.fidelity.replayed[WORK_LISTED], DOTS + 2);
}

/* The check of the tree gets no end of file with its first page, and no second one at first. */
static void withdraw_a_cookie(Request *request)
{
    if (request->record.op != OP_READDIR || is_traced(request) || run.struck > 0)
        return;
    if (request->wire.cookie == 0)
        request->reply.eof = false;
    else
        answer_with(request, NFSERR_BAD_COOKIE);
}

static void a_cookie_may_be_withdrawn(void **state)
{
    (void)state;
    plays_cleanly(listing, withdraw_a_cookie);
}

static void omit_attributes(Request *request)
{
    Reply *reply = &request->reply;
    if (request->record.op == OP_GETATTR)
        return;
    reply->object.known = reply->subject.known = reply->other.known = 0;
    if (record_creates(&request->record))
        reply->handle = (Bytes){0};
    run.struck++;
}

static void omit_attributes_and_misstate_sizes(Request *request)
{
    omit_attributes(request);
    request->reply.object.size += request->reply.object.size == FILE_SIZE;
}

static void attributes_that_are_left_out_are_asked_for(void **state)
{
    (void)state;
    plays_cleanly(listing, omit_attributes);
    play(listing, omit_attributes_and_misstate_sizes, true);
    assert_string_equal(run.result.wrong_answers.first->aspect, "size");
}

static void report_no_space(Request *request)
{
    if (request->record.op != OP_FSSTAT)
        return;
    request->reply.facts = (FileSystemFacts){.total_bytes = GIB, .total_files = MIB};
    run.struck++;
}

static void no_space_at_all_is_left_to_the_first_change(void **state)
{
    (void)state;
    plays_cleanly(listing, report_no_space);
}

static void fail_after_setting(Request *request)
{
    if (request->record.op == OP_SETATTR && is_traced(request))
        answer_with(request, NFSERR_PERM);
}

static void a_failed_setattr_may_set_a_part(void **state)
{
    (void)state;
    plays_cleanly((Record){.op = OP_SETATTR,
                           .status = NFSERR_PERM,
                           .object = FILE_ID,
                           .set = {SET_MODE | SET_SIZE, 0600, .size = 1}},
                  fail_after_setting);
    assert_int_equal(run.result.ops.skipped, 0);
}

static void fail_after_changing(Request *request)
{
    if (is_traced(request) && record_modifies(&request->record) && !run.struck)
        answer_with(request, NFSERR_IO);
}

static void a_change_that_got_an_error_is_one_fault(void **state)
{
    (void)state;
    const Record changes[] = {
        {.op = OP_REMOVE, .object = FOLDER, .name = NAME("f"), .subject = FILE_ID},
        {.op = OP_LINK, .object = FOLDER, .name = NAME("h"), .subject = FILE_ID},
        {.op = OP_RENAME,
         .object = FOLDER,
         .name = NAME("f"),
         .subject = FILE_ID,
         .other = FOLDER,
         .new_name = NAME("h")},
    };
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        play(changes[i], fail_after_changing, true);
        assert_int_equal(run.result.adaptations[ADAPT_ERROR_AFTER_CHANGE], 1);
        assert_int_equal(run.result.mismatch_kinds[0].got, NFSERR_IO);
        assert_int_equal(run.result.wrong_answers.count, 1);
        assert_int_equal(run.left, 0);
    }
}

static void call_a_good_handle_stale(Request *request)
{
    if (is_traced(request) && !run.struck)
        answer_with(request, NFSERR_STALE);
}

static void stale_is_wrong_without_a_rename_or_a_new_handle(void **state)
{
    (void)state;
    play(listing, call_a_good_handle_stale, true);
    assert_int_equal(run.result.ops.matched, 1);
    assert_int_equal(run.result.wrong_answers.count, 1);
    assert_string_equal(run.result.wrong_answers.first->got, "stale");
}

/* Each page holds one name that has not been listed before. */
static bool next_invented(Listing *page, ListedName *entry)
{
    static char name[32];
    snprintf(name, sizeof name, "invented-%u", run.struck);
    *entry = (ListedName){bytes_of(name), run.struck};
    page->next = NULL;
    return true;
}

static void invent_names(Request *request)
{
    Reply *reply = &request->reply;
    reply->listing = (Listing){next_invented};
    reply->count = 1;
    reply->cookie = ++run.struck;
    reply->status = NFS_OK;
}

static void list_without_end(Request *request)
{
    if (request->record.op != OP_READDIR || is_traced(request))
        return;
    invent_names(request);
    request->reply.eof = false;
}

static void a_listing_with_ever_new_cookies_ends(void **state)
{
    (void)state;
    play(listing, list_without_end, true);
    assert_int_equal(run.struck, (1 + 1024) + (2 + 1024));
    assert_int_equal(run.result.wrong_answers.count, 2 * 16);
    assert_int_equal(run.left, 0);
}

static void keep_listing_new_names(Request *request)
{
    if (request->record.op == OP_READDIRPLUS && (request->record.flags & RECORD_WHOLE))
        invent_names(request);
}

static void clean_up_gives_up_on_names_that_keep_coming(void **state)
{
    (void)state;
    play(listing, keep_listing_new_names, false);
    assert_false(run.succeeded);
    assert_non_null(strstr(run.error.what, "listing of a folder has no end"));
    assert_int_equal(run.struck, 17);
}

static void accept_removal_of_invented_names(Request *request)
{
    keep_listing_new_names(request);
    request->reply.eof = false;
    if (request->record.op == OP_REMOVE)
        request->reply.status = NFS_OK;
}

static void clean_up_removes_few_more_names_than_the_run_made(void **state)
{
    (void)state;
    play(listing, accept_removal_of_invented_names, false);
    assert_false(run.succeeded);
    assert_non_null(strstr(run.error.what, "the server still lists names after"));
    assert_int_equal(run.struck >> 16, 2); /* two listings of the run's folder */
}

static void read_without_end(Request *request)
{
    if (request->record.op != OP_READ || request->record.length < FILE_SIZE)
        return;
    assert_true(++run.struck < 10);
    request->reply.count = FILE_SIZE;
    request->reply.eof = false;
}

static void a_copy_to_the_end_of_a_file_ends_at_its_size(void **state)
{
    (void)state;
    play((Record){.op = OP_CLONE, .version = VERSION_4_2, .object = COPY_ID, .other = FILE_ID},
         read_without_end, false);
    assert_int_equal(run.result.bytes_written, FILE_SIZE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_listing_needs_no_dots),
        cmocka_unit_test(a_page_grows_until_the_server_takes_it),
        cmocka_unit_test(a_cookie_may_be_withdrawn),
        cmocka_unit_test(attributes_that_are_left_out_are_asked_for),
        cmocka_unit_test(no_space_at_all_is_left_to_the_first_change),
        cmocka_unit_test(a_failed_setattr_may_set_a_part),
        cmocka_unit_test(a_change_that_got_an_error_is_one_fault),
        cmocka_unit_test(stale_is_wrong_without_a_rename_or_a_new_handle),
        cmocka_unit_test(a_listing_with_ever_new_cookies_ends),
        cmocka_unit_test(clean_up_gives_up_on_names_that_keep_coming),
        cmocka_unit_test(clean_up_removes_few_more_names_than_the_run_made),
        cmocka_unit_test(a_copy_to_the_end_of_a_file_ends_at_its_size),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
