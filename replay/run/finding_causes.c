/* Finds, for each finding, the last earlier call of the trace that decided what was expected. That
 * is done after the run, from the trace itself, so that a sound run pays nothing for it. */
#include <stdio.h>

#include "base/hash.h"
#include "fsimage/paths.h"
#include "replay/run/image.h"

typedef enum Change {
    CHANGE_NAME = 1 << 0, /* the one that the finding is about */
    CHANGE_LINKS = 1 << 1,
    CHANGE_CONTENTS = 1 << 2, /* of a folder */
    CHANGE_SIZE = 1 << 3,
    CHANGE_BYTE = 1 << 4,
    CHANGE_MODE = 1 << 5,
    CHANGE_OWNER = 1 << 6,
    CHANGE_LOCKS = 1 << 7,
} Change;

/* A finding in the numbers of its own trace. */
typedef struct Inquiry {
    Finding *finding;
    ObjectId object;
    ObjectId subject;
    uint64_t before;  /* the record that the cause must precede */
    uint32_t changes; /* that can be the cause, beside the making of the subject */
    uint64_t by_map;  /* the last record that the map shows to have made one of them */
    uint64_t born;
    Record cause;
    uint8_t name[NAME_LIMIT];
} Inquiry;

static bool mentions(const Finding *finding, const char *status)
{
    return strcmp(finding->expected, status) == 0 || strcmp(finding->got, status) == 0;
}

static uint32_t deciding_changes(const Finding *finding)
{
    static const struct {
        const char *aspect;
        uint32_t changes;
    } deciding[] = {
        {"size", CHANGE_SIZE},        {"byte count", CHANGE_SIZE},
        {"end of file", CHANGE_SIZE}, {"data", CHANGE_BYTE},
        {"mode", CHANGE_MODE},        {"owner", CHANGE_OWNER},
        {"group", CHANGE_OWNER},      {"link count", CHANGE_LINKS},
        {"listing", CHANGE_NAME},     {"access", CHANGE_MODE | CHANGE_OWNER},
    };
    for (size_t i = 0; i < COUNT_OF(deciding); i++)
        if (strcmp(finding->aspect, deciding[i].aspect) == 0)
            return deciding[i].changes;
    if (mentions(finding, "acces") || mentions(finding, "perm"))
        return CHANGE_MODE | CHANGE_OWNER;
    if (mentions(finding, "notempty"))
        return CHANGE_CONTENTS;
    if (mentions(finding, "denied"))
        return CHANGE_LOCKS;
    return mentions(finding, "stale") ? CHANGE_LINKS : finding->name[0] ? CHANGE_NAME : 0;
}

static void take_entry(Inquiry *inquiry, const Entry *entry)
{
    uint32_t changes = entry->folder == inquiry->subject ? CHANGE_CONTENTS : 0;
    if (entry->folder == inquiry->object &&
        hash_bytes(entry->name, 0) == inquiry->finding->name_hash)
        changes |= CHANGE_NAME;
    if (entry->object == inquiry->subject) {
        changes |= CHANGE_LINKS;
        inquiry->born = MIN(inquiry->born, entry->born);
    }
    uint64_t last =
        entry->died != TO_THE_END && entry->died < inquiry->before ? entry->died : entry->born;
    if ((changes & inquiry->changes) && last < inquiry->before)
        inquiry->by_map = MAX(inquiry->by_map, last);
}

static uint32_t changes_by(const Record *record, const Inquiry *inquiry)
{
    bool named = record_has_name(record);
    uint32_t set = record->set.which & (named ? SET_SIZE : UINT32_MAX);
    uint64_t offset = inquiry->finding->offset;
    bool writes = op_writes(record->op);
    bool covers =
        offset >= record->offset && (offset - record->offset < record->length || !record->length);
    if (record->status != NFS_OK)
        return 0;
    if ((named ? record->subject : record->object) != inquiry->subject &&
        !(record->object == inquiry->object && !named &&
          strcmp(inquiry->finding->aspect, "status") == 0))
        return 0;
    return (writes || (set & SET_SIZE) ? CHANGE_SIZE : 0) |
           ((writes && covers) || ((set & SET_SIZE) && record->set.size <= offset) ? CHANGE_BYTE
                                                                                   : 0) |
           (set & SET_MODE ? CHANGE_MODE : 0) | (set & (SET_UID | SET_GID) ? CHANGE_OWNER : 0) |
           (op_takes_lock(record->op) || op_unlocks(record->op) ? CHANGE_LOCKS : 0);
}

static void take_record(Inquiry *inquiry, const Record *record)
{
    bool makes =
        record->number == inquiry->born && !(inquiry->changes & (CHANGE_NAME | CHANGE_LOCKS));
    if (record->number >= inquiry->before || !(makes || record->number == inquiry->by_map ||
                                               (changes_by(record, inquiry) & inquiry->changes)))
        return;
    inquiry->cause = *record;
    bytes_copy(inquiry->name, record->name);
    inquiry->cause.name.data = inquiry->name;
}

static bool search_trace(Load *load, Inquiry *inquiries, size_t count)
{
    Error unused;
    uint64_t end = 0;
    EntrySource *map = load->open_map(load, 0, &unused);
    if (!map)
        return false;
    for (Entry entry; map->next(map, &entry, &unused) == NEXT_ITEM;)
        for (size_t i = 0; i < count; i++)
            take_entry(&inquiries[i], &entry);
    map->close(map);
    for (size_t i = 0; i < count; i++)
        end = MAX(end, inquiries[i].before);
    Source *records = load->open_records(load, 0, &unused);
    if (!records)
        return false;
    Record record;
    for (uint64_t number = 1; number < end && records->next(records, &record, &unused) == NEXT_ITEM;
         number++) {
        record.number = number;
        for (size_t i = 0; i < count; i++)
            take_record(&inquiries[i], &record);
    }
    records->close(records);
    return true;
}

static void spell_causes(Load *load, Inquiry *inquiries, size_t count)
{
    ObjectId wanted[FINDING_LIMIT] = {0};
    for (size_t i = 0; i < count; i++)
        wanted[i] = inquiries[i].cause.object;
    Paths paths;
    paths_load(&paths, load, 0, wanted, count, &(Error){0}); /* else, numbers */
    for (Inquiry *inquiry = inquiries; inquiry < inquiries + count; inquiry++) {
        const Record *cause = &inquiry->cause;
        EarlierCall *earlier = &inquiry->finding->earlier;
        PathBuilder path = {0};
        if (cause->number == 0)
            continue;
        if (record_has_name(cause))
            path_prepend(&path, cause->name);
        paths_prepend(&paths, cause->object, cause->number, &path);
        *earlier = (EarlierCall){cause->number, cause->op};
        snprintf(earlier->path, sizeof earlier->path, "%s", path_text(&path));
    }
    paths_free(&paths);
}

static Inquiry inquiry_of(Finding *finding, const Stream *stream)
{
    ObjectId subject = finding->subject ? finding->subject : finding->object;
    return (Inquiry){finding,
                     finding->object - stream->object_base,
                     subject - stream->object_base,
                     finding->record ? finding->record : UINT64_MAX,
                     deciding_changes(finding),
                     .born = UINT64_MAX};
}

void findings_find_causes(Findings *findings, const Streams *streams)
{
    size_t count = (size_t)MIN(findings->count, FINDING_LIMIT);
    Load *loads[FINDING_LIMIT] = {0};
    for (size_t i = 0; i < count; i++)
        if (findings->first[i].object &&
            (findings->first[i].record || findings->first[i].follows_all))
            loads[i] = mixer_stream_of(streams, findings->first[i].object)->load;
    Inquiry *inquiries = memory_alloc(FINDING_LIMIT, sizeof *inquiries);
    for (size_t first = 0; first < count; first++) {
        Load *load = loads[first];
        size_t taken = 0;
        for (size_t i = first; load && load->kind == LOAD_TRACE && i < count; i++) {
            if (loads[i] != load)
                continue;
            Finding *finding = &findings->first[i];
            inquiries[taken++] = inquiry_of(finding, mixer_stream_of(streams, finding->object));
            loads[i] = NULL;
        }
        if (taken > 0 && search_trace(load, inquiries, taken))
            spell_causes(load, inquiries, taken);
    }
    free(inquiries);
}
