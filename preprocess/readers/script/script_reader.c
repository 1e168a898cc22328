/* Reads a script line by line, and hands its calls to the tree of paths. */
#include <inttypes.h>
#include <strings.h>

#include "base/table.h"
#include "preprocess/readers/nfsdump/lines.h"
#include "preprocess/readers/reader.h"
#include "preprocess/readers/script/line.h"

typedef struct Script {
    Lines lines;
    Words words;
    Packer extents;
    Summary origin;
    ByPath *by_path;
    Table objects; /* from the script's numbers to those of the tree */
    Nanos time;
    bool has_calls;
    bool failed;
    Reading *reading;
    Error *error;
} Script;

/* NULL if the line is no heading; else what follows it. */
static const char *after_heading(Bytes line, char text[static 32])
{
    snprintf(text, 32, "%.*s", (int)MIN(line.size, 31), line.data);
    size_t size = strlen(SCRIPT_HEADING);
    return strncasecmp(text, SCRIPT_HEADING, size) == 0 ? text + size : NULL;
}

static bool check_heading(Bytes line, Error *error)
{
    char text[32];
    const char *version = after_heading(line, text);
    if (!version || strtol(version, NULL, 10) <= SCRIPT_VERSION)
        return true;
    error_set(error, "expected a script of version %d", SCRIPT_VERSION);
    return error_hint(error, "This one needs a newer nfsplay.");
}

static bool take_origin(Script *script, const ScriptLine *line, Error *error)
{
    Summary *origin = &script->origin;
    if (line->export.size >= sizeof origin->export)
        return error_set(error, "expected an export of at most %zu bytes",
                         sizeof origin->export - 1);
    if (line->export.data)
        *bytes_copy((uint8_t *)origin->export, line->export) = '\0';
    if (line->server.text[0])
        ARRAY_PUSH(&origin->servers, line->server);
    origin->start = line->start ? line->start : origin->start;
    return true;
}

static ObjectId numbered(const Script *script, ObjectId number)
{
    const ObjectId *id = table_find(&script->objects, KEY_OF(number));
    return id ? *id : NO_OBJECT;
}

static void give_number(Script *script, ObjectId number, ObjectId id)
{
    if (number)
        *(ObjectId *)table_get(&script->objects, KEY_OF(number), NULL) = id;
}

static bool take_call(Script *script, PathCall *call, Error *error)
{
    Record *record = &call->record;
    const ObjectId subject = record->subject;
    const ObjectId replaced = record->replaced;
    record->object = numbered(script, record->object);
    record->subject = numbered(script, subject);
    record->other = numbered(script, record->other);
    if (script->origin.servers.count == 0)
        ARRAY_PUSH(&script->origin.servers, (Host){SCRIPT_SERVER});
    script->time = record->time;
    script->has_calls = true;
    if (!by_path_add(script->by_path, call, error))
        return false;
    give_number(script, subject, record->subject);
    give_number(script, replaced, record->replaced);
    return true;
}

static bool take_text(Script *script, Bytes text, Error *error)
{
    if (!check_heading(text, error) || !words_split(&script->words, text, error))
        return false;
    if (script->words.list.count == 0)
        return true;
    ScriptLine line;
    if (!line_parse(&line, &script->words, script->time, &script->extents, error))
        return false;
    if (line.kind == SCRIPT_CALL)
        return take_call(script, &line.call, error);
    if (script->has_calls)
        return error_set(error,
                         "expected an operation: \"initial\" and \"trace\" lines come first");
    return line.kind == SCRIPT_TRACE
               ? take_origin(script, &line, error)
               : by_path_declare(script->by_path, line.call.path, line.entry, line.from, error);
}

static void take_line(void *context, Bytes text, bool too_long)
{
    Script *script = context;
    if (script->failed)
        return;
    script->reading->tallies[TALLY_PACKETS]++;
    script->failed = too_long ? !error_set(script->error, "expected a line of at most 4 MiB")
                              : !take_text(script, text, script->error);
    if (script->failed)
        error_prefix(script->error, "%s, line %" PRIu64, script->reading->parts.list.items->name,
                     script->lines.passed + 1);
}

static bool read_lines(Script *script, InputPart *part, Error *error)
{
    Reading *reading = script->reading;
    uint8_t chunk[STREAM_PEEK_SIZE];
    for (size_t size;
         !script->failed && (size = stream_read(part->reading->stream, chunk, sizeof chunk)) > 0;) {
        lines_feed(&script->lines, (Bytes){chunk, size});
        script->failed = script->failed || !reading_note_progress(reading, error);
    }
    if (part->reading->ending.cut && !script->failed) /* its last line may say something else */
        script->failed = !error_set(error, "%s is cut short", part->name);
    lines_end(&script->lines);
    return !script->failed && reading_finish_part(reading, part, error) &&
           (script->has_calls || error_set(error, "%s: the script has no operation", part->name));
}

static bool read_script(Reading *reading, Error *error)
{
    InputPart *part = reading->parts.list.items;
    if (reading->inputs->filter || reading->inputs->state)
        return error_set(error, "%s is for captures, and %s is a script",
                         reading->inputs->filter ? "--filter" : "--state", part->name);
    if (reading->parts.list.count > 1)
        return error_set(error, "%s and %s: scripts can be merged only from plain files",
                         part[0].name, part[1].name);
    if (!part_open(&reading->parts, part, error))
        return false;
    Script script = {.lines = {take_line, &script},
                     .objects = TABLE_OF(ObjectId),
                     .reading = reading,
                     .error = error};
    history_keep_order(reading->history);
    script.by_path = by_path_open(reading->history, &script.origin, false);
    bool read = read_lines(&script, part, error);
    by_path_close(script.by_path);
    words_free(&script.words);
    ARRAY_FREE(&script.extents);
    summary_free(&script.origin);
    table_free(&script.objects);
    return read;
}

typedef struct Glance {
    Words words;
    unsigned others; /* lines that are neither a script's nor comments */
    bool is_script;
} Glance;

/* A mistake in the first lines must not hide that it is a script. */
static void glance_at_line(void *context, Bytes line, bool too_long)
{
    enum { MOST_OTHERS = 4 };
    Glance *glance = context;
    char text[32];
    if (too_long || glance->is_script || glance->others >= MOST_OTHERS)
        return;
    bool is_split = words_split(&glance->words, line, &(Error){0});
    bool has_words = glance->words.list.count > 0;
    glance->is_script = after_heading(line, text) || (has_words && line_recognize(&glance->words));
    glance->others += has_words || !is_split;
}

static bool recognize(Bytes start, Nanos *first_time)
{
    Glance glance = {0};
    Lines lines = {glance_at_line, &glance};
    lines_feed(&lines, start);
    lines_end(&lines);
    words_free(&glance.words);
    *first_time = 0;
    return glance.is_script;
}

const Reader script_reader = {"scripts", "lines", recognize, read_script};
