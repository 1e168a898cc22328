#include "preprocess/state/resume.h"

#include "base/hash.h"
#include "base/interrupt.h"

#define SAVE_EVERY (30 * SECOND)
/* Files that rotate side by side end a little apart. More would pass for a clock being set. */
#define OVERLAP_ALLOWED (5 * SECOND)

static void checkpoint_identity(Checkpoint *checkpoint, void *thing)
{
    uint64_t *identity = thing;
    CHECKPOINT(checkpoint, 8, *identity);
}

static void checkpoint_bookmark(Checkpoint *checkpoint, void *thing)
{
    Bookmark *bookmark = thing;
    CHECKPOINT(checkpoint, 8, bookmark->taken);
    CHECKPOINT(checkpoint, 8, bookmark->last_taken);
    CHECKPOINT(checkpoint, 1, bookmark->was_cut);
    checkpoint_gap(checkpoint, 1, 1);
}

static void checkpoint_own(Resume *resume, Checkpoint *checkpoint)
{
    CHECKPOINT(checkpoint, 8, resume->settings);
    CHECKPOINT_UPTO(checkpoint, 1, resume->reader_place, 1);
    CHECKPOINT(checkpoint, 8, resume->latest_start);
    CHECKPOINT(checkpoint, 8, resume->latest_frame);
    checkpoint_table(checkpoint, &resume->bookmarks, checkpoint_identity, sizeof(uint64_t),
                     checkpoint_bookmark);
    history_checkpoint(resume->history, checkpoint);
}

static bool check_loaded(const Resume *resume, Error *error)
{
    if (!resume->loading.in.failed)
        return true;
    error_set(error, "%s: the state's checkpoint cannot be read", state_file_name(resume->state));
    return error_hint(error, "It is left as it is. A later release may have saved it.");
}

bool resume_open(Resume *resume, StateFile *state, History *history, uint64_t settings,
                 Error *error)
{
    *resume = (Resume){state, history, settings, .bookmarks = TABLE_OF(Bookmark),
                       .next_save = state ? clock_now() + SAVE_EVERY : NEVER};
    Bytes saved = state ? state_file_checkpoint(state) : (Bytes){0};
    history_use_state(history, state);
    if (saved.size == 0)
        return true;
    resume->loading = (Checkpoint){.loading = true,
                                   .is_format_1 = state_file_format(state) == 1,
                                   .in = {saved.data, saved.data + saved.size}};
    checkpoint_own(resume, &resume->loading);
    resume->earliest_allowed = MAX(resume->latest_start, resume->latest_frame - OVERLAP_ALLOWED);
    return check_loaded(resume, error) &&
           (resume->settings == settings ||
            error_set(error, "%s was begun with another --filter or --server",
                      state_file_name(state)));
}

bool resume_attach(Resume *resume, size_t reader_place,
                   void (*checkpoint_reader)(void *, Checkpoint *), void *reader, Error *error)
{
    if (resume->loading.loading && reader_place != resume->reader_place)
        return error_set(error, "%s: captures and nfsdump text cannot be read into one state",
                         state_file_name(resume->state));
    if (resume->loading.loading)
        checkpoint_reader(reader, &resume->loading);
    resume->reader_place = reader_place;
    resume->reader = reader;
    resume->checkpoint_reader = resume->loading.in.failed ? NULL : checkpoint_reader;
    return check_loaded(resume, error);
}

void resume_close(Resume *resume)
{
    table_free(&resume->bookmarks);
}

Bookmark *resume_bookmark(Resume *resume, const char *name, uint64_t identity, Nanos start,
                          Error *error)
{
    Bookmark *bookmark;
    while ((bookmark = table_find(&resume->bookmarks, KEY_OF(identity))) && bookmark->in_this_run)
        identity = hash_mix(identity + 1);
    if (!bookmark && resume->loading.loading && start < resume->earliest_allowed) {
        error_set(error, "%s starts before the end of what %s holds", name,
                  state_file_name(resume->state));
        error_hint(error, "Give the files in the order of their time, and those that overlap in "
                          "one command.");
        return NULL;
    }
    resume->latest_start = MAX(resume->latest_start, start);
    bookmark = table_get(&resume->bookmarks, KEY_OF(identity), NULL);
    bookmark->in_this_run = true;
    return bookmark;
}

static bool save(Resume *resume, Error *error)
{
    Checkpoint checkpoint = {0};
    checkpoint_own(resume, &checkpoint);
    resume->checkpoint_reader(resume->reader, &checkpoint);
    bool saved = state_file_commit(resume->state,
                                   (Bytes){checkpoint.saved.items, checkpoint.saved.count}, error);
    ARRAY_FREE(&checkpoint.saved);
    ARRAY_FREE(&checkpoint.group_out);
    resume->next_save = clock_now() + SAVE_EVERY;
    return saved;
}

bool resume_save_if_due(Resume *resume, Error *error)
{
    return clock_now() < resume->next_save || save(resume, error);
}

bool resume_finish(Resume *resume, bool read, Error *error)
{
    if (!resume->state || !resume->checkpoint_reader || (!read && !interrupted()))
        return read;
    return save(resume, error) &&
           (read ||
            error_hint(error, "%s holds what was read. The same command goes on from there.",
                       state_file_name(resume->state)));
}
