#include "tools/input/workload_input.h"

#include <assert.h>

#include "base/text.h"
#include "replay/synthetic/workload/parameters.h"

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
