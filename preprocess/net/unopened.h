/* Names the commonest kind among the packets that gave no RPC, in fixed memory. */
#pragma once

#include "traceformat/summary.h"

/* The header field at which decoding stopped. */
typedef struct Obstacle {
    Tally field; /* from TALLY_OTHER_LINK_TYPE to TALLY_OTHER_TCP_PORT */
    uint32_t value;
} Obstacle;

enum { UNOPENED_KINDS = 16 };

/* All zeros is an empty one. */
typedef struct Unopened {
    Obstacle kinds[UNOPENED_KINDS];
    uint64_t counts[UNOPENED_KINDS];
} Unopened;

typedef struct ObstacleName {
    char text[96];
} ObstacleName;

void unopened_add(Unopened *unopened, Obstacle obstacle, uint64_t packets);
/* Sets the tally of the commonest obstacle's field to its value. */
void unopened_report(const Unopened *unopened, uint64_t tallies[TALLY_COUNT]);
/* What was reported, such as "UDP port 53"; empty if nothing was. */
ObstacleName unopened_name(const uint64_t tallies[TALLY_COUNT]);
