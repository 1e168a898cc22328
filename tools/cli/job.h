/* A command's one run on a server, from mounting to the exit status. */
#pragma once

#include "base/exit.h"
#include "replay/run/workspace.h"
#include "tools/cli/output.h"
#include "tools/cli/run_options.h"

typedef struct Job Job;

/* A command puts this first in a struct of its own. Any hook may be NULL. */
struct Job {
    const RunOptions *options;
    Plan *plan;
    /* Completes the plan from what is on the server. */
    bool (*prepare)(Job *job, Workspace *workspace, Error *error);
    /* Without it, the tree is only built or checked. */
    bool (*play)(Job *job, Workspace *workspace, Result *result, Error *error);
    /* Comes before the clean-up, which can be long, and only if there is something to tell. */
    bool (*report)(Job *job, const Result *result, bool succeeded, Error *error);
};

Exit job_run(Job *job, Error *error);
/* As output_check, for a command that also has --pcap. */
bool job_check_outputs(const RunOptions *options, const OutputOptions *output,
                       const TextList *inputs, Error *error);
/* Collects the messages of the runs with these options, if they name a file for that. */
bool job_start_pcap(RunOptions *options, Error *error);
/* Writes the file, if it `is_wanted`. */
bool job_end_pcap(RunOptions *options, bool is_wanted, Error *error);

/* The usual `play`: the plan, once. */
bool job_play_plan(Job *job, Workspace *workspace, Result *result, Error *error);
/* A new document of that kind, with the job's settings and all that it measured. */
json_t *job_document(const Job *job, const char *kind, const Result *result);
/* Prints a run's document, judges the requirements, writes it out and releases it. */
bool job_publish(const OutputOptions *output, json_t *document, Error *error);
