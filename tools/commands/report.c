#include "tools/report/report.h"
#include "base/text.h"
#include "tools/cli/output.h"

/* The file's own name if that tells it from the others, and else its path. */
static json_t *name_of(const TextList *paths, size_t index)
{
    const char *name = basename(paths->items[index]);
    for (size_t i = 0; i < paths->count; i++)
        if (i != index && strcmp(basename(paths->items[i]), basename(paths->items[index])) == 0)
            name = paths->items[index];
    Bytes stem = bytes_of(name);
    const char *extension = strrchr(name, '.');
    if (extension && extension > name && strcmp(extension, ".json") == 0)
        stem.size = (size_t)(extension - name);
    return json_string(text_escape(stem).text);
}

static bool read_results(const TextList *paths, json_t *documents, json_t *names, Error *error)
{
    for (size_t i = 0; i < paths->count; i++) {
        json_t *document = document_read(paths->items[i], error);
        if (!document)
            return false;
        json_array_append_new(documents, document);
        json_array_append_new(names, name_of(paths, i));
        if (!report_check(document, paths->items[i], error))
            return false;
    }
    return true;
}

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
                read_results(operands, documents, names, error) &&
                report_write(output->html, output->csv, documents, names, error);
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
                   "results are set side by side, under the names of their files.",
    .example = "nfsplay report old.json new.json -o report.html",
    .groups = groups,
    .settings_size = sizeof(OutputOptions),
    .run = run,
};
REGISTER_COMMAND(report)
