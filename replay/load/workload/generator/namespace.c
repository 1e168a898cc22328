/* The calls that add, remove and change names. Removes undo what the run added before they touch
 * the set itself, which therefore keeps its size and its distribution of sizes. */
#include "replay/load/workload/generator/generator.h"

enum { ALIAS_LIMIT = 1000 }; /* for one file: far below what file systems allow */

void namespace_name(Generator *generator, ObjectId object, Record *record)
{
    const Item *item = inventory_item(&generator->inventory, object);
    record->object = item->folder;
    record->subject = object;
    record->name = name_object(&generator->name, item->type, object, item->generation);
}

static Made add_object(Generator *generator, Op op, Record *record)
{
    Inventory *inventory = &generator->inventory;
    record->op = op;
    record->how = op == OP_MKNOD ? TYPE_FIFO : op == OP_CREATE ? CREATE_GUARDED : 0;
    record->set = (Settings){.which = SET_MODE, .mode = op == OP_MKDIR ? FOLDER_MODE : FILE_MODE};
    if (op == OP_SYMLINK)
        record->link_target = bytes_of(LINK_TARGET);
    ObjectId object = inventory_create(inventory, record_created_type(record),
                                       inventory_pick(inventory, ROLE_FOLDER));
    if (object == NO_OBJECT)
        return MADE_NOTHING;
    namespace_name(generator, object, record);
    Pool *pool = op == OP_CREATE  ? &inventory->pools[ROLE_BLANK]
                 : op == OP_MKDIR ? &inventory->pools[ROLE_HOLLOW]
                                  : &inventory->litter;
    pool_add(pool, object, &inventory->random);
    inventory->unwritten += op == OP_CREATE;
    return MADE_CALL;
}

static Made as_repair(Made made, Record *record)
{
    record->flags |= RECORD_REPAIR;
    return made == MADE_CALL ? MADE_REPAIR : made;
}

Made namespace_supply_file(Generator *generator, Record *record)
{
    return as_repair(add_object(generator, OP_CREATE, record), record);
}

static Made remove_object(Generator *generator, Pool *pool, size_t slot, Record *record)
{
    enum { TRIES = 8 };
    OpenState *open_state = &generator->open_state;
    bool any_will_do = pool != &generator->inventory.pools[ROLE_FILE];
    for (int i = 0;
         any_will_do && i < TRIES && open_state_has_open(open_state, pool->members.items[slot]);
         i++)
        slot = pool_any_slot(pool, &generator->inventory.random);
    if (open_state_has_open(open_state, pool->members.items[slot]))
        return open_state_close(open_state, pool->members.items[slot], record);
    ObjectId object = pool_take(pool, slot);
    record->op =
        inventory_item(&generator->inventory, object)->type == TYPE_FOLDER ? OP_RMDIR : OP_REMOVE;
    namespace_name(generator, object, record);
    transfer_abandon(generator, object);
    inventory_remove(&generator->inventory, object);
    return MADE_CALL;
}

static void name_alias(Generator *generator, Op op, const Alias *alias, Record *record)
{
    record->op = op;
    record->object = alias->folder;
    record->subject = alias->object;
    record->name = name_serial(&generator->name, 'h', alias->serial);
}

static Made remove_alias(Generator *generator, Record *record)
{
    Inventory *inventory = &generator->inventory;
    Alias *alias =
        &inventory->aliases.items[random_below(&inventory->random, inventory->aliases.count)];
    name_alias(generator, OP_REMOVE, alias, record);
    inventory_item(inventory, alias->object)->aliases--;
    *alias = inventory->aliases.items[--inventory->aliases.count];
    return MADE_CALL;
}

static Made add_alias(Generator *generator, Record *record)
{
    Inventory *inventory = &generator->inventory;
    const Pool *files = &inventory->pools[ROLE_FILE];
    if (inventory->aliases.count >= pool_count(files) * ALIAS_LIMIT / 2)
        return as_repair(remove_alias(generator, record), record);
    Alias alias = {.folder = inventory_pick(inventory, ROLE_FOLDER),
                   .serial = inventory->alias_serial++};
    do
        alias.object = files->members.items[pool_any_slot(files, &inventory->random)];
    while (inventory_item(inventory, alias.object)->aliases == ALIAS_LIMIT);
    inventory_item(inventory, alias.object)->aliases++;
    ARRAY_PUSH(&inventory->aliases, alias);
    name_alias(generator, OP_LINK, &alias, record);
    return MADE_CALL;
}

static Made remove_name(Generator *generator, Record *record)
{
    Inventory *inventory = &generator->inventory;
    Pool *files = &inventory->pools[ROLE_FILE];
    if (pool_count(files) > inventory->laid_out_files) {
        size_t slot = pool_any_slot(files, &inventory->random);
        if (inventory_item(inventory, files->members.items[slot])->aliases > 0)
            return remove_alias(generator, record);
        if (!open_state_has_lock(&generator->open_state, files->members.items[slot]))
            return remove_object(generator, files, slot, record);
    }
    size_t blanks = pool_count(&inventory->pools[ROLE_BLANK]);
    size_t objects = blanks + pool_count(&inventory->litter);
    if (objects + inventory->aliases.count == 0)
        return namespace_supply_file(generator, record);
    size_t place = (size_t)random_below(&inventory->random, objects + inventory->aliases.count);
    if (place < blanks)
        return remove_object(generator, &inventory->pools[ROLE_BLANK], place, record);
    if (place < objects)
        return remove_object(generator, &inventory->litter, place - blanks, record);
    return remove_alias(generator, record);
}

static Made remove_folder(Generator *generator, Record *record)
{
    Pool *hollows = &generator->inventory.pools[ROLE_HOLLOW];
    if (pool_count(hollows) == 0)
        return as_repair(add_object(generator, OP_MKDIR, record), record);
    return remove_object(generator, hollows, pool_any_slot(hollows, &generator->inventory.random),
                         record);
}

/* Within its folder, so that the tree keeps its shape. */
static Made rename_file(Generator *generator, Record *record)
{
    Inventory *inventory = &generator->inventory;
    const Pool *files = &inventory->pools[ROLE_FILE];
    ObjectId object = files->members.items[pool_any_slot(files, &inventory->random)];
    Item *item = inventory_item(inventory, object);
    record->op = OP_RENAME;
    namespace_name(generator, object, record);
    item->generation++;
    record->other = item->folder;
    record->name2 = name_object(&generator->name2, TYPE_FILE, object, item->generation);
    return MADE_CALL;
}

Made namespace_change(Generator *generator, Op op, Record *record)
{
    switch (op) {
    case OP_REMOVE:
        return remove_name(generator, record);
    case OP_RMDIR:
        return remove_folder(generator, record);
    case OP_RENAME:
        return rename_file(generator, record);
    case OP_LINK:
        return add_alias(generator, record);
    default:
        return add_object(generator, op, record);
    }
}
