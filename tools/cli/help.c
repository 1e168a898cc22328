#include "tools/cli/help.h"

#include "base/console/wrap.h"

enum { HELP_COLUMN = 26 };

void help_print_overview(FILE *out)
{
    fputs("Usage: nfsplay COMMAND [ARGUMENT]...\n\n"
          "Replays captured NFS traffic, or a synthetic workload, against a server.\n\n",
          out);
    for (const Command *const *command = command_list(); *command; command++)
        fprintf(out, "  %-10s %s\n", (*command)->name, (*command)->summary);
    fputs("\n\"nfsplay COMMAND --help\" describes a command, \"nfsplay --version\" this build.\n"
          "Exit status: 0 done, 1 failed, 2 wrong usage, 3 wrong answer,\n"
          "4 a --require did not hold, 130 interrupted.\n",
          out);
}

static void print_option(FILE *out, const Option *option)
{
    char usage[128];
    const char letter[] = {'-', option->letter, ',', ' ', '\0'};
    int width =
        snprintf(usage, sizeof usage, "  %s--%s%s%s", option->letter ? letter : "", option->name,
                 option->value ? " " : "", option->value ? option->value : "");
    bool stands_alone = width + 2 > HELP_COLUMN;
    if (stands_alone)
        fprintf(out, "%s\n", usage);
    wrap_line(out, HELP_COLUMN, "%-*s%s%s%s%s", HELP_COLUMN, stands_alone ? "" : usage,
              option->help, option->preset ? " (default " : "",
              option->preset ? option->preset : "", option->preset ? ")" : "");
}

/* A long one goes on in a further line as a shell would take it: before an option. */
static void print_example(FILE *out, const char *example)
{
    int column = fprintf(out, "\nExample:\n  ") - (int)strlen("\nExample:\n");
    while (*example) {
        const char *next = strstr(example + 1, " --");
        int length = next ? (int)(next - example) : (int)strlen(example);
        if (*example == ' ' && column + length + (next ? 2 : 0) > LINE_WIDTH)
            column = fprintf(out, " \\\n     ") - 3;
        column += fprintf(out, "%.*s", length, example);
        example += length;
    }
    fputc('\n', out);
}

void help_print_command(FILE *out, const Command *command)
{
    fprintf(out, "Usage: nfsplay %s [OPTION]...%s%s\n\n", command->name,
            *command->operands ? " " : "", command->operands);
    wrap_line(out, 0, "%s", command->description);
    for (const OptionGroup *group = command->groups; group->options; group++) {
        fputc('\n', out);
        for (const Option *option = group->options; option->name; option++)
            print_option(out, option);
    }
    if (command->example)
        print_example(out, command->example);
}
