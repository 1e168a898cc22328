#include "fsimage/folder_sizes.h"

#include <math.h>

enum {
    BLOCK_SIZE = 4096,
    USUAL_NAME_SIZE = 16,
    LARGEST_NAME_COST = 1024,
    FOLDER_PADDING_LIMIT = 1 << 22,
    PADDING_LIMIT = 1 << 26,
};

/* ext4 takes 8 bytes and the name, rounded up to 4, in blocks that are some 60% full. */
#define BLOCK_SLACK 1.6
/* An estimate from a size is too rough to say that a smaller share of the names is missing. */
#define LEAST_MISSING 0.25

/* The names that a folder is known to have held when its link count was seen. */
typedef struct Known {
    uint64_t names;
    uint64_t subfolders;
    uint64_t name_bytes;
} Known;

typedef struct Survey {
    Tree *tree;
    Table known; /* by folder */
    Known all;
    bool has_guesses;
    /* Of the folders that were listed whole, and whose size is no number of blocks. */
    double sample_bytes;
    double sample_names;
} Survey;

static Known *known_in(Survey *survey, ObjectId folder)
{
    return table_get(&survey->known, KEY_OF(folder), NULL);
}

static bool was_measured(const Node *node)
{
    return node->type == TYPE_FOLDER && (node->size_seen || node->links_seen) && !node->same_as;
}

static bool was_counted(const Tree *tree, const Lifetime *lifetime)
{
    const Node *folder = tree_node(tree, lifetime->folder);
    return was_measured(folder) && lifetime->born < MAX(folder->counted_at, 1) &&
           (lifetime->died == TO_THE_END || lifetime->died >= folder->counted_at);
}

static bool may_become_folder(const Node *node)
{
    return node->type_is_guess && node->type == TYPE_FILE && node->is_initial && !node->same_as &&
           !(node->ruled_out >> TYPE_FOLDER & 1) && node->name_count + node->unseen_names == 1;
}

static void make_folder(Node *node)
{
    node->type = TYPE_FOLDER;
    node->type_is_guess = false;
}

static void count_names(Survey *survey)
{
    Tree *tree = survey->tree;
    Lifetime lifetime;
    LIFETIMES_EACH(lifetime, &tree->lifetimes) {
        survey->all.names++;
        survey->all.name_bytes += lifetime.name_size;
        if (!was_counted(tree, &lifetime))
            continue;
        const Node *node = tree_node(tree, tree_resolve(tree, lifetime.object));
        Known *known = known_in(survey, lifetime.folder);
        known->names++;
        known->name_bytes += lifetime.name_size;
        known->subfolders += node->type == TYPE_FOLDER;
        survey->has_guesses |= may_become_folder(node);
    }
}

/* A link count that calls for more subfolders is first met by names of unknown type. */
static void find_subfolders(Survey *survey, bool even_with_extension)
{
    Tree *tree = survey->tree;
    Lifetime lifetime;
    LIFETIMES_EACH(lifetime, &tree->lifetimes) {
        ObjectId id = tree_resolve(tree, lifetime.object);
        if (!may_become_folder(tree_node(tree, id)) || !was_counted(tree, &lifetime) ||
            (!even_with_extension && memchr(lifetime.name + 1, '.', lifetime.name_size - 1)))
            continue;
        Known *known = known_in(survey, lifetime.folder);
        if (known->subfolders < tree_node(tree, lifetime.folder)->subfolders) {
            make_folder(tree_edit_node(tree, id));
            known->subfolders++;
        }
    }
}

static bool was_listed_whole(const Node *folder)
{
    return folder->listed_start && folder->listed_end;
}

static void take_sample(Survey *survey, ObjectId id)
{
    const Node *folder = tree_node(survey->tree, id);
    if (!was_listed_whole(folder) || folder->initial.size % BLOCK_SIZE == 0)
        return;
    survey->sample_bytes += (double)folder->initial.size;
    survey->sample_names += (double)known_in(survey, id)->names + 2;
}

/* Some servers give a count of names as the size, or their length, or the size of all below. So a
 * size is believed if other folders show what it means, or if it is space that the folder takes. */
static double names_by_size(const Survey *survey, const Node *folder, uint32_t name_size)
{
    double size = (double)folder->initial.size;
    bool in_blocks = folder->initial.size % BLOCK_SIZE == 0;
    if (folder->size_counts_names)
        return size;
    if (!in_blocks && survey->sample_bytes > 0 &&
        survey->sample_bytes <= survey->sample_names * LARGEST_NAME_COST)
        return size / (survey->sample_bytes / survey->sample_names) - 2;
    if (folder->used_seen ? folder->initial_used < folder->initial.size / 2 : !in_blocks)
        return 0;
    uint32_t entry_size = 8 + (name_size + 3) / 4 * 4;
    return (size - BLOCK_SIZE) / (BLOCK_SLACK * entry_size);
}

static Padding padding_of(Survey *survey, ObjectId id, uint64_t most)
{
    const Node *folder = tree_node(survey->tree, id);
    const Known *known = known_in(survey, id);
    const Known *sample = known->names > 0 ? known : &survey->all;
    Padding padding = {
        .folders =
            (uint32_t)MIN(folder->subfolders - MIN(known->subfolders, folder->subfolders), most),
        .name_size =
            sample->names > 0 ? (uint32_t)(sample->name_bytes / sample->names) : USUAL_NAME_SIZE};
    double names = round(names_by_size(survey, folder, padding.name_size));
    double missing = names - (double)known->names - padding.folders;
    if (missing > (folder->size_counts_names ? 0 : names * LEAST_MISSING))
        padding.files = (uint32_t)MIN(missing, (double)(most - padding.folders));
    return padding;
}

Table folder_sizes_settle(Tree *tree)
{
    Survey survey = {tree, TABLE_OF(Known)};
    for (ObjectId id = ORPHANAGE + 1; id <= tree->last_node; id++)
        if (tree_node(tree, id)->looks_like_folder && may_become_folder(tree_node(tree, id)))
            make_folder(tree_edit_node(tree, id));
    count_names(&survey);
    if (survey.has_guesses) {
        find_subfolders(&survey, false);
        find_subfolders(&survey, true);
    }
    for (ObjectId id = ORPHANAGE + 1; id <= tree->last_node; id++)
        if (was_measured(tree_node(tree, id)))
            take_sample(&survey, id);

    Table paddings = TABLE_OF(Padding);
    uint64_t left = PADDING_LIMIT;
    for (ObjectId id = ORPHANAGE + 1; id <= tree->last_node; id++) {
        /* One that is removed was empty by then. */
        const Node *folder = tree_node(tree, id);
        if (!was_measured(folder) || was_listed_whole(folder) || !tree_is_alive(tree, id))
            continue;
        Padding padding = padding_of(&survey, id, MIN(left, FOLDER_PADDING_LIMIT));
        left -= padding.files + padding.folders;
        if (padding.files + padding.folders > 0)
            *(Padding *)table_get(&paddings, KEY_OF(id), NULL) = padding;
    }
    table_free(&survey.known);
    return paddings;
}
