#include "replay/load/postmark/postmark.h"

#include <inttypes.h>

#include "base/interrupt.h"
#include "base/table.h"
#include "base/units.h"

enum {
    FILE_MODE = 0644,
    FOLDER_MODE = 0755,
    BUFFERED_BLOCK = 1 << 20, /* the largest call of a Linux client */
};

struct Postmark {
    Load load;
    Load *loads[1];
    const PostmarkConfig *config;
    Twister seeded;
    PostmarkTally tally;
    uint64_t calls[PHASE_COUNT];
    PostmarkPhase phase;
    Table draws; /* a PostmarkDraw for each copy, by its number */

    /* Objects are numbered in this order, after the top. The files follow, by slot. */
    uint32_t locations;
    uint32_t subdirectories; /* in all locations */
};

typedef struct Map {
    EntrySource source;
    const Postmark *postmark;
    ObjectId object;
    char name[24];
} Map;

typedef struct Calls {
    Source source;
    const Postmark *postmark;
    PostmarkDraw *draw;
    Deed deed;
    uint64_t step; /* the next call of the deed */
    uint64_t steps;
    Nanos made; /* stands in for time, so that copies take turns */
    char name[24];
} Calls;

static uint32_t block_of(const PostmarkConfig *config, const Deed *deed)
{
    int32_t block = deed->kind == DEED_READ ? config->read_block : config->write_block;
    return (uint32_t)(config->buffered ? MAX(block, BUFFERED_BLOCK) : block);
}

static uint64_t blocks_of(const PostmarkConfig *config, const Deed *deed)
{
    uint64_t block = block_of(config, deed);
    return (deed->file.size - deed->offset + block - 1) / block;
}

/* A deed is one call that opens, creates or removes its file, and then one for each block. As in
 * a kernel's client, a single write is stable and several are committed. */
static uint64_t calls_of(const PostmarkConfig *config, const Deed *deed)
{
    uint64_t blocks = blocks_of(config, deed);
    return 1 + blocks + (deed->kind != DEED_READ && blocks > 1);
}

static ObjectId folder_of(const Postmark *postmark, const PostmarkSlot *file)
{
    if (postmark->subdirectories > 0)
        return TOP_OBJECT + 1 + postmark->locations + file->folder;
    return (postmark->locations > 0 ? TOP_OBJECT + 1U : TOP_OBJECT) + file->folder;
}

static void make_opening(Calls *calls, Record *record)
{
    const Deed *deed = &calls->deed;
    if (deed->kind == DEED_READ || deed->kind == DEED_APPEND) {
        record->op = OP_GETATTR;
        return;
    }
    snprintf(calls->name, sizeof calls->name, "%" PRIu64, deed->file.serial);
    record->op = deed->kind == DEED_CREATE ? OP_CREATE : OP_REMOVE;
    record->subject = record->object;
    record->object = folder_of(calls->postmark, &deed->file);
    record->name = bytes_of(calls->name);
    if (deed->kind == DEED_CREATE)
        record->set = (Settings){.which = SET_MODE, .mode = FILE_MODE};
}

static void make_block(const PostmarkConfig *config, const Deed *deed, uint64_t index,
                       Record *record)
{
    uint64_t block = block_of(config, deed);
    record->offset = deed->offset + index * block;
    record->done = record->length = MIN(block, deed->file.size - record->offset);
    record->op = deed->kind == DEED_READ ? OP_READ : OP_WRITE;
    if (deed->kind != DEED_READ)
        record->stability = blocks_of(config, deed) > 1 ? WRITE_UNSTABLE : WRITE_FILE_SYNC;
    else if (record->offset + record->length == deed->file.size)
        record->flags |= RECORD_EOF;
}

static Next next_call(Source *source, Record *record, Error *error)
{
    static const uint32_t the_one_before = 1;
    (void)error;
    Calls *calls = CONTAINER_OF(source, Calls, source);
    const Postmark *postmark = calls->postmark;
    if (calls->step == calls->steps) {
        if (!postmark_draw_next(calls->draw, postmark->phase, &calls->deed))
            return NEXT_END;
        calls->step = 0;
        calls->steps = calls_of(postmark->config, &calls->deed);
    }
    *record = (Record){.object = (ObjectId)postmark->load.image_objects + 1 + calls->deed.slot,
                       .time = calls->made,
                       .dependency_count = calls->made > 0,
                       .dependencies = &the_one_before};
    calls->made++;
    uint64_t step = calls->step++;
    if (step == 0)
        make_opening(calls, record);
    else if (step <= blocks_of(postmark->config, &calls->deed))
        make_block(postmark->config, &calls->deed, step - 1, record);
    else
        record->op = OP_COMMIT;
    if (record->op == OP_COMMIT || (record->op == OP_WRITE && record->stability == WRITE_FILE_SYNC))
        record->flags |= RECORD_AT_CLOSE;
    return NEXT_ITEM;
}

static Source *open_records(Load *load, uint32_t copy, Error *error)
{
    (void)error;
    Postmark *postmark = CONTAINER_OF(load, Postmark, load);
    bool added;
    PostmarkDraw *draw = table_get(&postmark->draws, KEY_OF(copy), &added);
    if (added)
        *draw = postmark_draw_new(postmark->config, &postmark->seeded);
    Calls *calls = NEW(Calls);
    *calls = (Calls){.source = {next_call, source_free}, .postmark = postmark, .draw = draw};
    return &calls->source;
}

static Next next_entry(EntrySource *source, Entry *entry, Error *error)
{
    (void)error;
    Map *map = CONTAINER_OF(source, Map, source);
    const Postmark *postmark = map->postmark;
    if (map->object == postmark->load.image_objects)
        return NEXT_END;
    *entry = (Entry){
        .object = ++map->object, .type = TYPE_FOLDER, .any_owner = true, .mode = FOLDER_MODE};
    if (entry->object == TOP_OBJECT)
        return NEXT_ITEM;
    uint32_t index = entry->object - TOP_OBJECT - 1;
    entry->folder = TOP_OBJECT;
    if (index < postmark->locations) {
        snprintf(map->name, sizeof map->name, "location%u", index + 1);
    } else {
        uint32_t each = (uint32_t)postmark->config->subdirectories;
        index -= postmark->locations;
        snprintf(map->name, sizeof map->name, "s%u", index % each);
        entry->folder += postmark->locations > 0 ? 1 + index / each : 0;
    }
    entry->name = bytes_of(map->name);
    return NEXT_ITEM;
}

static EntrySource *open_map(Load *load, uint32_t copy, Error *error)
{
    (void)copy;
    (void)error;
    Map *map = NEW(Map);
    *map = (Map){.source = {next_entry, entry_source_free},
                 .postmark = CONTAINER_OF(load, Postmark, load)};
    return &map->source;
}

static void count_deed(Postmark *postmark, PostmarkPhase phase, const Deed *deed, uint64_t *stored)
{
    uint64_t moved = deed->file.size - deed->offset;
    postmark->tally.deeds[phase][deed->kind]++;
    postmark->calls[phase] += calls_of(postmark->config, deed);
    if (deed->kind == DEED_READ) {
        postmark->tally.bytes_read += moved;
    } else if (deed->kind == DEED_DELETE) {
        *stored -= deed->file.size;
    } else {
        postmark->tally.bytes_written += moved;
        *stored += moved;
    }
    postmark->load.growth_bytes = MAX(postmark->load.growth_bytes, *stored);
}

static bool rehearse(Postmark *postmark, Error *error)
{
    PostmarkDraw draw = postmark_draw_new(postmark->config, &postmark->seeded);
    uint64_t stored = 0;
    uint64_t transactions = 0;
    for (PostmarkPhase phase = 0; phase < PHASE_COUNT; phase++) {
        for (Deed deed; !interrupted() && postmark_draw_next(&draw, phase, &deed);)
            count_deed(postmark, phase, &deed, &stored);
        transactions = phase == PHASE_TRANSACTIONS ? draw.turn / 2 : transactions;
    }
    postmark_draw_free(&draw);
    if (interrupted())
        return error_set(error, "interrupted");
    if (!draw.out_of_files)
        return true;
    error_set(error, "this run would be out of files after %s transactions",
              units_count(transactions).text);
    return error_hint(error, "Raise \"number\" or \"bias create\", or lower \"transactions\".");
}

static void close_load(Load *load)
{
    postmark_close(CONTAINER_OF(load, Postmark, load));
}

Postmark *postmark_open(const PostmarkConfig *config, Error *error)
{
    Postmark *postmark = NEW(Postmark);
    *postmark =
        (Postmark){.load = {open_map, open_records, close_load, .name = "postmark", .clients = 1,
                            .has_dependencies = true, .kind = LOAD_POSTMARK, .modifies = true},
                   .loads = {&postmark->load},
                   .config = config,
                   .seeded = postmark_draw_seed(config),
                   .draws = TABLE_OF(PostmarkDraw),
                   .locations = config->location_count > 1 ? (uint32_t)config->location_count : 0};
    if (config->subdirectories > 1)
        postmark->subdirectories = MAX(postmark->locations, 1) * (uint32_t)config->subdirectories;
    Load *load = &postmark->load;
    load->image_objects = 1 + postmark->locations + postmark->subdirectories;
    load->last_object = (ObjectId)load->image_objects + 2 * (ObjectId)config->number;
    if (rehearse(postmark, error))
        return postmark;
    postmark_close(postmark);
    return NULL;
}

const PostmarkTally *postmark_tally(const Postmark *postmark)
{
    return &postmark->tally;
}

void postmark_stage(Postmark *postmark, PostmarkPhase phase, Plan *plan)
{
    postmark->phase = phase;
    postmark->load.calls = postmark->calls[phase];
    plan->loads = postmark->loads;
    plan->load_count = 1;
    plan->speed = SPEED_MAX;
    plan->order = ORDER_FINE;
    plan->seed = (uint64_t)postmark->config->seed;
}

void postmark_close(Postmark *postmark)
{
    if (!postmark)
        return;
    TABLE_EACH(PostmarkDraw, draw, &postmark->draws)
        postmark_draw_free(draw);
    table_free(&postmark->draws);
    free(postmark);
}
