#include "tools/input/trace_set.h"

#include "tools/input/trace_input.h"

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
