/* Any text as a workload file; and what loads must also print, read back and make calls. */
#include "base/textfile.h"
#include "replay/load/workload/generator/synthetic.h"
#include "replay/load/workload/parameters.h"

enum { CALLS = 300 };

static void read_back(Workload *workload)
{
    for (const Parameter *parameter = parameters; parameter->name; parameter++) {
        char *text = parameter_text(parameter, workload);
        size_t line;
        Error error;
        if (text && !parameter_parse(parameter, workload, text, &line, &error))
            abort();
        free(text);
    }
}

static void make_calls(const Workload *workload)
{
    /* So many copies leave each only a thousand objects. */
    Synthetic *synthetic = synthetic_open(workload, 1, 1 << 20);
    Error error;
    if (synthetic_plan_trial(synthetic, &(TrialPlan){1, 0, CALLS * SECOND}, &error)) {
        Source *source =
            synthetic_load(synthetic)->open_records(synthetic_load(synthetic), 0, &error);
        for (Record record; source->next(source, &record, &error) == NEXT_ITEM;)
            if (!workload_can_make(record.op) ||
                (!op_pings(record.op) && record.object == NO_OBJECT))
                abort();
        source->close(source);
    }
    synthetic_close(synthetic);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Error error;
    char *text = textfile_decode((Bytes){data, size}, &error);
    Workload *workload = text ? workload_parse("fuzz", text, NULL, &error) : NULL;
    if (workload) {
        read_back(workload);
        make_calls(workload);
    }
    workload_free(workload);
    free(text);
    return 0;
}
