#include "replay/load/workload/generator/inventory.h"

/* A create would wait for the remove that last had its number, so numbers rest first. */
enum { RESTING_NUMBERS = 16384 };

Inventory inventory_new(const Workload *workload, uint64_t seed, ObjectId first_number,
                        ObjectId last_number)
{
    return (Inventory){.workload = workload,
                       .random = random_seeded(seed),
                       .items = SPARSE_OF(Item),
                       .first_sizes = SPARSE_OF(uint64_t),
                       .pools = {[ROLE_FOLDER] = pool_weighted(&workload->folder_popularity),
                                 [ROLE_FILE] = pool_weighted(&workload->file_popularity),
                                 [ROLE_LINK] = pool_weighted(&workload->link_popularity)},
                       .next_number = first_number,
                       .last_number = last_number};
}

void inventory_free(Inventory *inventory)
{
    sparse_free(&inventory->items);
    sparse_free(&inventory->first_sizes);
    for (size_t role = 0; role < ROLE_COUNT; role++)
        pool_free(&inventory->pools[role]);
    pool_free(&inventory->litter);
    for (size_t i = 0; i < SIZE_CLASSES; i++)
        ARRAY_FREE(&inventory->classes[i].files);
    ARRAY_FREE(&inventory->aliases);
    ARRAY_FREE(&inventory->retired);
}

FileType role_type(Role role)
{
    if (role == ROLE_FOLDER || role == ROLE_HOLLOW)
        return TYPE_FOLDER;
    return role == ROLE_LINK ? TYPE_SYMLINK : TYPE_FILE;
}

static size_t class_of(uint64_t size)
{
    return size <= 1 ? 0 : (size_t)(64 - __builtin_clzll(size - 1));
}

static void add_to_class(Inventory *inventory, ObjectId object)
{
    uint64_t size = inventory_item(inventory, object)->size;
    SizeClass *class = &inventory->classes[class_of(size)];
    class->least = class->files.count ? MIN(class->least, size) : size;
    ARRAY_PUSH(&class->files, object);
}

static void set_up(Item *item, FileType type, ObjectId folder)
{
    *item = (Item){.type = type & 7, .generation = item->generation, .folder = folder};
}

static void set_size(Item *item, uint64_t size)
{
    item->size = size & ((UINT64_C(1) << 43) - 1);
}

static int64_t favour_of(void *context, ObjectId object)
{
    Inventory *inventory = context;
    int64_t size = (int64_t)inventory_item(inventory, object)->size;
    return inventory->workload->popular_files == FAVOUR_LARGE ? size : -size;
}

static void adopt_object(Inventory *inventory, const SetMember *placed)
{
    Item *item = inventory_item(inventory, placed->object);
    set_up(item, role_type(placed->role), placed->folder);
    pool_add(&inventory->pools[placed->role], placed->object, &inventory->random);
    if (placed->role != ROLE_FILE)
        return;
    set_size(item, placed->size);
    inventory_set_first_size(inventory, placed->object, placed->size);
}

void inventory_adopt(Inventory *inventory, const FileSet *set)
{
    const Workload *workload = inventory->workload;
    Pool *files = &inventory->pools[ROLE_FILE];
    size_t first = pool_count(files);
    for (size_t role = 0; role < ROLE_COUNT; role++)
        pool_expect(&inventory->pools[role], set->added[role], &inventory->random);
    SetMember placed;
    for (FileSetCursor cursor = {0}; fileset_next(set, &cursor, &placed);)
        adopt_object(inventory, &placed);
    inventory->laid_out_files = set->counts[ROLE_FILE];

    if (workload->popular_files != FAVOUR_ANY)
        pool_rank(files, first, favour_of, inventory);
    for (size_t slot = first; slot < pool_count(files); slot++)
        if (workload->file_choice != CHOICE_POPULARITY && pool_can_pick(files, slot))
            add_to_class(inventory, files->members.items[slot]);
}

static ObjectId take_number(Inventory *inventory)
{
    size_t resting = inventory->retired.count - inventory->reused;
    if (resting < RESTING_NUMBERS && inventory->next_number <= inventory->last_number)
        return inventory->next_number++;
    if (resting == 0)
        return NO_OBJECT;
    ObjectId *retired = inventory->retired.items;
    if (inventory->reused >= resting) {
        memmove(retired, retired + inventory->reused, resting * sizeof *retired);
        inventory->retired.count = resting;
        inventory->reused = 0;
    }
    return retired[inventory->reused++];
}

ObjectId inventory_create(Inventory *inventory, FileType type, ObjectId folder)
{
    ObjectId object = take_number(inventory);
    if (object != NO_OBJECT)
        set_up(inventory_item(inventory, object), type, folder);
    return object;
}

void inventory_remove(Inventory *inventory, ObjectId object)
{
    inventory_resize(inventory, object, 0);
    Item *item = inventory_item(inventory, object);
    item->type = TYPE_UNKNOWN;
    item->generation++;
    ARRAY_PUSH(&inventory->retired, object);
}

void inventory_resize(Inventory *inventory, ObjectId object, uint64_t size)
{
    Item *item = inventory_item(inventory, object);
    inventory->growth += (int64_t)size - (int64_t)item->size;
    set_size(item, size);
}

void inventory_set_first_size(Inventory *inventory, ObjectId file, uint64_t size)
{
    if (inventory->workload->truncations > 0)
        *(uint64_t *)sparse_at(&inventory->first_sizes, file) = size;
}

uint64_t inventory_first_size(Inventory *inventory, ObjectId file)
{
    return *(uint64_t *)sparse_at(&inventory->first_sizes, file);
}

ObjectId inventory_best_fit(Inventory *inventory, uint64_t length)
{
    const SizeClass *best = NULL;
    for (size_t i = 0; i < SIZE_CLASSES && !(best && best->least >= length); i++)
        if (inventory->classes[i].files.count > 0)
            best = &inventory->classes[i];
    if (!best)
        return inventory_pick(inventory, ROLE_FILE);
    return best->files.items[random_below(&inventory->random, best->files.count)];
}

ObjectId inventory_small_file(Inventory *inventory, uint64_t size)
{
    uint64_t count = 0;
    for (size_t i = 0; i <= class_of(size); i++)
        count += inventory->classes[i].files.count;
    if (count == 0)
        return inventory_best_fit(inventory, size);
    const SizeClass *class = inventory->classes;
    uint64_t place = random_below(&inventory->random, count);
    for (; place >= class->files.count; class ++)
        place -= class->files.count;
    return class->files.items[place];
}

/* Thirteen characters with a dot in them, as SFS 2.0 has it: "f0000002a.000". */
Bytes name_serial(Name *name, char letter, uint64_t serial)
{
    enum { LENGTH = 13, DOT = 9 };
    name->text[0] = letter;
    name->text[DOT] = '.';
    for (size_t i = LENGTH - 1; i > 0; i--) {
        if (i == DOT)
            continue;
        name->text[i] = "0123456789abcdef"[serial % 16];
        serial /= 16;
    }
    return (Bytes){(const uint8_t *)name->text, LENGTH};
}

Bytes name_object(Name *name, FileType type, ObjectId object, unsigned generation)
{
    static const char letters[TYPE_COUNT] = {
        [TYPE_FILE] = 'f', [TYPE_FOLDER] = 'd', [TYPE_SYMLINK] = 'l', [TYPE_FIFO] = 'p'};
    return name_serial(name, letters[type], (uint64_t)object << 12 | generation);
}
