#include "base/detach.h"

#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t parent;
static void *volatile stuck;

static _Noreturn void end_as(int status)
{
    if (WIFSIGNALED(status)) {
        sigset_t none;
        sigemptyset(&none);
        signal(WTERMSIG(status), SIG_DFL);
        sigprocmask(SIG_SETMASK, &none, NULL);
        raise(WTERMSIG(status));
    }
    _exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILED);
}

static _Noreturn void wait_for(pid_t child, const sigset_t *signals)
{
    for (int status;;) {
        siginfo_t sender;
        int number = sigwaitinfo(signals, &sender);
        if (number == SIGUSR1 && sender.si_pid == child)
            _exit(sender.si_value.sival_int);
        if (number == SIGCHLD && waitpid(child, &status, WNOHANG) == child)
            end_as(status);
        if (number > 0 && number != SIGCHLD)
            kill(child, number);
    }
}

void detach_start(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGUSR1, SIGCHLD};
    sigset_t signals;
    sigset_t before;
    if (parent)
        return;
    sigemptyset(&signals);
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        sigaddset(&signals, numbers[i]);
    fflush(NULL);
    signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &signals, &before);
    pid_t own = getpid();
    pid_t child = fork();
    if (child > 0)
        wait_for(child, &signals);
    sigprocmask(SIG_SETMASK, &before, NULL);
    parent = child == 0 ? own : 0;
    if (parent && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent))
        _exit(EXIT_FAILED);
}

void detach_note_stuck(void *in_use)
{
    stuck = in_use;
}

/* Whoever reads our output waits for the pipe to close. */
void detach_end_if_stuck(Exit status)
{
    if (!stuck || !parent)
        return;
    fflush(NULL);
    for (int descriptor = STDIN_FILENO; descriptor <= STDERR_FILENO; descriptor++)
        close(descriptor);
    sigqueue(parent, SIGUSR1, (union sigval){.sival_int = (int)status});
    _exit((int)status);
}
