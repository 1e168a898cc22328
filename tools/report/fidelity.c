#include "tools/report/fidelity.h"

#include "base/units.h"
#include "tools/cli/plural.h"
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
    uint64_t sent = op_counts_total(&result->ops) - result->ops.skipped;
    uint64_t traced = add_saturating(result_calls_played(result) - result->skips[SKIP_UPKEEP],
                                     result->fidelity.side_calls);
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

static void add_omissions(json_t *fidelity, const Fidelity *counts)
{
    if (counts->side_calls > 0)
        document_note(fidelity, "The replay lacks %s, which a trace does not hold.",
                      plural(counts->side_calls, "NFSACL or NLM call").text);
    if (counts->orphans > 0)
        document_note(fidelity, "The place of %s was guessed.",
                      plural(counts->orphans, "object").text);
    if (counts->unanswered > 0)
        document_note(fidelity, "The outcome of %s with no captured reply was guessed.",
                      plural(counts->unanswered, "call").text);
}

json_t *fidelity_json(const Result *result)
{
    if (result->client_count == 0)
        return NULL;
    json_t *fidelity = json_pack("{s:[]}", "notes");
    add_calls(fidelity, result);
    for (Work work = 0; work < WORK_COUNT; work++)
        add_work(fidelity, result, work);
    json_object_set_new(fidelity, "shortfalls", json_copy(field(fidelity, "notes")));
    add_omissions(fidelity, &result->fidelity);
    return fidelity;
}
