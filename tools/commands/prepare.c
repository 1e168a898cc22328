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

typedef struct PrepareSettings {
    const char *path;
    const char *state;
    TextList clients;
    TextList servers;
    TextList uids;
    TextList gids;
    TextList paths;
    Nanos from;
    Nanos to;
    bool anonymize;
    const char *key_file;
    Inputs live;
    OutputOptions output;
} PrepareSettings;

#define FIELD(name) offsetof(PrepareSettings, name)

static const Option prepare_options[] = {
    {"output", OPTION_FILE, FIELD(path), "TRACE", .letter = 'o',
     .help = "the trace file to write; - for standard output"},
    {"state", OPTION_FILE, FIELD(state), "FILE",
     .help = "add the inputs to what this file holds, so that they can be deleted; -o writes the "
             "trace of all"},
    {"client", OPTION_LIST, FIELD(clients), "ADDR", .help = "keep the calls from this client"},
    {"server", OPTION_LIST, FIELD(servers), "ADDR", .help = "keep the calls to this server"},
    {"uid", OPTION_LIST, FIELD(uids), "N", .help = "keep the calls of this user"},
    {"gid", OPTION_LIST, FIELD(gids), "N", .help = "keep the calls made with this primary group"},
    {"path", OPTION_LIST, FIELD(paths), "DIR",
     .help = "keep the calls on this path and below it, counted from the top of the export"},
    {"from", OPTION_TIME, FIELD(from), "T",
     .help = "keep the calls from this long after the start"},
    {"to", OPTION_TIME, FIELD(to), "T", .least = 1,
     .help = "keep the calls until this long after the start"},
    {"anonymize", OPTION_FLAG, FIELD(anonymize),
     .help = "replace names, link targets, ids and addresses"},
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
} Preparation;

static bool shapes_trace(const PrepareSettings *settings)
{
    return settings->clients.count + settings->uids.count + settings->gids.count +
                   settings->paths.count >
               0 ||
           settings->from || settings->to || settings->anonymize;
}

static bool check_usage(const PrepareSettings *settings, const TextList *inputs, Error *error)
{
    if (settings->state && settings->live.interface)
        return error_set(error, "--state is for files: let tcpdump rotate them, with -C or -G");
    if (settings->state && strcmp(settings->state, "-") == 0)
        return error_set(error, "--state takes a file, not standard output");
    if (settings->state && !settings->path && shapes_trace(settings))
        return error_set(error,
                         "a state holds all calls: select and anonymize when -o writes the trace");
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

static bool parse_request(const PrepareSettings *settings, Preparation *request, Error *error)
{
    Selection *selection = &request->selection;
    *selection = (Selection){.paths = settings->paths.items,
                             .path_count = settings->paths.count,
                             .from = settings->from,
                             .to = settings->to};
    return parse_hosts("server", &settings->servers, &request->servers, error) &&
           parse_hosts("client", &settings->clients, &selection->clients, error) &&
           parse_ids("uid", &settings->uids, &selection->uids, error) &&
           parse_ids("gid", &settings->gids, &selection->gids, error);
}

static void request_free(Preparation *request)
{
    ARRAY_FREE(&request->servers);
    ARRAY_FREE(&request->selection.clients);
    ARRAY_FREE(&request->selection.uids);
    ARRAY_FREE(&request->selection.gids);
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
    Trace *successor = NULL;
    if (stream && (pass == PASS_SELECT ? select_trace(trace, &request->selection, stream, error)
                                       : anonymize_trace(trace, &request->secret, stream, error)))
        successor = trace_open(stream, "the temporary file", error);
    else if (stream)
        fclose(stream);
    trace_close(trace);
    return successor;
}

static bool save(const Trace *trace, const char *path, Error *error)
{
    Outfile file;
    if (!outfile_open(&file, path, error))
        return false;
    uint8_t block[64 * KIB];
    rewind(trace->stream);
    for (size_t size; (size = fread(block, 1, sizeof block, trace->stream)) > 0;)
        fwrite(block, 1, size, file.stream);
    if (!ferror(trace->stream))
        return outfile_commit(&file, error);
    error_system(error, "cannot read %s", text_safe(trace->load.name).text);
    outfile_discard(&file);
    return false;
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
    Trace *trace = trace_input_read(inputs, &request->servers, settings->output.quiet, error);
    if (trace && !selection_is_everything(&request->selection))
        trace = run_pass(PASS_SELECT, trace, request, error);
    if (trace && settings->anonymize)
        trace = run_pass(PASS_ANONYMIZE, trace, request, error);
    bool done = trace && save(trace, settings->path, error) && report(settings, trace, error);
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

static Exit run_prepare(void *settings, const TextList *operands, Error *error)
{
    Preparation request = {0};
    Exit status = EXIT_USAGE;
    if (check_usage(settings, operands, error) && parse_request(settings, &request, error))
        status = prepare(settings, operands, &request, error) ? EXIT_DONE : EXIT_FAILED;
    request_free(&request);
    return status;
}

static const Command prepare_command = {
    .name = "prepare",
    .rank = 10,
    .operands = "INPUT... -o TRACE",
    .most_operands = ANY_NUMBER,
    .summary = "turn captures into a trace, or cut or anonymize one",
    .description =
        "Reads packet captures or nfsdump text, plain, compressed or in an archive (- is standard "
        "input), works out the files that the calls need, repairs what the capture lost, and "
        "writes "
        "a trace. The input may be a trace too. A call is kept if it passes every kind of "
        "selection "
        "given; repeat an option to allow several values. The part replays on its own.",
    .example = "nfsplay prepare site.pcap --client 192.0.2.11 --anonymize -o site.feut",
    .groups = (const OptionGroup[]){{prepare_options, 0}, {output_options, FIELD(output)}, {0}},
    .settings_size = sizeof(PrepareSettings),
    .run = run_prepare,
};
REGISTER_COMMAND(prepare_command)
