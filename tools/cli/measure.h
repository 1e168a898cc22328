/* What replay, run and postmark share: one run, its reports and its exit status. */
#pragma once

#include "replay/run/workspace.h"
#include "tools/cli/output.h"

/* What a command adds to the common reports. Any hook may be NULL. */
typedef struct Reporter {
    const char *kind;
    void (*print)(void *context, FILE *out, const Result *result,
                  const json_t *document); /* replaces the text */
    void (*extend)(void *context, json_t *document, const Result *result);
    void *context;
    bool (*prepare)(void *context, Run *run, Error *error); /* completes the plan, once mounted */
} Reporter;

/* The parts of `measure`, for a command that opens its own Run. */
bool measure_report(const RunOptions *run, const Plan *plan, const OutputOptions *output,
                    const Reporter *reporter, const Result *result, Error *error);
Exit measure_status(const Result *result, bool succeeded, Error *error);

/* Runs the plan and reports on it, in part if it was cut short. */
Exit measure(const RunOptions *options, const Plan *plan, const OutputOptions *output,
             const Reporter *reporter, Error *error);
