#include "replay/run/image.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "base/random.h"
#include "fsimage/builder.h"
#include "replay/cluster/ranks.h"
#include "traceformat/trace.h"

typedef struct Recipe {
    bool aged;
    uint64_t seed;
} Recipe;

ImageSize image_size(const Streams *streams)
{
    ImageSize size = {0};
    for (uint32_t i = 0; i < streams->count; i++) {
        const Load *load = streams->items[i].load;
        size.growth = add_saturating(size.growth, load->growth_bytes);
        if (streams->items[i].is_built)
            continue;
        size.objects =
            add_saturating(size.objects, load->image_objects + streams->items[i].padding);
        size.bytes = add_saturating(size.bytes, load->image_bytes);
    }
    return size;
}

static uint64_t identity_of(const Plan *plan)
{
    uint64_t identity = 0;
    for (size_t i = 0; i < plan->load_count; i++) {
        const Load *load = plan->loads[i];
        uint64_t own = load->kind == LOAD_WORKLOAD ? load->set.shape : load->identity;
        identity = i == 0 ? own : hash_pair(identity, own);
    }
    bool lacks_padding = false;
    for (size_t i = 0; i < plan->load_count && plan->no_padding; i++)
        lacks_padding |= plan->loads[i]->summary && plan->loads[i]->summary->padding > 0;
    return lacks_padding ? hash_mix(identity) : identity;
}

ImageNote image_note(const Plan *plan, const RunOptions *options)
{
    SetOrigin set = {0}; /* of the first workload, from which the others' follow */
    for (size_t i = plan->load_count; i-- > 0;)
        set = plan->loads[i]->kind == LOAD_WORKLOAD ? plan->loads[i]->set : set;
    return (ImageNote){identity_of(plan),
                       random_unique(),
                       (uint32_t)lround(options->compressible * MILLION),
                       (uint32_t)lround(options->duplicate * MILLION),
                       TRACE_FORMAT_VERSION,
                       .set_seed = set.seed,
                       .set_rate = set.rate,
                       .set_numbers = set.numbers};
}

void image_payload(const ImageNote *note, Payload *payload)
{
    payload_init(payload, note->seed, (double)note->compressible / MILLION,
                 (double)note->duplicate / MILLION);
}

void image_folder_name(const Plan *plan, const RunOptions *options, bool lasting,
                       char name[NAME_MAX + 1])
{
    time_t now = clock_wall() / SECOND;
    struct tm parts;
    char date[32];
    strftime(date, sizeof date, "%Y%m%d-%H%M%S", gmtime_r(&now, &parts));
    if (options->dir)
        snprintf(name, NAME_MAX + 1, "%s", options->dir);
    else if (lasting)
        snprintf(name, NAME_MAX + 1, "nfsplay-image-%016" PRIx64, identity_of(plan));
    else
        snprintf(name, NAME_MAX + 1, "nfsplay-%s-%08" PRIx32, date, (uint32_t)random_unique());
    if (ranks->count > 1)
        snprintf(name + strlen(name), NAME_MAX + 1 - strlen(name), "-rank%" PRIu32, ranks->own);
}

Record image_top_record(const Stream *stream, const char *prefix, ObjectId parent,
                        char name[TOP_NAME_SIZE])
{
    if (stream->load_index == 0)
        snprintf(name, TOP_NAME_SIZE, "%s%" PRIu32, prefix, stream->copy + 1);
    else
        snprintf(name, TOP_NAME_SIZE, "%s%" PRIu32 "-%" PRIu32, prefix, stream->copy + 1,
                 (uint32_t)stream->load_index + 1);
    return (Record){.op = OP_MKDIR,
                    .flags = RECORD_LOOSE,
                    .object = parent,
                    .name = bytes_of(name),
                    .subject = stream->object_base + TOP_OBJECT,
                    .set = {.which = SET_MODE, .mode = 0777}};
}

EntrySource *image_open_map(const Stream *stream, Error *error)
{
    Load *load = stream->load;
    EntrySource *map = load->open_map(load, stream->copy, error);
    return map && stream->padding > 0
               ? padding_open(map, load->last_object + 1, stream->padding, load->identity)
               : map;
}

static Source *open_builder(const Stream *stream, const void *context, Error *error)
{
    const Recipe *recipe = context;
    if (stream->is_built)
        return mixer_no_records();
    EntrySource *map = image_open_map(stream, error);
    if (!map)
        return NULL;
    ObjectId first_filler = stream->load->last_object + 1 + (ObjectId)stream->padding;
    return recipe->aged
               ? aging_open(map, hash_pair(recipe->seed, stream->copy), first_filler, SPARE_OBJECTS)
               : builder_open(map);
}

Source *image_open(const Streams *streams, bool aged, uint64_t seed, Error *error)
{
    return mixer_open(streams, open_builder, &(Recipe){aged, seed}, error);
}
