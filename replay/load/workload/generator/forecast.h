/* What a number of calls will use up and add, known before any of them is made. */
#pragma once

#include "replay/load/workload/generator/fileset.h"

/* The spare objects that earlier trials are expected to have left. Starts as zeros. */
typedef struct Stock {
    double blanks;
    double hollows;
} Stock;

typedef struct Spares {
    uint64_t blanks;
    uint64_t hollows;
} Spares;

/* What must be built so that the removes never run out. Books the trial to the stock. */
Spares forecast_spares(const Workload *workload, double calls, Stock *stock);
/* A bound on the bytes that the calls add to the set. */
double forecast_growth(const FileSet *set, double calls);
bool forecast_modifies(const Workload *workload);
