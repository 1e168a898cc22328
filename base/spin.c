#include "base/spin.h"

#include <sched.h>

#define SHORT_WAIT (60 * MICROSECOND)

enum { CREDIT_LIMIT = 64, CREDIT_NEEDED = 16, LONG_WAIT_COST = 4 };

bool spin_has_cores(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 && CPU_COUNT(&cores) > 1;
}

Spinner spinner_new(void)
{
    return (Spinner){spin_has_cores()};
}

int spinner_wait(Spinner *spinner, int poller, struct epoll_event *events, int most,
                 int milliseconds)
{
    if (!spinner->has_cores || milliseconds == 0)
        return epoll_wait(poller, events, most, milliseconds);
    Nanos start = clock_now();
    Nanos now = start;
    int count = 0;
    while (spinner->credit >= CREDIT_NEEDED && now - start < SHORT_WAIT &&
           (count = epoll_wait(poller, events, most, 0)) == 0) {
        sched_yield(); /* to whatever else wants this core */
        now = clock_now();
    }
    spinner->spun += MIN(now - start, SHORT_WAIT);
    if (count == 0) {
        count = epoll_wait(poller, events, most, milliseconds);
        now = clock_now();
    }
    spinner->credit = now - start < SHORT_WAIT
                          ? MIN(spinner->credit + 1, CREDIT_LIMIT)
                          : spinner->credit - MIN(spinner->credit, LONG_WAIT_COST);
    return count;
}
