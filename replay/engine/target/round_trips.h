/* The target is not the traced server: its handles, cookies, guards and limits are its own, and it
 * may lack an operation. This turns a record into round trips that it can take. */
#pragma once

#include "replay/engine/call_pool.h"
#include "replay/engine/engine.h"
#include "replay/engine/target/handles.h"

/* See engine_set_witness. */
typedef struct Witness {
    const char *name; /* NULL if there is none */
    Nanos mtime;
} Witness;

/* What is known of the target, and the play that uses it now. */
typedef struct TargetView {
    Adapter adapter;
    Traits traits;
    Handles handles;
    Listings listings;
    uint64_t nonce; /* makes exclusive creates differ from other runs' */
    uint64_t write_verifier;
    bool write_verifier_seen;
    bool replaces_handles; /* it has given a living object a new one */
    Witness witness;
    const Play *play;
    Result *result;
} TargetView;

void round_trips_begin(TargetView *view, Call *call);
/* Fills in the request for the call's stage. */
void round_trips_prepare(TargetView *view, Call *call);
/* Turns to the nearest operation that the target may have. False if there is none. */
bool round_trips_translate(const TargetView *view, Call *call);
/* Takes in the request's reply. Returns whether that was the last, and so is the outcome. */
bool round_trips_advance(TargetView *view, Call *call);
/* How the latest reply's status compares with the record's. */
Match round_trips_match(const TargetView *view, const Call *call);
