/* What `run` adds to the common reports: Fstress's table, and the verdict by the rules of SFS. */
#pragma once

#include "replay/load/workload/generator/synthetic.h"
#include "replay/result/result.h"
#include "tools/report/report_table.h"

typedef struct WorkloadRun {
    const Workload *workload;
    const Synthetic *synthetic;
    TrialPlan stage;
    uint32_t copies;
} WorkloadRun;

void workload_report_add(json_t *document, const WorkloadRun *run, const Result *result);

/* The text of what that added. */
void workload_report_heading(FILE *out, const json_t *run);
ReportTable workload_report_table(const json_t *run);
void workload_report_remarks(FILE *out, const json_t *run);
