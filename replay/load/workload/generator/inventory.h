/* What one copy's file set holds once all records so far have run. It costs 21 bytes a file. */
#pragma once

#include "base/sparse.h"
#include "replay/load/workload/generator/fileset.h"
#include "replay/load/workload/generator/pool.h"

enum { SIZE_CLASSES = 45 }; /* powers of two */
enum { GENERATIONS = 64 };  /* that an Item can count */

/* An object. Its name follows from its number, type and generation, so whatever uses the name
 * again holds the same object's lock, and cannot overtake an earlier use. */
typedef struct __attribute__((packed, aligned(4))) Item {
    uint64_t size : 43;
    uint64_t type : 3; /* FileType; unknown once removed */
    uint64_t generation : 6;
    uint64_t aliases : 12;
    ObjectId folder;

} Item;

/* A further name of a file. */
typedef struct Alias {
    ObjectId object;
    ObjectId folder;
    uint64_t serial;
} Alias;

/* The files in use whose first sizes round up to one power of two. */
typedef struct SizeClass {
    ARRAY(ObjectId) files;
    uint64_t least;
} SizeClass;

typedef struct Name {
    char text[20];
} Name;

typedef struct Inventory {
    const Workload *workload;
    Random random;
    Sparse items;
    Sparse first_sizes; /* of uint64_t; kept only for a workload that truncates */
    Pool pools[ROLE_COUNT];
    Pool litter; /* symbolic links and FIFOs that the run made */
    ARRAY(Alias) aliases;
    uint64_t alias_serial;
    SizeClass classes[SIZE_CLASSES]; /* not where popularity alone picks files */
    uint64_t laid_out_files;
    uint64_t unwritten; /* files that were created and still await their data */
    int64_t growth;     /* in bytes, since the set was built */

    ObjectId next_number;
    ObjectId last_number;
    ARRAY(ObjectId) retired;
    size_t reused; /* of the retired, from the front */
} Inventory;

/* What the run creates is numbered from `first_number` to `last_number`. */
Inventory inventory_new(const Workload *workload, uint64_t seed, ObjectId first_number,
                        ObjectId last_number);
/* Takes in what the file set's last growth added. */
void inventory_adopt(Inventory *inventory, const FileSet *set);
void inventory_free(Inventory *inventory);

/* An empty object that is in no pool yet, or NO_OBJECT if all numbers are taken. */
ObjectId inventory_create(Inventory *inventory, FileType type, ObjectId folder);
/* Forgets an object that is in no pool any more. */
void inventory_remove(Inventory *inventory, ObjectId object);
void inventory_resize(Inventory *inventory, ObjectId object, uint64_t size);
/* The size to which a truncation cuts the file back. */
void inventory_set_first_size(Inventory *inventory, ObjectId file, uint64_t size);
uint64_t inventory_first_size(Inventory *inventory, ObjectId file);
/* A file of the smallest size that holds `length`, or else of the largest. */
ObjectId inventory_best_fit(Inventory *inventory, uint64_t length);
/* Any file of at most `size`, or else the best fit. */
ObjectId inventory_small_file(Inventory *inventory, uint64_t size);

FileType role_type(Role role);
/* These fill in `name`, and return its bytes. */
Bytes name_object(Name *name, FileType type, ObjectId object, unsigned generation);
Bytes name_serial(Name *name, char letter, uint64_t serial);

static inline Item *inventory_item(Inventory *inventory, ObjectId object)
{
    return sparse_at(&inventory->items, object);
}

static inline ObjectId inventory_pick(Inventory *inventory, Role role)
{
    return pool_pick(&inventory->pools[role], &inventory->random);
}
