/* Trials of one load on one server. */
#pragma once

#include "replay/synthetic/synthetic.h"
#include "tools/search/search_load.h"

/* One trial, as it is asked for. */
typedef struct Request {
    double rate;  /* of all copies together; 0 for full speed, or for `speed` */
    double speed; /* of a trace that is not scaled to a rate */
} Request;

typedef struct Bench {
    Subject *subject;
    SessionOptions session_options;
    char dir[300];
    Session *session; /* a workload's lasts while its file set suits the trials */
    Synthetic *synthetic;
    double file_set_rate; /* the highest that it has been grown for */
    unsigned trials;
    uint64_t calls_per_copy; /* the most of a trace that its dependencies allow in a trial */

    /* Of the last trial. */
    Result *result;
    Plan plan;
    Nanos planned;
    uint64_t played_calls; /* by each copy of a trace */
    double rate;
    Nanos overhead; /* the time that it took beyond its plan */
} Bench;

/* `target` is NULL for the built-in server. Nothing is contacted before the first trial. */
Bench bench_new(Subject *subject, const char *target);
/* Runs a trial, unless it would pass the budget. */
TrialStatus bench_play(Bench *bench, Request request, Error *error);
/* The copies of the load that a trial at this rate takes. */
double bench_copies_for(const Bench *bench, double rate);
/* Cleans up on the server and forgets what the trials showed, as before a change to the server or
 * the load. Keeps an error that is already set. */
bool bench_reset(Bench *bench, Error *error);
/* As bench_reset, and frees it. */
bool bench_close(Bench *bench, Error *error);
