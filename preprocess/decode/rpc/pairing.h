/* The calls in flight: pairs them with their replies, drops duplicates, numbers them, and settles
 * the history. It never looks inside a message, so captures and text share it. */
#pragma once

#include "nfs/excerpt.h"
#include "preprocess/decode/rpc/translation.h"
#include "preprocess/history.h"

#define PAIRING_CALL_PATIENCE (5 * MINUTE)  /* for a reply, or for the call to be sent again */
#define PAIRING_REPLY_PATIENCE (5 * SECOND) /* for the call of a reply that was seen first */
#define PAIRING_BYTE_LIMIT (64 * MIB)       /* kept for waiting calls, and again for replies */

/* One call or reply, as it was seen. */
typedef struct Sighting {
    Nanos time;       /* of a call's last byte, or of a reply's first */
    uint64_t channel; /* a hash of the way back to the caller: at least its host and port */
    uint32_t xid;
    Excerpt message; /* whatever the handler needs; copied if it has to wait */

    /* Only for calls. */
    uint64_t digest; /* a hash of procedure and arguments, the same if the call is sent again */
    uint32_t client; /* from history_client */
    uint32_t server; /* from history_server */
    Passage passage; /* all zeros where packets are not seen */
    bool is_ping; /* with no arguments to tell two mounts apart, only its own channel repeats it */
    bool is_sent_once; /* as in SMB, so that only a copy from a moment ago can be its equal */
    bool doubtful;     /* unfinished, or perhaps file data: only a reply shows that it ran */
} Sighting;

typedef struct Pair {
    uint64_t sequence; /* for history_add */
    Nanos time;        /* never before that of a lower sequence number */
    Nanos latency;     /* 0 without a reply */
    uint64_t channel;
    uint32_t client;
    uint32_t server;
    Excerpt call;         /* its head is aligned for any struct */
    const Excerpt *reply; /* NULL when none was seen */
} Pair;

/* Gets each distinct call once, and adds it to the history. Returns false if the server did not
 * run it (JUKEBOX, an RPC refusal), so that the same call sent again is no duplicate. */
typedef bool PairHandler(void *context, const Pair *pair);

typedef struct Pairing Pairing;

/* Counts duplicates, copies, lone replies, what is over a limit, and doubtful calls (as
 * unreadable). */
Pairing *pairing_open(History *history, uint64_t tallies[TALLY_COUNT], PairHandler *handler,
                      void *context);
/* A call whose message has size 0 only absorbs its reply, and never reaches the handler. Returns
 * false for a copy from the other side of a NAT or proxy. */
bool pairing_call(Pairing *pairing, const Sighting *sighting);
void pairing_reply(Pairing *pairing, const Sighting *reply);
/* After a gap among a channel's replies: ends the wait of its calls from before `gap_time` that
 * this reply overtakes. Returns false once a call from after the gap is answered. */
bool pairing_give_up_overtaken(Pairing *pairing, const Sighting *reply, Nanos gap_time);
/* The message of the call that such a reply would answer, or NULL. Valid until the next change. */
const Excerpt *pairing_find(const Pairing *pairing, uint64_t channel, uint32_t xid);
void pairing_checkpoint(Pairing *pairing, Checkpoint *checkpoint);
/* Hands over the calls that still wait, and frees the table. */
void pairing_close(Pairing *pairing);
