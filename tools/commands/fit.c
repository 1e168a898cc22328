#include "replay/load/workload/fit.h"
#include "base/console/plural.h"
#include "base/interrupt.h"
#include "base/outfile.h"
#include "base/text.h"
#include "base/text_buffer.h"
#include "base/units.h"
#include "tools/cli/command.h"
#include "tools/cli/file_kind.h"
#include "tools/input/trace_input.h"

typedef struct FitSettings {
    const char *output;
    bool quiet;
} FitSettings;

static const Option options[] = {
    {"output", OPTION_FILE, offsetof(FitSettings, output), "WORKLOAD",
     "the workload file to write; - for standard output", "-", .letter = 'o'},
    {"quiet", OPTION_FLAG, offsetof(FitSettings, quiet), .letter = 'q',
     .help = "show no progress and no notes"},
    {0},
};

static void tell(const Fit *fit, const char *path)
{
    uint64_t left_out = 0;
    for (Op op = 0; op < OP_COUNT; op++)
        left_out += fit->left_out[op];
    if (strcmp(path, "-") != 0)
        console_say("wrote %s, fitted to %s on %s at %.1f op/s", text_safe(path).text,
                    plural(fit->calls, "call").text, plural(fit->files, "file").text,
                    fit_rate(fit));
    if (left_out > 0)
        console_say(
            "the mix leaves out %s operations that a workload cannot make; the file lists them",
            units_count(left_out).text);
}

static bool write_workload(const char *text, const char *match, const char *path, Error *error)
{
    Outfile file;
    if (!outfile_open(&file, path, error))
        return false;
    fprintf(file.stream, "%s%s", text, match ? "\n" : "");
    for (const char *line = match; line && *line; line = strchr(line, '\n') + 1)
        fprintf(file.stream, "# %.*s\n", (int)strcspn(line, "\n"), line);
    return outfile_commit(&file, error);
}

static bool publish(const Fit *fit, const char *source, const FitSettings *settings, Error *error)
{
    TextBuffer buffer;
    fit_write(fit, basename(source), text_buffer_open(&buffer));
    char *text = text_buffer_close(&buffer);
    Error unmatched;
    char *match = fit_match(fit, text, &unmatched);
    bool written = (!interrupted() || error_set(error, "interrupted")) &&
                   write_workload(text, match, settings->output, error);
    if (written && !settings->quiet)
        tell(fit, settings->output);
    if (written && !match)
        console_say("cannot tell how well the workload matches: %s", unmatched.what);
    else if (written && !settings->quiet && strcmp(settings->output, "-") != 0)
        fputs(match, stderr);
    free(match);
    free(text);
    return written;
}

static Exit run(void *raw, const TextList *operands, Error *error)
{
    const FitSettings *settings = raw;
    if (!file_kind_check_output(settings->output, KIND_WORKLOAD, operands, error))
        return EXIT_FAILED;
    Trace *trace = trace_input_open(operands->items[0], settings->quiet, error);
    Fit *fit = trace ? fit_measure(&trace->load, error) : NULL;
    bool written = fit && publish(fit, operands->items[0], settings, error);
    fit_free(fit);
    trace_close(trace);
    return written ? EXIT_DONE : EXIT_FAILED;
}

static const Command fit_command = {
    .name = "fit",
    .rank = 70,
    .operands = "TRACE",
    .least_operands = 1,
    .most_operands = 1,
    .summary = "derive a synthetic workload from a trace",
    .description = "Measures a trace, and writes a workload file with the same mix of operations, "
                   "sizes, hot files, tree shape and access patterns. It then shows how well the "
                   "two match. \"nfsplay run\" plays the file at any rate and for any time. The "
                   "file holds none of the trace's names.",
    .example = "nfsplay fit site.feut -o site.workload",
    .groups = (const OptionGroup[]){{options, 0}, {0}},
    .settings_size = sizeof(FitSettings),
    .run = run,
};
REGISTER_COMMAND(fit_command)
