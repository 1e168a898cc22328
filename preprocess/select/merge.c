/* Joins traces into one. Each keeps its own objects, clients, opens and locks, so nothing need be
 * inferred again: all is only numbered anew. */
#include <ctype.h>

#include "base/interrupt.h"
#include "preprocess/select/select.h"
#include "traceformat/dependencies.h"

enum { STATE_MASK = (1 << 28) - 1, STEM_LIMIT = 64, TOP_MODE = 0777 };

typedef struct MergedTrace {
    Trace *trace;
    ObjectId object_base;
    uint32_t client_base;
    ARRAY(uint32_t) credentials; /* the index of each in the merged summary */
    ARRAY(uint64_t) numbers;     /* of its records in the merged trace */
    char folder[STEM_LIMIT + 16];
    Source *records;
    Record next;
    bool has_next;
} MergedTrace;

typedef struct Merge {
    MergedTrace *parts;
    size_t count;
    Summary summary;
    Table hosts;
    Table credentials; /* gives 1 + the index in the summary */
    Table folders;
    TraceWriter *writer;
} Merge;

#define PARTS_EACH(part, merge) \
    for (MergedTrace *part = (merge)->parts; part < (merge)->parts + (merge)->count; part++)

static bool is_new(Table *table, const char *text)
{
    bool added;
    table_get(table, bytes_of(text), &added);
    return added;
}

/* After its file, in letters that suit every server. */
static void name_folder(Merge *merge, MergedTrace *part)
{
    const char *name = basename(part->trace->load.name);
    char stem[STEM_LIMIT] = "trace";
    size_t size = MIN(strcspn(name, "."), sizeof stem - 1);
    for (size_t i = 0; i < size; i++) {
        stem[i] = isalnum((unsigned char)name[i]) ? (char)tolower(name[i]) : '-';
        stem[i + 1] = '\0';
    }
    snprintf(part->folder, sizeof part->folder, "%s", stem);
    for (unsigned number = 2; !is_new(&merge->folders, part->folder); number++)
        snprintf(part->folder, sizeof part->folder, "%s-%u", stem, number);
}

/* A host that is in two traces was not doing both at once, so it counts as two clients. */
static void add_clients(Merge *merge, const Summary *own)
{
    for (size_t i = 0; i < MAX(own->clients.count, 1); i++) {
        const Host original = own->clients.count > 0 ? own->clients.items[i] : (Host){"client"};
        Host host = original;
        for (unsigned number = 2; !is_new(&merge->hosts, host.text); number++) {
            host = (Host){0};
            snprintf(host.text, sizeof host.text, "%.36s+%u", original.text, number);
        }
        ARRAY_PUSH(&merge->summary.clients, host);
    }
}

static bool add_summary(Merge *merge, MergedTrace *part, Error *error)
{
    Summary *all = &merge->summary;
    const Summary *own = &part->trace->summary;
    if (own->objects > INT32_MAX - all->objects)
        return error_set(error, "the traces have too many objects for one");
    part->object_base = all->objects;
    part->client_base = (uint32_t)all->clients.count;
    name_folder(merge, part);
    add_clients(merge, own);
    ARRAY_EACH(server, &own->servers)
        if (!hosts_contain(&all->servers, server))
            ARRAY_PUSH(&all->servers, *server);
    ARRAY_EACH(who, &own->credentials) {
        uint32_t *number = table_get(&merge->credentials, KEY_OF(*who), NULL);
        if (*number == 0) {
            ARRAY_PUSH(&all->credentials, *who);
            *number = (uint32_t)all->credentials.count;
        }
        ARRAY_PUSH(&part->credentials, *number - 1);
    }
    for (Tally tally = 0; tally < TALLY_COUNT; tally++) {
        bool is_count = tally < TALLY_SNAP_LENGTH || tally > TALLY_OTHER_TCP_PORT;
        all->tallies[tally] = is_count ? add_saturating(all->tallies[tally], own->tallies[tally])
                                       : MAX(all->tallies[tally], own->tallies[tally]);
    }
    all->objects += own->objects;
    all->growth_bytes = add_saturating(all->growth_bytes, own->growth_bytes);
    all->from_format_1 |= own->from_format_1;
    all->anonymized &= own->anonymized;
    return MAX(all->clients.count, MAX(all->servers.count, all->credentials.count)) <=
               SUMMARY_LIST_LIMIT ||
           error_set(error, "the traces have too many hosts or users for one");
}

static ObjectId renumber(const MergedTrace *part, ObjectId id)
{
    return id ? part->object_base + id : NO_OBJECT;
}

/* The highest bits tell traced states from inserted ones. */
static uint32_t renumber_state(const Merge *merge, const MergedTrace *part, uint32_t state)
{
    uint32_t own = state * (uint32_t)merge->count + (uint32_t)(part - merge->parts);
    return state ? (state & ~(uint32_t)STATE_MASK) | (own & STATE_MASK) : 0;
}

static void write_record(Merge *merge, const MergedTrace *part, Dependencies *dependencies)
{
    Record record = part->next;
    record.object = renumber(part, record.object);
    record.subject = renumber(part, record.subject);
    record.other = renumber(part, record.other);
    record.replaced = renumber(part, record.replaced);
    record.client += part->client_base;
    record.compound.state = renumber_state(merge, part, record.compound.state);
    record.compound.state2 = renumber_state(merge, part, record.compound.state2);
    record.compound.owner = renumber_state(merge, part, record.compound.owner);
    if (record.who)
        record.who = merge->summary.credentials.items +
                     part->credentials.items[record.who - part->trace->summary.credentials.items];
    record.dependency_count = record.barrier = 0;
    dependencies_add(dependencies, &record);
    trace_write_record(merge->writer, &record);
}

static bool advance(MergedTrace *part, Error *error)
{
    Next next = part->records->next(part->records, &part->next, error);
    part->has_next = next == NEXT_ITEM;
    return next != NEXT_FAILED && (!interrupted() || error_set(error, "interrupted"));
}

/* The parts of a COMPOUND stay together. */
static MergedTrace *next_part(Merge *merge, MergedTrace *last)
{
    if (last && last->has_next && (last->next.flags & RECORD_CHAINED))
        return last;
    MergedTrace *first = last && last->has_next ? last : NULL;
    PARTS_EACH(part, merge)
    if (part->has_next && (!first || part->next.time < first->next.time))
        first = part;
    return first;
}

/* The map comes first and counts in records, so a first pass, without `dependencies`, only numbers
 * them. */
static bool interleave(Merge *merge, Dependencies *dependencies, Error *error)
{
    bool read = true;
    PARTS_EACH(part, merge)
    {
        Load *load = &part->trace->load;
        part->records = read ? load->open_records(load, 0, error) : NULL;
        read = part->records && advance(part, error);
    }
    uint64_t number = 0;
    for (MergedTrace *part = NULL; read && (part = next_part(merge, part));
         read = advance(part, error)) {
        if (dependencies)
            write_record(merge, part, dependencies);
        else
            ARRAY_PUSH(&part->numbers, ++number);
    }
    PARTS_EACH(part, merge)
    if (part->records)
        part->records->close(part->records);
    return read;
}

static uint64_t renumber_record(const MergedTrace *part, uint64_t number)
{
    return number > 0 && number <= part->numbers.count ? part->numbers.items[number - 1] : 0;
}

static bool write_entries(Merge *merge, const MergedTrace *part, bool initial, Error *error)
{
    EntrySource *map = part->trace->load.open_map(&part->trace->load, 0, error);
    if (!map)
        return false;
    Next next;
    for (Entry entry; (next = map->next(map, &entry, error)) == NEXT_ITEM;) {
        if ((entry.born == FROM_THE_START) != initial)
            continue;
        entry.name = entry.folder ? entry.name : bytes_of(part->folder);
        entry.folder = entry.folder ? renumber(part, entry.folder) : TOP_OBJECT;
        entry.object = renumber(part, entry.object);
        entry.born = renumber_record(part, entry.born);
        entry.died = renumber_record(part, entry.died);
        trace_write_entry(merge->writer, &entry);
    }
    map->close(map);
    return next == NEXT_END;
}

static bool write_merged(Merge *merge, FILE *stream, Error *error)
{
    merge->writer = trace_writer_open(stream, &merge->summary);
    trace_write_entry(merge->writer, &(Entry){TOP_OBJECT, .type = TYPE_FOLDER, .mode = TOP_MODE});
    bool done = true;
    PARTS_EACH(part, merge)
    done = done && write_entries(merge, part, true, error);
    PARTS_EACH(part, merge)
    done = done && write_entries(merge, part, false, error);
    Dependencies *dependencies = dependencies_open(DEPENDENCY_HORIZON);
    done = done && interleave(merge, dependencies, error);
    dependencies_close(dependencies);
    return trace_writer_finish(merge->writer, done ? error : &(Error){0}) && done;
}

bool merge_traces(Trace *const *traces, size_t count, FILE *stream, Error *error)
{
    Merge merge = {memory_alloc(count, sizeof(MergedTrace)),
                   count,
                   {.start = traces[0]->summary.start, .objects = TOP_OBJECT, .anonymized = true},
                   .credentials = TABLE_OF(uint32_t)};
    bool done = true;
    PARTS_EACH(part, &merge)
    {
        part->trace = traces[part - merge.parts];
        done = done && add_summary(&merge, part, error);
    }
    done = done && interleave(&merge, NULL, error) && write_merged(&merge, stream, error);
    PARTS_EACH(part, &merge)
    {
        ARRAY_FREE(&part->credentials);
        ARRAY_FREE(&part->numbers);
    }
    free(merge.parts);
    summary_free(&merge.summary);
    table_free(&merge.hosts);
    table_free(&merge.credentials);
    table_free(&merge.folders);
    return done;
}
