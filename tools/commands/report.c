#include "tools/report/report.h"
#include "tools/cli/output.h"

static Exit run(void *context, const TextList *operands, Error *error)
{
    const OutputOptions *output = context;
    if (!output->html && !output->csv) {
        error_set(error, "report needs -o OUT.html, or --csv");
        return EXIT_USAGE;
    }
    json_t *documents = json_array();
    json_t *names = json_array();
    bool done = output_check(output, operands, error) &&
                report_read(operands->items, operands->count, documents, names, error);
    JSON_EACH(document, documents)
        if (output->title)
            json_object_set_new(field(document, ""),
                                json_array_size(documents) > 1 ? "report_title" : "title",
                                json_safe(output->title));
    done = done && report_write(output->html, output->csv, documents, names, error);
    json_decref(documents);
    json_decref(names);
    return done ? EXIT_DONE : EXIT_FAILED;
}

static const Option options[] = {
    {"output", OPTION_FILE, offsetof(OutputOptions, html), "FILE", .letter = 'o',
     .help = "the same as --html; - for standard output"},
    {"quiet", OPTION_FLAG, offsetof(OutputOptions, quiet), .letter = 'q',
     .help = "changes nothing: this command shows no progress"},
    {0},
};

static const OptionGroup groups[] = {{options, 0}, {output_report_options, 0}, {0}};

static const Command report = {
    .name = "report",
    .rank = 130,
    .operands = "RESULT.json...",
    .least_operands = 1,
    .most_operands = ANY_NUMBER,
    .summary = "turn saved results into a report",
    .description = "Makes the report that --html would have made, from what --json saved. Several "
                   "results are grouped by server: by their --label, or else by their target.",
    .example = "nfsplay report old.json new.json -o report.html",
    .groups = groups,
    .settings_size = sizeof(OutputOptions),
    .run = run,
};
REGISTER_COMMAND(report)
