/* The process that runs the command, as one of a team. */
#pragma once

#include "base/error.h"

/* Waits for the supervisor's welcome, and joins the team. */
bool worker_join(int socket, Error *error);
