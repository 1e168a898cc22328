/* Whether servers differ, from rounds in which each ran the same load. */
#pragma once

#include "replay/result/result.h"
#include "tools/search/confidence.h"

enum { SERVER_LIMIT = 8 };

/* An Op stands for that operation's latency; the overall figures follow. */
typedef enum Metric {
    METRIC_LATENCY = OP_COUNT,
    METRIC_RESPONSE,   /* only at a set rate */
    METRIC_THROUGHPUT, /* only at full speed */
    METRIC_RUN_TIME,   /* only of a trace, paced by its clients */
    METRIC_COUNT,
} Metric;

/* One server's figures in one round, in milliseconds, calls a second or seconds of run time; 0
 * where it has none. */
typedef struct RoundFigures {
    double values[METRIC_COUNT];
    bool is_bound; /* something else than the server limited the throughput */
    bool fills_depth;
} RoundFigures;

typedef struct Comparison {
    size_t servers;
    size_t rounds;
    RoundFigures *readings; /* round by round */
    double confidence;
    bool is_paced; /* rounds have a paced trial too, which gives the run time and the latencies */
    uint32_t unsound;         /* a bit for each server that did not do the work that it was given */
    bool latency_is_queueing; /* the latencies are from trials at full speed */
    bool has_think_time;      /* the clients of a workload pause after each reply */
    bool is_saved;            /* the readings are from saved results */
    /* With one round: by server, how far the logarithm of each change may be off. Else NULL. */
    const RoundFigures *margins;
    const char *labels[SERVER_LIMIT]; /* NULL for the server's letter */
    bool asks_both;                   /* a verdict needs both the run time and the throughput */
    size_t baseline;
} Comparison;

typedef enum Standing {
    STANDING_UNKNOWN, /* too few rounds have the figure on both sides */
    STANDING_INCONCLUSIVE,
    STANDING_SAME,
    STANDING_FASTER,
    STANDING_SLOWER,
    STANDING_MIXED,
    STANDING_COUNT,
} Standing;

typedef struct Difference {
    unsigned pairs;
    double baseline; /* geometric means over those rounds */
    double value;
    double change; /* value / baseline - 1 */
    Interval interval;
    Standing standing;
    bool baseline_is_bound; /* the server can carry at least that */
    bool value_is_bound;
    unsigned trials_needed; /* about, for a verdict on one that is too wide; else 0 */
} Difference;

static inline char server_letter(size_t server)
{
    return (char)('A' + server);
}

const char *comparison_name(const Comparison *comparison, size_t server);

/* `percentile` is 0 for means. */
RoundFigures reading_of(const Result *result, bool full_speed, double percentile);
/* Replaces the latencies, and adds the run time. */
void reading_add_paced(RoundFigures *reading, const Result *result, double percentile);
static inline bool comparison_is_unsound(const Comparison *comparison, size_t server)
{
    return comparison->unsound & (1U << comparison->baseline | 1U << server);
}
/* Who runs at `turn` of a round. Each server takes each turn equally often, so that drift and any
 * advantage in going first cancel. */
size_t comparison_server_at(const Comparison *comparison, size_t round, size_t turn);
/* Whether it did not limit the throughput itself in at least half of the rounds. */
bool comparison_is_bound(const Comparison *comparison, size_t server);
/* The logarithms of its figure, round by round. A lower bound counts only for a server that mostly
 * has those. */
Sample comparison_sample(const Comparison *comparison, size_t server, Metric metric);
/* The confidence holds for all the differences of a comparison together. */
Difference comparison_difference(const Comparison *comparison, size_t server, Metric metric);
/* From the overall figures alone; with paced trials, from the run time and the throughput. */
Standing comparison_standing(const Comparison *comparison, size_t server);
