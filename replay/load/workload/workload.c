#include "replay/load/workload/workload.h"

#include "base/hash.h"
#include "base/text.h"
#include "replay/load/workload/parameters.h"

Workload *workload_new(const char *name)
{
    Workload *workload = NEW(Workload);
    workload->name = memory_strdup(name);
    workload->memory_hit_ratio = workload->disk_hit_ratio = RATIO_UNSET;
    workload->think = workload->spells.busy = workload->spells.idle = TIME_UNSET;
    for (const Parameter *parameter = parameters; parameter->name; parameter++) {
        size_t line;
        Error error;
        if (parameter->preset &&
            !parameter_parse(parameter, workload, parameter->preset, &line, &error))
            abort(); /* a fault in the table */
    }
    workload->has_block_size = false;
    return workload;
}

void workload_free(Workload *workload)
{
    if (!workload)
        return;
    for (const Parameter *parameter = parameters; parameter->name; parameter++)
        if (parameter->type == PARAMETER_DISTRIBUTION)
            distribution_free(parameter_field(parameter, workload));
    free(workload->name);
    free(workload->description);
    free(workload);
}

bool workload_has_parameter(const char *name)
{
    return parameter_find(name) != NULL;
}

bool workload_set(Workload *workload, const char *name, const char *value, Error *error)
{
    const Parameter *parameter = parameter_find(name);
    size_t line;
    if (!parameter)
        return error_set(error, "a workload has no parameter \"%s\"", text_safe(name).text);
    return parameter_apply(parameter, workload, value, "", &line, error) ||
           error_prefix(error, "%s", parameter->name);
}

double workload_mean_rate(const Workload *workload)
{
    Nanos period = spells_period(workload->spells);
    return workload->rate * (period ? (double)workload->spells.busy / (double)period : 1);
}

bool workload_grows_with_load(const Workload *workload)
{
    return workload->files == 0 && (workload->files_per_rate > 0 || workload->data_per_rate > 0 ||
                                    distribution_is_scaled(&workload->files_per_folder) ||
                                    distribution_is_scaled(&workload->folders_per_folder) ||
                                    distribution_is_scaled(&workload->links_per_folder));
}

uint64_t workload_shape(const Workload *workload)
{
    static const char *const names[] = {"data-per-rate",
                                        "files-per-rate",
                                        "files",
                                        "links",
                                        "max-depth",
                                        "files-per-folder",
                                        "folders-per-folder",
                                        "links-per-folder",
                                        "file-size"};
    uint64_t shape = 0;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        char *text = parameter_text(parameter_find(names[i]), workload);
        shape = hash_bytes(bytes_of(text ? text : "none"), shape);
        free(text);
    }
    return shape;
}

bool workload_can_make(Op op)
{
    return op < OP_V3_COUNT || (op_is_side(op) && op != OP_NLM_CANCEL) || op == OP_OPEN ||
           op == OP_CLOSE || op == OP_OPEN_DOWNGRADE || (op >= OP_LOCK && op <= OP_LOCKU) ||
           (op >= OP_GETXATTR && op <= OP_REMOVEXATTR);
}

static double ratio_or(double given, double part, double whole)
{
    if (given >= 0)
        return given;
    return whole > 0 ? MAX(part / whole, 0) : 0;
}

/* The model of the Fstress paper's section 5.1. A hit in memory checks the file's attributes. A
 * miss looks the file up, and then reads it, or stores it in place of another. */
static void derive_proxy_mix(const Workload *workload, Mix *mix)
{
    double *shares = mix->shares;
    double in_memory = ratio_or(workload->memory_hit_ratio, shares[OP_GETATTR],
                                shares[OP_GETATTR] + shares[OP_LOOKUP]);
    double on_disk = ratio_or(workload->disk_hit_ratio, shares[OP_LOOKUP] - shares[OP_CREATE],
                              shares[OP_LOOKUP]);
    double blocks = distribution_mean_pieces(&workload->file_size, (double)workload->block_size);
    double read = (1 - in_memory) * on_disk;
    double stored = (1 - in_memory) * (1 - on_disk);
    const struct {
        Op op;
        double per_request;
    } calls[] = {{OP_GETATTR, in_memory}, {OP_LOOKUP, 1 - in_memory},  {OP_READ, read * blocks},
                 {OP_CREATE, stored},     {OP_WRITE, stored * blocks}, {OP_COMMIT, stored},
                 {OP_REMOVE, stored}};

    /* Other operations keep their shares. */
    double room = 0;
    double total = 0;
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        room += shares[calls[i].op];
        total += calls[i].per_request;
    }
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        shares[calls[i].op] = room * calls[i].per_request / total;
    mix->failed_lookups = 1 - on_disk;
}

Mix workload_mix(const Workload *workload)
{
    Mix mix = {.failed_lookups = workload->failed_lookups};
    memcpy(mix.shares, workload->mix, sizeof mix.shares);
    if (workload->memory_hit_ratio >= 0 || workload->disk_hit_ratio >= 0)
        derive_proxy_mix(workload, &mix);
    return mix;
}
