/* --verify: holds every reply against the shadow of the tree. Needs the strict object order, under
 * which nothing else changes an object while a call on it is in flight. */
#pragma once

#include <pthread.h>

#include "base/payload.h"
#include "replay/check/shadow.h"
#include "replay/engine/adapt/adapter.h"
#include "replay/result/result.h"
#include "traceformat/reply.h"
#include "traceformat/source.h"

typedef struct Verifier {
    pthread_mutex_t mutex; /* the engines of one run share a verifier */
    Shadow shadow;
    const Payload *payload;
    bool hides_owners; /* as in Traits */
    uint64_t listings;
    uint64_t bytes;        /* compared so far */
    uint64_t unread_holes; /* bytes that were passed over in files above `whole_up_to` */
} Verifier;

Verifier *verify_open(const Payload *payload, bool hides_owners);
void verify_close(Verifier *verifier);

/* Which data a record writes. */
static inline uint64_t verify_generation(const Record *record, uint32_t epoch)
{
    return record->flags & RECORD_INITIAL ? 0 : (uint64_t)epoch << 44 | record->number;
}

/* One round trip that was made for a record. */
typedef struct RoundTrip {
    const Record *record; /* as the source gave it */
    const Record *sent;
    uint64_t cookie; /* from which a listing went on */
    const Reply *reply;
    Adapter *adapter;
    Match match; /* of the reply's status with the record's */
} RoundTrip;

/* Checks the reply, and takes in what the call changed. */
void verify_reply(Verifier *verifier, const RoundTrip *trip, uint32_t epoch, Findings *findings);

/* For a change whose reply is not at hand: it was made; it may have been; the server restarted. */
void verify_note_done(Verifier *verifier, const Record *record, uint64_t generation);
void verify_note_unknown(Verifier *verifier, const Record *record);
void verify_note_restart(Verifier *verifier);

/* For a status that is wrong by what the verifier does not see. */
void verify_report_status(Verifier *verifier, const Record *record, Status got, Findings *findings);
/* For a handle that was called stale. That is wrong only while its object lives. */
void verify_report_stale(Verifier *verifier, const Record *record, ObjectId id, Findings *findings);

/* Records that look at every name, attribute and written byte of the tree, and into its holes: at
 * their ends, or in a file of up to `whole_up_to` bytes at all of them. */
Source *read_back_open(Verifier *verifier, uint64_t whole_up_to);
