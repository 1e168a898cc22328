/* Reads captures and nfsdump text, compressed or archived, into a history. */
#pragma once

#include "preprocess/history.h"

typedef struct KeyFiles {
    TextList keytabs;
    TextList keylogs;
} KeyFiles;

typedef struct Inputs {
    const char *const *paths; /* "-" is standard input */
    size_t count;
    const char *interface; /* capture live instead, until interrupted or `duration` is over */
    const char *filter;    /* a pcap filter; may be NULL */
    Nanos duration;        /* 0: no limit */
    Watch watch;
    KeyFiles keys;
    /* May be NULL. The inputs, of which there may then be none, add to what it holds. */
    StateFile *state;
    bool only_saves;  /* no trace is to follow, so the inputs need hold no call */
    uint64_t servers; /* a hash of those that the history keeps */
    /* If the only input is a trace, compressed or on a pipe, this gets a copy of it in a scratch
     * file, and nothing is read into the history. May be NULL. */
    FILE **trace;
} Inputs;

/* Fails, naming the cause, when an input is unreadable or none holds a usable NFS call. */
bool input_read(const Inputs *inputs, History *history, uint64_t tallies[TALLY_COUNT],
                Error *error);
/* Whether a file that starts so is one that may be an input. */
bool input_recognize(Bytes start);
