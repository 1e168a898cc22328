#include "tools/cli/help.h"

enum { LINE_WIDTH = 80, HELP_COLUMN = 26 };

void help_print_wrapped(FILE *out, const char *text, int column, int indent)
{
    for (bool first = true; *text; first = false) {
        int length = (int)strcspn(text, " ");
        if (!first && column + 1 + length > LINE_WIDTH)
            column = fprintf(out, "\n%*s", indent, "") - 1;
        else if (!first)
            column += fprintf(out, " ");
        column += fprintf(out, "%.*s", length, text);
        text += length;
        text += strspn(text, " ");
    }
    fputc('\n', out);
}

void help_print_overview(FILE *out)
{
    fputs("Usage: nfsplay COMMAND [ARGUMENT]...\n\n"
          "Replays captured NFS traffic, or a synthetic workload, against a server.\n\n",
          out);
    for (const Command *const *command = command_list(); *command; command++)
        fprintf(out, "  %-10s %s\n", (*command)->name, (*command)->summary);
    fputs("\n\"nfsplay COMMAND --help\" describes a command, \"nfsplay --version\" this build.\n"
          "Exit status: 0 done, 1 failed, 2 wrong usage, 3 wrong answer, 130 interrupted.\n",
          out);
}

static void print_option(FILE *out, const Option *option)
{
    int column = option->letter ? fprintf(out, "  -%c, ", option->letter) : fprintf(out, "  ");
    column += fprintf(out, "--%s", option->name);
    if (option->value)
        column += fprintf(out, " %s", option->value);
    if (column + 2 > HELP_COLUMN) {
        fputc('\n', out);
        column = 0;
    }
    fprintf(out, "%*s", HELP_COLUMN - column, "");
    char help[1024];
    if (option->preset)
        snprintf(help, sizeof help, "%s (default %s)", option->help, option->preset);
    help_print_wrapped(out, option->preset ? help : option->help, HELP_COLUMN, HELP_COLUMN);
}

void help_print_command(FILE *out, const Command *command)
{
    fprintf(out, "Usage: nfsplay %s [OPTION]...%s%s\n\n", command->name,
            *command->operands ? " " : "", command->operands);
    help_print_wrapped(out, command->description, 0, 0);
    for (const OptionGroup *group = command->groups; group->options; group++) {
        fputc('\n', out);
        for (const Option *option = group->options; option->name; option++)
            print_option(out, option);
    }
    if (command->example)
        fprintf(out, "\nExample:\n  %s\n", command->example);
}
