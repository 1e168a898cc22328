#include "tools/shrink/symptom.h"

#include "base/interrupt.h"

enum { MOST_FOLDERS_LEFT = 200 };

/* Sizes, bytes and names change as a trace shrinks, so only a status must be the very same. A fault
 * that a call showed must not move into building or reading back the tree, where no script shows
 * it.
 */
static bool is_same(const Finding *sought, const Finding *found)
{
    return found->op == sought->op && (found->record == 0) == (sought->record == 0) &&
           strcmp(found->aspect, sought->aspect) == 0 &&
           (strcmp(found->aspect, "status") != 0 ||
            (strcmp(found->expected, sought->expected) == 0 &&
             strcmp(found->got, sought->got) == 0));
}

static uint64_t place_of(const Finding *finding)
{
    return finding->record ? finding->record : UINT64_MAX;
}

/* Keeps the earliest. Findings are in the order of their replies. */
static void pick(const Symptom *sought, const Findings *findings, bool are_mismatches,
                 Symptom *first)
{
    for (size_t i = 0; i < MIN(findings->count, FINDING_LIMIT); i++) {
        const Finding *finding = &findings->first[i];
        bool fits = !sought->is_known ||
                    (sought->is_mismatch == are_mismatches && is_same(&sought->finding, finding));
        if (fits && (!first->is_known || place_of(finding) < place_of(&first->finding)))
            *first = (Symptom){true, are_mismatches, *finding};
    }
}

static bool find(Symptom *symptom, const Result *result)
{
    Symptom first = {0};
    pick(symptom, &result->wrong_answers, false, &first);
    pick(symptom, &result->mismatches, true, &first);
    if (first.is_known)
        *symptom = first;
    return first.is_known;
}

ReplayOutcome symptom_replay(Symptom *symptom, Trace *trace, Replayer *replayer, Error *error)
{
    Load *const load = &trace->load;
    const Plan plan = {&load, 1, .copies = 1, .speed = replayer->speed, .seed = 1};
    Workspace *workspace = workspace_open(replayer->options, error);
    if (!workspace)
        return CANNOT_GO_ON;
    Result *result = NEW(Result);
    bool built = workspace_ensure(workspace, &plan, error);
    if (!built)
        workspace_describe(workspace, &plan, result);
    bool played = built && workspace_play(workspace, &plan, result, error);
    bool has_findings = result->wrong_answers.count + result->mismatches.count > 0;
    bool shown = find(symptom, result);
    /* A wrong answer may well be why the run failed, and the next one may not meet it. */
    bool goes_on = played || (has_findings && !result->server_silent && !interrupted());
    free(result);
    /* The fault itself may be that names cannot be removed. */
    if (!workspace_close(workspace, goes_on, error) &&
        (!goes_on || !symptom->is_known || ++replayer->folders_left >= MOST_FOLDERS_LEFT))
        return CANNOT_GO_ON;
    *error = (Error){0};
    return shown ? SHOWN : NOT_SHOWN;
}
