/* From packets to the history. */
#pragma once

#include "preprocess/decode/keys.h"
#include "preprocess/history.h"
#include "preprocess/net/unopened.h"

typedef struct Frame {
    Nanos time; /* since 1970 */
    int link;   /* one of libpcap's DLT_ values */
    Bytes bytes;
    size_t wire_size;
} Frame;

/* What helps to explain a poor capture. */
typedef struct CaptureFacts {
    uint64_t calls;     /* that the history gained, other than NULL */
    size_t snap_length; /* of the longest frame that was cut short */
    size_t shortfall;   /* the most bytes cut from a message, other than file data or a listing */
    bool saw_rdma;
    Unopened unopened;
} CaptureFacts;

typedef struct Capture Capture;

Capture *capture_open(History *history, Keys *keys, uint64_t tallies[TALLY_COUNT]);
void capture_add(Capture *capture, const Frame *frame);
/* Takes the Capture. */
void capture_checkpoint(void *context, Checkpoint *checkpoint);
/* Hands over all that is unfinished. */
CaptureFacts capture_close(Capture *capture);
