/* What `run` adds to the common reports: the figures of each load, Fstress's table, and whether
 * the mixes held. */
#pragma once

#include "replay/load/load_set.h"
#include "replay/result/result.h"
#include "tools/report/report_table.h"

typedef struct SetRun {
    const LoadSet *set;
    const SetPlanner *planner;
    const Plan *plan;
} SetRun;

void workload_report_add(json_t *document, const SetRun *run, const Result *result);

/* Whether the clients of a workload in any run or search pause after each reply. */
bool workload_report_has_think_time(const json_t *run);

/* The text of what that added. */
void workload_report_heading(FILE *out, const json_t *run);
ReportTable workload_report_table(const json_t *run);
/* A row for each load of any run, if there are several. */
ReportTable workload_report_loads(const json_t *document);
void workload_report_remarks(FILE *out, const json_t *run);
