/* The send thread. It makes the data of large writes and gives it to the kernel, so that replies
 * are not left waiting behind that work. The receive thread hands it shipments: all that one turn
 * has written to one connection, with the data left out. */
#pragma once

#include <pthread.h>

#include "base/payload.h"
#include "base/thread_cpu.h"
#include "replay/engine/call_pool.h"

/* Less is made at once, since handing it over would cost more. */
enum { SHIPPED_DATA_SIZE = 32 * 1024 };

/* Where a message has room for file data. */
typedef struct DataGap {
    size_t at;
    size_t size;
    uint64_t version;
    uint64_t offset;
} DataGap;

typedef ARRAY(DataGap) DataGaps;

/* A connection's shipments. All zeros is none. */
typedef struct Freight {
    size_t bytes; /* as the receive thread last knew */
    /* The rest is under the sender's mutex. */
    struct Shipment *first;
    struct Shipment *last;
    struct Freight *next; /* that has any */
    bool is_loaded;
    int socket;
} Freight;

typedef struct Sender {
    const Payload *payload;
    int wake_receiver;
    uint32_t outstanding; /* shipments that the receive thread has not collected */
    bool started;
    pthread_t thread;
    int wake;

    pthread_mutex_t mutex;
    pthread_cond_t let_go;
    Freight *loaded;
    const Freight *in_hand;
    ARRAY(struct Shipment *) begun;
    ARRAY(struct Shipment *) done;
    bool sleeps; /* after this round */
    bool polls;
    bool room_wanted; /* calls wait for a shipment to be done */
    bool ending;
    bool measures;
    ThreadCpu used;
} Sender;

void sender_init(Sender *sender, const Payload *payload, int wake_receiver);
/* Whether the thread runs; if it cannot, the caller is to make the data itself. */
bool sender_start(Sender *sender);
/* Ends the thread, and gives the time that it has used since sender_measure. What has not gone out
 * yet goes out once it is started again. */
ThreadCpu sender_stop(Sender *sender);
void sender_measure(Sender *sender);
/* After every freight is withdrawn. */
void sender_free(Sender *sender);

/* Copies the bytes. `calls` are those to stamp, linked by `next_unstamped`. */
void sender_ship(Sender *sender, Freight *freight, int socket, Bytes bytes, const DataGaps *gaps,
                 Call *calls);
/* Stamps the calls that have begun to go out, and takes what is done off its freight's `bytes`.
 * Returns whether anything was done. */
bool sender_collect(Sender *sender, bool room_wanted);
/* Before its socket is closed. */
void sender_withdraw(Sender *sender, Freight *freight);
