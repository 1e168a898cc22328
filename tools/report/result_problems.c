#include "base/console/wrap.h"
#include "replay/result/result.h"
#include "tools/report/adaptations.h"
#include "tools/report/finding_text.h"
#include "tools/report/pages/page.h"
#include "tools/report/result_text.h"

enum { FINDINGS_SHOWN = 10, COUNT_WIDTH = 12 };

static const char *const skip_texts[SKIP_REASON_COUNT] = {
    [SKIP_MISSING_OBJECT] = "the call that should have made their object failed",
    [SKIP_UNSAFE_NAME] = "their name, or a link by that name, could lead outside the run's folder",
    [SKIP_NEEDS_IDENTITY] = "they were refused to a user whom nfsplay cannot act as on this export",
    [SKIP_NO_EQUIVALENT] = "the target, or its version of NFS, has nothing like them",
    [SKIP_TRACED_TROUBLE] = "the traced server put them off, or could not do them",
    [SKIP_UNDECODED] = "the capture does not show their arguments",
    [SKIP_CUT_OFF] = "their turn had not come when the time was up",
    [SKIP_UPKEEP] = "they keep up sessions, delegations or layouts, or had to be sent again",
};

static const char *const event_texts[EVENT_COUNT] = {
    [EVENT_RECONNECT] = "connections lost and opened again",
    [EVENT_RETRANSMIT] = "calls sent again",
    [EVENT_JUKEBOX] = "JUKEBOX or DELAY replies, each waited out",
    [EVENT_SHORT_READ] = "short reads, continued",
    [EVENT_SHORT_WRITE] = "short writes, continued",
    [EVENT_SPLIT] = "reads, writes and listings split to fit the server's limit",
    [EVENT_FRAGMENTED_REPLY] = "replies in several fragments",
    [EVENT_VERIFIER_CHANGE] = "changes of the write verifier: uncommitted data may be lost",
    [EVENT_MALFORMED_REPLY] = "malformed replies",
    [EVENT_STRAY_REPLY] = "replies to no call in flight",
    [EVENT_LISTING_RESTART] = "listings started again, since a cookie was refused or not known",
    [EVENT_REPAIR_SENT] = "repairs sent, and not measured",
    [EVENT_REPAIR_FAILED] = "repairs that failed",
    [EVENT_SESSION_RECOVERY] = "lost sessions set up again",
    [EVENT_WARMUP_MISMATCH] = "mismatches in the warm-up",
};

static const char *const excuse_texts[MATCH_NONE] = {
    [EXCUSED_TRACED_TROUBLE] = "the traced server put them off, or could not do them",
    [EXCUSED_UNEXPLAINED] = "they failed in the capture for a cause that it does not show",
    [EXCUSED_ONE_IDENTITY] = "they were refused to a user whom nfsplay cannot act as",
    [EXCUSED_TWO_ERRORS] = "they had two errors, and the server reported the other one",
    [EXCUSED_REMOVED_OBJECT] = "a server may or may not still know a removed object",
    [EXCUSED_NOTHING_TO_CANCEL] = "a replay waits for no lock, and so has none to cancel",
    [EXCUSED_TRANSLATED_OPEN] = "the call that stands in for an OPEN does not make all its checks",
    [EXCUSED_TRANSLATED_SEEK] = "the call that stands in for a SEEK does not fail past the end",
    [EXCUSED_RAN_TWICE] = "they were sent again, and had run the first time",
    [EXCUSED_LOST_STATE] = "they were sent again after the server had lost an open",
};

/* Lines of counts, under a heading that is printed with the first. */
typedef struct Section {
    FILE *out;
    const char *heading;
} Section;

static void print_count(Section *section, double count, const char *text)
{
    if (!(count > 0) || !text)
        return;
    if (section->heading)
        fprintf(section->out, "\n%s\n", section->heading);
    section->heading = NULL;
    wrap_line(section->out, COUNT_WIDTH, "%10s  %s", format_figure(count, FORMAT_NUMBER).text,
              text);
}

static void print_findings(FILE *out, const json_t *first, double count)
{
    for (size_t i = 0; i < MIN(json_array_size(first), FINDINGS_SHOWN); i++)
        finding_print(out, json_array_get(first, i));
    if (count > FINDINGS_SHOWN)
        fprintf(out, "  and %s more\n", format_figure(count - FINDINGS_SHOWN, FORMAT_NUMBER).text);
}

static void print_mismatches(FILE *out, const json_t *run)
{
    if (json_array_size(field(run, "mismatches.first")) == 0)
        return;
    fputs("\nMismatches\n", out);
    JSON_EACH(kind, field(run, "mismatches.by_kind"))
        fprintf(out, "%10s  %s: expected %s, got %s\n",
                field_figure(kind, "count", FORMAT_NUMBER).text, field_text(kind, "op"),
                field_text(kind, "expected"), field_text(kind, "got"));
    print_findings(out, field(run, "mismatches.first"), field_number(run, "mismatches.count"));
}

void result_text_wrong_answers(FILE *out, const json_t *run)
{
    if (field_number(run, "verify.wrong_answers") > 0)
        fputs("\nWrong answers\n", out);
    print_findings(out, field(run, "verify.first"), field_number(run, "verify.wrong_answers"));
}

static void print_by_operation(Section section, const json_t *run, const char *key)
{
    ReportTable table = report_table_of_operations((Column[]){{0}}, run);
    JSON_EACH(row, table.rows)
        print_count(&section, field_number(row, key), field_text(row, "op"));
    report_table_free(table);
}

void result_text_problems(FILE *out, const json_t *run)
{
    print_mismatches(out, run);
    result_text_wrong_answers(out, run);
    finding_print_calls(out, "The first calls that were never answered", field(run, "unanswered"));
    adaptations_print(out, "Adapted", field(run, "adaptations"), true);

    Section skips = {out, json_is_true(field(run, "skips_estimated"))
                              ? "Skipped (too many to count, so estimated), because"
                              : "Skipped, because"};
    for (SkipReason reason = 0; reason < SKIP_REASON_COUNT; reason++)
        print_count(&skips, field_number(field(run, "skips"), skip_reason_name(reason)),
                    skip_texts[reason]);
    print_by_operation((Section){out, "Skipped, by operation"}, run, "skipped");
    print_by_operation((Section){out, "Translated to the nearest equivalent on the target"}, run,
                       "translated");

    Section excused = {out, "Counted as matched though they differed, because"};
    for (Match excuse = MATCH_EXACT + 1; excuse < MATCH_NONE; excuse++)
        print_count(&excused, field_number(field(run, "excused"), excuse_name(excuse)),
                    excuse_texts[excuse]);
    Section events = {out, "Along the way"};
    for (Event event = 0; event < EVENT_COUNT; event++)
        print_count(&events, field_number(field(run, "events"), event_name(event)),
                    event_texts[event]);
    if (json_is_true(field(run, "one_identity")))
        fputs("\nEvery call was made as one identity, so permissions and owners were not tested.\n",
              out);
}
