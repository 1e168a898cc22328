/* Polling for a short while in place of sleeping. To wake an idle core can take longer than the
 * work that it is woken for, above all on a virtual machine. */
#pragma once

#include <sys/epoll.h>

#include "base/clock.h"
#include "base/common.h"

/* With one core, whatever is waited for needs that core. */
bool spin_has_cores(void);

/* Start it with spinner_new, on the thread that will wait. */
typedef struct Spinner {
    bool has_cores;
    uint32_t credit; /* short waits add to it, and long ones use it up */
    Nanos spun;      /* in all */
} Spinner;

Spinner spinner_new(void);
/* As epoll_wait, but it polls first if the latest waits were short. */
int spinner_wait(Spinner *spinner, int poller, struct epoll_event *events, int most,
                 int milliseconds);
