/* Measures a load, for a workload that resembles it. */
#pragma once

#include "replay/load/workload/value_counts.h"
#include "replay/load/workload/workload.h"
#include "traceformat/source.h"

#define FIT_SLICE (100 * MILLISECOND)

typedef struct Fit {
    uint64_t calls; /* in the mix, without side calls */
    uint64_t by_op[OP_COUNT];
    uint64_t translated[OP_COUNT]; /* operations that count as their nearest in a mix */
    uint64_t left_out[OP_COUNT];   /* calls that have no equivalent in a mix */
    uint64_t failed_lookups;
    uint64_t truncations;
    uint64_t opens[OPEN_KIND_COUNT];
    uint64_t reads[PATTERN_COUNT];
    uint64_t writes[PATTERN_COUNT];
    uint64_t stability[STABILITY_COUNT];
    ValueCounts read_size;
    ValueCounts write_size;

    uint32_t clients;
    Nanos duration;
    bool bursty;
    uint64_t busiest; /* the most calls in one FIT_SLICE */

    uint64_t files; /* the most that there were at once; their sizes and uses follow */
    uint64_t links;
    uint32_t depth;
    Favour popular_files;
    ValueCounts file_size;
    ValueCounts files_per_folder;
    ValueCounts folders_per_folder;
    ValueCounts file_popularity;
    ValueCounts folder_popularity;
    ValueCounts link_popularity;
} Fit;

/* Fails if the load has no call that a workload could make. */
Fit *fit_measure(Load *load, Error *error);
/* A workload file. `source` is named in its description. */
void fit_write(const Fit *fit, const char *source, FILE *out);
/* Plays that file's text on paper, and gives a table of its figures beside the trace's, to be
 * freed. */
char *fit_match(const Fit *fit, const char *text, Error *error);
void fit_free(Fit *fit);

/* Calls a second. */
double fit_rate(const Fit *fit);
