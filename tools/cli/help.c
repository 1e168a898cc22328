#include "tools/cli/help.h"

#include <assert.h>

#include "base/console/wrap.h"
#include "tools/input/workload_input.h"

enum { HELP_COLUMN = 26 };

void help_print_overview(FILE *out)
{
    fputs("Usage: nfsplay COMMAND [ARGUMENT]...\n\n"
          "Replays captured NFS or SMB traffic, or a synthetic workload, against an NFS\n"
          "server or a mounted folder. A TRACE is a file from \"prepare\", a capture or a\n"
          "script. A LOAD is a trace or a workload.\n\n",
          out);
    for (const Command *const *command = command_list(); *command; command++)
        fprintf(out, "  %-10s %s\n", (*command)->name, (*command)->summary);
    fputs("\n\"nfsplay COMMAND --help\" shows the main options, and --help-all shows them all.\n"
          "\"nfsplay help target\" describes targets, with Kerberos and TLS.\n"
          "\"nfsplay help workload\" describes the parameters of workloads.\n"
          "\"nfsplay --version\" prints the version.\n\n"
          "Exit status: 0 done, 1 failed, 2 wrong usage, 3 wrong answer,\n"
          "4 a --require did not hold, 130 interrupted.\n",
          out);
}

static void print_item(FILE *out, const char *term, const char *meaning, const char *preset)
{
    bool stands_alone = strlen(term) + 4 > HELP_COLUMN;
    if (stands_alone)
        fprintf(out, "  %s\n", term);
    wrap_line(out, HELP_COLUMN, "  %-*s%s%s%s%s", HELP_COLUMN - 2, stands_alone ? "" : term,
              meaning, preset ? " (default " : "", preset ? preset : "", preset ? ")" : "");
}

static void print_option(FILE *out, const Option *option)
{
    char usage[128];
    const char letter[] = {'-', option->letter, ',', ' ', '\0'};
    snprintf(usage, sizeof usage, "%s--%s%s%s", option->letter ? letter : "", option->name,
             option->value ? " " : "", option->value ? option->value : "");
    print_item(out, usage, option->help, option->preset);
}

static void print_options(FILE *out, const Option *options)
{
    fputc('\n', out);
    for (const Option *option = options; option->name; option++)
        print_option(out, option);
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

static bool is_main(const Command *command, const Option *option)
{
    for (const char *const *name = command->main_options; *name; name++)
        if (strcmp(*name, option->name) == 0)
            return true;
    return false;
}

/* Of the options that are not main ones, names the workload's parameters or else the rest. */
static void print_names(FILE *out, const Command *command, bool of_workload, const char *heading)
{
    Wrapping wrapping;
    FILE *names = wrap_begin(&wrapping);
    size_t count = 0;
    for (const OptionGroup *group = command->groups; group->options; group++) {
        for (const Option *option = group->options; option->name; option++) {
            if ((group->options == workload_options) != of_workload || is_main(command, option))
                continue;
            if (count++ == 0)
                fprintf(names, "\n%s\n ", heading);
            if (option->letter)
                fprintf(names, " -%c,", option->letter);
            fprintf(names, " --%s", option->name);
        }
    }
    fputs(count > 0 ? "\n" : "", names);
    wrap_end(&wrapping, out, 2);
}

static void print_main_options(FILE *out, const Command *command)
{
    fputc('\n', out);
    for (const char *const *name = command->main_options; *name; name++) {
        const Option *option = options_find(command->groups, *name);
        assert(option);
        print_option(out, option);
    }
    print_names(out, command, false, "More options, which --help-all describes:");
    print_names(out, command, true,
                "Workload parameters, which \"nfsplay help workload\" describes:");
}

void help_print_command(FILE *out, const Command *command, bool in_full)
{
    fprintf(out, "Usage: nfsplay %s [OPTION]...%s%s\n\n", command->name,
            *command->operands ? " " : "", command->operands);
    wrap_line(out, 0, "%s", command->description);
    if (command->example)
        print_example(out, command->example);
    if (command->main_options && !in_full)
        print_main_options(out, command);
    else
        for (const OptionGroup *group = command->groups; group->options; group++)
            print_options(out, group->options);
}

void help_print_topic(FILE *out, const HelpTopic *topic)
{
    wrap_line(out, 0, "%s\n", topic->introduction);
    for (const HelpItem *item = topic->items; item->term; item++)
        print_item(out, item->term, item->meaning, NULL);
    if (topic->options)
        print_options(out, topic->options);
}
