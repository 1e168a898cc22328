/* A second thread that does one job at a time, while the caller gets the next one ready. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

typedef void RelayJob(void *context);

/* All zeros is idle. The thread starts with the first job; if it cannot, the caller does the jobs.
 */
typedef struct Relay {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    pthread_t thread;
    bool started;
    bool ending;
    RelayJob *job; /* NULL once it is done */
    void *context;
} Relay;

/* Waits for the job in hand. What that used is then the caller's again. */
void relay_wait(Relay *relay);
/* Waits until the job in hand is done, and then starts this one. */
void relay_hand_over(Relay *relay, RelayJob *job, void *context);
/* Waits, and ends the thread. */
void relay_finish(Relay *relay);
