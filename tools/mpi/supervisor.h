/* The process that the launcher starts. It carries its worker's messages, and watches over that
 * worker and the other supervisors, so that a rank which dies or hangs is named and not waited for.
 */
#pragma once

#include <signal.h>
#include <sys/types.h>

#include "base/error.h"
#include "replay/cluster/ranks.h"
#include "tools/cli/command.h"

/* Tells a worker that the run is over. Unlike a second Ctrl-C, it never cuts the clean-up short. */
#define STOP_SIGNAL SIGUSR2

/* Returns when all ranks have ended, with the leader's status. A rank is lost when it has shown no
 * sign of life for `patience`. */
Exit supervisor_run(pid_t worker, int socket, int peer_socket, Nanos patience);

/* In the worker, which runs the command: waits for the welcome, and joins the ranks. */
bool worker_join(int socket, Error *error);
