/* The unwrap thread. It checks and decrypts large replies, which takes milliseconds, so that calls
 * that are due meanwhile are not left waiting. */
#pragma once

#include <pthread.h>

#include "base/thread_cpu.h"
#include "rpc/transport.h"

typedef struct UnwrapJob {
    struct UnwrapJob *next;
    RpcAuth *auth;
    IncomingReply reply;
    uint32_t connection; /* the caller's, like the next */
    Nanos arrived;
    uint8_t bytes[];
} UnwrapJob;

typedef struct UnwrapJobs {
    UnwrapJob *first;
    UnwrapJob *last;
} UnwrapJobs;

/* Start it with unwrapper_init. */
typedef struct Unwrapper {
    int wake_engine; /* an eventfd */
    bool started;
    pthread_t thread;
    UnwrapJobs taken;

    pthread_mutex_t mutex;
    pthread_cond_t changed;
    UnwrapJobs waiting;
    UnwrapJobs done;
    bool ending;
    ThreadCpu used;
} Unwrapper;

void unwrapper_init(Unwrapper *unwrapper, int wake_engine);
/* Copies the job and its message. False if there is no thread, and the caller is to do it. */
bool unwrapper_add(Unwrapper *unwrapper, const UnwrapJob *job);
bool unwrapper_has_done(Unwrapper *unwrapper);
/* The next that is done, or NULL. It lasts until unwrapper_release. */
UnwrapJob *unwrapper_take(Unwrapper *unwrapper);
void unwrapper_release(Unwrapper *unwrapper);
/* Ends the thread, drops all jobs, and gives the time that it used. */
ThreadCpu unwrapper_stop(Unwrapper *unwrapper);
