/* The send thread. It makes the data of large writes, wraps them and gives them to the channel, so
 * that replies are not left waiting behind that work. The engine's thread hands it batches: one
 * large call with its data left out, or small calls that must not overtake one. */
#pragma once

#include <pthread.h>

#include "base/memory.h"
#include "base/payload.h"
#include "base/thread_cpu.h"
#include "rpc/channel.h"
#include "rpc/credential.h"

/* Less is made at once, since handing it over would cost more. */
enum { LATE_DATA_SIZE = 32 * 1024 };

/* Where a message has room for file data. */
typedef struct DataGap {
    size_t at;
    size_t size;
    uint64_t version;
    uint64_t offset;
} DataGap;

typedef ARRAY(DataGap) DataGaps;
typedef ARRAY(uint32_t) Xids;

/* One channel's batches. All zeros is none. */
typedef struct SendQueue {
    size_t bytes; /* as the engine's thread last knew */
    /* The rest is under the sender's mutex. */
    struct SendBatch *first;
    struct SendBatch *last;
    struct SendQueue *next; /* that has any */
    bool is_listed;
    Channel *channel;
} SendQueue;

/* Start it with sender_init. */
typedef struct Sender {
    const Payload *payload;
    int wake_engine; /* an eventfd */
    /* Hears, on the engine's thread, when a call went out. The time that it spent waiting for room
     * in the socket is the server's, and is taken off that. */
    void (*stamp)(struct Sender *sender, uint32_t xid, Nanos time);
    uint32_t outstanding; /* batches that the engine's thread has not collected */
    bool started;
    pthread_t thread;
    int wake;

    pthread_mutex_t mutex;
    pthread_cond_t let_go;
    SendQueue *queues;
    const SendQueue *in_hand;
    ARRAY(struct SendBatch *) gone_out; /* not yet stamped */
    ARRAY(struct SendBatch *) done;
    bool sleeps; /* after this round */
    bool polls;
    bool room_wanted; /* calls wait for a batch to be done */
    bool ending;
    bool measures;
    ThreadCpu used;
} Sender;

/* Leaves `stamp` to the caller. */
void sender_init(Sender *sender, const Payload *payload, int wake_engine);
/* Whether the thread runs; if it cannot, the caller is to make the data itself. */
bool sender_start(Sender *sender);
/* Ends the thread, and gives the time that it has used since the first measured batch. What has not
 * gone out yet goes out once it is started again. */
ThreadCpu sender_stop(Sender *sender);
/* After every queue is withdrawn. */
void sender_free(Sender *sender);

/* Calls that were written to a transport. */
typedef struct WrittenCalls {
    Bytes bytes;
    const DataGaps *gaps; /* may be NULL */
    const Xids *unstamped;
    bool is_measured;
    RpcAuth *auth; /* for a single call that is still to be wrapped; else NULL */
    AuthTag tag;
} WrittenCalls;

/* Copies the calls. */
void sender_add(Sender *sender, SendQueue *queue, Channel *channel, const WrittenCalls *calls);
/* Stamps the calls that have gone out, and takes what is done off its queue's `bytes`. */
void sender_collect(Sender *sender, bool room_wanted);
/* Before its channel is closed. */
void sender_withdraw(Sender *sender, SendQueue *queue);
