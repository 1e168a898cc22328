/* --help, from the command and option tables. */
#pragma once

#include "tools/cli/command.h"
#include "tools/cli/help_topics.h"

void help_print_overview(FILE *out);
/* Describes the command's main options, and only names the others, unless it is `in_full`. */
void help_print_command(FILE *out, const Command *command, bool in_full);
void help_print_topic(FILE *out, const HelpTopic *topic);
