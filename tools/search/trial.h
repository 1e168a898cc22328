/* One run at one load, boiled down to what a search decides on. */
#pragma once

#include "base/memory.h"
#include "replay/result/result.h"

#define MOST_RATE 1e8 /* calls a second */

/* What counts as saturated. */
typedef struct Criterion {
    Nanos threshold;
    double percentile; /* 0 to 1; 0 judges the mean */
} Criterion;

typedef enum TrialVerdict {
    VERDICT_SUSTAINED,
    VERDICT_SATURATED,
    /* Over the threshold, but through no fault of the server: */
    VERDICT_GENERATOR,
    VERDICT_TRACE,
    /* Nothing is known of the response time: */
    VERDICT_INVALID, /* too many answers were not the expected ones, or --verify found one wrong */
    VERDICT_SPACE,   /* not run, since its files would take too much */
    VERDICT_COUNT,
} TrialVerdict;

/* Times are response times, from the planned send, unless named otherwise. */
typedef struct Trial {
    double rate; /* offered, in calls a second */
    double achieved;
    /* The criterion's figure; raised above the threshold if too many calls failed or were cut off.
     */
    double judged_ms;
    double mean_ms;
    double p50_ms;
    double p95_ms;
    double p99_ms;
    double latency_ms; /* the mean, from the actual send */
    double failed;     /* shares of the calls that were due */
    double cut_off;    /* skipped, since the time was up */
    double mismatched;
    double skipped;         /* could not be sent to this server at any rate */
    Version version_needed; /* to send them, if the version was the cause */
    double copies;
    double played;  /* the share of a trace: 1, unless an earlier release saved the trial */
    bool was_wrong; /* by --verify */
    TrialVerdict verdict;
} Trial;

typedef ARRAY(Trial) TrialList;

typedef enum TrialStatus {
    TRIAL_DONE,
    TRIAL_OUT_OF_TIME,
    TRIAL_FAILED,
    TRIAL_OUT_OF_SPACE
} TrialStatus;

/* Whatever runs trials: a server, a saved search or a simulation. */
typedef struct TrialRunner {
    TrialStatus (*run)(struct TrialRunner *runner, double rate, Trial *trial, Error *error);
} TrialRunner;

static inline double milliseconds(Nanos time)
{
    return (double)time / (double)MILLISECOND;
}

static inline bool trial_was_held_back(const Trial *trial)
{
    return trial->verdict > VERDICT_SATURATED;
}

/* The mean, or the percentile if that is not 0. */
double trial_statistic_ms(const Histogram *histogram, double percentile);
Trial trial_judge(const Result *result, double rate, Nanos duration, Criterion criterion);
/* Whether the server was in working order: it answered every call, and as expected. */
bool trial_is_sound(const Trial *trial);
const char *verdict_name(TrialVerdict verdict);

/* SFS's Overall Response Time of trials in rising order of load: the area under mean response time
 * against throughput, over the highest throughput. Only sustained loads count; NAN with none. */
double trials_overall_response_ms(const TrialList *trials);
/* The sustained trial with the highest throughput, or NULL. */
const Trial *trials_best(const TrialList *trials);
