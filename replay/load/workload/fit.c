#include "replay/load/workload/fit.h"

#include <math.h>

#include "base/interrupt.h"
#include "base/sparse.h"
#include "replay/load/workload/transfer_pattern.h"

/* Gaps between calls deviate by 0 of their mean when even, and by 1 when Poisson. */
#define BURSTY_VARIATION 0.5
#define STRONG_CORRELATION 0.5

typedef struct Seen {
    uint64_t size;
    uint64_t data;    /* without holes */
    uint64_t largest; /* of `data` */
    TransferEnds ends;
    uint64_t uses;
    uint64_t born; /* by which change in the number of files */
    uint64_t died;
    uint32_t names;
    uint32_t files; /* in a folder: now, and at most */
    uint32_t most_files;
    uint32_t folders;
    uint32_t depth;
    FileType type;
    bool started_empty; /* created or emptied by the trace */
} Seen;

typedef struct Correlation {
    double count, x, y, xx, xy, yy; /* sums */
} Correlation;

typedef struct LoadProfile {
    Fit *fit;
    Sparse objects; /* of Seen */
    uint64_t files;
    uint64_t changes;
    uint64_t peak; /* the change after which there were the most files */
    Correlation size_to_uses;
    Nanos first_time;
    Nanos last_time;
    double squared_gaps;
    uint64_t in_slice; /* calls in that of `last_time` */
} LoadProfile;

static Seen *seen(LoadProfile *profile, ObjectId object)
{
    return sparse_at(&profile->objects, object);
}

static void resize(Seen *file, uint64_t size, uint64_t new_data)
{
    file->size = MIN(size, SIZE_LIMIT);
    file->data = MIN(add_saturating(file->data, new_data), file->size);
    file->largest = MAX(file->largest, file->data);
}

static void add_name(LoadProfile *profile, ObjectId object, ObjectId parent)
{
    Seen *file = seen(profile, object);
    Seen *folder = seen(profile, parent);
    if (file->type != TYPE_FILE)
        return;
    folder->files++;
    folder->most_files = MAX(folder->most_files, folder->files);
    if (file->names++ > 0)
        return;
    file->born = ++profile->changes;
    if (++profile->files > profile->fit->files) {
        profile->fit->files = profile->files;
        profile->peak = profile->changes;
    }
}

static void drop_name(LoadProfile *profile, ObjectId object, ObjectId parent)
{
    Seen *file = seen(profile, object);
    Seen *folder = seen(profile, parent);
    if (file->names == 0)
        return;
    folder->files -= folder->files > 0;
    if (--file->names > 0)
        return;
    file->died = ++profile->changes;
    profile->files--;
}

static void add_object(LoadProfile *profile, ObjectId object, ObjectId parent, FileType type)
{
    Seen *folder = seen(profile, parent);
    Seen *added = seen(profile, object);
    if (object == NO_OBJECT || added->type != TYPE_UNKNOWN)
        return;
    added->type = type;
    added->depth = folder->depth + 1;
    folder->folders += type == TYPE_FOLDER;
    add_name(profile, object, parent);
}

static void follow_changes(LoadProfile *profile, const Record *record)
{
    Seen *file = seen(profile, record_has_name(record) ? record->subject : record->object);
    if (record_creates(record) && file->type == TYPE_UNKNOWN) {
        add_object(profile, record->subject, record->object, record_created_type(record));
        file->started_empty = true;
    }
    if (record->op == OP_RENAME) {
        drop_name(profile, record->replaced, record->other);
        add_name(profile, record->subject, record->other);
    }
    if (record->op == OP_REMOVE || record->op == OP_RENAME)
        drop_name(profile, record->subject, record->object);
    if (record->op == OP_LINK)
        add_name(profile, record->subject, record->object);
    if (record->set.which & SET_SIZE) {
        resize(file, record->set.size, 0);
        file->started_empty |= record->set.size == 0;
    }
    if (op_writes(record->op))
        resize(file, MAX(file->size, add_saturating(record->offset, record->length)),
               record->length);
}

static void note_read(Fit *fit, Seen *file, const Record *record)
{
    fit->reads[transfer_follow(&file->ends, record) ? PATTERN_SEQUENTIAL : PATTERN_RANDOM]++;
    value_counts_add(&fit->read_size, MIN(transfer_size(record), SIZE_LIMIT));
}

static void note_write(Fit *fit, Seen *file, const Record *record)
{
    bool goes_on = transfer_follow(&file->ends, record);
    /* A client appends by writing the last page again. */
    bool extends = record->offset <= file->size && file->size - record->offset < record->length;
    bool appends = extends && !(file->started_empty && goes_on);
    fit->writes[appends ? PATTERN_APPEND : goes_on ? PATTERN_SEQUENTIAL : PATTERN_RANDOM]++;
    fit->stability[MIN(record->stability, WRITE_FILE_SYNC)]++;
    value_counts_add(&fit->write_size, MIN(transfer_size(record), SIZE_LIMIT));
}

/* OP_UNKNOWN if a mix has nothing like it. */
static Op nearest_in_mix(Op op)
{
    if (workload_can_make(op))
        return op;
    return op == OP_LOOKUPP ? OP_LOOKUP
           : op == OP_SEEK  ? OP_GETATTR
           : op_reads(op)   ? OP_READ
                            : OP_UNKNOWN;
}

/* Only an open that made a file counts as creating, or a run would make far more than the trace. */
static OpenKind kind_of_open(LoadProfile *profile, const Record *record)
{
    if (!record_has_name(record))
        return OPEN_BY_HANDLE;
    bool made = record_creates(record) && record->status == NFS_OK &&
                seen(profile, record->subject)->type == TYPE_UNKNOWN;
    return made ? OPEN_CREATING : OPEN_BY_NAME;
}

/* A file that is read or written in many calls is picked only once for them. */
static bool picks_anew(const Seen *file, const Record *record)
{
    bool goes_on =
        op_transfers(record->op) && record->offset > 0 && transfer_goes_on(&file->ends, record);
    return record->op != OP_COMMIT && !goes_on;
}

static void note_time(LoadProfile *profile, Nanos time)
{
    if (profile->fit->calls++ == 0)
        profile->first_time = profile->last_time = time;
    double gap = clock_seconds(MAX(time - profile->last_time, 0));
    profile->squared_gaps += gap * gap;
    if (time / FIT_SLICE > profile->last_time / FIT_SLICE)
        profile->in_slice = 0;
    profile->in_slice++;
    profile->fit->busiest = MAX(profile->fit->busiest, profile->in_slice);
    profile->last_time = MAX(profile->last_time, time);
}

static void note_call(LoadProfile *profile, const Record *record)
{
    Fit *fit = profile->fit;
    Op op = nearest_in_mix(record->op);
    if (op == OP_UNKNOWN) {
        fit->left_out[record->op] += !op_is_upkeep(record->op);
        return;
    }
    if (!op_is_side(op))
        note_time(profile, record->time);
    if (op == OP_OPEN)
        fit->opens[kind_of_open(profile, record)]++;
    fit->by_op[op]++;
    fit->translated[record->op] += op != record->op;
    fit->failed_lookups += op == OP_LOOKUP && record->status == NFSERR_NOENT;
    fit->truncations += op == OP_SETATTR && (record->set.which & SET_SIZE);

    Seen *object =
        seen(profile, (op == OP_LOOKUP || op == OP_OPEN) && record->subject ? record->subject
                                                                            : record->object);
    object->uses += picks_anew(object, record);
    if (op == OP_READ)
        note_read(fit, object, record);
    if (op == OP_WRITE)
        note_write(fit, object, record);
}

static bool read_map(LoadProfile *profile, Load *load, Error *error)
{
    EntrySource *map = load->open_map(load, 0, error);
    if (!map)
        return false;
    Entry entry;
    Next next;
    while ((next = map->next(map, &entry, error)) == NEXT_ITEM && entry.born == FROM_THE_START) {
        if (entry.is_link) {
            add_name(profile, entry.object, entry.folder);
            continue;
        }
        add_object(profile, entry.object, entry.folder, entry.type);
        resize(seen(profile, entry.object), entry.size, entry.data_size);
    }
    map->close(map);
    return next != NEXT_FAILED;
}

static bool read_records(LoadProfile *profile, Load *load, Error *error)
{
    Source *source = load->open_records(load, 0, error);
    if (!source)
        return false;
    Record record;
    Next next;
    while ((next = source->next(source, &record, error)) == NEXT_ITEM && !interrupted()) {
        if (!(record.flags & RECORD_REPAIR))
            note_call(profile, &record);
        if (record.status == NFS_OK)
            follow_changes(profile, &record);
    }
    source->close(source);
    return next == NEXT_END || (next == NEXT_ITEM && error_set(error, "interrupted"));
}

static void correlate(Correlation *sums, double x, double y)
{
    *sums = (Correlation){sums->count + 1,  sums->x + x,      sums->y + y,
                          sums->xx + x * x, sums->xy + x * y, sums->yy + y * y};
}

static Favour favour_of(const Correlation *sums)
{
    double together = sums->count * sums->xy - sums->x * sums->y;
    double apart =
        (sums->count * sums->xx - sums->x * sums->x) * (sums->count * sums->yy - sums->y * sums->y);
    if (apart < 1e-6 || fabs(together) < STRONG_CORRELATION * sqrt(apart))
        return FAVOUR_ANY;
    return together > 0 ? FAVOUR_LARGE : FAVOUR_SMALL;
}

/* Only the files of one moment count, or short-lived ones would swamp those that stay. */
static void sum_up_object(LoadProfile *profile, const Seen *object)
{
    Fit *fit = profile->fit;
    bool at_peak =
        object->born <= profile->peak && (object->names > 0 || object->died > profile->peak);
    if (object->type == TYPE_FILE && at_peak) {
        correlate(&profile->size_to_uses, log1p((double)object->largest),
                  log1p((double)object->uses));
        value_counts_add(&fit->file_size, object->largest);
        value_counts_add(&fit->file_popularity, object->uses);
    } else if (object->type == TYPE_FOLDER) {
        fit->depth = MAX(fit->depth, object->depth);
        value_counts_add(&fit->files_per_folder, object->most_files);
        value_counts_add(&fit->folders_per_folder, object->folders);
        value_counts_add(&fit->folder_popularity, object->uses);
    } else if (object->type == TYPE_SYMLINK) {
        fit->links++;
        value_counts_add(&fit->link_popularity, object->uses);
    }
}

static void sum_up(LoadProfile *profile)
{
    Fit *fit = profile->fit;
    for (size_t page = 0; page < profile->objects.page_count; page++) {
        const Seen *objects = sparse_find(&profile->objects, (uint32_t)(page << SPARSE_PAGE_BITS));
        for (size_t i = 0; objects && i < SPARSE_PAGE_ITEMS; i++)
            sum_up_object(profile, &objects[i]);
    }
    fit->popular_files = favour_of(&profile->size_to_uses);
    fit->duration = profile->last_time - profile->first_time;
    double gaps = (double)MAX(fit->calls, 2) - 1;
    double mean = clock_seconds(fit->duration) / gaps;
    double variance = profile->squared_gaps / gaps - mean * mean;
    fit->bursty = variance > BURSTY_VARIATION * BURSTY_VARIATION * mean * mean;
}

Fit *fit_measure(Load *load, Error *error)
{
    LoadProfile profile = {.fit = NEW(Fit), .objects = SPARSE_OF(Seen)};
    profile.fit->clients = load->clients;
    bool read = read_map(&profile, load, error) && read_records(&profile, load, error);
    if (read && profile.fit->calls == 0)
        read = error_set(error, "the trace has no call that a workload could make");
    sum_up(&profile);
    sparse_free(&profile.objects);
    if (read)
        return profile.fit;
    fit_free(profile.fit);
    return NULL;
}

double fit_rate(const Fit *fit)
{
    return fit->duration > 0 ? (double)(fit->calls - 1) / clock_seconds(fit->duration) : 1;
}

void fit_free(Fit *fit)
{
    if (!fit)
        return;
    ValueCounts *all_counts[] = {&fit->read_size,          &fit->write_size,
                                 &fit->file_size,          &fit->files_per_folder,
                                 &fit->folders_per_folder, &fit->file_popularity,
                                 &fit->folder_popularity,  &fit->link_popularity};
    for (size_t i = 0; i < COUNT_OF(all_counts); i++)
        value_counts_free(all_counts[i]);
    free(fit);
}
