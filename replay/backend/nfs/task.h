/* An RPC task is a request on its way through a connection: its xid, its tries and its timers. */
#pragma once

#include "replay/backend/backend.h"
#include "rpc/credential.h"

typedef enum TaskState {
    TASK_IDLE,
    TASK_ENDED,   /* and not yet reaped */
    TASK_WAITING, /* for room on its connection */
    TASK_WITHOUT_SLOT,
    TASK_SENT,
    TASK_PAUSED
} TaskState;

typedef struct RpcTask {
    struct RpcTask *next; /* in the list that its state puts it in */
    Request *request;
    TaskState state;
    uint32_t xid; /* its low bits are the request's index */
    uint32_t connection;
    uint32_t tries;
    uint32_t weight;       /* what it may take of a server's UDP buffer */
    bool resending;        /* its last message got no reply */
    bool was_without_slot; /* for its next message */
    bool is_first;         /* its latest message is its request's first */
    uint8_t renewals;      /* of a context that the server had lost */
    AuthTag tags[2];       /* as in IncomingReply */
    Nanos delayed_since;   /* it waits for such a context; else 0 */
    Nanos began;           /* when the server last made headway with it */
    Nanos written;         /* when its latest new message went out */
    Nanos retry_at;
} RpcTask;

typedef struct TaskList {
    RpcTask *first;
    RpcTask *last;
} TaskList;

static inline void task_list_append(TaskList *list, RpcTask *task)
{
    task->next = NULL;
    *(list->first ? &list->last->next : &list->first) = task;
    list->last = task;
}

static inline void task_list_prepend(TaskList *list, RpcTask *task)
{
    list->last = list->first ? list->last : task;
    task->next = list->first;
    list->first = task;
}

static inline void task_list_remove(TaskList *list, const RpcTask *task)
{
    RpcTask *before = NULL;
    for (RpcTask *at = list->first; at != task; at = at->next)
        before = at;
    *(before ? &before->next : &list->first) = task->next;
    list->last = list->last == task ? before : list->last;
}
