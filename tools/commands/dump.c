#include "base/interrupt.h"
#include "fsimage/paths.h"
#include "preprocess/readers/script/script.h"
#include "tools/cli/command.h"
#include "tools/input/trace_input.h"
#include "traceformat/record_text.h"

typedef struct DumpSettings {
    bool tree;
    bool script;
    bool quiet;
} DumpSettings;

static const Option options[] = {
    {"tree", OPTION_FLAG, offsetof(DumpSettings, tree),
     .help = "print the files instead: a line for each name that one had"},
    {"script", OPTION_FLAG, offsetof(DumpSettings, script),
     .help = "print the initial files and the calls as a script, which can be edited and used in "
             "place of the trace"},
    {"quiet", OPTION_FLAG, offsetof(DumpSettings, quiet), .letter = 'q',
     .help = "show no progress and no notes"},
    {0},
};

static const OptionGroup groups[] = {{options, 0}, {0}};

static bool may_go_on(Error *error)
{
    return !ferror(stdout) && (!interrupted() || error_set(error, "interrupted"));
}

static Next dump_map(Trace *trace, const Paths *paths, Error *error)
{
    EntrySource *map = trace->load.open_map(&trace->load, 0, error);
    Next next = NEXT_ITEM;
    for (Entry entry; may_go_on(error) && (next = map->next(map, &entry, error)) == NEXT_ITEM;) {
        PathBuilder path = {0};
        if (entry.folder) {
            path_prepend(&path, entry.name);
            paths_prepend(paths, entry.folder, entry.born + 1, &path);
        }
        entry_print(stdout, &entry, path_text(&path));
    }
    map->close(map);
    return next;
}

static Next dump_records(Trace *trace, const Paths *paths, Error *error)
{
    Source *source = trace->load.open_records(&trace->load, 0, error);
    Next next = NEXT_ITEM;
    uint64_t number = 1;
    for (Record record;
         may_go_on(error) && (next = source->next(source, &record, error)) == NEXT_ITEM; number++) {
        PathBuilder path = {0};
        PathBuilder other = {0};
        if (record_has_name(&record))
            path_prepend(&path, record.name);
        if (record.op == OP_RENAME)
            path_prepend(&other, record.new_name);
        if (record.object)
            paths_prepend(paths, record.object, number, &path);
        if (record.other)
            paths_prepend(paths, record.other, number, &other);
        record.number = number;
        const HostList *clients = &trace->summary.clients;
        record_print(stdout, &record, clients->count ? clients->items[record.client].text : "-",
                     path_text(&path), path_text(&other));
    }
    source->close(source);
    return next;
}

static bool dump_lines(Trace *trace, bool tree, Error *error)
{
    Paths paths;
    bool dumped = paths_load(&paths, &trace->load, 0, NULL, 0, error) &&
                  (tree ? dump_map : dump_records)(trace, &paths, error) != NEXT_FAILED;
    paths_free(&paths);
    return dumped;
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    const DumpSettings *settings = context;
    if (settings->tree && settings->script) {
        error_set(error, "give either --tree or --script: a script has the initial tree in it");
        return EXIT_USAGE;
    }
    Trace *trace = trace_input_open(operands->items[0], settings->quiet, error);
    if (!trace)
        return EXIT_FAILED;
    bool dumped = settings->script ? script_write(trace, stdout, error)
                                   : dump_lines(trace, settings->tree, error);
    trace_close(trace);
    return dumped && !interrupted() ? EXIT_DONE : EXIT_FAILED;
}

static const Command dump = {
    .name = "dump",
    .rank = 30,
    .operands = "TRACE",
    .least_operands = 1,
    .most_operands = 1,
    .summary = "print a trace's calls or files, or turn it into a script",
    .description =
        "Prints a line for each record: its number, time, client, operation, path, outcome, and "
        "then its other fields as name=value. Bytes that are not safe to show are written as "
        "\\xNN.",
    .example = "nfsplay dump site.feut | grep noent",
    .groups = groups,
    .settings_size = sizeof(DumpSettings),
    .run = run,
};

REGISTER_COMMAND(dump)
