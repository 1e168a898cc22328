#include "base/shell.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/common.h"
#include "base/interrupt.h"

#define POLL_INTERVAL (5 * MILLISECOND)
#define TIME_TO_END SECOND

/* It stays in our process group, so that ssh and sudo can ask for a password. Returns an errno. */
static int spawn(const char *command, char *const *environment, pid_t *child)
{
    char *arguments[] = {"sh", "-c", (char *)command, NULL};
    posix_spawn_file_actions_t files;
    posix_spawnattr_t attributes;
    sigset_t restored;
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&files, STDERR_FILENO, STDOUT_FILENO);
    sigemptyset(&restored);
    sigaddset(&restored, SIGPIPE);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigdefault(&attributes, &restored);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF);
    int failure = posix_spawn(child, "/bin/sh", &files, &attributes, arguments, environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&files);
    return failure;
}

static bool await(pid_t child, const char *option, Nanos limit, Error *error)
{
    Nanos deadline = clock_now() + MIN(limit, NEVER - clock_now());
    bool ended_by_us = false;
    int status = 0;
    pid_t waited;
    while ((waited = waitpid(child, &status, WNOHANG)) == 0) {
        if (clock_now() > deadline || (interrupted() && !ended_by_us)) {
            kill(child, ended_by_us ? SIGKILL : SIGTERM);
            ended_by_us = true;
            deadline = clock_now() + TIME_TO_END;
        }
        clock_sleep(POLL_INTERVAL);
    }
    if (interrupted())
        return false;
    if (waited < 0)
        return error_system(error, "cannot wait for the %s command", option);
    if (ended_by_us)
        return error_set(error, "the %s command was still running when --budget ran out", option);
    if (WIFSIGNALED(status))
        return error_set(error, "the %s command was ended by signal %d", option, WTERMSIG(status));
    return status == 0 ||
           error_set(error, "the %s command failed with status %d", option, WEXITSTATUS(status));
}

bool shell_run(const char *command, const char *option, char *const *environment, Nanos limit,
               Error *error)
{
    pid_t child;
    errno = spawn(command, environment, &child);
    if (errno)
        return error_system(error, "cannot run the %s command", option);
    return await(child, option, limit, error);
}
