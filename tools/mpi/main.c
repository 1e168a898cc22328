/* nfsplay-mpi. Each rank is two processes: a supervisor, which alone speaks MPI, and a worker,
 * which runs the command. A launcher kills every process that it started when one of them dies, and
 * the workers must outlive that to clean up. */
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/text.h"
#include "base/units.h"
#include "tools/mpi/peer_link.h"
#include "tools/mpi/supervisor.h"

static Exit give_up(Exit status, const Error *error)
{
    console_say("%s%s%s", error->what, error->hint[0] ? "\n  " : "", error->hint);
    return status;
}

static bool read_patience(Nanos *patience, Error *error)
{
    const char *text = getenv("NFSPLAY_MPI_TIMEOUT");
    *patience = MINUTE;
    return !text || (units_parse_time(text, patience) && *patience >= SECOND) ||
           error_set(error, "NFSPLAY_MPI_TIMEOUT takes a time of at least 1s, not \"%s\"",
                     text_safe(text).text);
}

/* Under another MPI's launcher each process is the only rank, and would play the whole load. */
static bool check_launcher(Error *error)
{
    static const char *const sizes[] = {"PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"};
    for (size_t i = 0; i < COUNT_OF(sizes) && ranks->count == 1; i++) {
        const char *text = getenv(sizes[i]);
        uint64_t started;
        if (!text || !units_parse_count(text, &started))
            continue;
        if (started == 1)
            break;
        error_set(error, "%s ranks were started, but they do not see each other",
                  units_count(started).text);
        return error_hint(error, "Use the launcher of the MPI that nfsplay-mpi was built with.");
    }
    return true;
}

static bool check_command(const char *name, Error *error)
{
    static const char *const shared[] = {"image", "replay", "run", "postmark", "sweep", "peak"};
    for (size_t i = 0; i < COUNT_OF(shared); i++)
        if (strcmp(name, shared[i]) == 0)
            return true;
    for (const Command *const *command = command_list(); *command; command++) {
        if (strcmp(name, (*command)->name) == 0) {
            error_set(error, "%s runs on one host: use \"nfsplay %s\"", name, name);
            return error_hint(error,
                              "Ranks can share image, replay, run, postmark, sweep and peak.");
        }
    }
    return true;
}

/* The descriptor of standard error stays, for ranks_tell and for a crash. */
static void fall_silent(void)
{
    FILE *nowhere = fopen("/dev/null", "r+e");
    if (!nowhere)
        return;
    dup2(fileno(nowhere), STDIN_FILENO);
    dup2(fileno(nowhere), STDOUT_FILENO);
    stderr = nowhere;
}

static Exit work(int socket, int count, char *const *arguments)
{
    Error error = {0};
    setsid();
    prctl(PR_SET_PDEATHSIG, STOP_SIGNAL);
    if (!worker_join(socket, &error))
        return give_up(EXIT_FAILED, &error);
    if (!ranks_is_leader())
        fall_silent();
    if (check_launcher(&error) && check_command(count > 1 ? arguments[1] : "", &error))
        return command_main(count, arguments);
    return give_up(ranks_leave(EXIT_USAGE, &error), &error);
}

static void on_stop(int number)
{
    (void)number;
    if (!interrupted())
        interrupt_request();
}

int main(int argc, char **argv)
{
    Error error = {0};
    Nanos patience;
    int sockets[2];
    int completions[2];
    if (!read_patience(&patience, &error))
        return (int)give_up(EXIT_USAGE, &error);
    interrupt_install();
    sigaction(STOP_SIGNAL, &(struct sigaction){.sa_handler = on_stop}, NULL);
    signal(SIGCHLD, SIG_DFL); /* if it is ignored, there is no status to wait for */
    pid_t worker = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets) == 0 &&
                           socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, completions) == 0
                       ? fork()
                       : -1;
    if (worker < 0) {
        error_system(&error, "cannot start the worker");
        return (int)give_up(EXIT_FAILED, &error);
    }
    close(sockets[worker == 0 ? 0 : 1]);
    close(completions[worker == 0 ? 0 : 1]);
    peer_link_init(completions[1]);
    return (int)(worker == 0 ? work(sockets[1], argc, argv)
                             : supervisor_run(worker, sockets[0], completions[0], patience));
}
