/* A workload: the parameters of a synthetic load, as docs/reference/workloads.md describes them. */
#pragma once

#include "replay/load/spells.h"
#include "replay/load/workload/distribution.h"
#include "traceformat/record.h"

enum { WORKLOAD_FORMAT = 2 };

typedef enum Arrivals { ARRIVALS_EVEN, ARRIVALS_POISSON } Arrivals;
typedef enum FileChoice { CHOICE_POPULARITY, CHOICE_BEST_FIT, CHOICE_LONG_ENOUGH } FileChoice;
typedef enum Favour { FAVOUR_ANY, FAVOUR_LARGE, FAVOUR_SMALL } Favour;
typedef enum Rules { RULES_NONE, RULES_SFS } Rules;
typedef enum Pattern { PATTERN_RANDOM, PATTERN_SEQUENTIAL, PATTERN_APPEND, PATTERN_COUNT } Pattern;
typedef enum OpenKind { OPEN_BY_NAME, OPEN_BY_HANDLE, OPEN_CREATING, OPEN_KIND_COUNT } OpenKind;

/* Beside the three of Stability: stable if the transfer is one call, and else unstable. */
enum { STABILITY_BY_SIZE = WRITE_FILE_SYNC + 1, STABILITY_COUNT };

#define RATIO_UNSET (-1.0)
#define TIME_UNSET ((Nanos)-1)

/* Each array holds shares that add up to 1. Those of a mix's side calls come on top of that. */
typedef struct Workload {
    char *name;
    char *description;
    Rules rules;
    const char
        *overridden; /* a parameter that an option has changed, beyond what the rules allow */

    double rate; /* calls a second within a spell; with no use for it, it still sizes the set */
    double byte_rate;  /* in its place, unless this is 0 */
    double call_bytes; /* that a call moves on average; 0 until a rate in bytes needs it */
    Nanos think;       /* in place of both */
    Spells spells;
    Arrivals arrivals;
    uint64_t clients;

    uint64_t files; /* at most one of these three is not 0, and sets the number of files */
    double files_per_rate;
    uint64_t data_per_rate;
    uint64_t links;
    uint64_t max_depth;
    Distribution files_per_folder;
    Distribution folders_per_folder;
    Distribution links_per_folder;
    Distribution file_size;
    uint64_t new_file_size; /* 0: as the set's, which they then join */
    uint64_t max_growth;

    Distribution file_popularity;
    Distribution folder_popularity;
    Distribution link_popularity;
    Distribution block_popularity; /* may be empty */
    Favour popular_files;
    FileChoice file_choice;

    double mix[OP_COUNT]; /* as given: see workload_mix */
    double memory_hit_ratio;
    double disk_hit_ratio;
    double failed_lookups;
    double truncations;
    double opens[OPEN_KIND_COUNT];

    double reads[PATTERN_COUNT];
    double writes[PATTERN_COUNT];
    double stability[STABILITY_COUNT];
    Distribution read_size;
    Distribution write_size;
    uint64_t block_size;
    bool has_block_size; /* that is not just the default */
    uint64_t read_ahead;
    uint64_t write_behind;
} Workload;

/* Whether `name` stands for a workload, be it a faulty one, rather than a trace or a capture. */
bool workload_recognize(const char *name);
/* `name` is a canned workload, a workload file or an Fstress folder. */
Workload *workload_open(const char *name, Error *error);
/* From the text of a workload file, which it cuts up. Distribution files are looked for in
 * `folder`; with NULL, there can be none. */
Workload *workload_parse(const char *name, char *text, const char *folder, Error *error);
/* Every parameter at its default. */
Workload *workload_new(const char *name);
/* Whether `name` is a parameter, under any of its spellings. */
bool workload_has_parameter(const char *name);
/* Sets a parameter as a line of a workload file would. On failure nothing changes. */
bool workload_set(Workload *workload, const char *name, const char *value, Error *error);
void workload_free(Workload *workload);

/* Over its spells and its pauses. */
double workload_mean_rate(const Workload *workload);
/* Whether a higher rate gets a larger file set. */
bool workload_grows_with_load(const Workload *workload);
/* Equal for workloads with the same file set. Markers on servers hold it, so it must not change. */
uint64_t workload_shape(const Workload *workload);

/* Whether a mix may hold it. */
bool workload_can_make(Op op);

/* The share of each operation in the calls, and of the lookups that fail. */
typedef struct Mix {
    double shares[OP_COUNT];
    double failed_lookups;
} Mix;

/* The mix as given, or as it follows from the hit ratios of a web proxy. */
Mix workload_mix(const Workload *workload);
