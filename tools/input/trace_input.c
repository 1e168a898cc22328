#include "tools/input/trace_input.h"

#include <sys/stat.h>
#include <unistd.h>

#include "base/console/progress.h"
#include "base/console/wrap.h"
#include "base/hash.h"
#include "base/outfile.h"
#include "base/text.h"
#include "base/units.h"
#include "preprocess/account.h"
#include "preprocess/select/select.h"
#include "tools/cli/file_kind.h"
#include "tools/cli/key_options.h"

/* NULL for anything else. A pipe is not even opened, since that would use it up. */
static FILE *open_if_trace_file(const char *path)
{
    struct stat file;
    if (strcmp(path, "-") == 0 || stat(path, &file) != 0 || !S_ISREG(file.st_mode))
        return NULL;
    FILE *stream = fopen(path, "re");
    uint8_t start[16];
    if (!stream || trace_recognize((Bytes){start, fread(start, 1, sizeof start, stream)}))
        return stream;
    fclose(stream);
    return NULL;
}

typedef struct Display {
    Progress progress;
    PrepareWork work;
} Display;

static void show_progress(void *context, PrepareWork work, uint64_t done, uint64_t total)
{
    Display *display = context;
    Progress *progress = &display->progress;
    if (work != display->work) {
        progress_end(progress);
        *progress =
            progress_start(work == WORK_INFERRING ? "Inferring" : "Writing", !progress->enabled);
        display->work = work;
    }
    if (work != WORK_WRITING) {
        progress_show_bytes(progress, done, total);
        return;
    }
    char detail[64];
    snprintf(detail, sizeof detail, "%s calls a second",
             units_count(progress_rate(progress, done)).text);
    progress_show(progress, (double)done / (double)MAX(total, 1), detail);
}

static bool read_into(History *history, Summary *summary, Inputs inputs, const HostList *servers,
                      Display *display, Error *error)
{
    history_keep_servers(history, servers);
    ARRAY_EACH(server, servers)
        inputs.servers += hash_bytes(KEY_OF(*server), 0);
    inputs.keys = *key_options_files();
    inputs.watch = (Watch){show_progress, display};
    history_watch(history, inputs.watch);
    if (input_read(&inputs, history, summary->tallies, error))
        return true;
    for (size_t i = 0; i < inputs.count; i++)
        file_kind_explain_input(inputs.paths[i], error);
    return false;
}

static FILE *write_history(History *history, Error *error)
{
    FILE *stream = outfile_scratch(error);
    if (!stream || history_write(history, stream, error))
        return stream;
    fclose(stream);
    return NULL;
}

/* Sets `prepared` unless the input turns out to be a trace already. */
static FILE *read_inputs(Inputs inputs, const HostList *servers, bool quiet, bool *prepared,
                         Error *error)
{
    Summary summary = {0};
    History *history = history_open(&summary, error);
    if (!history)
        return NULL;
    Display display = {progress_start(inputs.interface ? "Capturing" : "Reading", quiet)};
    FILE *stream = NULL;
    inputs.trace = &stream;
    bool read = read_into(history, &summary, inputs, servers, &display, error);
    *prepared = !stream;
    if (!stream && (read || summary.tallies[TALLY_DESELECTED] > 0))
        read = hosts_check(&summary.servers, servers, "server", error) && read;
    if (!stream && read)
        stream = write_history(history, error);
    progress_end(&display.progress);
    history_close(history);
    summary_free(&summary);
    return stream;
}

/* A record does not say which server it went to. */
static bool has_only(const Trace *trace, const HostList *servers, Error *error)
{
    if (!hosts_check(&trace->summary.servers, servers, "server", error))
        return false;
    ARRAY_EACH(server, &trace->summary.servers) {
        if (servers->count > 0 && !hosts_contain(servers, server)) {
            error_set(error, "a trace cannot be cut by server");
            return error_hint(error, "Give --server with the capture that it was prepared from.");
        }
    }
    return true;
}

static Trace *open_inputs(Inputs inputs, const HostList *servers, bool quiet, bool *prepared,
                          Error *error)
{
    const char *name = inputs.interface ? inputs.interface : inputs.state ? state_file_name(inputs.state) : inputs.paths[0];
    FILE *stream = inputs.count == 1 && !inputs.state ? open_if_trace_file(name) : NULL;
    *prepared = false;
    if (!stream)
        stream = read_inputs(inputs, servers, quiet, prepared, error);
    if (!stream)
        return NULL;
    const KeyFiles *keys = key_options_files();
    if (!*prepared && !quiet && keys->keytabs.count + keys->keylogs.count > 0)
        console_say("%s is a trace already, so the keys are not used for it", text_safe(name).text);
    Trace *trace = trace_open(stream, strcmp(name, "-") == 0 ? "standard input" : name, error);
    if (!trace || *prepared || has_only(trace, servers, error))
        return trace;
    trace_close(trace);
    return NULL;
}

Trace *trace_input_read(Inputs inputs, const HostList *servers, bool quiet, Error *error)
{
    bool prepared;
    return open_inputs(inputs, servers, quiet, &prepared, error);
}

bool trace_input_save(Inputs inputs, const HostList *servers, bool quiet, uint64_t *calls,
                      Error *error)
{
    Summary summary = {0};
    History *history = history_open(&summary, error);
    Display display = {progress_start("Reading", quiet)};
    inputs.only_saves = true;
    bool read = history && read_into(history, &summary, inputs, servers, &display, error);
    *calls = read ? history_calls(history) : 0;
    progress_end(&display.progress);
    history_close(history);
    summary_free(&summary);
    return read;
}

Trace *trace_input_open(const char *path, bool quiet, Error *error)
{
    bool prepared;
    Trace *trace =
        open_inputs((Inputs){.paths = &path, .count = 1}, &(HostList){0}, quiet, &prepared, error);
    if (trace)
        trace->load.from_capture = prepared;
    if (trace && prepared && !quiet && !account_is_clean(&trace->summary))
        trace_input_print_account(stderr, &trace->summary);
    return trace;
}

bool trace_set_open(Plan *plan, const TextList *paths, bool quiet, Error *error)
{
    Load **loads = memory_alloc(paths->count, sizeof(Load *));
    plan->loads = loads;
    for (plan->load_count = 0; plan->load_count < paths->count; plan->load_count++) {
        Trace *trace = trace_input_open(paths->items[plan->load_count], quiet, error);
        if (!trace)
            return false;
        loads[plan->load_count] = &trace->load;
    }
    return true;
}

void trace_set_close(Plan *plan)
{
    for (size_t i = 0; i < plan->load_count; i++)
        plan->loads[i]->close(plan->loads[i]);
    free((void *)plan->loads);
}

void trace_input_print_account(FILE *out, const Summary *summary)
{
    Wrapping account;
    account_print(wrap_begin(&account), summary);
    wrap_end(&account, out, 4);
}
