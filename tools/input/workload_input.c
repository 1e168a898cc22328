#include "tools/input/workload_input.h"

#include <assert.h>

#include "base/text.h"
#include "base/units.h"
#include "replay/load/workload/canned.h"
#include "replay/load/workload/generator/op_mix.h"
#include "replay/load/workload/parameters.h"

Option workload_options[WORKLOAD_OPTION_LIMIT + 1];

__attribute__((constructor)) static void list_options(void)
{
    size_t count = 0;
    for (const Parameter *parameter = parameters; parameter->name; parameter++) {
        if (!parameter->help)
            continue;
        assert(count < WORKLOAD_OPTION_LIMIT);
        size_t offset = offsetof(WorkloadOptions, values) + count * sizeof(const char *);
        workload_options[count++] =
            (Option){parameter->name, OPTION_TEXT, offset, parameter->value, parameter->help};
    }
}

const char *workload_options_given(const WorkloadOptions *options)
{
    for (size_t i = 0; workload_options[i].name; i++)
        if (options->values[i])
            return workload_options[i].name;
    return NULL;
}

bool workload_options_have(const WorkloadOptions *options, const char *name)
{
    for (size_t i = 0; workload_options[i].name; i++)
        if (options->values[i] && strcmp(workload_options[i].name, name) == 0)
            return true;
    return false;
}

static const Distribution *request_sizes(const Workload *workload, Op op)
{
    return op == OP_READ ? &workload->read_size : &workload->write_size;
}

static const char *size_option(Op op)
{
    return op == OP_READ ? "read-size" : "write-size";
}

static void explain_size(const Workload *workload, Op op)
{
    double size = distribution_largest(request_sizes(workload, op));
    double file = distribution_largest(&workload->file_size);
    bool grows = op == OP_WRITE && workload->writes[PATTERN_SEQUENTIAL] == 0;
    if (workload_mix(workload).shares[op] == 0) {
        console_say("--%s changes nothing, since the --mix has no %s", size_option(op),
                    op_name(op));
        return;
    }
    if (size > (double)workload->block_size)
        console_say("a request of %s goes out in calls of %s, the --block-size",
                    units_size((uint64_t)size).text, units_size(workload->block_size).text);
    if (size > file && !grows && workload->file_choice != CHOICE_LONG_ENOUGH)
        console_say("no %s can move %s, since the files hold at most %s: raise --file-size",
                    op_name(op), units_size((uint64_t)size).text, units_size((uint64_t)file).text);
}

/* A file keeps its meaning, which may not be what its writer had in mind. */
static void explain_file_size(const Workload *workload, Op op)
{
    double size = distribution_largest(request_sizes(workload, op));
    double file = distribution_largest(&workload->file_size);
    if (workload_mix(workload).shares[op] == 0 || canned_find(workload->name))
        return;
    if (size > (double)workload->block_size && !workload->has_block_size)
        console_say("%s: a %s of %s goes out in calls of %s: for larger calls, set block-size",
                    text_safe(workload->name).text, size_option(op),
                    units_size((uint64_t)size).text, units_size(workload->block_size).text);
    if (op == OP_READ && workload->reads[PATTERN_RANDOM] > 0 && workload->has_block_size &&
        size > file && workload->file_choice != CHOICE_LONG_ENOUGH)
        console_say("%s: no read can move %s, since the files hold at most %s: raise file-size",
                    text_safe(workload->name).text, units_size((uint64_t)size).text,
                    units_size((uint64_t)file).text);
}

void workload_input_fit_size(Workload *workload, const char *parameter, bool may_raise)
{
    Op op = strcmp(parameter, size_option(OP_READ)) == 0 ? OP_READ : OP_WRITE;
    if (strcmp(parameter, size_option(op)) != 0)
        return;
    double size =
        MIN(distribution_largest(request_sizes(workload, op)), parameter_find("block-size")->most);
    if (may_raise)
        workload->block_size = MAX(workload->block_size, (uint64_t)size);
    explain_size(workload, op);
}

void workload_input_fit_sizes(Workload *workload, const WorkloadOptions *options, bool may_raise)
{
    bool has_block_size = workload_options_have(options, "block-size");
    double largest = 0;
    for (Op op = OP_READ; op <= OP_WRITE; op++) {
        if (workload_options_have(options, size_option(op)))
            workload_input_fit_size(workload, size_option(op), may_raise && !has_block_size);
        if (workload_mix(workload).shares[op] > 0)
            largest = MAX(largest, distribution_largest(request_sizes(workload, op)));
    }
    for (Op op = OP_READ; op <= OP_WRITE; op++)
        if (!workload_options_have(options, size_option(op)))
            explain_file_size(workload, op);
    if (has_block_size && largest > 0 && largest < (double)workload->block_size)
        console_say("--block-size is only a limit, and no request is over %s: raise --read-size or "
                    "--write-size",
                    units_size((uint64_t)largest).text);
}

/* A hit ratio describes a proxy cache, whose calls follow from it. */
static void explain_hit_ratios(const WorkloadOptions *options)
{
    static const char *const ratios[] = {"memory-hit-ratio", "disk-hit-ratio"};
    for (size_t i = 0; i < COUNT_OF(ratios); i++)
        if (workload_options_have(options, "mix") && workload_options_have(options, ratios[i]))
            console_say(
                "--%s replaces what --mix gives getattr, lookup, read, create, write, commit and "
                "remove: only their sum counts",
                ratios[i]);
}

static void explain_unused(const Workload *workload)
{
    const OpMix mix = op_mix_new(workload);
    const SafeText name = text_safe(workload->name);
    if (workload->new_file_size > 0 && mix.shares[ACTION_WRITE_SEQUENTIAL] == 0)
        console_say("%s: new-file-size changes nothing, since only sequential writes fill new "
                    "files: the mix needs write, and writes must be sequential",
                    name.text);
    if (!distribution_is_even(&workload->block_popularity) &&
        mix.shares[OP_READ] + mix.shares[OP_WRITE] < 1e-9)
        console_say("%s: block-popularity changes nothing, since no read or write is random",
                    name.text);
}

Exit workload_input_open(const char *name, const WorkloadOptions *options, Workload **workload,
                         Error *error)
{
    *workload = name ? workload_open(name, error) : workload_new("custom");
    if (!*workload)
        return EXIT_FAILED;
    for (size_t i = 0; workload_options[i].name; i++) {
        const Parameter *parameter = parameter_find(workload_options[i].name);
        size_t line;
        if (options->values[i] &&
            !parameter_apply(parameter, *workload, options->values[i], "", &line, error)) {
            error_prefix(error, "--%s", parameter->name);
            workload_free(*workload);
            *workload = NULL;
            return EXIT_USAGE;
        }
        if (options->values[i] && parameter->offset != offsetof(Workload, clients) &&
            parameter->offset != offsetof(Workload, arrivals))
            (*workload)->overridden = parameter->name;
    }
    explain_hit_ratios(options);
    if (!options->leaves_sizes) {
        workload_input_fit_sizes(*workload, options, true);
        explain_unused(*workload);
    }
    return EXIT_DONE;
}

json_t *workload_json(const Workload *workload)
{
    json_t *values = json_object();
    for (const Parameter *parameter = parameters; parameter->name; parameter++) {
        char *text = parameter_text(parameter, workload);
        /* Only free text can hold what JSON cannot, and a distribution may be long. */
        if (text)
            json_object_set_new(
                values, parameter->name,
                json_string(parameter->type == PARAMETER_TEXT ? text_safe(text).text : text));
        free(text);
    }
    return json_pack("{s:s, s:o}", "name", text_safe(workload->name).text, "parameters", values);
}
