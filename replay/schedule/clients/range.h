/* How far a run time may be from the time that the real work would take. */
#pragma once

#include "replay/load/plan.h"

typedef enum Uncertainty {
    UNCERTAIN_REPEAT,   /* no two runs of a job take the same time */
    UNCERTAIN_TRIGGERS, /* other replies may have set calls off */
    UNCERTAIN_QUEUE,    /* processes may take their jobs from one queue */
    UNCERTAIN_CACHES,   /* the clients' caches expire more often, or less */
    UNCERTAINTY_COUNT,
} Uncertainty;

/* Shares of the run time by which the work may be shorter, and longer. */
typedef struct Margins {
    double below;
    double above;
} Margins;

typedef struct RunTimeRange {
    Margins whole;
    Margins by_cause[UNCERTAINTY_COUNT];
} RunTimeRange;

/* For the plan's traces, on a server whose calls take `added_latency` longer than in the capture.
 * It takes a pass over each. */
bool range_find(RunTimeRange *range, const Plan *traces, Nanos added_latency, Error *error);
