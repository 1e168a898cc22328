#include "replay/load/workload/generator/generator.h"

enum {
    ACCESS_READ_MODIFY_EXTEND = 0x0d,
    ACL_OF_ACCESS = 0x01, /* masks of NFSACL */
    ACLS_WITH_COUNTS = 0x0f,
    XATTR_BYTES = 32,
    LISTING_BYTES = 8192, /* a page, which holds 30 entries with their attributes */
};

static void look_up_missing(Generator *generator, Record *record)
{
    Inventory *inventory = &generator->inventory;
    record->op = OP_LOOKUP;
    record->object = inventory_pick(inventory, ROLE_FOLDER);
    record->name = name_serial(&generator->name, 'm', random_next(&inventory->random));
    record->status = NFSERR_NOENT;
}

/* Only one key is ever set, and only another is asked for. */
static void use_acl_or_xattr(Record *record)
{
    Op op = record->op;
    if (op == OP_GETACL) {
        record->acl_mask = ACLS_WITH_COUNTS;
    } else if (op == OP_SETACL) {
        record->acl_mask = ACL_OF_ACCESS;
        record->length = ACL_PLAIN_ENTRIES;
        record->set = (Settings){.which = SET_MODE, .mode = FILE_MODE};
    } else if (op == OP_LISTXATTRS) {
        record->length = LISTING_BYTES;
    } else {
        record->xattr_key = bytes_of(op == OP_SETXATTR ? "nfsplay" : "nfsplay.missing");
        record->length = op == OP_SETXATTR ? XATTR_BYTES : 0;
        record->status = op == OP_SETXATTR ? NFS_OK : NFSERR_NOXATTR;
    }
}

static void truncate_file(Generator *generator, Record *record)
{
    Inventory *inventory = &generator->inventory;
    record->op = OP_SETATTR;
    record->object = inventory_pick(inventory, ROLE_FILE);
    uint64_t size = inventory_first_size(inventory, record->object);
    record->set = (Settings){.which = SET_SIZE, .size = size};
    /* If it raced with a write, nobody could tell the file's size afterwards. */
    record->flags &= ~(uint32_t)RECORD_LOOSE;
    transfer_abandon(generator, record->object);
    inventory_resize(inventory, record->object, size);
}

/* The operations that take one call and leave the inventory as it is. */
static void make_simple(Generator *generator, Op op, Record *record)
{
    Inventory *inventory = &generator->inventory;
    record->op = op;
    if (op == OP_LOOKUP) {
        namespace_name(generator, inventory_pick(inventory, ROLE_FILE), record);
    } else if (op == OP_READLINK) {
        record->object = inventory_pick(inventory, ROLE_LINK);
    } else if (op_lists(op)) {
        record->object = inventory_pick(inventory, ROLE_FOLDER);
        record->length = LISTING_BYTES;
        record->dircount = op == OP_READDIRPLUS ? LISTING_BYTES : 0;
    } else if (op >= OP_FSSTAT && op <= OP_PATHCONF) {
        record->object = TOP_OBJECT;
    } else if (!op_pings(op)) {
        record->object = inventory_pick(inventory, ROLE_FILE);
    }
    if (op >= OP_V3_COUNT && !op_pings(op))
        use_acl_or_xattr(record);
    if (op == OP_ACCESS)
        record->done = record->access = ACCESS_READ_MODIFY_EXTEND;
    if (op == OP_SETATTR)
        record->set = (Settings){.which = SET_MODE | SET_MTIME_NOW, .mode = FILE_MODE};
}

/* Returns how many further calls may go out with this one. */
static uint64_t make_transfer(Generator *generator, Action action, Record *record)
{
    const Workload *workload = generator->inventory.workload;
    bool reads = action == (Action)OP_READ || action == ACTION_READ_SEQUENTIAL;
    Pattern pattern = action == ACTION_APPEND            ? PATTERN_APPEND
                      : action >= ACTION_READ_SEQUENTIAL ? PATTERN_SEQUENTIAL
                                                         : PATTERN_RANDOM;
    if (reads)
        return transfer_read(generator, pattern, record) ? workload->read_ahead : 0;
    return transfer_write(generator, pattern, record) ? workload->write_behind : 0;
}

static Made make(Generator *generator, Action action, Record *record)
{
    Op op = action < ACTION_MISS ? (Op)action : OP_UNKNOWN;
    if (op >= OP_CREATE && op <= OP_LINK)
        return namespace_change(generator, op, record);
    if (op_changes_state(op) || action == ACTION_OPEN_BY_HANDLE || action == ACTION_OPEN_CREATING)
        return open_state_change(generator, action, record);
    if (action == ACTION_WRITE_SEQUENTIAL && transfer_needs_new_file(generator))
        return namespace_supply_file(generator, record);
    if (op == OP_READ || op == OP_WRITE || action >= ACTION_READ_SEQUENTIAL) {
        generator->burst_action = action;
        generator->burst_left = make_transfer(generator, action, record);
    } else if (op == OP_COMMIT) {
        transfer_commit(generator, record);
    } else if (action == ACTION_MISS) {
        look_up_missing(generator, record);
    } else if (action == ACTION_TRUNCATE) {
        truncate_file(generator, record);
    } else {
        make_simple(generator, op, record);
    }
    return record->flags & RECORD_REPAIR ? MADE_REPAIR : MADE_CALL;
}

Made generator_next(Generator *generator, Record *record)
{
    Inventory *inventory = &generator->inventory;
    *record = (Record){.flags = RECORD_LOOSE};
    if (inventory->workload->clients > 1)
        record->client = (uint32_t)random_below(&inventory->random, inventory->workload->clients);

    if (generator->burst_left > 0) {
        generator->op_mix.advanced[generator->burst_action]++;
        bool open = make_transfer(generator, generator->burst_action, record) > 0;
        generator->burst_left = open ? generator->burst_left - 1 : 0;
        return MADE_FOLLOWER;
    }
    if (!generator->must_redo && !op_mix_take_side_call(&generator->op_mix, &generator->redo))
        generator->redo = op_mix_draw(&generator->op_mix, &inventory->random);
    Made made = make(generator, generator->redo, record);
    generator->must_redo = made == MADE_REPAIR;
    return made == MADE_CALL && op_is_side(record->op) ? MADE_SIDE_CALL : made;
}
