#include "tools/search/surface/journal.h"

#include <errno.h>
#include <glob.h>
#include <inttypes.h>
#include <unistd.h>

#include "base/console/wrap.h"
#include "base/hash.h"
#include "base/text.h"
#include "tools/report/document.h"
#include "tools/search/trial_json.h"

#define KIND "surface-state"
#define NAME_START "nfsplay-surface-"
#define NAME_END ".state"
#define FOUR_DIGITS "[0-9a-f][0-9a-f][0-9a-f][0-9a-f]"

/* What decides a search's trials. The release, the budget and the outputs do not. A setting that a
 * later release adds must be zero or false by default, since older files lack it. */
static const char *const deciding[] = {
    "target",
    "seed",
    "workload.parameters",
    "percentile",
    "threshold_ms",
    "search",
    "confidence",
    "target_accuracy",
    "region",
    "factors",
    "configure",
    "no_seeding",
    "samples",
    "start",
    "step",
    "max_rate",
    "max_copies",
    "settings.copies",
    "settings.order",
    "settings.warmup_s",
    "settings.duration_s",
    "settings.depth",
    "settings.window",
    "settings.verify",
    "settings.age",
    "settings.existing",
    "settings.compressible",
    "settings.duplicate",
    "settings.before_measure",
    "settings.no_padding",
    "settings.keep_bursts",
    "settings.max_gap_s",
};

static json_t *identity_of(const json_t *search)
{
    json_t *identity = json_object();
    for (size_t i = 0; i < COUNT_OF(deciding); i++) {
        json_t *value = field(search, deciding[i]);
        bool is_unset =
            !value || json_is_null(value) || json_is_false(value) || field_number(value, "") == 0;
        json_object_set(identity, deciding[i], is_unset ? json_null() : value);
    }
    json_t *checksums = json_array();
    JSON_EACH(load, field(search, "loads"))
        json_array_append(checksums,
                          field(load, field(load, "parameters") ? "parameters" : "checksum"));
    json_object_set_new(identity, "loads", checksums);
    return identity;
}

/* The first that differs, of which `loads` is the last; NULL if it is the same search. */
static const char *difference(const json_t *search, const json_t *saved)
{
    json_t *ours = identity_of(search);
    json_t *theirs = identity_of(field(saved, "search"));
    const char *key = NULL;
    for (size_t i = 0; !key && i <= COUNT_OF(deciding); i++) {
        key = i < COUNT_OF(deciding) ? deciding[i] : "loads";
        key = json_equal(json_object_get(ours, key), json_object_get(theirs, key)) ? NULL : key;
    }
    json_decref(ours);
    json_decref(theirs);
    return key;
}

static bool holds(const char *path, const json_t *search)
{
    json_t *saved = document_read(path, &(Error){0});
    const char *key = saved ? difference(search, saved) : "";
    if (key && strcmp(key, "loads") == 0 &&
        field_is(saved, "search.loads.0.name", field_text(search, "loads.0.name")))
        console_say("%s is not resumed: its traces have other checksums", text_safe(path).text);
    json_decref(saved);
    return !key;
}

char *journal_usual_path(const json_t *search)
{
    char *path = NULL;
    glob_t found = {0};
    glob(NAME_START FOUR_DIGITS FOUR_DIGITS NAME_END, 0, NULL, &found);
    for (size_t i = 0; !path && i < found.gl_pathc; i++)
        path = holds(found.gl_pathv[i], search) ? memory_strdup(found.gl_pathv[i]) : NULL;
    globfree(&found);
    if (path)
        return path;

    json_t *identity = identity_of(search);
    char *text = json_dumps(identity, JSON_COMPACT);
    if (!text || asprintf(&path, NAME_START "%08" PRIx32 NAME_END,
                          (uint32_t)hash_bytes(bytes_of(text), 0)) < 0)
        memory_exhausted();
    free(text);
    json_decref(identity);
    return path;
}

/* Older files also hold the trials that were made while the server was broken. */
static bool take_sound_trials(Journal *journal, const json_t *search, Error *error)
{
    SafeText name = text_safe(journal->path);
    if (!field_is(journal->document, "kind", KIND) || !json_is_array(journal->trials))
        return error_set(error, "%s is not the saved state of a surface", name.text);
    const char *key = difference(search, journal->document);
    if (key)
        return error_set(error, "%s belongs to a different search: \"%s\" is not the same",
                         name.text, key);

    JSON_EACH(saved, journal->trials) {
        Trial trial = {0};
        if (!trial_from_json(saved, &trial) || !json_is_integer(field(saved, "cell")))
            return error_set(error, "%s is damaged: trial %zu cannot be read", name.text,
                             saved_index + 1);
        if (trial_is_sound(&trial))
            json_array_append(journal->unused, field(saved, ""));
    }
    json_array_clear(journal->trials);
    json_array_extend(journal->trials, journal->unused);
    return true;
}

bool journal_open(Journal *journal, const char *path, json_t *search, Error *error)
{
    *journal = (Journal){.path = memory_strdup(path), .unused = json_array()};
    if (access(path, F_OK) != 0 && errno == ENOENT)
        journal->document =
            json_pack("{s:i, s:s, s:i, s:O, s:[]}", "format_version", JSON_FORMAT_VERSION, "kind",
                      KIND, "method", 2, "search", search, "trials");
    else
        journal->document = document_read(path, error);
    journal->trials = json_object_get(journal->document, "trials");
    journal->is_method_1 = !field(journal->document, "method");
    return (journal->document && take_sound_trials(journal, search, error)) ||
           error_hint(error, "Name another file with --state, or delete this one to start afresh.");
}

bool journal_recall(Journal *journal, size_t cell, double rate, Trial *trial)
{
    JSON_EACH(saved, journal->unused) {
        *trial = (Trial){0};
        if (field_number(saved, "cell") == (double)cell && trial_from_json(saved, trial) &&
            trial->rate == rate)
            return json_array_remove(journal->unused, saved_index) == 0;
    }
    return false;
}

bool journal_save(Journal *journal, size_t cell, const Trial *trial, Error *error)
{
    if (!trial_is_sound(trial))
        return true;
    json_t *saved = trial_json(trial);
    json_object_set_new(saved, "cell", json_integer((json_int_t)cell));
    json_array_append_new(journal->trials, saved);
    /* Every digit, or a resumed search could decide differently. */
    return document_write(journal->path, journal->document, JSON_REAL_PRECISION(17), error);
}

void journal_close(Journal *journal)
{
    json_decref(journal->document);
    json_decref(journal->unused);
    free(journal->path);
}
