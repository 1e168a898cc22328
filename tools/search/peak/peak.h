/* The search for the highest load that a server sustains: Algorithm 2 of Shivam and others,
 * "Cutting Corners: Workbench Automation for Server Benchmarking" (USENIX 2008). */
#pragma once

#include "tools/search/confidence.h"
#include "tools/search/trial.h"

typedef enum Policy { POLICY_BINSEARCH, POLICY_LINEAR, POLICY_MODEL } Policy;

typedef struct PeakGoal {
    Criterion criterion;
    double region; /* this share of the threshold, either way, counts as at the peak */
    double confidence;
    double accuracy;
    Policy policy;
    double start;       /* a guess at the peak; 0 for none */
    double step;        /* of the linear policy; 0 chooses one */
    double first_rate;  /* without a guess; 0 for the usual one */
    bool skips_retests; /* for a search that was saved by method 1 */
    double least_rate;
    double most_rate;
} PeakGoal;

typedef enum PeakOutcome {
    OUTCOME_FOUND,
    OUTCOME_IMPRECISE, /* too noisy, or too flat a curve, for the accuracy */
    OUTCOME_GENERATOR, /* this and the next three are in the order of their verdicts */
    OUTCOME_TRACE,
    OUTCOME_INVALID,
    OUTCOME_SPACE,
    OUTCOME_CEILING, /* most_rate was sustained */
    OUTCOME_FLOOR,   /* least_rate was not */
    OUTCOME_OUT_OF_TIME,
    OUTCOME_STOPPED, /* a trial failed, or was interrupted */
    OUTCOME_COUNT,
} PeakOutcome;

typedef struct Peak {
    PeakOutcome outcome;
    double rate;       /* 0 if no load was sustained */
    Interval interval; /* with no upper end, `rate` is only a lower bound */
    double drift;      /* how much the server's speed varied between trials, as a share */
    bool fell_back;    /* the model gave way to binsearch */
    TrialList trials;
} Peak;

/* The same trials always lead to the same next load. Sets the error with OUTCOME_STOPPED. */
Peak peak_search(const PeakGoal *goal, TrialRunner *runner, Error *error);
void peak_free(Peak *peak);
/* Whether the search has bounded the peak on both sides. */
bool peak_is_bracketed(const Peak *peak);
