/* Finds a workload by its name, and reads workload files and Fstress folders. */
#include "replay/load/workload/workload.h"

#include <ctype.h>
#include <dirent.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/nearest.h"
#include "base/text.h"
#include "base/textfile.h"
#include "base/units.h"
#include "replay/load/workload/canned.h"
#include "replay/load/workload/parameters.h"
#include "replay/load/workload/weighted_list.h"

typedef struct WorkloadReader {
    Workload *workload;
    const char *folder;
    char *at;    /* the start of a line */
    size_t line; /* its number; after a failure, that of the line at fault */
    ARRAY(const Parameter *) seen;
} WorkloadReader;

/* A comment starts a line or follows a blank, so that "#" can stand in a file's name. */
static void blank_comments(char *text)
{
    for (char *at = text; (at = strchr(at, '#')); at++) {
        if (at > text && !isspace((unsigned char)at[-1]))
            continue;
        memset(at, ' ', strcspn(at, "\n"));
    }
}

static ListWord first_word(const char *line)
{
    ListWord word = {{0}};
    line += strspn(line, " ");
    size_t length = strcspn(line, " \n:=(,");
    memcpy(word.text, line, MIN(length, sizeof word.text - 1));
    return word;
}

static bool is_blank(const char *line)
{
    line += strspn(line, " ");
    return *line == '\n' || !*line;
}

/* Ends the entry that starts at the reader's line, and returns the number of its lines. */
static size_t cut_entry(WorkloadReader *reader, const Parameter *parameter)
{
    for (size_t lines = 1;; lines++) {
        char *end = reader->at + strcspn(reader->at, "\n");
        reader->at = end + (*end != '\0');
        if (!*reader->at || !parameter ||
            !(is_blank(reader->at) ||
              parameter_continues(parameter, first_word(reader->at).text))) {
            *end = '\0';
            return lines;
        }
    }
}

static bool check_format(char *value, Error *error)
{
    uint64_t format;
    if (!units_parse_count(textfile_trim(value), &format) || format == 0)
        return error_set(error, "format: expected %d, found \"%s\"", WORKLOAD_FORMAT,
                         text_safe(textfile_trim(value)).text);
    if (format <= WORKLOAD_FORMAT)
        return true;
    error_set(error, "expected format %d, found %s", WORKLOAD_FORMAT, textfile_trim(value));
    return error_hint(error, "The file needs a newer nfsplay.");
}

static bool set_once(WorkloadReader *reader, const Parameter *parameter, const char *value,
                     Error *error)
{
    ARRAY_EACH(seen, &reader->seen)
        if (*seen == parameter)
            return error_set(error, "expected %s only once", parameter->name);
    ARRAY_PUSH(&reader->seen, parameter);
    size_t line;
    if (parameter_apply(parameter, reader->workload, value, reader->folder, &line, error))
        return true;
    reader->line += line;
    return error_prefix(error, "%s", parameter->name);
}

static bool refuse_name(const WorkloadReader *reader, const char *name, Error *error)
{
    const Parameter *last = reader->seen.count ? reader->seen.items[reader->seen.count - 1] : NULL;
    bool in_list = last && last->type >= PARAMETER_SHARES;
    error_set(error, "expected the name of a parameter%s%s, found \"%s\"",
              in_list ? " or more of " : "", in_list ? last->name : "", text_safe(name).text);
    error_hint(error, "\"nfsplay help workload\" lists the parameters.");
    Nearest nearest = {bytes_of(name)};
    for (const Parameter *parameter = parameters; parameter->name; parameter++)
        nearest_offer(&nearest, parameter->name);
    return nearest_hint(&nearest, "", error);
}

static bool read_entry(WorkloadReader *reader, Error *error)
{
    bool blank = is_blank(reader->at);
    ListWord name = first_word(reader->at);
    char *value = reader->at + strspn(reader->at, " ") + strlen(name.text);
    const Parameter *parameter = parameter_find(name.text);
    size_t lines = cut_entry(reader, parameter);
    value += strspn(value, " ");
    value += *value == ':' || *value == '=';

    bool read = true;
    if (parameter)
        read = set_once(reader, parameter, value, error);
    else if (strcasecmp(name.text, "format") == 0)
        read = check_format(value, error);
    else if (!blank)
        read = refuse_name(reader, name.text[0] ? name.text : value, error);
    if (read)
        reader->line += lines;
    return read;
}

Workload *workload_parse(const char *name, char *text, const char *folder, Error *error)
{
    WorkloadReader reader = {
        .workload = workload_new(name), .folder = folder, .at = text, .line = 1};
    blank_comments(text);
    bool read = true;
    while (read && *reader.at)
        read = read_entry(&reader, error);
    if (read && reader.seen.count == 0) {
        reader.line = 1;
        read =
            error_set(error, "expected at least one parameter, such as \"mix getattr:9 read:1\"");
    }
    ARRAY_FREE(&reader.seen);
    if (read)
        return reader.workload;
    error_prefix(error, "%s:%zu", text_safe(name).text, reader.line);
    workload_free(reader.workload);
    return NULL;
}

/* Sets `path` to the folder's file for the parameter, in whatever letter case it has. */
static bool find_fstress_file(const char *folder, const Parameter *parameter, char *path)
{
    DIR *listing = parameter->fstress_name ? opendir(folder) : NULL;
    const struct dirent *entry = NULL;
    while (listing && (entry = readdir(listing)))
        if (strcasecmp(entry->d_name, parameter->fstress_name) == 0)
            break;
    bool found = entry && snprintf(path, PATH_MAX, "%s/%s", folder, entry->d_name) < PATH_MAX;
    if (listing)
        closedir(listing);
    return found;
}

static Workload *open_folder(const char *folder, Error *error)
{
    char path[PATH_MAX];
    if (!find_fstress_file(folder, parameter_find("mix"), path)) {
        error_set(error, "%s is no Fstress workload: it has no file \"op\"",
                  text_safe(folder).text);
        return NULL;
    }
    Workload *workload = workload_new(folder);
    workload->rate = 100; /* Fstress's sets are large for their load */
    for (const Parameter *parameter = parameters; parameter->name; parameter++) {
        if (find_fstress_file(folder, parameter, path) &&
            !parameter_read(parameter, workload, path, error)) {
            workload_free(workload);
            return NULL;
        }
    }
    return workload;
}

static Workload *open_file(const char *path, Error *error)
{
    char *text = textfile_read(path, error);
    if (!text && access(path, R_OK) == 0)
        error_hint(error,
                   "A trace or a capture is for \"nfsplay replay\", or for \"nfsplay fit\".");
    if (!text)
        return NULL;
    char *copy = memory_strdup(path);
    Workload *workload = workload_parse(path, text, dirname(copy), error);
    free(copy);
    free(text);
    return workload;
}

/* Even with a mistake in its first word, a script has a path after that. */
static bool starts_like_script(const char *statement)
{
    char word[32];
    size_t size = strcspn(statement, " \t\n");
    snprintf(word, sizeof word, "%.*s", (int)MIN(size, sizeof word - 1), statement);
    char next = statement[size + strspn(statement + size, " \t")];
    return !workload_has_parameter(word) &&
           (next == '/' || op_parse(word, &(Op){0}) || strcasecmp(word, "initial") == 0 ||
            strcasecmp(word, "trace") == 0);
}

/* Traces and captures are binary, and the lines of nfsdump start with a digit. */
static bool starts_like_workload(const char *path)
{
    uint8_t start[8192];
    FILE *stream = fopen(path, "rbe");
    if (!stream)
        return false;
    size_t size = fread(start, 1, sizeof start, stream);
    fclose(stream);
    Error error;
    char *text = textfile_decode((Bytes){start, size}, &error);
    WeightedList list = {.at = text ? text : "0"};
    weighted_list_skip(&list, "");
    bool alike = (isalpha((unsigned char)*list.at) && !starts_like_script(list.at)) ||
                 (!*list.at && size > 0);
    for (const char *at = list.at; alike && *at; at++)
        alike = !iscntrl((unsigned char)*at) || *at == '\n';
    free(text);
    return alike;
}

static bool is_workload_file(const char *name)
{
    struct stat status;
    char path[PATH_MAX];
    if (stat(name, &status) != 0)
        return false;
    if (S_ISDIR(status.st_mode))
        return find_fstress_file(name, parameter_find("mix"), path);
    return S_ISREG(status.st_mode) && starts_like_workload(name);
}

bool workload_recognize(const char *name)
{
    const Canned *canned = canned_find(name);
    struct stat status;
    bool may_be_trace = stat(name, &status) == 0 && S_ISREG(status.st_mode);
    return (canned && !(canned->is_recent && may_be_trace)) || is_workload_file(name);
}

Workload *workload_open(const char *name, Error *error)
{
    const Canned *canned = canned_find(name);
    if (canned && !(canned->is_recent && is_workload_file(name))) {
        char *text = memory_strdup(canned->text);
        Workload *workload = workload_parse(canned->name, text, NULL, error);
        free(text);
        return workload;
    }
    struct stat status;
    if (stat(name, &status) == 0)
        return S_ISDIR(status.st_mode) ? open_folder(name, error) : open_file(name, error);
    error_system(error, "cannot open the workload %s", text_safe(name).text);
    error_hint(error, "\"nfsplay run --list\" names the canned workloads.");
    canned_suggest(name, error);
    return NULL;
}
