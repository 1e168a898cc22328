/* Sorts RPC messages by program, and sends those that a trace needs on to be paired. */
#pragma once

#include "preprocess/decode/decoder.h"
#include "preprocess/decode/rpc/pairing.h"
#include "preprocess/net/capture.h"
#include "preprocess/net/packet.h"

enum {
    MESSAGE_HEAD_SIZE = 1024, /* holds any RPC header, and a WRITE's or a READ's after it */
    MESSAGE_TAIL_SIZE = 1024, /* for the operations that follow the data in a COMPOUND */
    CALL_HEAD_LIMIT = 16 * 1024,
    LISTING_LIMIT = 4 * 1024 * 1024,
};

typedef struct Message {
    Excerpt bytes;
    Nanos first_seen;
    Nanos last_seen;
    bool doubtful; /* see Sighting */
} Message;

typedef struct Messages Messages;

Route route_of(const Flow *flow, bool is_tcp);

Messages *messages_open(History *history, const Keytab *keytab, uint64_t tallies[TALLY_COUNT]);
/* Returns false, and does nothing, if it is no RPC message. */
bool messages_take(Messages *messages, Route *route, const Message *message);
/* How much of a message is worth keeping, judged by its first MESSAGE_HEAD_SIZE bytes. */
size_t messages_wanted(const Messages *messages, const Route *route, Bytes head);
/* Whether a call waits for a reply with this xid along this route. */
bool messages_awaited(const Messages *messages, const Route *route, uint32_t xid);
/* For SMB, whose calls take their turns among the others. Fills in the call's hosts and passage. */
void messages_place_call(Messages *messages, Route *route, Sighting *call);
Pairing *messages_pairing(const Messages *messages);
void messages_checkpoint(Messages *messages, Checkpoint *checkpoint);
/* Gives up on the calls in flight. Sets `calls` and `shortfall` in the facts. */
void messages_close(Messages *messages, CaptureFacts *facts);
