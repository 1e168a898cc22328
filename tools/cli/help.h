/* --help, from the command and option tables. */
#pragma once

#include "tools/cli/command.h"

void help_print_overview(FILE *out);
void help_print_command(FILE *out, const Command *command);
/* Prints words from column `column` on, folding them at 80 with `indent`, and ends the line. */
void help_print_wrapped(FILE *out, const char *text, int column, int indent);
