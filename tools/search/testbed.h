/* Trials of one load on one server. */
#pragma once

#include "tools/search/search_load.h"

/* One trial, as it is asked for. */
typedef struct TrialRequest {
    double rate;  /* of all copies together; 0 for full speed, or for `speed` */
    double speed; /* of a trace that is not scaled to a rate */
    Pace pace;
    uint32_t copies; /* of a trace that is not scaled to a rate; 0 for those of --copies */
    /* Of a paced trial: */
    Nanos max_gap;
    Nanos expected; /* length, for the budget */
    Nanos cut_off;  /* 0 for none */
} TrialRequest;

typedef struct TrialCost {
    double size;    /* its rate, or else its copies */
    Nanos overhead; /* the time that it took beyond its plan */
} TrialCost;

typedef struct Testbed {
    SearchLoad *search_load;
    RunOptions run_options;
    char dir[300];
    Workspace *workspace; /* a workload's lasts while its file set suits the trials */
    SetPlanner *planner;  /* NULL without workloads */
    double file_set_rate; /* the highest that it has been grown for */
    bool rises;           /* a search picks the loads, and so the size of the files */
    bool takes_turns;     /* with others, which may need the same image */
    unsigned trials;
    double copy_rate; /* the most that one copy of a trace is asked for */
    Room room;        /* that the files may take; 0 before the server has been asked */
    Room taken;       /* by the run's file set */

    /* Of the last trial. */
    Result *result;
    Plan plan;
    Nanos planned;
    TrialCost last;

    TrialCost largest;
} Testbed;

/* `target` is NULL for the built-in server. Nothing is contacted before the first trial. */
Testbed testbed_new(SearchLoad *search_load, const char *target);
/* Runs a trial, unless it would pass the budget or take too much space. */
TrialStatus testbed_play(Testbed *testbed, TrialRequest request, Error *error);
/* The copies of the load that a trial at this rate takes. */
double testbed_copies_for(const Testbed *testbed, double rate);
/* Cleans up on the server and forgets what the trials showed, as before a change to the server or
 * the load. Keeps an error that is already set. */
bool testbed_reset(Testbed *testbed, Error *error);
/* Resets the testbed, and frees it. */
bool testbed_close(Testbed *testbed, Error *error);

/* Trials at a wanted rate, judged and shown as they end. */
typedef struct ServerTrials {
    TrialRunner runner;
    Testbed testbed;
    unsigned shown;
    double server_bound; /* from this rate up, more copies are known not to help; 0 if unknown */
} ServerTrials;

ServerTrials server_trials_new(SearchLoad *search_load);
/* Resets its testbed, and forgets what the trials showed. */
bool server_trials_reset(ServerTrials *server_trials, Error *error);
