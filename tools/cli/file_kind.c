#include "tools/cli/file_kind.h"

#include <sys/stat.h>

#include "base/outfile.h"
#include "base/text.h"
#include "preprocess/readers/reader.h"
#include "replay/load/workload/workload.h"
#include "tools/report/document.h"
#include "traceformat/trace.h"

enum { START_SIZE = 64 * 1024 };
#define KEYTAB_START "\x05\x02"

static const char *const kind_names[] = {[KIND_CAPTURE] =
                                             "a capture, or an archive that may hold one",
                                         [KIND_TRACE] = "a trace",
                                         [KIND_SCRIPT] = "a script",
                                         [KIND_WORKLOAD] = "a workload",
                                         [KIND_POSTMARK] = "commands for PostMark",
                                         [KIND_RESULT] = "a result",
                                         [KIND_SAVED_SEARCH] = "a saved search",
                                         [KIND_PREPARE_STATE] = "a saved state of prepare",
                                         [KIND_KEYTAB] = "a Kerberos keytab",
                                         [KIND_KEYLOG] = "a key log of TLS"};

static FileKind kind_of_json(const char *path)
{
    json_t *document = json_load_file(path, JSON_ALLOW_NUL, NULL);
    FileKind kind = !field(document, "format_version") || !field(document, "kind") ? KIND_OTHER
                    : field_is(document, "kind", "surface-state") ? KIND_SAVED_SEARCH
                                                                  : KIND_RESULT;
    json_decref(document);
    return kind;
}

static const char *first_statement(const char *text)
{
    for (text += strspn(text, " \t\r\n"); *text == '#'; text += strspn(text, " \t\r\n"))
        text += strcspn(text, "\n");
    return text;
}

/* A workload with a mistake in it is still somebody's work. */
static FileKind kind_of_text(const char *path, const char *text)
{
    char word[32];
    text = first_statement(text);
    if (*text == '{')
        return kind_of_json(path);
    snprintf(word, sizeof word, "%.*s", (int)MIN(strcspn(text, " \t\r\n"), sizeof word - 1), text);
    if (strcmp(word, "CLIENT_RANDOM") == 0 || strstr(word, "_SECRET"))
        return KIND_KEYLOG;
    if (strcmp(word, "set") == 0 || strcmp(word, "run") == 0)
        return KIND_POSTMARK;
    return strcmp(word, "format") == 0 || workload_has_parameter(word) ? KIND_WORKLOAD : KIND_OTHER;
}

FileKind file_kind(const char *path)
{
    struct stat status;
    FILE *file = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
    if (!file)
        return KIND_OTHER;
    char *text = memory_alloc(START_SIZE + 1, 1);
    const Bytes start = {(const uint8_t *)text, fread(text, 1, START_SIZE, file)};
    fclose(file);
    FileKind kind = trace_recognize(start)                             ? KIND_TRACE
                    : state_file_recognize(start)                      ? KIND_PREPARE_STATE
                    : bytes_start_with(start, bytes_of(KEYTAB_START))  ? KIND_KEYTAB
                    : reader_for(start, &(Nanos){0}) == &script_reader ? KIND_SCRIPT
                    : input_recognize(start)                           ? KIND_CAPTURE
                                                                       : kind_of_text(path, text);
    free(text);
    return kind;
}

bool file_kind_check_output(const char *path, FileKind own, const TextList *inputs, Error *error)
{
    if (!outfile_check(path, inputs->items, inputs->count, error))
        return false;
    FileKind found = path && strcmp(path, "-") != 0 ? file_kind(path) : KIND_OTHER;
    if (found == KIND_OTHER || found == own)
        return true;
    error_set(error, "will not write %s: it holds %s", text_safe(path).text, kind_names[found]);
    return error_hint(error, "Choose another name for the output, or delete that file first.");
}

void file_kind_explain_input(const char *path, Error *error)
{
    static const char *const uses[COUNT_OF(kind_names)] = {
        [KIND_WORKLOAD] = "Give it to `nfsplay run`.",
        [KIND_POSTMARK] = "Give it to `nfsplay postmark`.",
        [KIND_RESULT] = "Give it to `nfsplay report`.",
        [KIND_SAVED_SEARCH] = "Give it to the search that saved it, with --state.",
        [KIND_PREPARE_STATE] = "Give it to `nfsplay prepare`, with --state.",
        [KIND_KEYTAB] = "Give it beside the capture, with --keytab.",
        [KIND_KEYLOG] = "Give it beside the capture, with --keylog."};
    FileKind found = file_kind(path);
    if (!uses[found])
        return;
    error_set(error, "%s is not a capture or a trace: it holds %s", text_safe(path).text,
              kind_names[found]);
    error_hint(error, "%s", uses[found]);
}
