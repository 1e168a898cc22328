#include "replay/load/workload/generator/synthetic.h"

#include <math.h>

#include "base/table.h"
#include "base/units.h"
#include "replay/load/workload/generator/forecast.h"
#include "replay/load/workload/generator/generator.h"

/* A run at full speed has no known number of calls, so its growth needs a limit. */
#define GROWTH_AT_FULL_SPEED GIB
#define NUMBERS_OF_ALL_COPIES (UINT32_C(1) << 31)
#define NUMBERS_OF_ONE_COPY (UINT32_C(1) << 28)
#define GROWTH_UNLIMITED (INT64_MAX / 2)

typedef struct Copy {
    Generator generator;
    uint32_t stage; /* the last one whose additions the inventory holds */
} Copy;

struct Synthetic {
    Load load;
    Load *loads[1];
    const Workload *workload;
    uint64_t seed;
    FileSet set;
    Stock stock;
    Table copies; /* of Copy, by number; a host has only its own */
    uint32_t stage;
    bool is_fixed; /* the set is an image, of the load's `set` */
    double rate;
    uint64_t calls; /* that even arrivals make; 0 for no end */
};

typedef struct Map {
    EntrySource source;
    const FileSet *set;
    FileSetCursor cursor;
    Name name;
} Map;

typedef struct Calls {
    Source source;
    const Synthetic *synthetic;
    Generator *generator;
    Random arrivals;
    uint64_t made;
    double turn; /* of the next call, in mean intervals from the start */
    Nanos time;  /* of the last call */
} Calls;

static Next next_entry(EntrySource *source, Entry *entry, Error *error)
{
    (void)error;
    Map *map = CONTAINER_OF(source, Map, source);
    SetMember placed;
    if (!fileset_next(map->set, &map->cursor, &placed))
        return NEXT_END;
    FileType type = role_type(placed.role);
    *entry = (Entry){.object = placed.object,
                     .folder = placed.folder,
                     .type = type,
                     .any_owner = true,
                     .size = placed.size,
                     .data_size = placed.size,
                     .mode = type == TYPE_FOLDER ? FOLDER_MODE : FILE_MODE};
    if (placed.object != TOP_OBJECT)
        entry->name = name_object(&map->name, type, placed.object, 0);

    if (placed.role == ROLE_LINK)
        entry->target = bytes_of(LINK_TARGET);
    return NEXT_ITEM;
}

/* The copy's generator, with the inventory brought up to the present stage. */
static Generator *generator_of(Synthetic *synthetic, uint32_t number)
{
    bool added;
    Copy *copy = table_get(&synthetic->copies, KEY_OF(number), &added);
    Generator *generator = &copy->generator;
    ObjectId last = synthetic->load.last_object;
    if (added) {
        uint64_t seed = hash_pair(synthetic->seed, number);
        generator->inventory = inventory_new(synthetic->workload, seed, last / 2 + 1, last);
        generator->op_mix = op_mix_new(synthetic->workload);
    }
    if (copy->stage != synthetic->stage) {
        copy->stage = synthetic->stage;
        inventory_adopt(&generator->inventory, &synthetic->set);
        generator->growth_limit = (int64_t)synthetic->workload->max_growth;
        if (generator->growth_limit == 0)
            generator->growth_limit =
                synthetic->calls > 0 ? GROWTH_UNLIMITED
                                     : generator->inventory.growth + (int64_t)GROWTH_AT_FULL_SPEED;
    }
    return generator;
}

static EntrySource *open_map(Load *load, uint32_t copy, Error *error)
{
    (void)error;
    Synthetic *synthetic = CONTAINER_OF(load, Synthetic, load);
    generator_of(synthetic, copy);
    Map *map = NEW(Map);
    *map = (Map){.source = {next_entry, entry_source_free}, .set = &synthetic->set};
    return &map->source;
}

static Next next_call(Source *source, Record *record, Error *error)
{
    Calls *calls = CONTAINER_OF(source, Calls, source);
    const Synthetic *synthetic = calls->synthetic;
    bool even = synthetic->workload->arrivals == ARRIVALS_EVEN;
    if (synthetic->calls > 0 &&
        (even ? (double)calls->made : calls->turn) >= (double)synthetic->calls)
        return NEXT_END;

    Made made = generator_next(calls->generator, record);
    if (made == MADE_NOTHING) {
        error_set(error, "the run has created more than its limit of %s objects",
                  units_count(synthetic->load.last_object / 2).text);
        return NEXT_FAILED;
    }
    if (made != MADE_FOLLOWER && made != MADE_SIDE_CALL)
        calls->time = (Nanos)MIN(calls->turn * SECOND / synthetic->rate, (double)NEVER);
    record->time = calls->time;
    if (made != MADE_REPAIR && made != MADE_SIDE_CALL) {
        calls->made++;
        calls->turn += even ? 1 : -log1p(-random_unit(&calls->arrivals));
    }
    return NEXT_ITEM;
}

static Source *open_records(Load *load, uint32_t copy, Error *error)
{
    (void)error;
    Synthetic *synthetic = CONTAINER_OF(load, Synthetic, load);
    Calls *calls = NEW(Calls);
    *calls = (Calls){.source = {next_call, source_free},
                     .synthetic = synthetic,
                     .generator = generator_of(synthetic, copy),
                     /* Copies take turns, or all would send at the same instants. */
                     .turn = (double)(copy * GOLDEN_RATIO_64 >> 11) * 0x1p-53};
    calls->arrivals = random_seeded(random_next(&calls->generator->inventory.random));
    return &calls->source;
}

static void close_load(Load *load)
{
    synthetic_close(CONTAINER_OF(load, Synthetic, load));
}

Synthetic *synthetic_open(const Workload *workload, uint64_t seed, uint32_t copies)
{
    ObjectId last = MIN(NUMBERS_OF_ONE_COPY, NUMBERS_OF_ALL_COPIES / MAX(copies, 1));
    Synthetic *synthetic = NEW(Synthetic);
    *synthetic = (Synthetic){.load = {open_map, open_records, close_load, .name = workload->name,
                                      .identity = hash_bytes(bytes_of(workload->name), seed),
                                      .last_object = last, .clients = (uint32_t)workload->clients,
                                      .modifies = forecast_modifies(workload),
                                      .kind = LOAD_WORKLOAD, .set.shape = workload_shape(workload)},
                             .loads = {&synthetic->load},
                             .workload = workload,
                             .seed = seed,
                             .set = fileset_new(workload, seed, last / 2),
                             .copies = TABLE_OF(Copy)};
    for (Op op = OP_NULL; op < OP_COUNT; op++) {
        synthetic->load.uses.acls |= workload->mix[op] > 0 && op_service(op) == SERVICE_NFSACL;
        synthetic->load.uses.locks |= workload->mix[op] > 0 && op_concerns_locks(op);
    }
    return synthetic;
}

static uint64_t growth_bound(const Synthetic *synthetic, double calls)
{
    double bytes = forecast_growth(&synthetic->set, synthetic->calls > 0 ? calls : 1e18);
    uint64_t limit = synthetic->workload->max_growth;
    if (limit == 0)
        limit = synthetic->calls > 0 ? GROWTH_UNLIMITED : GROWTH_AT_FULL_SPEED;
    return (uint64_t)MIN(bytes, (double)limit);
}

static bool grow(Synthetic *synthetic, double rate, Spares spares, Error *error)
{
    FileSet *set = &synthetic->set;
    if (!fileset_grow(set, rate, spares.blanks, spares.hollows, error))
        return false;
    synthetic->stage++;
    synthetic->load.image_objects = set->last + 1 - set->first_new;
    synthetic->load.image_bytes = fileset_added_bytes(set);
    return true;
}

void synthetic_name_load(Synthetic *synthetic, Plan *plan)
{
    plan->loads = synthetic->loads;
    plan->load_count = 1;
}

bool synthetic_plan_set(Synthetic *synthetic, uint64_t seed, double rate, Plan *plan, Error *error)
{
    synthetic->is_fixed = true;
    synthetic->load.set.seed = seed;
    synthetic->load.set.rate = rate;
    synthetic->set = fileset_new(synthetic->workload, seed, synthetic->set.limit);
    synthetic->set.ignores_mix = true;
    bool grown = grow(synthetic, rate, (Spares){0}, error);
    synthetic->set.ignores_mix = false;
    synthetic_name_load(synthetic, plan);
    return grown;
}

FileType synthetic_type_of_name(Bytes name)
{
    Name made;
    char digits[sizeof made.text] = "";
    for (size_t i = 1, used = 0; i < MIN(name.size, sizeof digits); i++)
        if (name.data[i] != '.')
            digits[used++] = (char)name.data[i];
    char letter = name.size > 0 ? (char)name.data[0] : '?';
    uint64_t serial = strtoull(digits, NULL, 16);
    uint64_t object = serial >> 12;
    bool is_issued = object <= NUMBERS_OF_ONE_COPY &&
                     (letter == 'h' || (object > TOP_OBJECT && (serial & 0xfff) < GENERATIONS));
    if (!letter || !strchr("fdlph", letter) || !is_issued ||
        !bytes_equal(name, name_serial(&made, letter, serial)))
        return TYPE_UNKNOWN;
    return letter == 'd' ? TYPE_FOLDER : TYPE_FILE;
}

bool synthetic_plan_trial(Synthetic *synthetic, const TrialPlan *stage, Plan *plan, Error *error)
{
    const Workload *workload = synthetic->workload;
    bool paced = stage->rate != SPEED_MAX;
    Nanos length = stage->warmup + stage->duration;
    synthetic->rate = paced ? stage->rate : workload->rate;
    double calls = MIN(MAX(round(synthetic->rate * clock_seconds(length)), 1), 0x1p53);
    synthetic->calls = paced ? (uint64_t)calls : 0;
    if (workload->arrivals == ARRIVALS_POISSON)
        calls += 6 * sqrt(calls); /* deviations */

    Load *load = &synthetic->load;
    if (!grow(synthetic, synthetic->is_fixed ? load->set.rate : synthetic->rate,
              forecast_spares(workload, calls, &synthetic->stock), error))
        return false;
    load->calls = synthetic->calls;
    load->duration = paced ? length : 0;
    load->growth_bytes = growth_bound(synthetic, calls);

    synthetic_name_load(synthetic, plan);
    plan->speed = paced ? 1 : SPEED_MAX;
    plan->warmup = paced ? stage->warmup : 0;
    plan->paces_warmup = true;
    plan->full_speed_warmup = paced ? 0 : stage->warmup;
    plan->duration = paced ? 0 : stage->duration;
    plan->order = ORDER_OBJECT;
    plan->seed = synthetic->seed;
    return true;
}

uint64_t synthetic_files(const Synthetic *synthetic)
{
    return synthetic->set.counts[ROLE_FILE];
}

bool synthetic_reached_growth_limit(const Synthetic *synthetic)
{
    TABLE_EACH(Copy, copy, &synthetic->copies)
        if (copy->generator.reached_growth_limit)
            return true;
    return false;
}

void synthetic_close(Synthetic *synthetic)
{
    if (!synthetic)
        return;
    TABLE_EACH(Copy, copy, &synthetic->copies)
        inventory_free(&copy->generator.inventory);
    table_free(&synthetic->copies);
    fileset_free(&synthetic->set);
    free(synthetic);
}
