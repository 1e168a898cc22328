#include "tools/input/image_input.h"

#include "base/text.h"
#include "replay/cluster/ranks_share.h"
#include "tools/input/trace_input.h"

static Exit open_workload(ImageLoad *load, const RunOptions *run, const char *name, Error *error)
{
    Exit status = workload_input_open(name, &load->options, &load->workload, error);
    if (status != EXIT_DONE)
        return status;
    Workload *workload = load->workload;
    workload->rate = load->rate > 0 ? load->rate : workload->rate;
    load->plan.copies = (uint32_t)ranks_share_workload(workload, run, load->copies);
    load->synthetic = synthetic_open(workload, load->plan.seed, load->plan.copies);
    bool planned = run->existing || synthetic_plan_set(load->synthetic, load->plan.seed,
                                                       workload->rate, &load->plan, error);
    return planned ? EXIT_DONE : EXIT_FAILED;
}

Exit image_load_open(ImageLoad *load, const RunOptions *run, const TextList *operands, Error *error)
{
    const char *given = load->rate > 0 ? "rate" : workload_options_given(&load->options);
    const char *name = operands->count > 0 ? operands->items[0] : NULL;
    if (!name && !given) {
        error_set(error, "%s needs a trace or a workload", command_running()->name);
        return EXIT_USAGE;
    }
    if (!name || (operands->count == 1 && workload_recognize(name)))
        return open_workload(load, run, name, error);
    if (given) {
        error_set(error, "--%s is for one workload, and not for traces", given);
        workload_input_suggest(name, error);
        return EXIT_USAGE;
    }
    load->plan.copies = (uint32_t)load->copies;
    if (trace_set_open(&load->plan, operands, run->quiet, error))
        return EXIT_DONE;
    workload_input_suggest(name, error);
    return EXIT_FAILED;
}

void image_load_close(ImageLoad *load)
{
    if (!load->workload)
        trace_set_close(&load->plan);
    synthetic_close(load->synthetic);
    workload_free(load->workload);
}

bool image_load_find_set(Workspace *workspace, Synthetic *synthetic, Plan *plan, Error *error)
{
    SetOrigin origin;
    synthetic_name_load(synthetic, plan);
    return workspace_find_set(workspace, plan, &origin, error) &&
           synthetic_plan_set(synthetic, origin.seed, origin.rate, plan, error);
}
