/* Playing a copy together with other engines. Another's record is a placeholder: it takes its turn
 * in the queue like any other, and is finished by a completion from its engine, with the handle of
 * what it made. No engine ends its play before all have, since that would give up its locks. */
#pragma once

#include <pthread.h>

#include "base/table.h"
#include "replay/engine/engine.h"
#include "replay/engine/queue.h"
#include "traceformat/pack.h"

typedef struct Peers {
    Packer *unsent; /* by shard; NULL unless the play is shared */
    ARRAY(uint32_t) addressees;
    Packer reading;
    Table early;   /* the effects of records whose completion came before their turn */
    Table waiting; /* the placeholders whose turn came before their completion */
    Nanos heard_at;
    Nanos next_sign; /* of life */
    uint32_t goodbyes;
    bool has_left;
} Peers;

typedef struct Mailbox {
    pthread_mutex_t mutex;
    Packer messages;
} Mailbox;

void peers_begin(Engine *engine);
void peers_end(Engine *engine);
/* Whether the others have made changes that the verifier has yet to see. Records are then admitted
 * even after the end, until it has. */
bool peers_have_backlog(const Engine *engine);

/* The rest is only for a play that is shared. */

/* Takes in the messages that have come, and gives up on those that cannot come any more. */
void peers_listen(Engine *engine, Nanos now);
/* It is a placeholder's turn. */
void peers_start(Engine *engine, Pending *pending, Nanos now);
/* One of our records, or a chain, has ended. */
void peers_tell(Engine *engine, const Pending *pending);
void peers_flush(Engine *engine);
/* Tells the others now and then that waiting for us is not in vain. Returns when that is next due.
 */
Nanos peers_show_life(Engine *engine, Nanos now);
/* We have no more to send. */
void peers_take_leave(Engine *engine);
bool peers_have_left(const Engine *engine);
