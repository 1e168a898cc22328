/* Reads, writes and commits. Each action that is drawn is one call, so that the mix holds per call.
 */
#include "replay/load/workload/generator/generator.h"

static uint64_t draw_size(Inventory *inventory, const Distribution *sizes)
{
    return (uint64_t)distribution_value(sizes, random_unit(&inventory->random));
}

static uint64_t size_of(Inventory *inventory, ObjectId object)
{
    return inventory_item(inventory, object)->size;
}

static uint64_t power_of_two_within(uint64_t size)
{
    return UINT64_C(1) << (63 - __builtin_clzll(size | 1));
}

/* A block is as long as the shortest request, so that requests of all sizes share the hot ones. */
static uint64_t popular_block_size(const Workload *workload)
{
    enum { SECTOR = 512 };
    double least = (double)workload->block_size;
    for (Op op = OP_READ; op <= OP_WRITE; op++)
        ARRAY_EACH(bin, op == OP_READ ? &workload->read_size.bins : &workload->write_size.bins)
            least = workload->mix[op] > 0 ? MIN(least, bin->low) : least;
    return power_of_two_within(MAX((uint64_t)least, SECTOR));
}

/* The hot blocks lie all over the file, and elsewhere in each. The step is a permutation of the
 * numbers below a power of two; repeated while it lands beyond the file, it is one of the blocks.
 */
static uint64_t pick_block(Inventory *inventory, ObjectId file, uint64_t count)
{
    uint64_t block =
        distribution_pick(&inventory->workload->block_popularity, count, &inventory->random);
    int spare_bits = __builtin_clzll((count - 1) | 1);
    do
        block = (block * (GOLDEN_RATIO_64 >> spare_bits | 1) + hash_mix(file)) &
                UINT64_MAX >> spare_bits;
    while (block >= count);
    return block;
}

/* Aligned as the request is long, like the pages of a database. */
static uint64_t draw_offset(Inventory *inventory, ObjectId file, uint64_t length)
{
    const Workload *workload = inventory->workload;
    uint64_t size = size_of(inventory, file);
    if (size <= length)
        return 0;
    uint64_t step = power_of_two_within(MIN(length, workload->block_size));
    if (distribution_is_even(&workload->block_popularity))
        return random_below(&inventory->random, (size - length) / step + 1) * step;
    uint64_t block = popular_block_size(workload);
    uint64_t offset = pick_block(inventory, file, MAX(size / block, 1)) * block;
    return MIN(offset, size - length) / step * step;
}

static ObjectId pick_for(Inventory *inventory, uint64_t length)
{
    if (inventory->workload->file_choice == CHOICE_BEST_FIT)
        return inventory_best_fit(inventory, length);
    return inventory_pick(inventory, ROLE_FILE);
}

static void open_whole(Inventory *inventory, Transfer *transfer)
{
    transfer->object = inventory_pick(inventory, ROLE_FILE);
    transfer->end = size_of(inventory, transfer->object);
}

static void open_random_read(Inventory *inventory, Transfer *transfer)
{
    const Workload *workload = inventory->workload;
    uint64_t length = draw_size(inventory, &workload->read_size);
    /* SFS asks for a whole block of any small file, as a client that reads pages does. */
    bool small = workload->file_choice == CHOICE_BEST_FIT && length <= workload->block_size;
    transfer->object =
        small ? inventory_small_file(inventory, workload->block_size) : pick_for(inventory, length);
    transfer->offset = draw_offset(inventory, transfer->object, length);
    transfer->end = transfer->offset + length;
}

/* A sequential transfer moves a whole file, in calls of the drawn size. */
static uint64_t call_limit(Inventory *inventory, Pattern pattern, const Distribution *sizes)
{
    uint64_t block = inventory->workload->block_size;
    uint64_t wanted = pattern == PATTERN_SEQUENTIAL ? draw_size(inventory, sizes) : 0;
    return wanted > 0 ? MIN(wanted, block) : block;
}

static void take_piece(Transfer *transfer, Op op, uint64_t length, Record *record)
{
    record->op = op;
    record->client = transfer->client;
    record->object = transfer->object;
    record->offset = transfer->offset;
    record->length = length;
    transfer->offset += length;
}

static bool moves_exact_sizes(const Inventory *inventory)
{
    return inventory->workload->file_choice == CHOICE_LONG_ENOUGH;
}

/* Steps of the golden ratio, so that rare large calls get their share even in a short run. */
static uint64_t next_size(Generator *generator, bool to_write)
{
    const Workload *workload = generator->inventory.workload;
    double position = (double)(++generator->size_draws[to_write] * GOLDEN_RATIO_64 >> 11) * 0x1p-53;
    double size =
        distribution_value(to_write ? &workload->write_size : &workload->read_size, position);
    return MIN((uint64_t)size, workload->block_size);
}

static void open_long_enough(Inventory *inventory, Pattern pattern, uint64_t length,
                             Transfer *transfer)
{
    ObjectId file = inventory_pick(inventory, ROLE_FILE);
    transfer->object =
        size_of(inventory, file) >= length ? file : inventory_best_fit(inventory, length);
    uint64_t size = size_of(inventory, transfer->object);
    transfer->offset =
        pattern == PATTERN_RANDOM ? draw_offset(inventory, transfer->object, length) : 0;
    transfer->end = pattern == PATTERN_RANDOM ? transfer->offset + length : MAX(size, length);
}

/* If no file is long enough, a repair lengthens one, and the read comes next. */
static void read_exactly(Generator *generator, Pattern pattern, Record *record)
{
    Inventory *inventory = &generator->inventory;
    Transfer *transfer = &generator->reads[pattern];
    uint64_t length = generator->read_length ? generator->read_length : next_size(generator, false);
    if (transfer->object == NO_OBJECT || transfer->offset + length > transfer->end) {
        transfer->client = record->client;
        open_long_enough(inventory, pattern, length, transfer);
    }
    uint64_t size = size_of(inventory, transfer->object);
    generator->read_length = size < length ? length : 0;
    if (size < length) {
        *record = (Record){.op = OP_WRITE,
                           .flags = RECORD_REPAIR,
                           .object = transfer->object,
                           .offset = size,
                           .length = length - size};
        inventory_resize(inventory, transfer->object, length);
        return;
    }
    take_piece(transfer, OP_READ, length, record);
    record->done = length;
    record->flags |= transfer->offset == size ? RECORD_EOF : 0;
    if (transfer->offset == transfer->end)
        transfer->object = NO_OBJECT;
}

bool transfer_read(Generator *generator, Pattern pattern, Record *record)
{
    Inventory *inventory = &generator->inventory;
    Transfer *transfer = &generator->reads[pattern];
    if (moves_exact_sizes(inventory)) {
        read_exactly(generator, pattern, record);
        return false;
    }
    if (transfer->object == NO_OBJECT) {
        *transfer = (Transfer){.client = record->client};
        if (pattern == PATTERN_SEQUENTIAL)
            open_whole(inventory, transfer);
        else
            open_random_read(inventory, transfer);
    }
    uint64_t length = call_limit(inventory, pattern, &inventory->workload->read_size);
    if (pattern == PATTERN_RANDOM)
        length = MIN(length, transfer->end - transfer->offset);
    take_piece(transfer, OP_READ, length, record);

    uint64_t size = size_of(inventory, transfer->object);
    record->done = MIN(length, size - record->offset);
    record->flags |= transfer->offset >= size ? RECORD_EOF : 0;
    if (transfer->offset >= MIN(transfer->end, size))
        transfer->object = NO_OBJECT;
    return transfer->object != NO_OBJECT;
}

static bool may_grow(Generator *generator, uint64_t bytes)
{
    bool fits = generator->inventory.growth + (int64_t)bytes <= generator->growth_limit;
    generator->reached_growth_limit |= !fits;
    return fits;
}

bool transfer_needs_new_file(Generator *generator)
{
    const Inventory *inventory = &generator->inventory;
    uint64_t size = inventory->workload->new_file_size;
    if (size == 0 || generator->writes[PATTERN_SEQUENTIAL].object != NO_OBJECT)
        return false;
    return pool_count(&inventory->pools[ROLE_BLANK]) == 0 ||
           (!op_mix_supplies_files(&generator->op_mix) && inventory->unwritten == 0 &&
            may_grow(generator, size));
}

/* The first from `slot` on that has data; or `slot` itself, if none has. */
static size_t find_written(Inventory *inventory, const Pool *files, size_t slot)
{
    for (size_t i = 0; i < pool_count(files); i++)
        if (size_of(inventory, files->members.items[(slot + i) % pool_count(files)]) > 0)
            return (slot + i) % pool_count(files);
    return slot;
}

/* Such a file stays among the blanks, so one that has its data is written over if need be. A file
 * of the set never is. */
static void open_apart(Generator *generator, Transfer *transfer)
{
    enum { TRIES = 16 };
    Inventory *inventory = &generator->inventory;
    Pool *blanks = &inventory->pools[ROLE_BLANK];
    size_t slot = pool_any_slot(blanks, &inventory->random);
    for (int i = 0; i < TRIES && size_of(inventory, blanks->members.items[slot]) > 0; i++)
        slot = pool_any_slot(blanks, &inventory->random);
    if (!op_mix_supplies_files(&generator->op_mix) && inventory->unwritten > 0)
        slot = pool_count(blanks) - 1; /* made for this write */
    inventory->unwritten = 0;
    uint64_t size = size_of(inventory, blanks->members.items[slot]);
    transfer->end = inventory->workload->new_file_size;
    if (size < transfer->end && !may_grow(generator, transfer->end - size))
        slot = find_written(inventory, blanks, slot);
    transfer->object = pool_take(blanks, slot);
    transfer->fills = true;
}

/* Gives a file that the run has created its data, if there is one, and else rewrites one. */
static void open_sequential_write(Generator *generator, Transfer *transfer)
{
    Inventory *inventory = &generator->inventory;
    Pool *blanks = &inventory->pools[ROLE_BLANK];
    if (inventory->workload->new_file_size > 0) {
        open_apart(generator, transfer);
        return;
    }
    transfer->end = draw_size(inventory, &inventory->workload->file_size);
    /* Under best-fit the files that are read and written never change, as in SFS. */
    transfer->fills = inventory->unwritten > 0 && pool_count(blanks) > 0 &&
                      inventory->workload->file_choice != CHOICE_BEST_FIT &&
                      may_grow(generator, transfer->end);
    if (!transfer->fills) {
        open_whole(inventory, transfer);
        return;
    }
    inventory->unwritten--;
    transfer->object = pool_take(blanks, pool_any_slot(blanks, &inventory->random));
    inventory_set_first_size(inventory, transfer->object, transfer->end);
}

static void open_sized_write(Generator *generator, Pattern pattern, Transfer *transfer)
{
    Inventory *inventory = &generator->inventory;
    uint64_t length = draw_size(inventory, &inventory->workload->write_size);
    transfer->object = pick_for(inventory, length);
    uint64_t size = size_of(inventory, transfer->object);
    transfer->offset =
        pattern == PATTERN_APPEND ? size : draw_offset(inventory, transfer->object, length);
    uint64_t end = transfer->offset + length;
    if (end > size && (end > SIZE_LIMIT || !may_grow(generator, end - size))) {
        end = size;
        transfer->offset = size - MIN(length, size);
    }
    transfer->end = end;
}

static Stability draw_stability(Inventory *inventory, uint64_t length)
{
    const double *shares = inventory->workload->stability;
    double point = random_unit(&inventory->random);
    unsigned chosen = 0;
    for (; chosen + 1 < STABILITY_COUNT && point >= shares[chosen]; chosen++)
        point -= shares[chosen];
    if (chosen != STABILITY_BY_SIZE)
        return chosen;
    return length <= inventory->workload->block_size ? WRITE_FILE_SYNC : WRITE_UNSTABLE;
}

static void close_write(Generator *generator, Transfer *transfer)
{
    Inventory *inventory = &generator->inventory;
    /* Files are found by their size only among those that were laid out, so those must stay. */
    bool stays_apart = moves_exact_sizes(inventory) || inventory->workload->new_file_size > 0;
    if (transfer->fills)
        pool_add(&inventory->pools[stays_apart ? ROLE_BLANK : ROLE_FILE], transfer->object,
                 &inventory->random);
    if (transfer->stability == WRITE_UNSTABLE) {
        ObjectId *files = generator->uncommitted;
        if (generator->uncommitted_count == UNCOMMITTED_LIMIT)
            memmove(files, files + 1, --generator->uncommitted_count * sizeof *files);
        files[generator->uncommitted_count++] = transfer->object;
    }
    transfer->object = NO_OBJECT;
}

/* A new file's last call may go past the size that was drawn for it. */
static uint64_t open_exact_write(Generator *generator, Pattern pattern, Transfer *transfer,
                                 uint32_t client)
{
    Inventory *inventory = &generator->inventory;
    uint64_t length = next_size(generator, true);
    if (transfer->object != NO_OBJECT &&
        (transfer->fills || transfer->offset + length <= transfer->end))
        return length;
    if (transfer->object != NO_OBJECT)
        close_write(generator, transfer);
    *transfer = (Transfer){.client = client};
    if (pattern == PATTERN_SEQUENTIAL)
        open_sequential_write(generator, transfer);
    if (pattern == PATTERN_APPEND && may_grow(generator, length)) {
        transfer->object = inventory_pick(inventory, ROLE_FILE);
        transfer->end = transfer->offset =
            MIN(size_of(inventory, transfer->object), SIZE_LIMIT - length);
    } else if (!transfer->fills) {
        open_long_enough(inventory, pattern == PATTERN_APPEND ? PATTERN_RANDOM : pattern, length,
                         transfer);
    }
    transfer->stability = draw_stability(inventory, length);
    return length;
}

static uint64_t open_write(Generator *generator, Pattern pattern, Transfer *transfer,
                           uint32_t client)
{
    Inventory *inventory = &generator->inventory;
    if (transfer->object == NO_OBJECT) {
        *transfer = (Transfer){.client = client};
        if (pattern == PATTERN_SEQUENTIAL)
            open_sequential_write(generator, transfer);
        else
            open_sized_write(generator, pattern, transfer);
        transfer->stability = draw_stability(inventory, transfer->end - transfer->offset);
    }
    uint64_t limit = call_limit(inventory, pattern, &inventory->workload->write_size);
    return MIN(limit, transfer->end - transfer->offset);
}

bool transfer_write(Generator *generator, Pattern pattern, Record *record)
{
    Inventory *inventory = &generator->inventory;
    Transfer *transfer = &generator->writes[pattern];
    uint64_t length = (moves_exact_sizes(inventory) ? open_exact_write : open_write)(
        generator, pattern, transfer, record->client);
    take_piece(transfer, OP_WRITE, length, record);
    record->stability = transfer->stability;
    record->done = record->length;
    if (transfer->offset > size_of(inventory, transfer->object))
        inventory_resize(inventory, transfer->object, transfer->offset);
    if (transfer->offset >= transfer->end)
        close_write(generator, transfer);
    return transfer->object != NO_OBJECT;
}

/* The file that was last written and not yet committed, as on a close. */
void transfer_commit(Generator *generator, Record *record)
{
    Inventory *inventory = &generator->inventory;
    record->op = OP_COMMIT;
    while (generator->uncommitted_count > 0) {
        record->object = generator->uncommitted[--generator->uncommitted_count];
        if (inventory_item(inventory, record->object)->type == TYPE_FILE)
            return;
    }
    for (size_t pattern = 0; pattern < PATTERN_COUNT; pattern++)
        if ((record->object = generator->writes[pattern].object) != NO_OBJECT)
            return;
    record->object = inventory_pick(inventory, ROLE_FILE);
}

void transfer_abandon(Generator *generator, ObjectId object)
{
    for (size_t pattern = 0; pattern < PATTERN_COUNT; pattern++) {
        if (generator->reads[pattern].object == object)
            generator->reads[pattern].object = NO_OBJECT;
        if (generator->writes[pattern].object == object)
            generator->writes[pattern].object = NO_OBJECT;
    }
}
