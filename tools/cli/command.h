/* A subcommand. Each file in tools/commands/ defines one and registers it. */
#pragma once

#include <stdio.h>

#include "tools/cli/options.h"

#define NFSPLAY_VERSION "1.0.0"

typedef enum Exit {
    EXIT_DONE = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,
    EXIT_WRONG_ANSWER = 3,
    EXIT_UNMET = 4, /* a --require */
    EXIT_INTERRUPTED = 130,
} Exit;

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
    size_t settings_size;
    /* The error, if it was set, is printed whatever the status. */
    Exit (*run)(void *settings, const TextList *operands, Error *error);
} Command;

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
/* "nfsplay: " and a line, on standard error. */
void command_say(const char *format, ...) PRINTF_LIKE(1);
