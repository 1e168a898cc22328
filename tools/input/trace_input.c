#include "tools/input/trace_input.h"

#include <sys/stat.h>
#include <unistd.h>

#include "base/outfile.h"
#include "base/units.h"
#include "preprocess/account.h"
#include "preprocess/select/select.h"
#include "tools/cli/progress.h"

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

static void show_progress(void *progress, uint64_t done, uint64_t total)
{
    progress_show(progress, total ? (double)done / (double)total : -1, units_size(done).text);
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
    history_keep_servers(history, servers);
    Progress progress = progress_start(inputs.interface ? "Capturing" : "Reading", quiet);
    FILE *stream = NULL;
    inputs.progress = show_progress;
    inputs.context = &progress;
    inputs.trace = &stream;
    bool read = input_read(&inputs, history, summary.tallies, error);
    *prepared = !stream;
    if (!stream && (read || summary.tallies[TALLY_DESELECTED] > 0))
        read = hosts_check(&summary.servers, servers, "server", error) && read;
    if (!stream && read)
        stream = write_history(history, error);
    progress_end(&progress);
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
    const char *name = inputs.interface ? inputs.interface : inputs.paths[0];
    FILE *stream = inputs.count == 1 ? open_if_trace_file(name) : NULL;
    *prepared = false;
    if (!stream)
        stream = read_inputs(inputs, servers, quiet, prepared, error);
    if (!stream)
        return NULL;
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

Trace *trace_input_open(const char *path, bool quiet, Error *error)
{
    bool prepared;
    Trace *trace =
        open_inputs((Inputs){.paths = &path, .count = 1}, &(HostList){0}, quiet, &prepared, error);
    if (trace)
        trace->load.from_capture = prepared;
    if (trace && prepared && !quiet && !account_is_clean(&trace->summary))
        account_print(stderr, &trace->summary);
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
