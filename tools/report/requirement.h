/* A condition such as "p99<5ms", and the figure that it is about in each kind of result. */
#pragma once

#include "tools/report/document.h"
#include "tools/report/format.h"
#include "traceformat/record.h"

typedef enum Subject {
    SUBJECT_LATENCY,
    SUBJECT_RESPONSE,
    SUBJECT_THROUGHPUT,
    SUBJECT_DATA_RATE,
    SUBJECT_SLOWDOWN,
    SUBJECT_MISMATCHES,
    SUBJECT_SKIPPED,
} Subject;

typedef struct Requirement {
    Subject subject;
    Op op;             /* of a latency; OP_COUNT for all */
    double percentile; /* of a time, 0 to 1; 0 for its mean */
    double bound;
    Format format; /* of the bound, which gives its unit */
    bool allows_less;
    bool allows_equal;
    bool allows_more;
} Requirement;

bool requirement_parse(const char *text, Requirement *requirement, Error *error);
/* Whether results of that kind have its figure. */
bool requirement_fits(const Requirement *requirement, const char *kind, Error *error);
/* The worst value, where the result has several. NAN if any is missing. */
double requirement_measure(const Requirement *requirement, const json_t *document);
bool requirement_allows(const Requirement *requirement, double value);
