#include "tools/cli/output.h"

#include "base/clock.h"
#include "base/text.h"
#include "replay/cluster/ranks.h"
#include "tools/cli/file_kind.h"
#include "tools/cli/requirements.h"
#include "tools/report/report.h"

const Option output_options[] = {
    {"json", OPTION_FILE, offsetof(OutputOptions, json), "FILE",
     .help = "write the result as JSON; - is standard output"},
    {"quiet", OPTION_FLAG, offsetof(OutputOptions, quiet), .letter = 'q',
     .help = "show no progress and no notes"},
    {0},
};

const Option output_report_options[] = {
    {"html", OPTION_FILE, offsetof(OutputOptions, html), "FILE",
     .help = "write a report with charts, as one file"},
    {"csv", OPTION_FILE, offsetof(OutputOptions, csv), "FILE",
     .help = "write the result's main table as CSV"},
    {"title", OPTION_TEXT, offsetof(OutputOptions, title), "TEXT",
     .help = "the heading of the report"},
    {0},
};

static bool check_label(const char *text, Error *error)
{
    enum { LONGEST_LABEL = 40 };
    return (strlen(text) <= LONGEST_LABEL && strcmp(text_safe(text).text, text) == 0) ||
           error_set(error, "--label takes up to %d bytes of plain text", LONGEST_LABEL);
}

const Option output_result_options[] = {
    {"label", OPTION_LIST, offsetof(OutputOptions, labels), "NAME", .check = check_label,
     .help = "a name for the server in reports; give one for each server"},
    {"require", OPTION_LIST, offsetof(OutputOptions, requirements), "CONDITION",
     .check = requirement_check,
     .help = "end with status 4 unless this holds, as in 'p99<5ms', 'throughput>10k' or "
             "'mismatches=0'; may be repeated"},
    {0},
};

void output_add_label(const OutputOptions *options, json_t *document)
{
    if (options->labels.count > 0)
        json_object_set_new(document, "label",
                            json_string(options->labels.items[options->labels.count - 1]));
}

static bool is_standard_output(const char *path)
{
    return path && strcmp(path, "-") == 0;
}

/* One spelling for each place, also when the file does not exist yet. Release with free. */
static char *resolve(const char *path)
{
    char *whole = is_standard_output(path) ? memory_strdup(path) : realpath(path, NULL);
    if (whole)
        return whole;
    const char *name = basename(path);
    char folder[PATH_MAX];
    char resolved[PATH_MAX];
    snprintf(folder, sizeof folder, "%.*s.", (int)(name - path), path);
    if (asprintf(&whole, "%s/%s", realpath(folder, resolved) ? resolved : folder, name) < 0)
        memory_exhausted();
    return whole;
}

bool output_check_apart(const char *path, const char *other, Error *error)
{
    if (!path || !other)
        return true;
    char *first = resolve(path);
    char *second = resolve(other);
    bool apart = strcmp(first, second) != 0 || strcmp(first, "/dev/null") == 0;
    free(first);
    free(second);
    if (apart)
        return true;
    error_set(error, "two outputs would go to %s",
              is_standard_output(path) ? "standard output" : text_safe(path).text);
    return error_hint(error, "Give each a file of its own.");
}

bool output_check(const OutputOptions *options, const TextList *inputs, Error *error)
{
    const char *paths[] = {options->json, options->html, options->csv};
    for (size_t i = 0; i < COUNT_OF(paths) && ranks_is_leader(); i++)
        if (!file_kind_check_output(paths[i], i == 0 ? KIND_RESULT : KIND_OTHER, inputs, error) ||
            !output_check_apart(paths[i], paths[(i + 1) % COUNT_OF(paths)], error))
            return false;
    return true;
}

FILE *output_text_stream(const OutputOptions *options)
{
    bool taken = is_standard_output(options->json) || is_standard_output(options->html) ||
                 is_standard_output(options->csv);
    return taken ? NULL : stdout;
}

json_t *output_document(const char *kind)
{
    time_t now = clock_wall() / SECOND;
    struct tm parts;
    char date[32];
    strftime(date, sizeof date, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &parts));
    return json_pack("{s:i, s:s, s:s, s:o?, s:s}", "format_version", JSON_FORMAT_VERSION, "kind",
                     kind, "nfsplay_version", NFSPLAY_VERSION, "command",
                     json_string(command_line()), "date", date);
}

bool output_write(const OutputOptions *options, json_t *document, Error *error)
{
    if (!ranks_is_leader()) {
        json_decref(document);
        return true;
    }
    if (options->title)
        json_object_set_new(document, "title", json_safe(options->title));
    size_t layout = JSON_INDENT(2) | JSON_REAL_PRECISION(10);
    bool written = !options->json || document_write(options->json, document, layout, error);
    json_t *documents = json_pack("[o]", document);
    written &= report_write(options->html, options->csv, documents, NULL, error);
    json_decref(documents);
    return written;
}
