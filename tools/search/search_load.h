/* The LOAD of a search, be it a trace or a workload, and the options that all searches share. */
#pragma once

#include "tools/cli/output.h"
#include "tools/input/workload_input.h"
#include "tools/run/run.h"
#include "tools/search/trace_prefix.h"
#include "tools/search/trace_scale.h"
#include "tools/search/trial.h"
#include "traceformat/trace.h"

typedef struct SearchOptions {
    SessionOptions session;
    OutputOptions output;
    WorkloadOptions workload;
    Criterion criterion;
    Nanos duration; /* of a trial */
    Nanos warmup;
    Nanos budget; /* 0 for none */
    bool keep_bursts;
    uint64_t copies;
    uint64_t max_copies;
    Order order;
    uint64_t seed;
} SearchOptions;

/* Tables for a SearchOptions. */
extern const Option search_trial_options[];
extern const Option search_threshold_options[];

/* What every search takes, for settings that begin with a SearchOptions. */
#define SEARCH_OPTION_GROUPS                                                               \
    {search_trial_options, 0}, {session_folder_options, offsetof(SearchOptions, session)}, \
        {session_engine_options, offsetof(SearchOptions, session)},                        \
        {output_options, offsetof(SearchOptions, output)},                                 \
        {output_report_options, offsetof(SearchOptions, output)},                          \
    {                                                                                      \
        workload_options, offsetof(SearchOptions, workload)                                \
    }

typedef struct Subject {
    const SearchOptions *options;
    const char *name;
    Workload *workload; /* one of these two is NULL */
    Trace *trace;
    Load *load; /* the trace's, or its opening's */
    Opening opening;
    TraceScale scale;
    Nanos began;
    unsigned sessions; /* opened so far, on all servers */
} Subject;

/* Checks the options and the outputs, and opens the one operand. Close it either way. */
Exit subject_open(Subject *subject, SearchOptions *options, const TextList *operands, Error *error);
void subject_close(Subject *subject);

/* From now on, trials at full speed play this many of a trace's calls, however long that takes. */
void subject_shorten(Subject *subject, uint64_t calls);
/* A plan with all that is the same in every trial. A workload's has no loads yet. */
Plan subject_plan(const Subject *subject);
/* What counts against the budget. No other clock bears on a search's decisions. */
Nanos subject_elapsed(const Subject *subject);
void subject_blame_budget(const Subject *subject, Error *error);
/* A new document, with all that is needed to repeat the search. */
json_t *subject_document(const Subject *subject, const char *kind);
/* Prints the document, writes it out and releases it. */
Exit subject_report(const Subject *subject, json_t *document, bool completed, Error *error);
