/* Ctrl-C as a request that long loops poll, so that they can stop in good order. */
#pragma once

#include <stdbool.h>

#include "base/clock.h"

/* Catches SIGINT, SIGTERM and SIGHUP, and ignores SIGPIPE. Blocking calls fail with EINTR. */
void interrupt_install(void);
/* The first request ends the work in hand; clean-up goes on until a further one. */
unsigned interrupt_count(void);
void interrupt_request(void);
/* Makes a request at a set time, to end the work in hand without ending the command. */
void interrupt_set_deadline(Nanos from_now);
/* Returns whether the deadline had passed; its request is then taken back. */
bool interrupt_clear_deadline(void);

static inline bool interrupted(void)
{
    return interrupt_count() > 0;
}
