#include "replay/load/workload/generator/synthetic.h"

#include <math.h>

#include "base/table.h"
#include "base/units.h"
#include "replay/load/workload/generator/forecast.h"
#include "replay/load/workload/generator/generator.h"

/* A run at full speed has no known number of calls, so its growth needs a limit. */
#define GROWTH_AT_FULL_SPEED GIB
/* Of a turn: more than sums of turns are off by, so that none falls short of a spell's start. */
#define ROUNDING_MARGIN 1e-4
/* The number of calls at a rate in bytes is only an estimate. */
#define BYTE_RATE_MARGIN 1.25
#define NUMBERS_OF_ALL_COPIES (UINT32_C(1) << 31)
#define NUMBERS_OF_ONE_COPY (UINT32_C(1) << 28)
#define GROWTH_UNLIMITED (INT64_MAX / 2)

typedef struct Copy {
    Generator generator;
    uint32_t stage; /* the last one whose additions the inventory holds */
} Copy;

struct Synthetic {
    Load load;
    const Workload *workload;
    uint64_t seed;
    FileSet set;
    Stock stock;
    Table copies; /* of Copy, by number; a host has only its own */
    uint32_t stage;
    bool is_fixed; /* the set is an image, of the load's `set` */
    double turns;  /* the trial's busy time, in mean intervals */
    TrialPlan trial;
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
    double turn;          /* of the next call, in mean intervals from the start */
    Nanos time;           /* of the last call */
    double transfer_turn; /* at a rate in bytes: that of the next read or write */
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

static uint64_t bytes_moved(const Record *record)
{
    bool transfers = record->op == OP_READ || record->op == OP_WRITE;
    return transfers && !(record->flags & RECORD_REPAIR) ? record->done : 0;
}

static Nanos time_of_turn(const Synthetic *synthetic, double turn)
{
    const TrialPlan *trial = &synthetic->trial;
    const Spells spells = synthetic->workload->spells;
    if (synthetic->workload->think >= 0)
        return (Nanos)turn; /* it tells only which calls go out together */
    Nanos busy = (Nanos)MIN(turn * SECOND / trial->rate, (double)NEVER);
    if (synthetic->calls == 0)
        return busy;
    return trial->warmup +
           spells_clock_time(spells, busy + spells_busy_time(spells, -trial->warmup));
}

/* In mean intervals. Clients that think draw their own times. */
static double draw_interval(Calls *calls)
{
    const Workload *workload = calls->synthetic->workload;
    bool varies = workload->arrivals == ARRIVALS_POISSON && workload->think < 0;
    return varies ? -log1p(-random_unit(&calls->arrivals)) : 1;
}

/* A rate in bytes holds whatever sizes are drawn, since each transfer waits for the bytes of those
 * before it. The other calls slow down as they come near to the next transfer's turn. */
static void advance_by_bytes(Calls *calls, uint64_t bytes)
{
    const Synthetic *synthetic = calls->synthetic;
    const double *mix = synthetic->workload->mix;
    calls->transfer_turn += (double)bytes / synthetic->trial.call_bytes * draw_interval(calls);
    double approach = MIN(2 * (mix[OP_READ] + mix[OP_WRITE]), 0.5);
    calls->turn += MIN((calls->transfer_turn - calls->turn) * approach, 1);
}

static bool has_ended(const Calls *calls)
{
    const Synthetic *synthetic = calls->synthetic;
    if (synthetic->calls == 0)
        return false;
    if (synthetic->trial.call_bytes > 0)
        return calls->transfer_turn >= synthetic->turns;
    bool even = synthetic->workload->arrivals == ARRIVALS_EVEN;
    return (even ? (double)calls->made : calls->turn) >= (double)synthetic->calls;
}

static Next next_call(Source *source, Record *record, Error *error)
{
    Calls *calls = CONTAINER_OF(source, Calls, source);
    const Synthetic *synthetic = calls->synthetic;
    bool by_bytes = synthetic->trial.call_bytes > 0;
    if (has_ended(calls))
        return NEXT_END;

    Made made = generator_next(calls->generator, record);
    if (made == MADE_NOTHING) {
        error_set(error, "the run has created more than its limit of %s objects",
                  units_count(synthetic->load.last_object / 2).text);
        return NEXT_FAILED;
    }
    if (by_bytes && bytes_moved(record) > 0)
        calls->turn = calls->transfer_turn;
    if (made != MADE_FOLLOWER && made != MADE_SIDE_CALL)
        calls->time = time_of_turn(synthetic, calls->turn);
    record->time = calls->time;
    if (made != MADE_REPAIR && made != MADE_SIDE_CALL) {
        calls->made++;
        if (by_bytes)
            advance_by_bytes(calls, bytes_moved(record));
        else
            calls->turn += draw_interval(calls);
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
    calls->transfer_turn = calls->turn + ROUNDING_MARGIN;
    return &calls->source;
}

static void close_load(Load *load)
{
    synthetic_close(CONTAINER_OF(load, Synthetic, load));
}

Synthetic *synthetic_open(const Workload *workload, uint64_t seed, uint32_t sharers)
{
    ObjectId last = MIN(NUMBERS_OF_ONE_COPY, NUMBERS_OF_ALL_COPIES / MAX(sharers, 1));
    Synthetic *synthetic = NEW(Synthetic);
    *synthetic = (Synthetic){.load = {open_map, open_records, close_load, .name = workload->name,
                                      .identity = hash_bytes(bytes_of(workload->name), seed),
                                      .last_object = last, .clients = (uint32_t)workload->clients,
                                      .modifies = forecast_modifies(workload),
                                      .kind = LOAD_WORKLOAD, .set.shape = workload_shape(workload)},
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
    /* The first of the new files is written in any case. */
    return (uint64_t)MIN(bytes, (double)limit + (double)synthetic->workload->new_file_size);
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

Load *synthetic_load(Synthetic *synthetic)
{
    return &synthetic->load;
}

bool synthetic_plan_set(Synthetic *synthetic, SetOrigin origin, Error *error)
{
    Load *load = &synthetic->load;
    if (origin.numbers > 0)
        load->last_object = MIN(load->last_object, origin.numbers);
    load->set = (SetOrigin){load->set.shape, origin.seed, origin.rate, load->last_object};
    synthetic->is_fixed = true;
    synthetic->set = fileset_new(synthetic->workload, origin.seed, load->last_object / 2);
    synthetic->set.ignores_mix = true;
    bool grown = grow(synthetic, origin.rate, (Spares){0}, error);
    synthetic->set.ignores_mix = false;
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

bool synthetic_plan_trial(Synthetic *synthetic, const TrialPlan *stage, Error *error)
{
    const Workload *workload = synthetic->workload;
    bool paced = stage->rate != SPEED_MAX;
    double rate = paced ? stage->rate : workload->rate;
    Nanos busy = spells_busy_time(workload->spells, stage->duration) -
                 spells_busy_time(workload->spells, -stage->warmup);
    double calls = MIN(MAX(round(rate * clock_seconds(busy)), 1), 0x1p53);
    synthetic->turns = rate * clock_seconds(busy);
    synthetic->trial = *stage;
    synthetic->trial.rate = rate;
    synthetic->calls = paced ? (uint64_t)calls : 0;
    if (workload->arrivals == ARRIVALS_POISSON)
        calls += 6 * sqrt(calls); /* deviations */
    if (stage->call_bytes > 0)
        calls *= BYTE_RATE_MARGIN;

    Load *load = &synthetic->load;
    if (!grow(synthetic, synthetic->is_fixed ? load->set.rate : rate,
              forecast_spares(workload, calls, &synthetic->stock), error))
        return false;
    load->calls = synthetic->calls;
    load->duration = paced ? stage->warmup + stage->duration : 0;
    load->growth_bytes = growth_bound(synthetic, calls);
    return true;
}

bool synthetic_measure_call_bytes(Workload *workload, Error *error)
{
    enum { CALLS = 20000, MOST_FILES = 2000 };
    Workload small = *workload;
    small.files = workload->files > 0 ? MIN(workload->files, MOST_FILES) : MOST_FILES;
    small.rate = 1;
    small.files_per_rate = 0;
    small.data_per_rate = 0;
    Synthetic *synthetic = synthetic_open(&small, 1, 1);
    bool measured = synthetic_plan_trial(synthetic, &(TrialPlan){SPEED_MAX}, error);
    uint64_t sum = 0;
    for (uint64_t calls = 0; measured && calls < CALLS;) {
        Record record;
        Made made = generator_next(generator_of(synthetic, 0), &record);
        calls += made != MADE_REPAIR && made != MADE_SIDE_CALL;
        sum += bytes_moved(&record);
    }
    synthetic_close(synthetic);
    workload->call_bytes = (double)sum / CALLS;
    return measured;
}

TrialPlan synthetic_trial(const Synthetic *synthetic)
{
    return synthetic->trial;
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
