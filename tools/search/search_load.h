/* The LOAD of a search, be it traces, workloads or both, and the options that all searches share.
 */
#pragma once

#include "replay/run/workspace.h"
#include "tools/cli/output.h"
#include "tools/cli/run_options.h"
#include "tools/input/load_input.h"
#include "tools/search/trace_scale.h"
#include "tools/search/trial.h"

typedef struct SearchOptions {
    RunOptions run;
    OutputOptions output;
    WorkloadOptions workload;
    Criterion criterion;
    Nanos duration; /* of a trial */
    Nanos warmup;
    Nanos budget; /* 0 for none */
    double space_share;
    Nanos max_gap;
    bool keep_bursts;
    bool no_padding;
    uint64_t copies;
    uint64_t max_copies;
    Order order;
    uint64_t seed;
} SearchOptions;

/* Tables for a SearchOptions. */
extern const Option search_trial_options[];
extern const Option search_threshold_options[];

/* What every search takes, for settings that begin with a SearchOptions. */
#define SEARCH_OPTION_GROUPS                                                       \
    {search_trial_options, 0}, {run_folder_options, offsetof(SearchOptions, run)}, \
        {run_existing_options, offsetof(SearchOptions, run)},                      \
        {run_verify_options, offsetof(SearchOptions, run)},                        \
        {run_engine_options, offsetof(SearchOptions, run)},                        \
        {run_measure_options, offsetof(SearchOptions, run)},                       \
        {output_result_options, offsetof(SearchOptions, output)},                  \
        {output_options, offsetof(SearchOptions, output)},                         \
        {output_report_options, offsetof(SearchOptions, output)},                  \
    {                                                                              \
        workload_options, offsetof(SearchOptions, workload)                        \
    }

typedef struct SearchLoad {
    const SearchOptions *options;
    const TextList *operands;
    LoadSet set;
    bool has_traces; /* which then decide a trial's length and copies */
    bool has_workloads;
    double workload_share; /* of the calls */
    double *speeds;        /* that even out the pace of several traces together */
    TraceScale scale;
    json_t *of_load;     /* the `profile` of traces */
    json_t *adaptations; /* of all trials, like the next two */
    json_t *excused;
    json_t *counts;           /* `ops`, `side_ops`, `verify`, and the last trial's `mount` */
    uint64_t space_limit;     /* the least of any server's; 0 if there is none */
    double highest_sustained; /* the rate, among all trials */
    Nanos began;
    unsigned runs; /* opened so far, on all servers */
} SearchLoad;

/* Checks the options and the outputs, and opens the operands. Close it either way. */
Exit search_load_open(SearchLoad *search_load, SearchOptions *options, const TextList *operands,
                      Error *error);
void search_load_close(SearchLoad *search_load);

/* A plan with all that is the same in every trial. The loads of workloads are NULL in it. */
Plan search_load_plan(const SearchLoad *search_load);
/* The lowest rate at which a trace's trial takes no longer than this; 0 without one. */
double search_load_first_rate(const SearchLoad *search_load, Nanos length);
/* The figures of each load in a trial. */
json_t *search_load_figures(const SearchLoad *search_load, const Result *result);
/* What counts against the budget. No other clock bears on a search's decisions. */
Nanos search_load_elapsed(const SearchLoad *search_load);
void search_load_blame_budget(const SearchLoad *search_load, Error *error);
/* A new document, with all that is needed to repeat the search. */
json_t *search_load_document(const SearchLoad *search_load, const char *kind);
/* Prints the document, writes it out and releases it. */
Exit search_load_report(const SearchLoad *search_load, json_t *document, bool completed,
                        Error *error);
