#include "tools/report/fidelity.h"

#include "base/console/plural.h"
#include "base/units.h"
#include "preprocess/account.h"
#include "replay/result/validity.h"
#include "tools/report/format.h"

/* Below this share of the traced work, the result has a shortfall. */
#define FAITHFUL_SHARE 0.95

static const struct {
    const char *key;
    const char *verb;
    const char *noun;
} works[WORK_COUNT] = {
    [WORK_READ] = {"bytes_read", "read", "bytes"},
    [WORK_WRITTEN] = {"bytes_written", "wrote", "bytes"},
    [WORK_LISTED] = {"entries_listed", "listed", "entries"},
};

static double share_of(uint64_t part, uint64_t whole)
{
    return whole > 0 ? (double)part / (double)whole : 1;
}

static void add_calls(json_t *fidelity, const Result *result)
{
    const Fidelity *counts = &result->fidelity;
    uint64_t side = op_counts_total(&result->side_ops);
    uint64_t sent =
        op_counts_total(&result->ops) - result->ops.skipped + side - result->side_ops.skipped;
    uint64_t traced =
        add_saturating(result_calls_played(result) - result->skips[SKIP_UPKEEP] + side -
                           counts->side_calls_cut_off - counts->side_calls_retried,
                       add_saturating(counts->side_calls_left_out, counts->smb_calls_left_out));
    double share = share_of(sent, traced);
    document_set(fidelity, "calls_share", share);
    if (share < FAITHFUL_SHARE)
        document_note(fidelity, "The server got %s of the %s captured calls (%s).",
                      units_count(sent).text, units_count(traced).text,
                      format_figure(share, FORMAT_SHARE).text);
}

static void add_work(json_t *fidelity, const Result *result, Work work)
{
    uint64_t traced = result->fidelity.traced[work];
    uint64_t replayed = result->fidelity.replayed[work];
    json_object_set_new(
        fidelity, works[work].key,
        json_pack("{s:o, s:o}", "traced", json_count(traced), "replayed", json_count(replayed)));
    if (share_of(replayed, traced) < FAITHFUL_SHARE)
        document_note(fidelity, "The server %s %s of the %s traced %s (%s).", works[work].verb,
                      units_count(replayed).text, units_count(traced).text, works[work].noun,
                      format_figure(share_of(replayed, traced), FORMAT_SHARE).text);
}

static void add_side_calls(json_t *fidelity, const Result *result)
{
    const Fidelity *counts = &result->fidelity;
    uint64_t locks_skipped = 0;
    uint64_t locks_sent = 0;
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        locks_skipped += op_concerns_locks(op) ? result->by_op[op].counts.skipped : 0;
        locks_sent += op_concerns_locks(op) ? result->by_op[op].latency.count : 0;
    }
    if (result->version == VERSION_3 && locks_skipped > counts->side_calls_cut_off &&
        locks_sent == 0)
        document_note(fidelity, "The target has no NLM service in reach, so the replay skipped %s.",
                      plural(locks_skipped, "lock call").text);
    if (counts->acl_stand_ins > 0)
        document_note(fidelity,
                      "The target does not keep ACLs, so GETATTR or SETATTR stood in for %s.",
                      plural(counts->acl_stand_ins, "ACL call").text);
    if (counts->side_calls_left_out > 0)
        document_note(fidelity, "The replay lacks %s, which the trace does not hold.",
                      plural(counts->side_calls_left_out, "NFSACL or NLM call").text);
}

static void add_unread_smb(json_t *fidelity, const uint64_t *tallies)
{
    if (tallies_unread_smb(tallies) > 0)
        document_note(fidelity, "The trace lacks %s in SMB1, encrypted or compressed.",
                      plural(tallies_unread_smb(tallies), "SMB message").text);
}

static void add_translation(json_t *fidelity, const uint64_t *tallies)
{
    if (tallies[TALLY_SMB_CALLS] > 0)
        document_note(fidelity, "The trace has %s translated from SMB.",
                      plural(tallies[TALLY_SMB_CALLS], "call").text);
    char list[1024] = "";
    FILE *stream = fmemopen(list, sizeof list, "w");
    if (!stream)
        memory_exhausted();
    account_print_untranslated(stream, tallies);
    fclose(stream);
    if (list[0])
        document_note(fidelity, "The replay lacks what has no counterpart outside SMB: %s.", list);
}

static void add_version(json_t *fidelity, const Result *result)
{
    Version needed = validity_version_needed(result);
    if (needed != VERSION_ANY)
        document_note(fidelity,
                      "The replay skipped calls that NFSv%s does not have. To send them, add "
                      "version=%s to the target.",
                      version_name(result->version), version_name(needed));
}

static void add_guesses(json_t *fidelity, const Fidelity *counts)
{
    const struct {
        uint64_t count;
        const char *before;
        const char *noun;
        const char *after;
    } guesses[] = {
        {counts->tallies[TALLY_ORPHANS], "The place of", "object", "was guessed."},
        {counts->tallies[TALLY_UNANSWERED], "The outcome of", "call",
         "with no captured reply was guessed."},
        {counts->tallies[TALLY_UNKNOWN_SIZES], "The capture does not show the size of", "file",
         "in the image. Such a file may be far smaller than it was, and cheaper to remove."},
        {counts->tallies[TALLY_UNSEEN_STATE], "The replies imply", "call",
         "to open, lock or unlock that the trace lacked. Those were added, and not measured."},
        {counts->padding, "The folders' sizes and link counts imply", "more name",
         counts->unpadded ? "than the image has: it is not padded."
                          : "than the capture shows. The image got padding to match."},
    };
    for (size_t i = 0; i < COUNT_OF(guesses); i++)
        if (guesses[i].count > 0)
            document_note(fidelity, "%s %s %s", guesses[i].before,
                          plural(guesses[i].count, guesses[i].noun).text, guesses[i].after);
    if (counts->from_format_1)
        document_note(fidelity,
                      "The trace was prepared in format 1, which lacks NFSACL and NLM calls, the "
                      "order of locks, the sizes of folders and the places of a sparse file's "
                      "data. Prepare the capture again for a closer replay.");
}

json_t *fidelity_json(const Result *result)
{
    if (result->client_count == 0)
        return NULL;
    json_t *fidelity = json_pack("{s:[]}", "notes");
    add_calls(fidelity, result);
    for (Work work = 0; work < WORK_COUNT; work++)
        add_work(fidelity, result, work);
    json_object_set_new(fidelity, "repair_bytes", json_count(result->fidelity.repair_bytes));
    json_object_set_new(fidelity, "smb_calls",
                        json_count(result->fidelity.tallies[TALLY_SMB_CALLS]));
    add_unread_smb(fidelity, result->fidelity.tallies);
    json_object_set_new(fidelity, "shortfalls", json_copy(field(fidelity, "notes")));
    add_translation(fidelity, result->fidelity.tallies);
    add_version(fidelity, result);
    add_side_calls(fidelity, result);
    add_guesses(fidelity, &result->fidelity);
    return fidelity;
}
