/* Replays a trace with --verify, and tells whether it shows the fault that is sought. */
#pragma once

#include "replay/run/workspace.h"
#include "traceformat/trace.h"

typedef struct Symptom {
    bool is_known; /* or else the first finding of a replay becomes it */
    bool is_mismatch;
    Finding finding;
} Symptom;

/* Where and how the candidates are played. */
typedef struct Replayer {
    RunOptions *options;
    double speed;
    unsigned failures;     /* of the last replays, in a row */
    uint64_t folders_left; /* that the server would not delete */
} Replayer;

typedef enum ReplayOutcome { SHOWN, NOT_SHOWN, CANNOT_GO_ON } ReplayOutcome;

/* Each replay has a folder of its own. When the fault shows, the symptom gets this replay's
 * finding.
 */
ReplayOutcome symptom_replay(Symptom *symptom, Trace *trace, Replayer *replayer, Error *error);
