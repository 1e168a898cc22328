#include "preprocess/select/select.h"

#include <sodium.h>

#include "base/text.h"

enum { SHORTEST_KEY = 16, LONGEST_KEY = 64 * 1024 };
/* For the times that calls set. It is in the year 2000: some servers take 0 for "not set". */
#define HIDDEN_DATE (946684800 * SECOND)

typedef struct Disguise {
    Aliases aliases;
    Trace *trace;
    Summary summary;
    TraceWriter *writer;
    uint8_t names[2][LINK_TARGET_LIMIT];
} Disguise;

static bool read_secret(FILE *file, const char *path, Secret *secret, Error *error)
{
    uint8_t key[LONGEST_KEY + 1];
    size_t size = fread(key, 1, sizeof key, file);
    if (ferror(file))
        return error_system(error, "cannot read the key file %s", text_safe(path).text);
    crypto_generichash(secret->bytes, sizeof secret->bytes, key, size, NULL, 0);
    sodium_memzero(key, size);
    return (size >= SHORTEST_KEY && size <= LONGEST_KEY) ||
           error_set(error, "the key file %s must hold from %d bytes to 64 KiB",
                     text_safe(path).text, SHORTEST_KEY);
}

bool anonymize_get_secret(const char *path, Secret *secret, Error *error)
{
    if (sodium_init() < 0)
        return error_set(error, "cannot start libsodium");
    if (!path) {
        randombytes_buf(secret->bytes, sizeof secret->bytes);
        return true;
    }
    FILE *file = fopen(path, "re");
    bool read = file ? read_secret(file, path, secret, error)
                     : error_system(error, "cannot read the key file %s", text_safe(path).text);
    if (file)
        fclose(file);
    return read || error_hint(error, "To make one: head -c 32 /dev/urandom > site.key");
}

static Credential disguise_credential(Aliases *aliases, Credential who)
{
    who.uid = alias_id(aliases, who.uid);
    who.gid = alias_id(aliases, who.gid);
    for (uint32_t i = 0; i < who.group_count; i++)
        who.groups[i] = alias_id(aliases, who.groups[i]);
    return who;
}

/* Field by field, so that one added later is left out until someone has judged it harmless. */
static void disguise_summary(Aliases *aliases, const Summary *source, Summary *summary)
{
    *summary = (Summary){.start = aliases->hides_lengths ? 0 : source->start,
                         .objects = source->objects,
                         .growth_bytes = source->growth_bytes,
                         .from_format_1 = source->from_format_1,
                         .anonymized = true};
    memcpy(summary->tallies, source->tallies, sizeof summary->tallies);
    alias_path(aliases, bytes_of(source->export), (uint8_t *)summary->export,
               sizeof summary->export - 1);
    ARRAY_EACH(client, &source->clients)
        ARRAY_PUSH(&summary->clients, alias_host(aliases, client));
    ARRAY_EACH(server, &source->servers)
        ARRAY_PUSH(&summary->servers, alias_host(aliases, server));
    ARRAY_EACH(who, &source->credentials)
        ARRAY_PUSH(&summary->credentials, disguise_credential(aliases, *who));
}

static bool disguise_map(Disguise *disguise, Error *error)
{
    Aliases *aliases = &disguise->aliases;
    EntrySource *map = disguise->trace->load.open_map(&disguise->trace->load, 0, error);
    if (!map)
        return false;
    Next next;
    for (Entry entry; (next = map->next(map, &entry, error)) == NEXT_ITEM;) {
        entry.name = alias_path(aliases, entry.name, disguise->names[0], NAME_LIMIT);
        entry.target = alias_path(aliases, entry.target, disguise->names[1], LINK_TARGET_LIMIT);
        if (aliases->hides_lengths && entry.padding_name_size)
            entry.padding_name_size = HIDDEN_NAME_SIZE;
        entry.uid = alias_id(aliases, entry.uid);
        entry.gid = alias_id(aliases, entry.gid);
        trace_write_entry(disguise->writer, &entry);
    }
    map->close(map);
    return next == NEXT_END;
}

static bool disguise_records(Disguise *disguise, Error *error)
{
    Aliases *aliases = &disguise->aliases;
    const Credential *old_credentials = disguise->trace->summary.credentials.items;
    Source *records = disguise->trace->load.open_records(&disguise->trace->load, 0, error);
    if (!records)
        return false;
    Next next;
    for (Record record; (next = records->next(records, &record, error)) == NEXT_ITEM;) {
        record.name = alias_path(aliases, record.name, disguise->names[0], NAME_LIMIT);
        record.name2 = alias_path(aliases, record.name2, disguise->names[1],
                                  record.op == OP_RENAME ? NAME_LIMIT : LINK_TARGET_LIMIT);
        if (aliases->hides_lengths) {
            record.set.atime = record.set.which & SET_ATIME ? HIDDEN_DATE : 0;
            record.set.mtime = record.set.which & SET_MTIME ? HIDDEN_DATE : 0;
        }
        record.set.uid = alias_id(aliases, record.set.uid);
        record.set.gid = alias_id(aliases, record.set.gid);
        if (record.who)
            record.who = &disguise->summary.credentials.items[record.who - old_credentials];
        trace_write_record(disguise->writer, &record);
    }
    records->close(records);
    return next == NEXT_END;
}

bool anonymize_trace(Trace *trace, const Secret *secret, bool strictly, FILE *stream, Error *error)
{
    Disguise disguise = {.trace = trace};
    aliases_init(&disguise.aliases, secret);
    disguise.aliases.hides_lengths = strictly;
    disguise_summary(&disguise.aliases, &trace->summary, &disguise.summary);
    disguise.writer = trace_writer_open(stream, &disguise.summary);
    bool done = disguise_map(&disguise, error) && disguise_records(&disguise, error);
    done = trace_writer_finish(disguise.writer, done ? error : &(Error){0}) && done;
    summary_free(&disguise.summary);
    aliases_free(&disguise.aliases);
    return done;
}
