/* --help, from the command and option tables. */
#pragma once

#include "tools/cli/command.h"

void help_print_overview(FILE *out);
void help_print_command(FILE *out, const Command *command);
