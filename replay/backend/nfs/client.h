/* The inside of the NFS back end. */
#pragma once

#include "base/sparse.h"
#include "base/spin.h"
#include "replay/backend/nfs/connection.h"
#include "replay/backend/nfs/nfs_backend.h"
#include "replay/backend/nfs/protocol.h"
#include "rpc/unwrap_thread.h"

enum { UPKEEP_REQUESTS = 16, POLLED_LIMIT = 256 };

/* What one poll found on one connection. */
typedef struct Polled {
    Connection *connection;
    bool writable;
    int failure;
    Nanos time;
} Polled;

typedef struct NfsClient {
    Backend backend;
    Target target;
    NfsOptions options;
    Protocol *protocol;
    SafeText name;
    void (*stop_server)(void *server); /* NULL unless that is its own */
    void *server;
    TargetRoute route;
    bool spreads; /* calls need not stay on their client's node */
    uint32_t node_turn;
    Connections connections;
    Unwrapper unwrapper;
    Spinner spinner;
    int wake;  /* an eventfd in the poller */
    Nanos now; /* as the clock was last read */
    Nanos next_check;
    Nanos put_off_since; /* the server has asked for time ever since; 0 if it has served a call */
    bool takes_any_port; /* the server has answered a call from an ordinary source port */
    bool has_kernel_times;
    bool can_write; /* a task waits on a connection that has room */

    RpcTask *tasks; /* by the index of their requests; the last are for `upkeep` */
    uint32_t task_count;
    uint32_t xid_step;  /* an xid's bits below this are the index of its task */
    uint32_t under_way; /* tasks that have not ended */
    uint64_t weight;
    Sparse without_slot; /* by client: a TaskList of those that wait for a slot of its session */
    TaskList ended;
    size_t ended_count;
    Request upkeep[UPKEEP_REQUESTS]; /* the protocol's own, such as the renewal of leases */

    Polled polled[POLLED_LIMIT];
    size_t polled_count;
    size_t polled_taken;
} NfsClient;

static inline NfsClient *nfs_client_of(const Backend *backend)
{
    return CONTAINER_OF(backend, NfsClient, backend);
}

#define TASK_EACH(task, client) \
    for (RpcTask *task = (client)->tasks; task < (client)->tasks + (client)->task_count; task++)

/* The task whose latest message has this xid, and waits for its reply; or NULL. */
static inline RpcTask *task_find(const NfsClient *client, uint32_t xid)
{
    RpcTask *task = &client->tasks[MIN(xid & (client->xid_step - 1), client->task_count - 1)];
    return task->state == TASK_SENT && task->xid == xid ? task : NULL;
}

/* Ends the play. */
static inline Error *nfs_client_fail(NfsClient *client)
{
    client->backend.status.failed = true;
    client->backend.status.error = (Error){0};
    return &client->backend.status.error;
}

static inline void count_client_event(const NfsClient *client, Event event)
{
    client->backend.owner.events[event]++;
}

/* task.c */
void task_submit(Backend *backend, Request *request);
/* Puts the task in line for its next message; `again` for the same one as before. */
void task_enqueue(NfsClient *client, RpcTask *task, bool again);
/* The task's session may have a slot free now: the next that waits for one gets its turn. */
void task_pass_slot_on(NfsClient *client, const RpcTask *task);
void task_end(NfsClient *client, RpcTask *task, RequestEnding ending, Nanos now);
void tasks_flush(Backend *backend);

/* receive.c */
size_t replies_reap(Backend *backend, Request **ended, size_t most, Nanos deadline);

/* keepalive.c: pings connections that are silent, and replaces those that stay so. */
enum { PING_XID = 0x70696e67 };
void keepalive_check(NfsClient *client, Nanos now);
void keepalive_note_revival(NfsClient *client, Connection *connection);

/* retransmit.c */
void retransmit_connection_lost(NfsClient *client, Connection *connection, int cause, Nanos now);
void retransmit_pause(NfsClient *client, RpcTask *task, Nanos now);
/* Retransmits, reconnects, times out and sends upkeep. Due at `next_check`. */
void retransmit_check(NfsClient *client, Nanos now);
