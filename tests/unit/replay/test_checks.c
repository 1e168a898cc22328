/* Which statuses are excused, and what the shadow of the tree remembers. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include "replay/check/expected.h"
#include "replay/check/verify.h"
#include "replay/result/validity.h"

#include <cmocka.h>

enum { FILE_ID = 2, COPY_ID = 3, ONE = 1 << 30 /* as a flag: one identity */ };

/* Each excuse, and after it the nearest cases that have none. */
static void each_excuse_covers_just_its_reason(void **state)
{
    (void)state;
    static const struct {
        Op op, sent_as;
        uint32_t flags;
        Status traced, got;
        Match match;
    } cases[] = {
        {OP_RMDIR, OP_RMDIR, 0, NFSERR_NOTEMPTY, NFSERR_EXIST, MATCH_EXACT},
        {OP_REMOVE, OP_REMOVE, 0, NFSERR_NOTEMPTY, NFSERR_EXIST, MATCH_NONE},
        {OP_READ, OP_READ, 0, NFSERR_IO, NFS_OK, EXCUSED_TRACED_TROUBLE},
        {OP_READ, OP_READ, 0, NFSERR_IO, NFSERR_SERVERFAULT, MATCH_NONE},
        {OP_READ, OP_READ, 0, NFSERR_IO, NFSERR_STALE, MATCH_NONE},
        {OP_READ, OP_READ, RECORD_UNEXPLAINED, NFSERR_ACCES, NFS_OK, EXCUSED_UNEXPLAINED},
        {OP_READ, OP_READ, 0, NFSERR_ACCES, NFS_OK, MATCH_NONE},
        {OP_READ, OP_READ, ONE, NFSERR_ACCES, NFS_OK, EXCUSED_ONE_IDENTITY},
        {OP_READ, OP_READ, ONE, NFSERR_ACCES, NFSERR_STALE, MATCH_NONE},
        {OP_READ, OP_READ, ONE, NFS_OK, NFSERR_ACCES, MATCH_NONE},
        {OP_MKDIR, OP_MKDIR, 0, NFSERR_ACCES, NFSERR_EXIST, EXCUSED_TWO_ERRORS},
        {OP_MKDIR, OP_MKDIR, 0, NFSERR_ACCES, NFS_OK, MATCH_NONE},
        {OP_RENAME, OP_RENAME, RECORD_MOVES_FOLDER, NFSERR_NOTEMPTY, NFSERR_INVAL,
         EXCUSED_TWO_ERRORS},
        {OP_RENAME, OP_RENAME, RECORD_MOVES_FOLDER, NFS_OK, NFSERR_INVAL, MATCH_NONE},
        {OP_GETATTR, OP_GETATTR, RECORD_MAYBE_STALE, NFS_OK, NFSERR_STALE, EXCUSED_REMOVED_OBJECT},
        {OP_GETATTR, OP_GETATTR, RECORD_MAYBE_STALE, NFS_OK, NFSERR_IO, MATCH_NONE},
        {OP_GETATTR, OP_GETATTR, 0, NFS_OK, NFSERR_STALE, MATCH_NONE},
        {OP_NLM_CANCEL, OP_NLM_CANCEL, 0, NFS_OK, NFSERR_DENIED, EXCUSED_NOTHING_TO_CANCEL},
        {OP_NLM_LOCK, OP_NLM_LOCK, 0, NFS_OK, NFSERR_DENIED, MATCH_NONE},
        {OP_OPEN, OP_LOOKUP, 0, NFSERR_ACCES, NFS_OK, EXCUSED_TRANSLATED_OPEN},
        {OP_OPEN, OP_OPEN, 0, NFSERR_ACCES, NFS_OK, MATCH_NONE},
        {OP_OPEN, OP_LOOKUP, 0, NFSERR_NOENT, NFS_OK, MATCH_NONE},
        {OP_OPEN, OP_CREATE, 0, NFSERR_EXIST, NFS_OK, MATCH_NONE},
        {OP_READ_PLUS, OP_READ, 0, NFSERR_ACCES, NFS_OK, MATCH_NONE},
        {OP_READDIRPLUS, OP_READDIR, 0, NFSERR_ACCES, NFS_OK, MATCH_NONE},
        {OP_SEEK, OP_GETATTR, 0, NFSERR_NXIO, NFS_OK, EXCUSED_TRANSLATED_SEEK},
        {OP_SEEK, OP_SEEK, 0, NFSERR_NXIO, NFS_OK, MATCH_NONE},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const Record record = {.op = cases[i].op,
                               .flags = cases[i].flags,
                               .status = cases[i].traced,
                               .subject = FILE_ID,
                               .name = bytes_of("name")};
        Match match = expected_match(&record, cases[i].sent_as, cases[i].got, cases[i].flags & ONE);
        if (match != cases[i].match)
            fail_msg("case %zu gives %d, not %d", i, match, cases[i].match);
    }
}

static ShadowNode *make_file(Shadow *shadow, ObjectId id, const char *name)
{
    shadow_apply(
        shadow,
        &(Record){.op = OP_CREATE, .object = TOP_OBJECT, .name = bytes_of(name), .subject = id}, 0);
    return shadow_node(shadow, id);
}

static void change(Shadow *shadow, Op op, Stability how, uint64_t offset, uint64_t length)
{
    shadow_apply(
        shadow,
        &(Record){.op = op, .how = how, .object = FILE_ID, .offset = offset, .length = length},
        offset);
}

/* Such as "0-10 10-20? 30-40+5": unknown data has a question mark, and copied data its shift. */
static void expect_extents(const ShadowNode *node, const char *wanted)
{
    char text[200] = "";
    ARRAY_EACH(extent, &node->extents) {
        size_t used = strlen(text);
        snprintf(text + used, sizeof text - used, extent->shift ? " %d-%d%s%+d" : " %d-%d%s",
                 (int)extent->start, (int)extent->end, extent->version == DATA_UNKNOWN ? "?" : "",
                 (int)extent->shift);
    }
    assert_string_equal(text + (text[0] != '\0'), wanted);
}

static void a_restart_may_take_only_what_was_not_stable(void **state)
{
    (void)state;
    Shadow shadow;
    shadow_init(&shadow);
    const ShadowNode *file = make_file(&shadow, FILE_ID, "file");
    change(&shadow, OP_WRITE, WRITE_FILE_SYNC, 0, 30);
    change(&shadow, OP_WRITE, WRITE_UNSTABLE, 10, 10);
    change(&shadow, OP_WRITE, WRITE_UNSTABLE, 40, 10);
    change(&shadow, OP_WRITE, WRITE_UNSTABLE, 60, 10);
    change(&shadow, OP_COMMIT, 0, 35, 20);
    shadow_restart(&shadow);
    expect_extents(file, "0-10 10-20? 20-30 40-50 60-70?");
    assert_true(file->size == 50 && file->may_be_larger);
    shadow_free(&shadow);
}

static void copies_and_holes_are_followed(void **state)
{
    (void)state;
    Shadow shadow;
    shadow_init(&shadow);
    const ShadowNode *file = make_file(&shadow, FILE_ID, "file");
    const ShadowNode *copy = make_file(&shadow, COPY_ID, "copy");
    change(&shadow, OP_WRITE, WRITE_FILE_SYNC, 0, 100);
    change(&shadow, OP_DEALLOCATE, 0, 20, 30);
    expect_extents(file, "0-20 50-100");
    shadow_apply(
        &shadow,
        &(Record){
            .op = OP_CLONE, .object = COPY_ID, .other = FILE_ID, .offset = 1000, .offset2 = 10},
        0);
    expect_extents(copy, "1000-1010-990 1040-1090-990");
    assert_true(copy->size == 1090 &&
                copy->extents.items[0].version == file->extents.items[0].version);
    shadow_free(&shadow);
}

static void a_result_is_valid_only_if_the_load_was_played(void **state)
{
    (void)state;
    static const struct {
        OpCounts ops;
        uint64_t upkeep;
        const char *reason;
    } cases[] = {
        {{990, 10}, 0, ""},
        {{980, 20}, 0, "2.0% of the calls got an unexpected answer."},
        {{500, 0, 500}, 500, ""},
        {{900, 0, 100}, 0, "10.0% of the calls were skipped."},
        {{999, 0, 0, 1}, 0, "The server never answered 1 of the calls."},
        {{0}, 0, "No call was measured."},
    };
    Result *result = NEW(Result);
    result->complete = true;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        result->ops = cases[i].ops;
        result->skips[SKIP_UPKEEP] = cases[i].upkeep;
        assert_string_equal(validity_doubts(result).reasons[0], cases[i].reason);
    }
    free(result);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_excuse_covers_just_its_reason),
        cmocka_unit_test(a_restart_may_take_only_what_was_not_stable),
        cmocka_unit_test(copies_and_holes_are_followed),
        cmocka_unit_test(a_result_is_valid_only_if_the_load_was_played),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
