/* What is installed beside the program, written from the command and option tables. */
#pragma once

#include "tools/cli/command.h"

/* nfsplay(1). `date` is YYYY-MM-DD. */
void manual_print_page(FILE *out, const char *date);
void manual_print_completion(FILE *out);
