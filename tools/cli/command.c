#include "tools/cli/command.h"

#include <assert.h>
#include <errno.h>
#include <stdarg.h>

#include "base/console/wrap.h"
#include "base/detach.h"
#include "base/interrupt.h"
#include "base/nearest.h"
#include "base/text.h"
#include "replay/cluster/ranks.h"
#include "tools/cli/help.h"
#include "tools/cli/key_options.h"
#include "tools/cli/requirements.h"

enum { COMMAND_LIMIT = 32, GROUP_LIST_LIMIT = 24 };

static const Command *commands[COMMAND_LIMIT + 1];
static const Command *running;
static char quoted_line[8192];

/* A capture may stand wherever a trace or a load may. */
static const Command *with_key_options(const Command *command, size_t place)
{
    static Command copies[COMMAND_LIMIT];
    static OptionGroup groups[COMMAND_LIMIT][GROUP_LIST_LIMIT];
    if (!strstr(command->operands, "TRACE") && !strstr(command->operands, "LOAD"))
        return command;
    size_t count = 0;
    for (; command->groups[count].options; count++) {
        assert(count + 2 < GROUP_LIST_LIMIT);
        groups[place][count] = command->groups[count];
    }
    groups[place][count] = key_options;
    copies[place] = *command;
    copies[place].groups = groups[place];
    return &copies[place];
}

void command_register(const Command *command)
{
    size_t at = 0;
    while (commands[at])
        at++;
    assert(at < COMMAND_LIMIT);
    command = with_key_options(command, at);
    for (; at > 0 && commands[at - 1]->rank > command->rank; at--)
        commands[at] = commands[at - 1];
    commands[at] = command;
}

const Command *const *command_list(void)
{
    return commands;
}

const Command *command_running(void)
{
    return running;
}

bool command_has(const char *option)
{
    return running && options_find(running->groups, option);
}

const char *command_line(void)
{
    return quoted_line;
}

void command_put_quoted(FILE *line, const char *word)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.,:/=+%@";
    SafeText safe = text_safe(word);
    if (*word && word[strspn(word, plain)] == '\0') {
        fputs(word, line);
        return;
    }
    /* In $'...' the shell undoes our escapes. */
    bool escaped = strpbrk(safe.text, "\\'") != NULL;
    fputs(escaped ? "$'" : "'", line);
    for (const char *at = safe.text; *at; at++)
        fprintf(line, "%s%c", *at == '\'' ? "\\" : "", *at);
    fputc('\'', line);
}

static void remember_line(int count, char *const *arguments)
{
    FILE *line = fmemopen(quoted_line, sizeof quoted_line - 1, "w");
    if (!line)
        memory_exhausted();
    for (int i = 0; i < count; i++) {
        fputs(i > 0 ? " " : "", line);
        command_put_quoted(line, i > 0 ? arguments[i] : basename(arguments[0]));
    }
    fclose(line);
}

static bool is_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 ||
           strcmp(word, "--help-all") == 0;
}

static bool check_operands(const Command *command, const TextList *operands, Error *error)
{
    if (operands->count < command->least_operands)
        return error_set(error, "%s needs %s", command->name, command->operands);
    if (operands->count > command->most_operands)
        return error_set(error, "unexpected argument \"%s\"",
                         text_safe(operands->items[command->most_operands]).text);
    return true;
}

static Exit run(const Command *command, int count, char *const *arguments, Error *error)
{
    for (int i = 0; i < count && strcmp(arguments[i], "--") != 0; i++) {
        if (is_help(arguments[i])) {
            help_print_command(stdout, command, strcmp(arguments[i], "--help-all") == 0);
            return EXIT_DONE;
        }
    }
    void *settings = memory_alloc(1, command->settings_size);
    TextList operands = {0};
    Exit status = EXIT_USAGE;
    running = command;
    if (options_parse(command->groups, count, arguments, settings, &operands, error) &&
        check_operands(command, &operands, error))
        status = command->run(settings, &operands, error);
    if (status == EXIT_USAGE && !error->hint[0])
        error_hint(error, "See \"nfsplay %s --help\".", command->name);
    options_free(command->groups, settings);
    ARRAY_FREE(&operands);
    free(settings);
    return status;
}

static Exit dispatch(int count, char *const *arguments, Error *error)
{
    bool wants_help = count > 1 && (is_help(arguments[1]) || strcmp(arguments[1], "help") == 0);
    if (count == 1 || (wants_help && count == 2)) {
        help_print_overview(wants_help ? stdout : stderr);
        return wants_help ? EXIT_DONE : EXIT_USAGE;
    }
    if (strcmp(arguments[1], "--version") == 0) {
        puts("nfsplay " NFSPLAY_VERSION);
        return EXIT_DONE;
    }
    const char *name = arguments[wants_help ? 2 : 1];
    Nearest nearest = {bytes_of(name)};
    for (const Command *const *command = commands; *command; command++) {
        nearest_offer(&nearest, (*command)->name);
        if (strcmp((*command)->name, name) != 0)
            continue;
        if (!wants_help)
            return run(*command, count - 2, arguments + 2, error);
        help_print_command(stdout, *command, strcmp(arguments[1], "--help-all") == 0);
        return EXIT_DONE;
    }
    for (const HelpTopic *topic = help_topics; wants_help && topic->name; topic++) {
        nearest_offer(&nearest, topic->name);
        if (strcmp(topic->name, name) == 0) {
            help_print_topic(stdout, topic);
            return EXIT_DONE;
        }
    }
    error_set(error, "unknown command \"%s\"", text_safe(name).text);
    error_hint(error, "See \"nfsplay --help\".");
    nearest_hint(&nearest, "", error);
    return EXIT_USAGE;
}

Exit command_main(int count, char *const *arguments)
{
    Error error = {0};
    interrupt_install();
    remember_line(count, arguments);
    Exit status = dispatch(count, arguments, &error);
    /* A reader that has seen enough, such as head, is no failure. */
    if ((fflush(stdout) != 0 || ferror(stdout)) && errno != EPIPE && status == EXIT_DONE) {
        error_system(&error, "cannot write standard output");
        status = EXIT_FAILED;
    }
    if (status == EXIT_FAILED && interrupted())
        status = EXIT_INTERRUPTED;
    status = ranks_leave(status, &error);
    if (status == EXIT_DONE && !requirements_all_held(&error))
        status = EXIT_UNMET;
    if (error.what[0])
        console_say("%s%s%s", error.what, error.hint[0] ? "\n  " : "", error.hint);
    detach_end_if_stuck(status);
    return status;
}
