/* How a run uses its target. */
#pragma once

#include "replay/backend/backend.h"
#include "replay/cluster/ranks.h"

typedef struct RunOptions {
    /* Reaches the target that the rest names. The payload stays the caller's. */
    Backend *(*open_backend)(const struct RunOptions *options, const Payload *payload,
                             Error *error);
    TextList targets;           /* addresses of one server, spread over the ranks */
    const char *target;         /* in place of `targets`; read both through run_target */
    const char *target_options; /* as if at the end of the URL; may be NULL */
    const char *dir;            /* NULL: a new name */
    const char *before_measure; /* a shell command; may be NULL */
    const char *pcap;           /* the file for the run's messages; may be NULL */
    uint64_t pcap_limit;
    struct MessageTap *tap;    /* that collects them */
    unsigned clean_up_retries; /* for a server that is known to be faulty */
    bool keep;
    bool existing;    /* adopt the image in `dir` instead of building one */
    bool adds_copies; /* with `existing`: those that the image lacks are built, for this run only */
    bool offers_existing; /* the command has that option, so advice may name it */
    bool reads_only;      /* with `existing` and `verify`: check the image, and change nothing */
    bool image_only;      /* build an image for --existing, and keep it */
    bool age;
    bool no_space_check;
    bool verify;
    bool stops_at_first; /* finding, and then keeps the folder */
    bool may_overload;   /* unanswered calls are a result, so the other ranks play on */
    bool splits_copies;  /* among engines and ranks, by their clients */
    bool quiet;          /* no progress and no notes */
    uint64_t engines;    /* 0: as the load and the host suggest */
    uint64_t depth;
    uint64_t window;
    Nanos timeout;
    Nanos interval;      /* of the live figures; 0 for the usual */
    double compressible; /* shares of the written data */
    double duplicate;
} RunOptions;

/* This rank's target, or NULL for the built-in server. */
static inline const char *run_target(const RunOptions *options)
{
    if (options->target || options->targets.count == 0)
        return options->target;
    return options->targets.items[ranks->own % options->targets.count];
}
