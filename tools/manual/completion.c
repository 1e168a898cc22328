#include "replay/load/workload/canned.h"
#include "tools/cli/help_topics.h"
#include "tools/manual/manual.h"

/* Readline cuts words at "=" and ":", so --order=fi arrives as three. With no words to offer, it
 * completes file names for as long as the `default` option is on. */
static const char completer[] =
    "_nfsplay() {\n"
    "    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}\n"
    "    local options= words= files=\n"
    "    if [[ $current == = ]]; then\n"
    "        current=\n"
    "    elif [[ $previous == = ]]; then\n"
    "        previous=${COMP_WORDS[COMP_CWORD - 2]}\n"
    "    fi\n"
    "    if ((COMP_CWORD == 1)); then\n"
    "        _nfsplay_command help\n"
    "        options='--help --version'\n"
    "    else\n"
    "        _nfsplay_command \"${COMP_WORDS[1]}\"\n"
    "    fi\n"
    "    [[ $current == -* ]] && words=$options files=\n"
    "    mapfile -t COMPREPLY < <(compgen -W \"$words\" -- \"$current\")\n"
    "    [[ -z $files ]] || compopt -o default 2>/dev/null || true\n"
    "}\n\n"
    "complete -F _nfsplay nfsplay nfsplay-mpi\n";

static void put_operands(FILE *out, const Command *command)
{
    fputs("        options='--help --help-all", out);
    for (const OptionGroup *group = command->groups; group->options; group++)
        for (const Option *option = group->options; option->name; option++)
            fprintf(out, " --%s", option->name);
    fprintf(out, "'\n        files=%s words='", command->most_operands > 0 ? "yes" : "");
    for (const Canned *canned = canned_workloads; canned->name; canned++)
        if (strstr(command->operands, "LOAD"))
            fprintf(out, "%s ", canned->name);
    fputs("'\n", out);
}

static void put_value(FILE *out, const Option *option)
{
    fprintf(out, "        --%s", option->name);
    if (option->letter)
        fprintf(out, " | -%c", option->letter);
    bool is_file = option->type == OPTION_FILE || strcmp(option->value, "FILE") == 0;
    fprintf(out, ") options= files=%s words='", is_file ? "yes" : "");
    if (option->type == OPTION_CHOICE)
        for (const char *at = option->value; *at; at++)
            fputc(*at == '|' ? ' ' : *at, out);
    else if (strstr(option->value, "|max"))
        fputs("max", out);
    fputs("' ;;\n", out);
}

static void put_command(FILE *out, const Command *command)
{
    fprintf(out, "    %s)\n", command->name);
    put_operands(out, command);
    fputs("        case $previous in\n", out);
    for (const OptionGroup *group = command->groups; group->options; group++)
        for (const Option *option = group->options; option->name; option++)
            if (option->type != OPTION_FLAG)
                put_value(out, option);
    fputs("        esac\n        ;;\n", out);
}

void manual_print_completion(FILE *out)
{
    fputs("# Bash completion for nfsplay " NFSPLAY_VERSION ", written from its option tables.\n\n"
          "# Sets options, words and files for the word after $previous.\n"
          "_nfsplay_command() {\n    case $1 in\n    help) words='",
          out);
    for (const Command *const *command = command_list(); *command; command++)
        fprintf(out, "%s ", (*command)->name);
    fputs("'\n        ((COMP_CWORD == 1)) || words+='", out);
    for (const HelpTopic *topic = help_topics; topic->name; topic++)
        fprintf(out, "%s ", topic->name);
    fputs("' ;;\n", out);
    for (const Command *const *command = command_list(); *command; command++)
        put_command(out, *command);
    fprintf(out, "    esac\n}\n\n%s", completer);
}
