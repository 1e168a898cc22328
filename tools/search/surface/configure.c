#include "tools/search/surface/grid.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>

#include "base/interrupt.h"

#define POLL_INTERVAL (5 * MILLISECOND)
#define TIME_TO_END SECOND

static char *variable(const Grid *grid, size_t cell, size_t factor)
{
    char *text;
    if (asprintf(&text, "%s=%s", grid->factors[factor].variable,
                 grid_level(grid, cell, factor)->text) < 0)
        memory_exhausted();
    return text;
}

/* Our own variables come first in the list, and are the only ones that it owns. */
static char **environment_for(const Grid *grid, size_t cell)
{
    ARRAY(char *) list = {0};
    for (size_t i = 0; i < grid->factor_count; i++)
        ARRAY_PUSH(&list, variable(grid, cell, i));
    for (char **inherited = environ; *inherited; inherited++) {
        bool replaced = false;
        for (size_t i = 0; i < grid->factor_count; i++)
            replaced |= strncmp(*inherited, list.items[i], strcspn(list.items[i], "=") + 1) == 0;
        if (!replaced)
            ARRAY_PUSH(&list, *inherited);
    }
    ARRAY_PUSH(&list, NULL);
    return list.items;
}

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

static bool await(pid_t child, Nanos limit, Error *error)
{
    Nanos deadline = clock_now() + limit;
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
        return error_system(error, "cannot wait for the --configure command");
    if (ended_by_us)
        return error_set(error, "the --configure command was still running when --budget ran out");
    if (WIFSIGNALED(status))
        return error_set(error, "the --configure command was ended by signal %d", WTERMSIG(status));
    return status == 0 ||
           error_set(error, "the --configure command failed with status %d", WEXITSTATUS(status));
}

bool configure_run(const char *command, const Grid *grid, size_t cell, Nanos limit, Error *error)
{
    char **environment = environment_for(grid, cell);
    pid_t child;
    int failure = spawn(command, environment, &child);
    for (size_t i = 0; i < grid->factor_count; i++)
        free(environment[i]);
    free(environment);
    errno = failure;
    if (failure)
        return error_system(error, "cannot run the --configure command");
    return await(child, limit, error);
}
