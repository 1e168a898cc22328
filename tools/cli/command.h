/* A subcommand. Each file in tools/commands/ defines one and registers it. */
#pragma once

#include <stdio.h>

#include "base/console/wrap.h"
#include "base/exit.h"
#include "tools/cli/options.h"

#define NFSPLAY_VERSION "2.0.0"

enum { ANY_NUMBER = 1 << 30 };

typedef struct Command {
    const char *name;
    int rank;             /* its place in the list of commands */
    const char *operands; /* "TRACE..." */
    size_t least_operands;
    size_t most_operands;
    const char *summary;     /* a few words */
    const char *description; /* a paragraph, which --help wraps */
    const char *example;
    const OptionGroup *groups;
    const char *const *main_options; /* those that --help describes, in order; NULL for all */
    size_t settings_size;
    /* The error, if it was set, is printed whatever the status. */
    Exit (*run)(void *settings, const TextList *operands, Error *error);
} Command;

#define MAIN_OPTIONS(...) ((const char *const[]){__VA_ARGS__, NULL})

void command_register(const Command *command);

#define REGISTER_COMMAND(command)                                     \
    __attribute__((constructor)) static void register_##command(void) \
    {                                                                 \
        command_register(&(command));                                 \
    }

/* By rank, ending in NULL. */
const Command *const *command_list(void);
/* The whole program. */
Exit command_main(int count, char *const *arguments);
const Command *command_running(void);
/* Whether that command takes the option, so that advice may name it. */
bool command_has(const char *option);
/* The command line, quoted for a shell and safe to print. */
const char *command_line(void);
/* One word of such a line. */
void command_put_quoted(FILE *line, const char *word);
