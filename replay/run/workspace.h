/* A run on one server, from mounting to clean-up. Every measuring command goes through here.
 * With several ranks, all make the same calls with the same plan: each plays its share of the
 * copies in a folder of its own, and all get the same answers and the same result. */
#pragma once

#include "replay/load/plan.h"
#include "replay/result/result.h"
#include "tools/cli/options.h"

typedef struct RunOptions {
    TextList targets;           /* addresses of one server, spread over the ranks */
    const char *target;         /* in place of `targets`; read both through run_target */
    const char *target_options; /* as if at the end of the URL; may be NULL */
    const char *dir;            /* NULL: a new name */
    const char *before_measure; /* a shell command; may be NULL */
    bool keep;
    bool existing;   /* adopt the image in `dir` instead of building one */
    bool reads_only; /* with `existing` and `verify`: check the image, and change nothing */
    bool image_only; /* build an image for --existing, and keep it */
    bool age;
    bool no_space_check;
    bool verify;
    bool may_overload;  /* unanswered calls are a result, so the other ranks play on */
    bool splits_copies; /* among engines and ranks, by their clients */
    bool quiet;         /* no progress and no notes; a command copies it from its OutputOptions */
    uint64_t engines;   /* 0: as the load and the host suggest */
    uint64_t depth;
    uint64_t window;
    Nanos timeout;
    Nanos interval;      /* of the live figures; 0 for the usual */
    double compressible; /* shares of the written data */
    double duplicate;
} RunOptions;

/* Tables for a RunOptions. */
extern const Option run_target_options[];   /* --target */
extern const Option run_folder_options[];   /* --dir, --keep */
extern const Option run_existing_options[]; /* --existing */
extern const Option run_engine_options[];   /* --depth, --window, --timeout, --age and data */
extern const Option run_measure_options[];  /* --engines, --before-measure, --interval */
extern const Option run_verify_options[];   /* --verify */

#define NO_PADDING_HELP \
    "give a trace's folders only the names that it shows, not as many as their sizes imply"

/* This rank's target, or NULL for the built-in server. */
const char *run_target(const RunOptions *options);
/* Finds what is wrong usage: a malformed target or folder name. */
bool run_check_options(const RunOptions *options, Error *error);

typedef struct Room {
    uint64_t bytes;
    uint64_t objects;
} Room;

typedef struct Run Run;

/* Mounts the target. Nothing is written before the first run_build. */
Run *run_open(const RunOptions *options, Error *error);
/* What the export has free, as the leader sees it; UINT64_MAX where the server does not count. */
Room run_free_room(Run *run);
/* With `existing`: takes the folder of a workload's file set, and tells what it was laid out by. */
bool run_find_set(Run *run, const Plan *whole, SetOrigin *origin, Error *error);
/* Checks the free space, makes the run's folder, and builds the plan's images in it. When called
 * again it adds the entries that the loads' maps give now, beside those that they gave before:
 * that is how a file set grows between trials. */
bool run_build(Run *run, const Plan *whole, Error *error);
/* Warm-up, measurement and, with --verify, the check of the whole tree. When it fails or is
 * interrupted, `result` (from NEW: it is large) holds what was measured up to then. */
bool run_play(Run *run, const Plan *whole, Result *result, Error *error);
/* Deletes the folder, unless it is to be kept, and frees the run, which may be NULL. After work
 * that has not `succeeded`, the first error stays. */
bool run_finish(Run *run, bool succeeded, Error *error);
/* In place of a play: fills in what --verify found while the files were built or checked. */
void run_report_build(Run *run, const Plan *whole, Result *result);
/* Those of a run that only builds. */
void run_take_adaptations(Run *run, uint64_t counts[ADAPTATION_COUNT]);
/* In the export; known after the first run_build. */
const char *run_folder(const Run *run);
