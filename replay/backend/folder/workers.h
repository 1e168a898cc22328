/* The threads that run one engine's operations. There are as many as are needed at once. */
#pragma once

#include "replay/backend/folder/operation.h"

typedef struct OperationList {
    Operation *first;
    Operation *last;
} OperationList;

typedef struct WorkerPool {
    FolderMount *mount;
    int wake; /* an eventfd, for the engine's thread */
    bool may_spin;
    pthread_mutex_t mutex;
    pthread_cond_t has_work;
    OperationList queued;
    OperationList done;
    atomic_bool has_queued; /* these two can be polled without the mutex */
    atomic_bool has_done;
    bool engine_sleeps;
    bool stopping;
    uint32_t sleeping;
    uint32_t calls;   /* to sleeping threads, which have yet to wake */
    uint32_t seeking; /* threads that are awake, or about to be, and have no operation */
    ARRAY(pthread_t) threads;
} WorkerPool;

void operation_list_add(OperationList *list, Operation *operation);
/* NULL if it is empty. */
Operation *operation_list_take(OperationList *list);

bool workers_init(WorkerPool *workers, FolderMount *mount, Error *error);
/* Takes the list's operations. False if there is no thread, and none can be made. */
bool workers_give(WorkerPool *workers, OperationList *list);
/* Moves those that have run to the list. */
void workers_collect(WorkerPool *workers, OperationList *list);
/* Takes back those that have not begun. */
void workers_recall(WorkerPool *workers, OperationList *list);
/* From now until workers_collect, a finished operation signals `wake`. False if there is one. */
bool workers_let_engine_sleep(WorkerPool *workers);
/* None may be running. */
void workers_stop(WorkerPool *workers);

/* Polls for a short while. */
bool workers_spin_until(const atomic_bool *condition, Nanos deadline);
