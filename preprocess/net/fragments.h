/* Joins IP fragments. A datagram that lacks some still yields its start, which is all that a WRITE
 * call or a READ reply is wanted for. */
#pragma once

#include "preprocess/net/packet.h"
#include "preprocess/state/checkpoint.h"
#include "traceformat/summary.h"

enum { DATAGRAM_LIMIT = 256 /* being joined at once */, FRAGMENT_LIMIT = 128 /* in each */ };
#define FRAGMENT_PATIENCE SECOND

typedef struct Fragments Fragments;

/* The packet's time is that of its last fragment, and `fragment.more` is set if some are missing.
 * The handler must not add fragments. */
typedef void DatagramHandler(void *context, Packet *datagram, Nanos first_seen);

Fragments *fragments_open(uint64_t tallies[TALLY_COUNT], DatagramHandler *handler, void *context);
void fragments_add(Fragments *fragments, const Packet *fragment);
/* Stops waiting for the datagrams that are too old. */
void fragments_expire(Fragments *fragments, Nanos now);
void fragments_checkpoint(Fragments *fragments, Checkpoint *checkpoint);
/* Stops waiting for the call that this UDP packet answers: the server has had all of it. */
void fragments_answered(Fragments *fragments, const Packet *reply);
/* Hands over what there is of the rest. */
void fragments_close(Fragments *fragments);
