#include "tools/shrink/needed.h"

#include "base/sparse.h"

typedef struct Brief {
    ObjectId files[2]; /* that the call is about, as against the folders that hold their names */
    uint32_t dependency_count;
    size_t first_dependency;
} Brief;

typedef struct Briefs {
    ARRAY(Brief) records;
    ARRAY(uint32_t) dependencies;
} Briefs;

static bool read_briefs(Trace *trace, uint64_t count, Briefs *briefs, Error *error)
{
    Source *records = trace->load.open_records(&trace->load, 0, error);
    if (!records)
        return false;
    Next next = NEXT_ITEM;
    for (Record record; briefs->records.count < count &&
                        (next = records->next(records, &record, error)) == NEXT_ITEM;) {
        bool named = record_has_name(&record);
        ARRAY_PUSH(&briefs->records, (Brief){{named ? record.subject : record.object,
                                              named ? record.replaced : record.other},
                                             record.dependency_count,
                                             briefs->dependencies.count});
        for (uint32_t i = 0; i < record.dependency_count; i++)
            ARRAY_PUSH(&briefs->dependencies, record.dependencies[i]);
    }
    records->close(records);
    return next != NEXT_FAILED;
}

/* From the last record to the first, since each needs only earlier ones. */
static void spread(const Briefs *briefs, Guess guess, bool *needed)
{
    Sparse files = SPARSE_OF(bool);
    for (size_t index = briefs->records.count; index-- > 0;) {
        const Brief *brief = &briefs->records.items[index];
        bool *first = sparse_at(&files, brief->files[0]);
        bool *second = sparse_at(&files, brief->files[1]);
        needed[index] |= *first || *second || guess == GUESS_ALL_BEFORE;
        if (!needed[index])
            continue;
        *first = brief->files[0] != NO_OBJECT;
        *second = brief->files[1] != NO_OBJECT;
        for (uint32_t i = 0; guess == GUESS_DEPENDENCIES && i < brief->dependency_count; i++)
            needed[index - MIN(briefs->dependencies.items[brief->first_dependency + i], index)] =
                true;
    }
    sparse_free(&files);
}

bool *needed_records(Trace *trace, const Finding *finding, Guess guess, Error *error)
{
    uint64_t count = trace->summary.records;
    uint64_t last = MIN(MAX(finding->record, finding->earlier.record), count);
    bool *needed = memory_alloc(count + 1, sizeof *needed);
    if (last > 0)
        needed[last - 1] = true;
    if (finding->earlier.record > 0)
        needed[MIN(finding->earlier.record, count) - 1] = true;
    Briefs briefs = {0};
    bool read = guess == GUESS_PAIR || read_briefs(trace, last, &briefs, error);
    spread(&briefs, guess, needed);
    ARRAY_FREE(&briefs.records);
    ARRAY_FREE(&briefs.dependencies);
    if (read)
        return needed;
    free(needed);
    return NULL;
}
