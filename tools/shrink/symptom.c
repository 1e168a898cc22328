#include "tools/shrink/symptom.h"

#include "base/interrupt.h"

enum { MOST_FOLDERS_LEFT = 200, MOST_FAILURES = 8, CLEAN_UP_RETRIES = 4 };

/* A reply that cannot be read, or has a status that no RFC defines. */
static bool is_garbled(const Finding *finding)
{
    return strcmp(finding->aspect, "status") == 0 &&
           (strchr(finding->got, ' ') ||
            strcmp(finding->got, status_name(NFSERR_BADXDR).text) == 0);
}

/* Sizes, bytes and names change as a trace shrinks, so only a status must be the very same. A fault
 * that a call showed must not move into building or reading back the tree, where no script shows
 * it.
 */
static bool is_same(const Finding *sought, const Finding *found)
{
    if ((found->record == 0) != (sought->record == 0))
        return false;
    if (is_garbled(sought))
        return is_garbled(found);
    return found->op == sought->op && strcmp(found->aspect, sought->aspect) == 0 &&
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

/* A faulty server may well spoil a run that has nothing to show, and the next one may fare better.
 */
static bool may_fail(Replayer *replayer, const Symptom *symptom)
{
    return symptom->is_known && !interrupted() && ++replayer->failures < MOST_FAILURES;
}

ReplayOutcome symptom_replay(Symptom *symptom, Trace *trace, Replayer *replayer, Error *error)
{
    Load *const load = &trace->load;
    const Plan plan = {&load, 1, .copies = 1, .speed = replayer->speed, .seed = 1};
    RunOptions options = *replayer->options;
    options.clean_up_retries = CLEAN_UP_RETRIES;
    Workspace *workspace = workspace_open(&options, error);
    if (!workspace && !may_fail(replayer, symptom))
        return CANNOT_GO_ON;
    if (!workspace) {
        *error = (Error){0};
        return NOT_SHOWN;
    }
    Result *result = NEW(Result);
    bool built = workspace_ensure(workspace, &plan, error);
    if (!built)
        workspace_describe(workspace, &plan, result);
    bool played = built && workspace_play(workspace, &plan, result, error);
    bool shown = find(symptom, result);
    replayer->failures = played || shown ? 0 : replayer->failures;
    bool goes_on = played || (!result->server_silent && may_fail(replayer, symptom));
    free(result);
    /* The fault itself may be that names cannot be removed. */
    if (!workspace_close(workspace, goes_on, error) &&
        (!goes_on || !symptom->is_known || ++replayer->folders_left >= MOST_FOLDERS_LEFT))
        return CANNOT_GO_ON;
    *error = (Error){0};
    return shown ? SHOWN : NOT_SHOWN;
}
