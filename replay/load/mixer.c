#include "replay/load/mixer.h"

#include "base/heap.h"
#include "base/random.h"
#include "replay/load/round.h"
#include "traceformat/summary.h"

typedef struct Input {
    Source *source;
    uint64_t count;
    Record next;
} Input;

typedef struct Mixer {
    Source source;
    const Streams *streams;
    Heap heap;
    bool started;
    Input inputs[];
} Mixer;

bool mixer_place(const Plan *plan, Streams *streams, Error *error)
{
    uint32_t trees = 1U + plan->twins;
    size_t count = (size_t)plan->copies * trees * plan->load_count;
    *streams = (Streams){.items = memory_alloc(count, sizeof(Stream)), .count = (uint32_t)count};
    uint64_t objects = FIRST_MIXED_OBJECT;
    uint64_t clients = 0;
    for (size_t i = 0; i < count; i++) {
        Load *load = plan->loads[i % plan->load_count];
        uint64_t padding = load->summary && !plan->no_padding ? load->summary->padding : 0;
        uint32_t tree = plan->first_copy * trees + (uint32_t)(i / plan->load_count);
        bool is_twin = tree % trees == 1;
        streams->items[i] =
            (Stream){load,
                     i % plan->load_count,
                     tree,
                     (ObjectId)objects,
                     is_twin ? streams->items[i - plan->load_count].client_base : (uint32_t)clients,
                     padding,
                     plan->rounds ? &plan->rounds[i % plan->load_count] : NULL,
                     is_twin};
        objects += (uint64_t)load->last_object + SPARE_OBJECTS + padding;
        clients += is_twin ? 0 : load->clients;
    }
    streams->clients = (uint32_t)clients;
    streams->first_unused = (ObjectId)objects + 1;
    if (objects < UINT32_MAX && clients < UINT32_MAX)
        return true;
    error_set(error, "the run would have more than four billion objects or clients");
    return error_hint(error, "Use fewer copies.");
}

const Stream *mixer_stream_of(const Streams *streams, ObjectId object)
{
    const Stream *first = streams->items;
    for (uint32_t count = streams->count; count > 1; count -= count / 2)
        first += first[count / 2].object_base < object ? count / 2 : 0;
    return first;
}

static ObjectId shifted(ObjectId id, const Stream *stream)
{
    return id == NO_OBJECT ? NO_OBJECT : id + stream->object_base;
}

void mixer_renumber(const Streams *streams, uint32_t index, Record *record)
{
    const Stream *stream = &streams->items[index];
    record->object = shifted(record->object, stream);
    record->subject = shifted(record->subject, stream);
    record->other = shifted(record->other, stream);
    record->replaced = shifted(record->replaced, stream);
    record->client += stream->client_base;
    record->stream = index;
    record->tree_lock = stream->object_base;
}

static Next pull(Mixer *mixer, uint32_t index, Record *record, Error *error)
{
    Input *input = &mixer->inputs[index];
    Next next = input->source->next(input->source, record, error);
    if (next != NEXT_ITEM)
        return next;
    mixer_renumber(mixer->streams, index, record);
    record->number = ++input->count;
    return NEXT_ITEM;
}

static int64_t turn_of(const Record *record)
{
    return record->flags & RECORD_UNMEASURED ? record->time - 2 * NEVER : record->time;
}

static bool start(Mixer *mixer, Error *error)
{
    mixer->started = true;
    for (uint32_t i = 0; i < mixer->streams->count; i++) {
        Next next = pull(mixer, i, &mixer->inputs[i].next, error);
        if (next == NEXT_FAILED)
            return false;
        if (next == NEXT_ITEM)
            heap_push(&mixer->heap, turn_of(&mixer->inputs[i].next), i);
    }
    return true;
}

/* Pulls the next record late, since the one given last had to stay valid until now. */
static bool advance_first(Mixer *mixer, Error *error)
{
    uint32_t index = (uint32_t)mixer->heap.items[0].value;
    Input *input = &mixer->inputs[index];
    Next next = pull(mixer, index, &input->next, error);
    if (next != NEXT_ITEM)
        heap_pop(&mixer->heap);
    else if (!(input->next.flags & RECORD_CHAINED)) /* a COMPOUND stays together */
        heap_rekey_first(&mixer->heap, turn_of(&input->next));
    return next != NEXT_FAILED;
}

static Next next_mixed(Source *source, Record *record, Error *error)
{
    Mixer *mixer = CONTAINER_OF(source, Mixer, source);
    if (mixer->streams->count == 1)
        return pull(mixer, 0, record, error);
    if (!(mixer->started ? mixer->heap.count == 0 || advance_first(mixer, error)
                         : start(mixer, error)))
        return NEXT_FAILED;
    if (mixer->heap.count == 0)
        return NEXT_END;
    *record = mixer->inputs[mixer->heap.items[0].value].next;
    return NEXT_ITEM;
}

static void close_mixer(Source *source)
{
    Mixer *mixer = CONTAINER_OF(source, Mixer, source);
    for (uint32_t i = 0; i < mixer->streams->count && mixer->inputs[i].source; i++)
        mixer->inputs[i].source->close(mixer->inputs[i].source);
    ARRAY_FREE(&mixer->heap);
    free(mixer);
}

Source *mixer_open(const Streams *streams, StreamOpener *open, const void *context, Error *error)
{
    Mixer *mixer = memory_alloc(1, sizeof *mixer + streams->count * sizeof(Input));
    mixer->source = (Source){next_mixed, close_mixer};
    mixer->streams = streams;
    for (uint32_t i = 0; i < streams->count; i++) {
        mixer->inputs[i].source = open(&streams->items[i], context, error);
        if (!mixer->inputs[i].source) {
            close_mixer(&mixer->source);
            return NULL;
        }
    }
    return &mixer->source;
}

static Next give_nothing(Source *source, Record *record, Error *error)
{
    (void)source, (void)record, (void)error;
    return NEXT_END;
}

Source *mixer_no_records(void)
{
    Source *empty = NEW(Source);
    *empty = (Source){give_nothing, source_free};
    return empty;
}

Nanos mixer_stagger(const Stream *stream, const Plan *plan)
{
    uint32_t copy = stream->copy >> plan->twins;
    Random random = random_seeded(hash_pair(plan->seed, hash_pair(copy, stream->load_index)));
    bool first = copy == 0 && stream->load_index == 0;
    return first ? 0 : (Nanos)random_below(&random, (uint64_t)plan->stagger);
}
