#include <limits.h>

#include "tools/cli/help_topics.h"
#include "tools/manual/manual.h"

static const HelpItem statuses[] = {
    {"0", "Done."},
    {"1", "It could not be done, or not all of it: bad input, an unreachable server, no space."},
    {"2", "Wrong usage."},
    {"3", "The server answered wrongly, as --verify or --stop-at-first found."},
    {"4", "A --require did not hold."},
    {"130", "Interrupted. The partial result is still written."},
    {0},
};

static const HelpItem variables[] = {
    {"TMPDIR", "Where scratch files go while a capture is prepared (default /var/tmp)."},
    {"SUDO_UID, SUDO_GID", "The user to act as on an export that does not let root write."},
    {"NFSPLAY_MPI_TIMEOUT",
     "How long a rank of nfsplay-mpi may show no sign of life before it is lost (default 1m)."},
    {0},
};

/* So that what is copied from the page can be typed. */
static void put_text(FILE *out, const char *text)
{
    static const char *const escapes[UCHAR_MAX + 1] = {
        ['-'] = "\\-",   ['\\'] = "\\e",  ['\''] = "\\(aq", ['"'] = "\\(dq",
        ['`'] = "\\(ga", ['^'] = "\\(ha", ['~'] = "\\(ti",
    };
    for (; *text; text++) {
        const char *escape = escapes[(unsigned char)*text];
        if (escape)
            fputs(escape, out);
        else
            fputc(*text, out);
    }
}

static void put_line(FILE *out, const char *request, const char *text)
{
    fprintf(out, "%s\n%s", request, *text == '.' ? "\\&" : "");
    put_text(out, text);
    fputc('\n', out);
}

static void put_styled(FILE *out, char font, const char *before, const char *text)
{
    fprintf(out, "%s\\f%c", before, font);
    put_text(out, text);
    fputs("\\fR", out);
}

static void put_option(FILE *out, const Option *option)
{
    char name[128];
    fputs(".TP\n", out);
    if (option->letter)
        fprintf(out, "\\fB\\-%c\\fR, ", option->letter);
    snprintf(name, sizeof name, "--%s", option->name);
    put_styled(out, 'B', "", name);
    if (option->value)
        put_styled(out, 'I', " ", option->value);
    put_styled(out, 'R', "\n", option->help);
    if (option->preset) {
        put_styled(out, 'B', " (default ", option->preset);
        fputc(')', out);
    }
    fputc('\n', out);
}

static void put_command(FILE *out, const Command *command)
{
    fprintf(out, ".SS nfsplay %s\n\\fBnfsplay %s\\fR [\\fIOPTION\\fR]...", command->name,
            command->name);
    if (*command->operands)
        put_styled(out, 'I', " ", command->operands);
    put_line(out, "\n.PP", command->description);
    for (const OptionGroup *group = command->groups; group->options; group++)
        for (const Option *option = group->options; option->name; option++)
            put_option(out, option);
    if (command->example)
        put_line(out, ".PP\nExample:\n.IP", command->example);
}

static void put_items(FILE *out, const char *request, const HelpItem *items)
{
    fputs(request, out);
    for (const HelpItem *item = items; item->term; item++) {
        put_styled(out, 'B', ".TP\n", item->term);
        put_line(out, "", item->meaning);
    }
}

static void put_opening(FILE *out, const char *date)
{
    fprintf(out, ".TH NFSPLAY 1 %s \"nfsplay %s\" \"User Commands\"\n.nh\n.ad l\n", date,
            NFSPLAY_VERSION);
    fputs(".SH NAME\n"
          "nfsplay, nfsplay-mpi \\- replay captured or synthetic NFS traffic against a server\n"
          ".SH SYNOPSIS\n"
          "\\fBnfsplay\\fR \\fICOMMAND\\fR [\\fIARGUMENT\\fR]...\n.br\n"
          "\\fBmpirun \\-n\\fR \\fIN\\fR \\fBnfsplay\\-mpi\\fR \\fICOMMAND\\fR "
          "[\\fIARGUMENT\\fR]...\n"
          ".br\n"
          "\\fBnfsplay\\fR [\\fICOMMAND\\fR] \\fB\\-\\-help\\fR | \\fB\\-\\-help\\-all\\fR\n.br\n"
          "\\fBnfsplay help\\fR \\fITOPIC\\fR\n.br\n"
          "\\fBnfsplay \\-\\-version\\fR\n",
          out);
    put_line(
        out, ".SH DESCRIPTION",
        "nfsplay turns a packet capture of NFS or SMB traffic into a trace, builds the files that "
        "the trace needs on any NFS server or in a mounted folder, and replays it there, scaled in "
        "time and space. It also runs synthetic workloads, and searches for a server's peak rate. "
        "A run works in one new folder of the export, and deletes it at the end.");
    put_line(out, ".PP",
             "Results go to standard output, progress and messages to standard error. Times take a "
             "unit (500us, 40ms, 2s, 5m), and so may sizes (8k, 1GiB).");
    put_line(
        out, ".PP",
        "nfsplay-mpi runs image, replay, run, postmark, sweep and peak on several hosts, which "
        "share out the copies or the rate and give one result.");
}

void manual_print_page(FILE *out, const char *date)
{
    put_opening(out, date);
    fputs(".PP\n.PD 0\n", out);
    for (const Command *const *command = command_list(); *command; command++) {
        put_styled(out, 'B', ".TP 10\n", (*command)->name);
        put_line(out, "", (*command)->summary);
    }
    fputs(".PD\n.SH COMMANDS\n", out);
    for (const Command *const *command = command_list(); *command; command++)
        put_command(out, *command);
    fputs(".SH TOPICS\n", out);
    for (const HelpTopic *topic = help_topics; topic->name; topic++) {
        fprintf(out, ".SS nfsplay help %s", topic->name);
        put_line(out, "", topic->introduction);
        put_items(out, "", topic->items);
    }
    put_items(out, ".SH EXIT STATUS\n", statuses);
    put_items(out, ".SH ENVIRONMENT\n", variables);
    put_line(out, ".SH FILES",
             "Under the prefix of the installation, share/doc/nfsplay holds the guides and the "
             "reference, and share/nfsplay the sample traces and the canned workloads' files.");
    fputs(".SH SEE ALSO\n.BR mpirun (1),\n.BR nfs (5),\n.BR tcpdump (8)\n", out);
}
