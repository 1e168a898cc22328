#include "tools/input/image_input.h"

#include "replay/cluster/ranks_share.h"

Exit image_load_open(ImageLoad *load, const RunOptions *run, const TextList *operands, Error *error)
{
    if (operands->count == 0 && !load->rate && !workload_options_given(&load->options)) {
        error_set(error, "%s needs a trace or a workload", command_running()->name);
        return EXIT_USAGE;
    }
    Exit status = load_input_open(&load->set, operands, &load->options, run->quiet, error);
    if (status != EXIT_DONE)
        return status;
    if (load->rate && load_set_workloads(&load->set) == 0) {
        error_set(error, "--rate is for workloads, and not for traces");
        return EXIT_USAGE;
    }
    if (load->rate && !load_input_set_rate(&load->set, load->rate, &(double){0}, error))
        return EXIT_USAGE;
    Plan *plan = &load->plan;
    plan->copies = (uint32_t)ranks_share_set(&load->set, run, load->copies);
    load->planner = set_planner_open(&load->set, plan->seed, plan->copies, plan);
    bool planned = run->existing ||
                   set_planner_plan_image(load->planner, (SetOrigin){.seed = plan->seed}, error);
    return planned ? EXIT_DONE : EXIT_FAILED;
}

void image_load_close(ImageLoad *load)
{
    set_planner_close(load->planner);
    load_set_free(&load->set);
}

bool image_load_find_set(Workspace *workspace, SetPlanner *planner, const Plan *plan, Error *error)
{
    SetOrigin origin;
    return !plan_has(plan, LOAD_WORKLOAD) || (workspace_find_set(workspace, plan, &origin, error) &&
                                              set_planner_plan_image(planner, origin, error));
}
