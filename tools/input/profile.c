#include "tools/input/profile.h"

#include <math.h>

#include "base/scratch.h"
#include "base/table.h"
#include "fsimage/paths.h"
#include "replay/load/workload/transfer_pattern.h"
#include "tools/input/reuse.h"
#include "tools/input/trace_stats.h"
#include "tools/report/document.h"

enum {
    OBJECTS_IN_MEMORY = 1 << 20, /* the others are in a temporary file */
    HEAVIEST = 20,
    MOST_POINTS = 240,
    SIZE_CLASSES = 64,
};

typedef struct Traffic {
    uint64_t calls;
    uint64_t bytes;
} Traffic;

typedef struct ObjectTraffic {
    Traffic traffic;
    TransferEnds ends;
    uint64_t size; /* as far as the transfers reach */
    bool is_counted;
} ObjectTraffic;

typedef struct Sizes {
    uint64_t count;
    uint64_t bytes;
    uint64_t sequential;
    uint64_t by_class[SIZE_CLASSES]; /* up to each power of two */
} Sizes;

typedef struct Period {
    Traffic all;
    Traffic most; /* in one of its seconds */
} Period;

typedef struct HeavyObject {
    ObjectId object;
    Traffic traffic;
} HeavyObject;

typedef struct Heaviest {
    size_t count;
    HeavyObject items[HEAVIEST];
} Heaviest;

typedef struct Profile {
    Streams streams;
    Sparse near_objects; /* of ObjectTraffic */
    Scratch *far_objects;
    Reuse *reuse;
    Table users;      /* of Traffic, by uid */
    Traffic *clients; /* by number */
    Sizes reads, writes, files;
    Heaviest hot_files, hot_folders;

    Nanos duration;
    int64_t period_length; /* in seconds, like the next three */
    int64_t second;
    int64_t busiest_at;
    double active;
    Traffic in_second;
    Period whole;
    Period periods[MOST_POINTS];
} Profile;

static void traffic_add(Traffic *into, Traffic more)
{
    *into = (Traffic){into->calls + more.calls, add_saturating(into->bytes, more.bytes)};
}

static ObjectTraffic object_read(Profile *profile, ObjectId id)
{
    ObjectTraffic object;
    if (id < OBJECTS_IN_MEMORY)
        return *(ObjectTraffic *)sparse_at(&profile->near_objects, id);
    scratch_read(profile->far_objects, id * sizeof object, &object, sizeof object);
    return object;
}

static void object_write(Profile *profile, ObjectId id, const ObjectTraffic *object)
{
    if (id < OBJECTS_IN_MEMORY)
        *(ObjectTraffic *)sparse_at(&profile->near_objects, id) = *object;
    else
        scratch_write(profile->far_objects, id * sizeof *object, object, sizeof *object);
}

static void sizes_add(Sizes *sizes, uint64_t size)
{
    sizes->count++;
    sizes->bytes = add_saturating(sizes->bytes, size);
    sizes->by_class[size > 1 ? MIN(64 - __builtin_clzll(size - 1), SIZE_CLASSES - 1) : 0]++;
}

/* ---- The records ---- */

static void period_add(Period *period, Traffic second)
{
    traffic_add(&period->all, second);
    period->most =
        (Traffic){MAX(period->most.calls, second.calls), MAX(period->most.bytes, second.bytes)};
}

static void end_second(Profile *profile)
{
    if (profile->in_second.calls > profile->whole.most.calls)
        profile->busiest_at = profile->second;
    if (profile->in_second.calls > 0)
        profile->active +=
            fmin(fmax(clock_seconds(profile->duration) - (double)profile->second, 0), 1);
    period_add(&profile->whole, profile->in_second);
    period_add(&profile->periods[MIN(profile->second / profile->period_length, MOST_POINTS - 1)],
               profile->in_second);
    profile->in_second = (Traffic){0};
}

static uint64_t count_transfer(Profile *profile, ObjectTraffic *file, const Record *record)
{
    Sizes *sizes = op_reads(record->op) ? &profile->reads : &profile->writes;
    uint64_t size = record->status == NFS_OK ? transfer_size(record) : 0;
    sizes_add(sizes, size);
    sizes->sequential += transfer_follow(&file->ends, record);
    file->size = MAX(file->size, size > 0 ? add_saturating(record->offset, size) : 0);
    reuse_add(profile->reuse, record->object, record->offset, size, op_reads(record->op));
    return size;
}

static void count_record(void *context, const Record *record)
{
    Profile *profile = context;
    ObjectId id = record_has_name(record) && record->subject ? record->subject : record->object;
    ObjectTraffic object = object_read(profile, id);
    const Traffic traffic = {record_is_call(record), op_transfers(record->op)
                                                         ? count_transfer(profile, &object, record)
                                                         : 0};
    traffic_add(&object.traffic, traffic);
    object_write(profile, id, &object);
    traffic_add(&profile->clients[record->client], traffic);
    if (record->who)
        traffic_add(table_get(&profile->users, KEY_OF(record->who->uid), NULL), traffic);
    if (record->time / SECOND > profile->second) {
        end_second(profile);
        profile->second = record->time / SECOND;
    }
    traffic_add(&profile->in_second, traffic);
}

/* ---- The maps ---- */

static bool is_heavier(Traffic a, Traffic b)
{
    return a.bytes != b.bytes ? a.bytes > b.bytes : a.calls > b.calls;
}

static void heaviest_offer(Heaviest *heaviest, ObjectId object, Traffic traffic)
{
    size_t at = heaviest->count;
    if (traffic.calls + traffic.bytes == 0)
        return;
    for (; at > 0 && is_heavier(traffic, heaviest->items[at - 1].traffic); at--)
        if (at < HEAVIEST)
            heaviest->items[at] = heaviest->items[at - 1];
    if (at < HEAVIEST)
        heaviest->items[at] = (HeavyObject){object, traffic};
    heaviest->count = MIN(heaviest->count + 1, HEAVIEST);
}

/* A file counts in the folder of its first name. So all files must come before any folder. */
static void count_entry(Profile *profile, const Entry *entry, ObjectId base)
{
    ObjectTraffic object = object_read(profile, base + entry->object);
    if (object.is_counted)
        return;
    object.is_counted = true;
    object_write(profile, base + entry->object, &object);
    heaviest_offer(entry->type == TYPE_FOLDER ? &profile->hot_folders : &profile->hot_files,
                   base + entry->object, object.traffic);
    if (entry->type == TYPE_FOLDER)
        return;
    if (entry->type == TYPE_FILE)
        sizes_add(&profile->files, MAX(entry->size, object.size));
    ObjectTraffic folder = object_read(profile, base + entry->folder);
    traffic_add(&folder.traffic, object.traffic);
    object_write(profile, base + entry->folder, &folder);
}

static bool read_map(Profile *profile, const Stream *stream, bool folders, Error *error)
{
    EntrySource *map = stream->load->open_map(stream->load, 0, error);
    if (!map)
        return false;
    Next next;
    for (Entry entry; (next = map->next(map, &entry, error)) == NEXT_ITEM;)
        if ((entry.type == TYPE_FOLDER) == folders)
            count_entry(profile, &entry, stream->object_base);
    map->close(map);
    return next == NEXT_END;
}

/* ---- JSON ---- */

/* With several traces, it also names the one that the traffic is from. */
static json_t *traffic_json(const Profile *profile, const Stream *stream, const char *key,
                            json_t *name, Traffic traffic)
{
    return json_pack("{s:o, s:o, s:o, s:o*}", key, name, "calls", json_count(traffic.calls),
                     "bytes", json_count(traffic.bytes), "load",
                     stream && profile->streams.count > 1 ? json_safe(basename(stream->load->name))
                                                          : NULL);
}

/* Paths are those at the end of the trace, or the last that an object had. */
static bool add_heaviest(json_t *list, const Profile *profile, const Heaviest *heaviest,
                         Error *error)
{
    for (size_t i = 0; i < heaviest->count; i++)
        json_array_append_new(list, json_null());
    bool loaded = true;
    for (uint32_t index = 0; loaded && index < profile->streams.count; index++) {
        const Stream *stream = &profile->streams.items[index];
        ObjectId wanted[HEAVIEST] = {0};
        for (size_t i = 0; i < heaviest->count; i++)
            if (mixer_stream_of(&profile->streams, heaviest->items[i].object) == stream)
                wanted[i] = heaviest->items[i].object - stream->object_base;
        Paths paths;
        loaded = paths_load(&paths, stream->load, 0, wanted, heaviest->count, error);
        for (size_t i = 0; loaded && i < heaviest->count; i++) {
            PathBuilder path = {0};
            if (!wanted[i])
                continue;
            paths_prepend(&paths, wanted[i], UINT64_MAX, &path);
            json_array_set_new(list, i,
                               traffic_json(profile, stream, "path", json_string(path_text(&path)),
                                            heaviest->items[i].traffic));
        }
        paths_free(&paths);
    }
    return loaded;
}

static json_t *users_json(const Profile *profile)
{
    json_t *users = json_array();
    TABLE_EACH(Traffic, traffic, &profile->users) {
        uint32_t uid = 0;
        bytes_copy((uint8_t *)&uid, table_key(traffic));
        json_array_append_new(users, traffic_json(profile, NULL, "uid", json_count(uid), *traffic));
    }
    document_sort(users, "calls");
    document_sort(users, "bytes");
    return users;
}

static json_t *clients_json(const Profile *profile)
{
    json_t *clients = json_array();
    for (uint32_t index = 0; index < profile->streams.count; index++) {
        const Stream *stream = &profile->streams.items[index];
        for (uint32_t i = 0; i < stream->load->clients; i++)
            json_array_append_new(clients,
                                  traffic_json(profile, stream, "address",
                                               json_safe(stream->load->client_hosts[i].text),
                                               profile->clients[stream->client_base + i]));
    }
    document_sort(clients, "calls");
    document_sort(clients, "bytes");
    return clients;
}

static json_t *sizes_json(const Sizes *sizes, bool are_transfers)
{
    json_t *classes = json_array();
    for (int i = 0; i < SIZE_CLASSES; i++)
        if (sizes->by_class[i] > 0)
            json_array_append_new(classes, json_pack("{s:o, s:o}", "up_to_bytes",
                                                     json_count(UINT64_C(1) << i), "count",
                                                     json_count(sizes->by_class[i])));
    return json_pack("{s:o, s:o, s:o, s:o*}", "count", json_count(sizes->count), "bytes",
                     json_count(sizes->bytes), "sizes", classes, "sequential_share",
                     are_transfers ? figure_json((double)sizes->sequential / (double)sizes->count)
                                   : NULL);
}

/* Up to the first size that holds the working set. */
static json_t *cache_json(const Reuse *reuse)
{
    json_t *curve = json_array();
    for (uint64_t size = reuse_smallest_cache(reuse); isfinite(reuse_hit_share(reuse, size));
         size *= 2) {
        json_array_append_new(curve, json_pack("{s:o, s:f}", "bytes", json_count(size), "hit_share",
                                               reuse_hit_share(reuse, size)));
        if (size >= reuse_working_set(reuse))
            break;
    }
    return curve;
}

static json_t *timeline_json(const Profile *profile)
{
    json_t *points = json_array();
    int64_t length = profile->period_length;
    for (int64_t i = 0; i < MOST_POINTS && i * length <= profile->second; i++) {
        const Period *period = &profile->periods[i];
        double seconds = (double)MIN(length, profile->second + 1 - i * length);
        json_array_append_new(
            points, json_pack("{s:o, s:f, s:f, s:o, s:f}", "time_s", json_integer(i * length),
                              "ops_per_s", (double)period->all.calls / seconds, "mb_per_s",
                              (double)period->all.bytes / 1e6 / seconds, "busiest_second_calls",
                              json_count(period->most.calls), "busiest_second_mb",
                              (double)period->most.bytes / 1e6));
    }
    return points;
}

static json_t *profile_json(const Profile *profile)
{
    json_t *json = json_object();
    document_set(json, "calls", (double)profile->whole.all.calls);
    document_set(json, "duration_s", clock_seconds(profile->duration));
    document_set(json, "active_s", profile->active);
    document_set(json, "busiest_second_calls", (double)profile->whole.most.calls);
    document_set(json, "busiest_second_at_s", (double)profile->busiest_at);
    document_set(json, "busiest_second_bytes", (double)profile->whole.most.bytes);
    document_set(json, "working_set_bytes", (double)reuse_working_set(profile->reuse));
    json_object_update_new(
        json,
        json_pack("{s:o, s:o, s:o, s:[], s:[], s:o, s:o, s:o, s:o}", "reads",
                  sizes_json(&profile->reads, true), "writes", sizes_json(&profile->writes, true),
                  "files", sizes_json(&profile->files, false), "hot_files", "hot_folders", "users",
                  users_json(profile), "clients", clients_json(profile), "cache",
                  cache_json(profile->reuse), "timeline", timeline_json(profile)));
    return json;
}

static bool take_profile(Profile *profile, const Plan *traces, Error *error)
{
    if (!(profile->far_objects = scratch_open(error)) ||
        !trace_stats_place(traces, &profile->streams, error))
        return false;
    profile->clients = memory_alloc(profile->streams.clients, sizeof *profile->clients);
    bool read = trace_stats_visit(&profile->streams, count_record, profile, error);
    end_second(profile);
    for (uint32_t i = 0; read && i < profile->streams.count; i++)
        read = read_map(profile, &profile->streams.items[i], false, error) &&
               read_map(profile, &profile->streams.items[i], true, error);
    return read && scratch_check(profile->far_objects, error);
}

bool profile_add(json_t *document, const Plan *traces, Error *error)
{
    Profile *profile = NEW(Profile);
    profile->near_objects = SPARSE_OF(ObjectTraffic);
    profile->users = TABLE_OF(Traffic);
    profile->reuse = reuse_new(REUSE_USUAL_SAMPLE);
    profile->duration = plan_longest_load(traces);
    profile->period_length = profile->duration / SECOND / MOST_POINTS + 1;
    bool taken = take_profile(profile, traces, error);
    if (taken)
        json_object_set_new(document, "profile", profile_json(profile));
    taken =
        taken &&
        add_heaviest(field(document, "profile.hot_files"), profile, &profile->hot_files, error) &&
        add_heaviest(field(document, "profile.hot_folders"), profile, &profile->hot_folders, error);
    scratch_close(profile->far_objects);
    sparse_free(&profile->near_objects);
    table_free(&profile->users);
    reuse_free(profile->reuse);
    free(profile->streams.items);
    free(profile->clients);
    free(profile);
    return taken;
}
