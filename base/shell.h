/* Runs a command that the user gave, with /bin/sh. Its output goes to standard error. */
#pragma once

#include "base/clock.h"
#include "base/error.h"

/* `option` names the command in errors. An interrupt ends it, and so does `limit`, which may be
 * NEVER. False without an error after an interrupt. */
bool shell_run(const char *command, const char *option, char *const *environment, Nanos limit,
               Error *error);
