#include "base/interrupt.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/time.h>

/* timeout(1) and shells signal both a process and its group: that is one request, not two. */
#define SAME_REQUEST (200 * MILLISECOND)

static atomic_uint requests;
static _Atomic Nanos last_request;
static atomic_bool deadline_passed;

void interrupt_request(void)
{
    Nanos now = clock_now();
    Nanos previous = atomic_exchange(&last_request, now);
    if (previous == 0 || now - previous > SAME_REQUEST)
        requests++;
}

static void on_signal(int number)
{
    (void)number;
    interrupt_request();
}

void interrupt_install(void)
{
    struct sigaction catch = {.sa_handler = on_signal};
    struct sigaction inherited;
    sigaction(SIGINT, &catch, NULL);
    sigaction(SIGTERM, &catch, NULL);
    if (sigaction(SIGHUP, NULL, &inherited) == 0 && inherited.sa_handler != SIG_IGN) /* nohup */
        sigaction(SIGHUP, &catch, NULL);
    signal(SIGPIPE, SIG_IGN);
}

unsigned interrupt_count(void)
{
    return requests;
}

static void on_alarm(int number)
{
    (void)number;
    if (!interrupted()) {
        interrupt_request();
        deadline_passed = true;
    }
}

void interrupt_set_deadline(Nanos from_now)
{
    struct timespec span = clock_timespec(from_now > MILLISECOND ? from_now : MILLISECOND);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm}, NULL);
    setitimer(ITIMER_REAL,
              &(struct itimerval){.it_value = {span.tv_sec, span.tv_nsec / MICROSECOND}}, NULL);
}

bool interrupt_clear_deadline(void)
{
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    bool had_passed = atomic_exchange(&deadline_passed, false);
    if (had_passed) {
        requests--;
        last_request = 0;
    }
    return had_passed;
}
