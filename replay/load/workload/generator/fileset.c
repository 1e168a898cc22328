#include "replay/load/workload/generator/fileset.h"

#include <math.h>

#include "base/units.h"

enum {
    FOLDER_LIMIT = 4000000,
    EXACT_SUM_LIMIT = 10000000, /* beyond this many files, the mean size serves as well */
    LINKS_FOR_READLINK = 20,    /* if the mix reads links and the set would have none */
};

/* Below this mean count per folder, more folders would bring the set no closer to its size. */
#define LEAST_USEFUL_MEAN 0.01

FileSet fileset_new(const Workload *workload, uint64_t seed, ObjectId limit)
{
    FileSet set = {.workload = workload, .random = random_seeded(seed), .limit = limit};
    set.size_phase = random_next(&set.random);
    return set;
}

void fileset_free(FileSet *set)
{
    ARRAY_FREE(&set->folders);
    ARRAY_FREE(&set->parents);
}

static bool refuse_count(double count, const char *what, uint64_t limit, Error *error)
{
    error_set(error, "the file set would have %s %s or more, and the limit is %s",
              units_count((uint64_t)MIN(count, 1e18)).text, what, units_count(limit).text);
    return error_hint(error, "Lower the rate or the counts per folder, or give --files.");
}

static bool claim(FileSet *set, Role role, double count, Error *error)
{
    if (set->last + count > set->limit)
        return refuse_count(set->last + count, "objects", set->limit, error);
    set->last += (ObjectId)count;
    set->counts[role] += (uint64_t)count;
    set->added[role] += (uint64_t)count;
    return true;
}

static Quota draw_quota(FileSet *set, const Distribution *distribution)
{
    double position = random_unit(&set->random);
    return (Quota){.drawn = distribution_value(distribution, position),
                   .scaled = distribution_bin(distribution, position)->scaled};
}

static double quota_at(const Quota *quota, double rate)
{
    return quota->scaled ? quota->drawn * rate : quota->drawn;
}

static bool add_folder(FileSet *set, ObjectId parent, uint32_t depth, Error *error)
{
    const Workload *workload = set->workload;
    if (set->folders.count == FOLDER_LIMIT)
        return refuse_count(FOLDER_LIMIT + 1, "folders", FOLDER_LIMIT, error);
    if (!claim(set, ROLE_FOLDER, 1, error))
        return false;
    FileSetFolder folder = {.object = set->last, .parent = parent, .depth = depth};
    folder.holds[ROLE_FOLDER] = draw_quota(set, &workload->folders_per_folder);
    folder.holds[ROLE_FILE] = draw_quota(set, &workload->files_per_folder);
    folder.holds[ROLE_LINK] = draw_quota(set, &workload->links_per_folder);
    if (depth < workload->max_depth)
        ARRAY_PUSH(&set->parents, (uint32_t)set->folders.count);
    ARRAY_PUSH(&set->folders, folder);
    return true;
}

static FileSetFolder *parent_at(const FileSet *set, size_t index)
{
    return &set->folders.items[set->parents.items[index]];
}

static bool add_subfolder(FileSet *set, size_t parent_index, Error *error)
{
    FileSetFolder *parent = parent_at(set, parent_index);
    parent->holds[ROLE_FOLDER].count++;
    return add_folder(set, parent->object, parent->depth + 1, error);
}

/* Gives every folder above max-depth its subfolders. */
static bool complete_tree(FileSet *set, double rate, Error *error)
{
    for (size_t i = 0; i < set->parents.count; i++) {
        Quota quota = parent_at(set, i)->holds[ROLE_FOLDER];
        for (uint32_t count = quota.count; count + 0.5 <= quota_at(&quota, rate); count++)
            if (!add_subfolder(set, i, error))
                return false;
    }
    return true;
}

static double total_quota(const FileSet *set, Role role, double rate)
{
    double total = 0;
    for (size_t i = 0; i < set->folders.count; i++)
        total += quota_at(&set->folders.items[i].holds[role], rate);
    return total;
}

/* Adds folders, level by level, until they hold `files`. At max-depth it starts again from the
 * top, as Fstress does when it enlarges a set. */
static bool extend_tree(FileSet *set, double rate, double files, Error *error)
{
    for (double room = total_quota(set, ROLE_FILE, rate); room < files;) {
        while (set->children_due == 0) {
            set->next_parent = set->next_parent % set->parents.count + 1;
            Quota quota = draw_quota(set, &set->workload->folders_per_folder);
            set->children_due = (uint64_t)ceil(quota_at(&quota, rate));
        }
        set->children_due--;
        if (!add_subfolder(set, set->next_parent - 1, error))
            return false;
        room += set->folders.items[set->folders.count - 1].holds[ROLE_FILE].drawn;
    }
    return true;
}

static void add_to_quota(Quota *quota, uint64_t count)
{
    quota->added = (uint32_t)count;
    quota->count += quota->added;
}

static void fill_in_order(FileSet *set, Role role)
{
    uint64_t left = set->added[role];
    ARRAY_EACH(folder, &set->folders) {
        Quota *quota = &folder->holds[role];
        add_to_quota(quota, MIN(left, (uint64_t)quota->drawn - quota->count));
        left -= quota->added;
    }
}

/* Shares the new objects out by what each folder lacks of its part of the whole. */
static void fill_in_proportion(FileSet *set, Role role, double rate)
{
    double total = total_quota(set, role, rate);
    double each = total > 0 ? 0 : (double)set->counts[role] / (double)set->folders.count;
    double scale = total > 0 ? (double)set->counts[role] / total : 0;
    double lacking = 0;
    ARRAY_EACH(folder, &set->folders) {
        const Quota *quota = &folder->holds[role];
        lacking += MAX(each + scale * quota_at(quota, rate) - quota->count, 0);
    }
    double so_far = 0;
    uint64_t given = 0;
    ARRAY_EACH(folder, &set->folders) {
        Quota *quota = &folder->holds[role];
        so_far += MAX(each + scale * quota_at(quota, rate) - quota->count, 0);
        double due = lacking > 0 ? round(so_far / lacking * (double)set->added[role]) : 0;
        add_to_quota(quota, (uint64_t)due - given);
        given = (uint64_t)due;
    }
}

/* 0 when the counts per folder decide. */
static double files_wanted(const Workload *workload, double rate)
{
    if (workload->data_per_rate > 0)
        return ceil((double)workload->data_per_rate * rate /
                    MAX(distribution_mean(&workload->file_size), 1));
    return (double)workload->files + ceil(workload->files_per_rate * rate);
}

static bool tree_can_extend(const Workload *workload)
{
    return workload->max_depth > 1 && !distribution_is_scaled(&workload->files_per_folder) &&
           distribution_mean(&workload->files_per_folder) >= LEAST_USEFUL_MEAN &&
           distribution_mean(&workload->folders_per_folder) >= LEAST_USEFUL_MEAN;
}

static bool raise_to(FileSet *set, Role role, double count, Error *error)
{
    return claim(set, role, MAX(round(count) - (double)set->counts[role], 0), error);
}

static bool grow_files(FileSet *set, double rate, Error *error)
{
    double files = files_wanted(set->workload, rate);
    if (files > set->limit)
        return refuse_count(files, "objects", set->limit, error);
    bool extends = files > 0 && tree_can_extend(set->workload);
    if (!(extends ? extend_tree(set, rate, files, error) : complete_tree(set, rate, error)))
        return false;
    if (files == 0)
        files = MAX(total_quota(set, ROLE_FILE, rate), 1);
    if (!raise_to(set, ROLE_FILE, files, error))
        return false;
    if (extends)
        fill_in_order(set, ROLE_FILE);
    else
        fill_in_proportion(set, ROLE_FILE, rate);
    return true;
}

static bool grow_links(FileSet *set, double rate, Error *error)
{
    double links = MAX(round(total_quota(set, ROLE_LINK, rate)), (double)set->workload->links);
    if (links == 0 && set->workload->mix[OP_READLINK] > 0 && !set->ignores_mix)
        links = LINKS_FOR_READLINK;
    if (!raise_to(set, ROLE_LINK, links, error))
        return false;
    fill_in_proportion(set, ROLE_LINK, rate);
    return true;
}

bool fileset_grow(FileSet *set, double rate, uint64_t blanks, uint64_t hollows, Error *error)
{
    memset(set->added, 0, sizeof set->added);
    set->first_new = set->last + 1;
    return (set->folders.count > 0 || add_folder(set, NO_OBJECT, 1, error)) &&
           grow_files(set, rate, error) && grow_links(set, rate, error) &&
           claim(set, ROLE_BLANK, (double)blanks, error) &&
           claim(set, ROLE_HOLLOW, (double)hollows, error);
}

/* Steps of the golden ratio cover the distribution evenly, so that even a small set, and every
 * part of a set, has the sizes that it should. */
static uint64_t file_size(const FileSet *set, uint64_t ordinal)
{
    double position = (double)((set->size_phase + ordinal * GOLDEN_RATIO_64) >> 11) * 0x1p-53;
    return (uint64_t)distribution_value(&set->workload->file_size, position);
}

static ObjectId next_folder(const FileSet *set, FileSetCursor *cursor, uint64_t ordinal)
{
    const FileSetFolder *folders = set->folders.items;
    if (cursor->role == ROLE_FOLDER)
        return folders[ordinal].parent;
    if (cursor->role > ROLE_LINK)
        return folders[hash_mix(ordinal) % set->folders.count].object;
    for (; cursor->in_folder == folders[cursor->folder].holds[cursor->role].added; cursor->folder++)
        cursor->in_folder = 0;
    cursor->in_folder++;
    return folders[cursor->folder].object;
}

bool fileset_next(const FileSet *set, FileSetCursor *cursor, SetMember *placement)
{
    while (cursor->role < ROLE_COUNT && cursor->listed == set->added[cursor->role])
        *cursor = (FileSetCursor){.role = cursor->role + 1, .total = cursor->total};
    if (cursor->role == ROLE_COUNT)
        return false;
    uint64_t ordinal = set->counts[cursor->role] - set->added[cursor->role] + cursor->listed++;
    *placement = (SetMember){.role = cursor->role,
                             .object = set->first_new + cursor->total++,
                             .folder = next_folder(set, cursor, ordinal),
                             .size = cursor->role == ROLE_FILE ? file_size(set, ordinal) : 0};
    return true;
}

uint64_t fileset_added_bytes(const FileSet *set)
{
    uint64_t added = set->added[ROLE_FILE];
    if (added > EXACT_SUM_LIMIT)
        return (uint64_t)MIN((double)added * distribution_mean(&set->workload->file_size), 0x1p62);
    uint64_t bytes = 0;
    for (uint64_t i = set->counts[ROLE_FILE] - added; i < set->counts[ROLE_FILE]; i++)
        bytes = add_saturating(bytes, file_size(set, i));
    return bytes;
}
