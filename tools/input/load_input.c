#include "tools/input/load_input.h"

#include <sys/stat.h>

#include "base/text.h"
#include "replay/load/workload/canned.h"
#include "replay/load/workload/parameters.h"
#include "tools/cli/file_kind.h"
#include "tools/input/trace_input.h"
#include "tools/report/document.h"

/* A pipe cannot be looked into. It is a workload for "run", which once took nothing else. */
static bool is_workload(const char *name)
{
    struct stat status;
    if (!canned_find(name) && file_kind(name) == KIND_SCRIPT)
        return false;
    bool is_file = stat(name, &status) == 0 && S_ISREG(status.st_mode);
    return workload_recognize(name) || (!is_file && strcmp(command_running()->name, "run") == 0);
}

bool load_input_has_workload(const TextList *names)
{
    ARRAY_EACH(name, names)
        if (is_workload(*name))
            return true;
    return names->count == 0;
}

static bool rate_in_calls(Workload *workload, Error *error)
{
    if (workload->byte_rate == 0)
        return true;
    if (!synthetic_measure_call_bytes(workload, error))
        return false;
    if (workload->call_bytes == 0)
        return error_set(error, "%s moves no data, so its rate cannot be in bytes",
                         text_safe(workload->name).text);
    workload->rate = workload->byte_rate / workload->call_bytes;
    return workload->rate <= parameter_find("rate")->most ||
           error_set(error, "%s would need over a billion calls a second for that rate",
                     text_safe(workload->name).text);
}

static bool check_spells(const Workload *workload, Error *error)
{
    const Spells spells = workload->spells;
    return spells.idle == 0 || (spells.busy > 0) == (spells.idle > 0) ||
           error_set(error, "%s has %s, and so needs %s too", text_safe(workload->name).text,
                     spells.busy > 0 ? "busy" : "idle", spells.busy > 0 ? "idle" : "busy");
}

static Exit open_workload(const char *name, const WorkloadOptions *options, Workload **workload,
                          Error *error)
{
    Exit status = workload_input_open(name, options, workload, error);
    if (status != EXIT_DONE)
        return status;
    return check_spells(*workload, error) && rate_in_calls(*workload, error) ? EXIT_DONE
                                                                             : EXIT_USAGE;
}

static void suggest(const char *name, Error *error)
{
    struct stat status;
    if (stat(name, &status) != 0)
        canned_suggest(name, error);
}

static Exit open_trace(const char *name, bool quiet, Load **load, Error *error)
{
    Trace *trace = trace_input_open(name, quiet, error);
    *load = trace ? &trace->load : NULL;
    if (trace)
        return EXIT_DONE;
    if (!error->hint[0])
        error_hint(error, "LOAD is a trace, a capture or a workload: see \"nfsplay run --list\".");
    suggest(name, error);
    return EXIT_FAILED;
}

Exit load_input_open(LoadSet *set, const TextList *names, const WorkloadOptions *options,
                     bool quiet, Error *error)
{
    size_t count = MAX(names->count, 1);
    *set = (LoadSet){count, memory_alloc(count, sizeof(Workload *)),
                     memory_alloc(count, sizeof(Load *))};
    if (names->count == 0)
        return open_workload(NULL, options, set->workloads, error);
    const char *unused = workload_options_given(options);
    if (unused && !load_input_has_workload(names)) {
        error_set(error, "--%s is for workloads, and %s is not one", unused,
                  text_safe(names->items[0]).text);
        suggest(names->items[0], error);
        return EXIT_USAGE;
    }
    Exit status = EXIT_DONE;
    for (size_t i = 0; i < count && status == EXIT_DONE; i++)
        status = is_workload(names->items[i])
                     ? open_workload(names->items[i], options, &set->workloads[i], error)
                     : open_trace(names->items[i], quiet, &set->traces[i], error);
    return status;
}

/* A script without times has no rate. */
static double calls_a_second(const LoadSet *set)
{
    double calls = 0;
    for (size_t i = 0; i < set->count; i++)
        calls += set->traces[i] && set->traces[i]->duration > 0 ? (double)set->traces[i]->calls : 0;
    return load_set_rate(set) + calls / clock_seconds(MAX(load_set_longest_trace(set), 1));
}

static bool bytes_a_second(LoadSet *set, double *bytes, Error *error)
{
    if (load_set_has_traces(set))
        return error_set(error, "with a trace, --rate must be in calls: a trace's bytes do not "
                                "come at a steady rate");
    *bytes = 0;
    WORKLOAD_EACH(workload, set) {
        if (!synthetic_measure_call_bytes(workload, error))
            return false;
        *bytes += workload_mean_rate(workload) * workload->call_bytes;
    }
    return *bytes > 0 || error_set(error, "no load moves data, so --rate cannot be in bytes");
}

static bool scale_to(LoadSet *set, const Workload *wanted, double *factor, Error *error)
{
    bool in_bytes = wanted->byte_rate > 0;
    double own = calls_a_second(set);
    if (!load_set_takes_rate(set, wanted->rate, error) ||
        (in_bytes && !bytes_a_second(set, &own, error)))
        return false;
    if (own == 0)
        return error_set(error, "--rate scales a trace's times, and this one has none") ||
               error_hint(error, "\"nfsplay sweep --rates N\" plays it at an even pace.");
    *factor = (in_bytes ? wanted->byte_rate : wanted->rate) / own;
    WORKLOAD_EACH(workload, set) {
        workload->rate *= *factor;
        workload->byte_rate = in_bytes ? workload->rate * workload->call_bytes : 0;
    }
    return true;
}

bool load_input_set_rate(LoadSet *set, const char *text, double *speed, Error *error)
{
    Workload *alone = set->count == 1 ? set->workloads[0] : NULL;
    Workload *wanted = alone ? alone : workload_new("");
    bool taken = workload_set(wanted, "rate", text, error) ||
                 error_set(error,
                           "--rate takes a number from 0.001 to 1e9, bytes as in 500MB/s, or max, "
                           "not \"%s\"",
                           text_safe(text).text);
    if (alone)
        return taken && rate_in_calls(alone, error);
    taken = taken && scale_to(set, wanted, speed, error);
    workload_free(wanted);
    return taken;
}

void load_input_describe(const LoadSet *set, json_t *document)
{
    WORKLOAD_EACH(workload, set) {
        json_t *described = workload_json(workload);
        if (set->count == 1)
            json_object_set(document, "workload", described);
        else
            json_object_update(json_array_get(field(document, "loads"), workload_index), described);
        json_decref(described);
    }
}
