/* nfsplay prepare: reads the inputs into a trace, then cuts and anonymizes it, each into a scratch
 * file. Only the last of them is copied to the output. */
#include <unistd.h>

#include "base/console/plural.h"
#include "base/console/wrap.h"
#include "base/outfile.h"
#include "base/text.h"
#include "base/units.h"
#include "preprocess/select/select.h"
#include "tools/cli/file_kind.h"
#include "tools/cli/output.h"
#include "tools/input/trace_input.h"
#include "tools/report/trace_summary.h"

typedef struct CriteriaOptions {
    TextList clients;
    TextList uids;
    TextList gids;
    TextList ops;
    TextList paths;
} CriteriaOptions;

typedef struct PrepareSettings {
    const char *path;
    const char *state;
    TextList servers;
    CriteriaOptions kept;
    CriteriaOptions excluded;
    bool follows;
    Nanos from;
    Nanos to;
    bool anonymize;
    bool strictly;
    const char *key_file;
    Inputs live;
    OutputOptions output;
} PrepareSettings;

#define FIELD(name) offsetof(PrepareSettings, name)

static const Option prepare_options[] = {
    {"output", OPTION_FILE, FIELD(path), "TRACE", .letter = 'o',
     .help = "the trace file to write; - for standard output"},
    {"state", OPTION_FILE, FIELD(state), "FILE",
     .help = "collect the inputs of several runs in this file, so that each can be deleted once it "
             "is read; -o writes the trace of them all"},
    {"client", OPTION_LIST, FIELD(kept.clients), "ADDR", .help = "keep the calls from this client"},
    {"server", OPTION_LIST, FIELD(servers), "ADDR", .help = "keep the calls to this server"},
    {"uid", OPTION_LIST, FIELD(kept.uids), "N", .help = "keep the calls of this user"},
    {"gid", OPTION_LIST, FIELD(kept.gids), "N",
     .help = "keep the calls made with this primary group"},
    {"path", OPTION_LIST, FIELD(kept.paths), "DIR",
     .help = "keep the calls on this path and below it; / is the top of the export"},
    {"follow", OPTION_FLAG, FIELD(follows),
     .help =
         "also keep the calls on files that are renamed or linked into or out of a --path folder"},
    {"op", OPTION_LIST, FIELD(kept.ops), "NAME", .help = "keep the calls of this operation"},
    {"exclude-client", OPTION_LIST, FIELD(excluded.clients), "ADDR",
     .help = "leave out the calls from this client"},
    {"exclude-uid", OPTION_LIST, FIELD(excluded.uids), "N",
     .help = "leave out the calls of this user"},
    {"exclude-gid", OPTION_LIST, FIELD(excluded.gids), "N",
     .help = "leave out the calls made with this primary group"},
    {"exclude-path", OPTION_LIST, FIELD(excluded.paths), "DIR",
     .help = "leave out the calls on this path and below it"},
    {"exclude-op", OPTION_LIST, FIELD(excluded.ops), "NAME",
     .help = "leave out the calls of this operation"},
    {"from", OPTION_TIME, FIELD(from), "T",
     .help = "leave out the calls before time T of the trace"},
    {"to", OPTION_TIME, FIELD(to), "T", .least = 1,
     .help = "leave out the calls after time T of the trace"},
    {"anonymize", OPTION_FLAG, FIELD(anonymize),
     .help = "replace names, link targets, ids and addresses"},
    {"anonymize-strictly", OPTION_FLAG, FIELD(strictly),
     .help = "as --anonymize, and also hide the lengths of names, and all dates"},
    {"key-file", OPTION_FILE, FIELD(key_file), "FILE",
     .help = "the secret for --anonymize; without it, a random one that is thrown away"},
    {"interface", OPTION_TEXT, FIELD(live.interface), "NAME", .letter = 'i',
     .help = "capture live on this network interface, until Ctrl-C"},
    {"duration", OPTION_TIME, FIELD(live.duration), "T", .least = 1,
     .help = "end the live capture after this long"},
    {"filter", OPTION_TEXT, FIELD(live.filter), "EXPRESSION",
     .help = "read only the packets that match, as tcpdump would"},
    {0},
};

/* The settings, parsed further. */
typedef struct Preparation {
    HostList servers;
    Selection selection;
    Secret secret;
    bool strictly;
} Preparation;

static bool check_usage(const PrepareSettings *settings, const Selection *selection,
                        const TextList *inputs, Error *error)
{
    if (settings->state && settings->live.interface)
        return error_set(error, "--state is for files: let tcpdump rotate them, with -C or -G");
    if (settings->state && strcmp(settings->state, "-") == 0)
        return error_set(error, "--state takes a file, not standard output");
    if (settings->state && !settings->path &&
        (settings->anonymize || !selection_is_everything(selection)))
        return error_set(error,
                         "a state holds all calls: select and anonymize when -o writes the trace");
    if (settings->follows && settings->kept.paths.count == 0)
        return error_set(error, "--follow is for --path");
    if (inputs->count == 0 && !settings->live.interface && !(settings->state && settings->path))
        return error_set(error, "prepare needs INPUT... or --interface");
    if (inputs->count > 0 && settings->live.interface)
        return error_set(error, "--interface takes the place of input files");
    if (!settings->path && !settings->state)
        return error_set(error, "prepare needs -o TRACE, the file to write");
    if (settings->live.duration && !settings->live.interface)
        return error_set(error, "--duration is for --interface; --to cuts a file short");
    if (settings->key_file && !settings->anonymize)
        return error_set(error, "--key-file is for --anonymize");
    if (settings->to && settings->to <= settings->from)
        return error_set(error, "--to must be later than --from");
    if (settings->path && strcmp(settings->path, "-") == 0 && isatty(STDOUT_FILENO))
        return error_set(error, "will not write a trace to a terminal");
    return true;
}

static bool parse_hosts(const char *option, const TextList *texts, HostList *hosts, Error *error)
{
    ARRAY_EACH(text, texts) {
        Host host;
        if (!host_parse(*text, &host))
            return error_set(error, "--%s takes an address, not \"%s\"", option,
                             text_safe(*text).text);
        ARRAY_PUSH(hosts, host);
    }
    return true;
}

static bool parse_ids(const char *option, const TextList *texts, IdList *ids, Error *error)
{
    ARRAY_EACH(text, texts) {
        uint64_t id;
        if (!units_parse_count(*text, &id) || id > UINT32_MAX)
            return error_set(error, "--%s takes a number, not \"%s\"", option,
                             text_safe(*text).text);
        ARRAY_PUSH(ids, (uint32_t)id);
    }
    return true;
}

static bool parse_ops(const char *option, const TextList *texts, IdList *ops, Error *error)
{
    ARRAY_EACH(text, texts) {
        Op op;
        if (!op_parse(*text, &op))
            return error_set(error, "--%s takes an operation such as getattr, not \"%s\"", option,
                             text_safe(*text).text);
        ARRAY_PUSH(ops, op);
    }
    return true;
}

static bool parse_criteria(const CriteriaOptions *given, bool excludes, Criteria *criteria,
                           Error *error)
{
    criteria->paths = given->paths;
    return parse_hosts(excludes ? "exclude-client" : "client", &given->clients, &criteria->clients,
                       error) &&
           parse_ids(excludes ? "exclude-uid" : "uid", &given->uids, &criteria->uids, error) &&
           parse_ids(excludes ? "exclude-gid" : "gid", &given->gids, &criteria->gids, error) &&
           parse_ops(excludes ? "exclude-op" : "op", &given->ops, &criteria->ops, error);
}

static bool parse_request(const PrepareSettings *settings, Preparation *request, Error *error)
{
    Selection *selection = &request->selection;
    *selection =
        (Selection){.follows = settings->follows, .from = settings->from, .to = settings->to};
    request->strictly = settings->strictly;
    return parse_hosts("server", &settings->servers, &request->servers, error) &&
           parse_criteria(&settings->kept, false, &selection->kept, error) &&
           parse_criteria(&settings->excluded, true, &selection->excluded, error);
}

static void criteria_free(Criteria *criteria)
{
    ARRAY_FREE(&criteria->clients);
    ARRAY_FREE(&criteria->uids);
    ARRAY_FREE(&criteria->gids);
    ARRAY_FREE(&criteria->ops);
}

static void request_free(Preparation *request)
{
    ARRAY_FREE(&request->servers);
    criteria_free(&request->selection.kept);
    criteria_free(&request->selection.excluded);
    explicit_bzero(&request->secret, sizeof request->secret);
}

static bool check_outputs(const PrepareSettings *settings, const TextList *inputs, Error *error)
{
    size_t keys = settings->key_file ? 1 : 0;
    return output_check_apart(settings->path, settings->output.json, error) &&
           output_check_apart(settings->state, settings->path, error) &&
           output_check_apart(settings->state, settings->output.json, error) &&
           file_kind_check_output(settings->path, KIND_TRACE, inputs, error) &&
           output_check(&settings->output, inputs, error) &&
           outfile_check(settings->path, &settings->key_file, keys, error) &&
           outfile_check(settings->output.json, &settings->key_file, keys, error);
}

typedef enum Pass { PASS_SELECT, PASS_ANONYMIZE } Pass;

/* Closes the trace, and gives its successor. */
static Trace *run_pass(Pass pass, Trace *trace, const Preparation *request, Error *error)
{
    FILE *stream = outfile_scratch(error);
    bool written =
        stream && (pass == PASS_SELECT ? select_trace(trace, &request->selection, stream, error)
                                       : anonymize_trace(trace, &request->secret, request->strictly,
                                                         stream, error));
    Trace *successor = trace_open_scratch(stream, written, error);
    trace_close(trace);
    return successor;
}

static bool are_traces(Inputs inputs)
{
    for (size_t i = 0; i < inputs.count; i++)
        if (file_kind(inputs.paths[i]) != KIND_TRACE && file_kind(inputs.paths[i]) != KIND_SCRIPT)
            return false;
    return inputs.count > 1 && !inputs.state;
}

static Trace *read_merged(Inputs inputs, const Preparation *request, bool quiet, Error *error)
{
    ARRAY(Trace *) traces = {0};
    bool read = true;
    for (size_t i = 0; read && i < inputs.count; i++) {
        Inputs one = inputs;
        one.paths += i;
        one.count = 1;
        read = ARRAY_PUSH(&traces, trace_input_read(one, &request->servers, quiet, error)) != NULL;
    }
    FILE *stream = read ? outfile_scratch(error) : NULL;
    Trace *merged = trace_open_scratch(
        stream, stream && merge_traces(traces.items, traces.count, stream, error), error);
    ARRAY_EACH(trace, &traces)
        trace_close(*trace);
    ARRAY_FREE(&traces);
    return merged;
}

static bool report(const PrepareSettings *settings, const Trace *trace, Error *error)
{
    const Summary *summary = &trace->summary;
    FILE *text = output_text_stream(&settings->output);
    if (text && strcmp(settings->path, "-") != 0) {
        wrap_line(text, 2, "%s: %s over %s, %s, %s%s", text_safe(settings->path).text,
                  plural(summary->calls, "call").text, units_time(summary->duration).text,
                  plural(summary->objects, "object").text, units_size(trace->file_size).text,
                  summary->anonymized ? ", anonymized" : "");
        fflush(text);
    }
    if (!settings->output.quiet)
        trace_input_print_account(stderr, summary);
    json_t *document = output_document("prepare");
    trace_summary_add(document, summary);
    json_object_set_new(document, "file_bytes", json_count(trace->file_size));
    return output_write(&settings->output, document, error);
}

static bool save_state(const PrepareSettings *settings, Inputs inputs, const Preparation *request,
                       Error *error)
{
    uint64_t calls;
    if (!trace_input_save(inputs, &request->servers, settings->output.quiet, &calls, error))
        return false;
    FILE *text = output_text_stream(&settings->output);
    if (text)
        fprintf(text, "%s: %s so far\n", state_file_name(inputs.state), plural(calls, "call").text);
    json_t *document = output_document("prepare-state");
    json_object_set_new(document, "calls", json_count(calls));
    return output_write(&settings->output, document, error);
}

static bool write_trace(const PrepareSettings *settings, Inputs inputs, const Preparation *request,
                        Error *error)
{
    Trace *trace = are_traces(inputs)
                       ? read_merged(inputs, request, settings->output.quiet, error)
                       : trace_input_read(inputs, &request->servers, settings->output.quiet, error);
    if (trace && !selection_is_everything(&request->selection))
        trace = run_pass(PASS_SELECT, trace, request, error);
    if (trace && settings->anonymize)
        trace = run_pass(PASS_ANONYMIZE, trace, request, error);
    bool done = trace && trace_save(trace, settings->path, error) && report(settings, trace, error);
    trace_close(trace);
    return done;
}

static bool prepare(const PrepareSettings *settings, const TextList *paths, Preparation *request,
                    Error *error)
{
    Inputs inputs = settings->live;
    inputs.paths = paths->items;
    inputs.count = paths->count;
    if (!check_outputs(settings, paths, error) ||
        (settings->anonymize &&
         !anonymize_get_secret(settings->key_file, &request->secret, error)) ||
        (settings->state &&
         !(inputs.state = state_file_open(settings->state, paths->count > 0, error))))
        return false;
    bool done = (settings->path ? write_trace : save_state)(settings, inputs, request, error);
    state_file_close(inputs.state);
    return done;
}

static Exit run_prepare(void *context, const TextList *operands, Error *error)
{
    PrepareSettings *settings = context;
    settings->anonymize |= settings->strictly;
    Preparation request = {0};
    Exit status = EXIT_USAGE;
    if (parse_request(settings, &request, error) &&
        check_usage(settings, &request.selection, operands, error))
        status = prepare(settings, operands, &request, error) ? EXIT_DONE : EXIT_FAILED;
    request_free(&request);
    return status;
}

static const Command prepare_command = {
    .name = "prepare",
    .rank = 10,
    .operands = "INPUT... -o TRACE",
    .most_operands = ANY_NUMBER,
    .summary = "turn captures into a trace, or merge, cut or anonymize traces",
    .description =
        "Turns captures of NFS or SMB, nfsdump text or scripts into a trace. It works out which "
        "files the calls need, and repairs what the capture lost. An input may be compressed or in "
        "an archive, and - is standard input. Several traces or scripts are merged: each gets its "
        "own folder, and all start together. A call is kept only if it passes every kind of "
        "selection; repeat an option to allow several values.",
    .example = "nfsplay prepare site.pcap --client 192.0.2.11 --anonymize -o site.feut",
    .groups = (const OptionGroup[]){{prepare_options, 0}, {output_options, FIELD(output)}, {0}},
    .main_options = MAIN_OPTIONS("output", "client", "server", "uid", "path", "from", "to",
                                 "anonymize", "keytab", "keylog", "interface", "duration"),
    .settings_size = sizeof(PrepareSettings),
    .run = run_prepare,
};
REGISTER_COMMAND(prepare_command)
