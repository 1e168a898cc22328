/* Takes out records by their dependencies and then by delta debugging (Zeller and Hildebrandt),
 * then entries of the initial tree, and then simplifies what is left, until nothing more can go.
 * Each candidate is made from the best trace so far. */
#include "tools/shrink/shrink.h"

#include <stdio.h>

#include "base/console/plural.h"
#include "base/console/progress.h"
#include "base/interrupt.h"
#include "base/table.h"
#include "tools/shrink/candidate.h"
#include "tools/shrink/needed.h"

enum {
    FIRST_TRIES = 5,     /* of the original, for any fault */
    MOST_TRIES = 16,     /* for each showing of a fault that comes only sometimes */
    STEADY_SHOWINGS = 5, /* in a row, after which a fault is taken to come every time */
    COUNTED_REPLAYS = 24,
    MOST_SYMPTOMS = 3,
    HANDFUL = 6,
};

typedef struct Search {
    Shrinking *shrinking;
    Reproducer *best;
    Trace *original;
    Reproducer confirmed; /* the best before this round, in case its successors showed by luck */
    uint32_t standing;    /* the simplifications that every candidate gets */
    uint64_t tries;       /* for each showing of a candidate */
    uint64_t showings;    /* that it needs */
    Table refuted;        /* the checksums of candidates that this round has replayed in vain */
    bool is_steady;       /* the original showed it at the same call twice running */
    Progress progress;
    bool stopped;
    Error *error;
} Search;

static void show_progress(Search *search)
{
    char detail[160];
    snprintf(detail, sizeof detail, "%s left after %s",
             plural(search->best->trace->summary.calls, "call").text,
             plural(search->shrinking->replays, "replay").text);
    progress_show(&search->progress, -1, detail);
}

static bool replay(Search *search, Reproducer *reproducer)
{
    Shrinking *shrinking = search->shrinking;
    if (!search->stopped && interrupted())
        search->stopped = !error_set(search->error, "interrupted");
    if (search->stopped)
        return false;
    show_progress(search);
    ReplayOutcome showing = symptom_replay(&reproducer->symptom, reproducer->trace,
                                           &shrinking->replayer, search->error);
    search->stopped = showing == CANNOT_GO_ON;
    shrinking->replays++;
    reproducer->replays += !search->stopped;
    reproducer->showings += showing == SHOWN;
    return showing == SHOWN;
}

static bool shows_within(Search *search, Reproducer *reproducer, uint64_t tries)
{
    for (uint64_t i = 0; i < tries && !search->stopped; i++)
        if (replay(search, reproducer))
            return true;
    return false;
}

static void release(Search *search, Trace *trace)
{
    if (trace != search->original && trace != search->best->trace &&
        trace != search->confirmed.trace)
        trace_close(trace);
}

static void replace(Search *search, Reproducer *place, Reproducer successor)
{
    Trace *old = place->trace;
    *place = successor;
    release(search, old);
}

/* Repairs may give back as much as was taken out. */
static bool is_worth_trying(const Search *search, const Reduction *reduction,
                            const Trace *candidate)
{
    const Summary *best = &search->best->trace->summary;
    const Summary *own = &candidate->summary;
    if (candidate->load.identity == search->best->trace->load.identity ||
        table_find(&search->refuted, KEY_OF(candidate->load.identity)))
        return false;
    if (reduction->needed || reduction->records.end > 0)
        return own->records < best->records;
    return own->records <= best->records &&
           (reduction->entries.end == 0 || own->entries < best->entries);
}

static uint64_t size_of(const Trace *trace)
{
    return trace->summary.records + trace->summary.entries + trace->summary.padding;
}

/* A far smaller trace gives a fault that comes by chance far fewer chances, and costs little to
 * replay. */
static uint64_t tries_for(const Search *search, const Trace *candidate)
{
    if (search->is_steady)
        return search->tries;
    return MAX(search->tries, MIN(size_of(search->best->trace) / size_of(candidate), MOST_TRIES));
}

/* Returns whether it became the best. */
static bool try_reduction(Search *search, Reduction reduction)
{
    Reproducer candidate = {.symptom = search->best->symptom};
    reduction.simplifications |= search->standing;
    search->stopped = search->stopped || !candidate_make(&search->best->trace->load, &reduction,
                                                         &candidate.trace, search->error);
    if (!candidate.trace)
        return false;
    bool shown = is_worth_trying(search, &reduction, candidate.trace);
    for (uint64_t i = 0; shown && i < search->showings; i++)
        shown = shows_within(search, &candidate, tries_for(search, candidate.trace));
    if (shown) {
        replace(search, search->best, candidate);
        return true;
    }
    if (candidate.replays > 0)
        table_get(&search->refuted, KEY_OF(candidate.trace->load.identity), NULL);
    trace_close(candidate.trace);
    return false;
}

/* A bare tree makes every later replay cheaper, and lets a file's history become its initial state.
 */
static bool try_bare_first(Search *search, Reduction reduction)
{
    Reduction bare = reduction;
    bare.simplifications |= SIMPLE_BARE_TREE;
    if (!try_reduction(search, bare))
        return try_reduction(search, reduction);
    search->standing |= SIMPLE_BARE_TREE;
    return true;
}

static void cut_by_dependencies(Search *search)
{
    bool is_cut = false;
    for (Guess guess = 0; guess < GUESS_COUNT && !is_cut && !search->stopped; guess++) {
        bool *needed = needed_records(search->best->trace, &search->best->symptom.finding, guess,
                                      search->error);
        search->stopped = !needed;
        is_cut = needed && try_bare_first(search, (Reduction){needed});
        free(needed);
    }
}

/* Takes out ever shorter spans. The last goes first, so that the others keep their places. */
static void take_out_spans(Search *search, bool of_entries)
{
    const Reproducer *best = search->best;
    uint64_t count = of_entries ? best->trace->summary.entries : best->trace->summary.records;
    for (uint64_t size = count; size > 1 && !search->stopped;) {
        size = (MIN(size, count) + 1) / 2;
        for (uint64_t end = count; end > 0 && !search->stopped; end -= MIN(size, end)) {
            const Span span = {end - MIN(size, end), end};
            if (of_entries)
                try_reduction(search, (Reduction){.entries = span});
            else if (size > 1)
                try_reduction(search, (Reduction){.records = span});
            else
                try_bare_first(search, (Reduction){.records = span});
        }
        count = of_entries ? best->trace->summary.entries : best->trace->summary.records;
    }
}

static void simplify(Search *search)
{
    static const uint64_t size_limits[] = {1, 512, 4 * KIB, 64 * KIB, MIB, 32 * MIB};
    for (uint32_t simplification = 1; simplification <= SIMPLE_LAST; simplification <<= 1)
        try_reduction(search, (Reduction){.simplifications = simplification});
    for (size_t i = 0; i < COUNT_OF(size_limits); i++)
        if (try_reduction(search, (Reduction){.size_limit = size_limits[i]}))
            break;
}

static void reduce(Search *search)
{
    table_free(&search->refuted);
    cut_by_dependencies(search);
    for (uint64_t before = UINT64_MAX; size_of(search->best->trace) < before && !search->stopped;) {
        before = size_of(search->best->trace);
        take_out_spans(search, false);
        if (!(search->standing & SIMPLE_BARE_TREE))
            take_out_spans(search, true);
        simplify(search);
    }
}

/* The replays that chose a candidate flatter it, so these are counted afresh. Returns whether the
 * fault came every time. */
static bool count_showings(Search *search)
{
    Reproducer counted = {search->best->trace, search->best->symptom};
    while (!search->stopped && counted.replays < COUNTED_REPLAYS &&
           (counted.showings < counted.replays || counted.showings < STEADY_SHOWINGS))
        replay(search, &counted);
    if (counted.showings > 0)
        replace(search, &search->confirmed, counted);
    if (counted.showings > 0 || !search->stopped)
        replace(search, search->best, search->confirmed);
    return counted.showings == counted.replays;
}

static bool refuse_to_start(const Search *search, const Finding *last)
{
    if (search->stopped)
        return false;
    if (last->aspect[0])
        return error_set(search->error,
                         "the fault did not come back in %d more replays: %s %.300s: %s expected "
                         "%.100s, got %.100s",
                         MOST_TRIES, op_name(last->op), last->path, last->aspect, last->expected,
                         last->got);
    error_set(search->error, "the server gave no wrong answer and no mismatch in %d replays",
              FIRST_TRIES);
    return error_hint(search->error, "Give the target and the options of the run that failed. A "
                                     "fault that depends on timing may need --speed 1.");
}

/* One fault can have many symptoms. If the first does not come back, a later one may. */
static bool find_fault(Search *search)
{
    Reproducer *best = search->best;
    Finding first = {0};
    for (unsigned symptoms = 0; symptoms < MOST_SYMPTOMS; symptoms++) {
        *best = (Reproducer){search->original};
        if (!shows_within(search, best, FIRST_TRIES))
            break;
        first = best->symptom.finding;
        if (shows_within(search, best, MOST_TRIES)) {
            search->is_steady = symptoms == 0 && best->replays == 2 && first.record != 0 &&
                                best->symptom.finding.record == first.record;
            return true;
        }
    }
    return refuse_to_start(search, &first);
}

/* The first round tries each candidate about once, which is cheap and often enough. A second one is
 * for a fault that turns out to come only sometimes. */
static void search_in_rounds(Search *search)
{
    Reproducer *best = search->best;
    search->confirmed = *best;
    search->tries = best->replays > best->showings ? best->replays : 1;
    search->showings = 1;
    reduce(search);
    if (count_showings(search) && best->trace->summary.records <= HANDFUL)
        return;
    search->tries = MOST_TRIES;
    search->showings = 2;
    const Trace *counted = best->trace;
    reduce(search);
    if (best->trace != counted)
        count_showings(search);
}

bool shrink_trace(Shrinking *shrinking, Trace *original, Error *error)
{
    shrinking->best = (Reproducer){original};
    Search search = {shrinking,
                     &shrinking->best,
                     original,
                     .standing = shrinking->replayer.speed == SPEED_MAX ? SIMPLE_NO_TIMES : 0,
                     .progress = progress_start("Shrinking", shrinking->quiet),
                     .error = error};
    shrinking->came_back = find_fault(&search);
    if (shrinking->came_back)
        search_in_rounds(&search);
    progress_end(&search.progress);
    replace(&search, &search.confirmed, (Reproducer){0});
    table_free(&search.refuted);
    return shrinking->came_back && !search.stopped;
}
