#include "tools/search/surface/journal.h"

#include <errno.h>
#include <unistd.h>

#include "base/text.h"
#include "tools/report/document.h"
#include "tools/search/trial_json.h"

#define KIND "surface-state"

static bool suggest_fresh_start(Error *error)
{
    return error_hint(error, "Name another file with --state, or delete this one to start afresh.");
}

static bool check_saved(const Journal *journal, json_t *search, Error *error)
{
    SafeText name = text_safe(journal->path);
    if (strcmp(field_text(journal->document, "kind"), KIND) != 0 || !json_is_array(journal->trials))
        return error_set(error, "%s is not the saved state of a surface", name.text);
    const json_t *saved = json_object_get(journal->document, "search");
    const char *key;
    json_t *value;
    json_object_foreach(search, key, value)
        if (!json_equal(value, json_object_get(saved, key)))
            return error_set(error,
                             "%s belongs to a different "
                             "search: \"%s\" is not the same",
                             name.text, key);
    return true;
}

bool journal_open(Journal *journal, const char *path, json_t *search, Error *error)
{
    *journal = (Journal){.path = path};
    if (access(path, F_OK) != 0 && errno == ENOENT)
        journal->document =
            json_pack("{s:i, s:s, s:i, s:O, s:[]}", "format_version", JSON_FORMAT_VERSION, "kind",
                      KIND, "method", 2, "search", search, "trials");
    else
        journal->document = document_read(path, error);
    journal->trials = json_object_get(journal->document, "trials");
    journal->is_from_release_1 = !field(journal->document, "method");
    return (journal->document && check_saved(journal, search, error)) || suggest_fresh_start(error);
}

bool journal_has_more(const Journal *journal)
{
    return journal->recalled < json_array_size(journal->trials);
}

bool journal_recall(Journal *journal, size_t cell, double rate, Trial *trial, Error *error)
{
    const json_t *saved = json_array_get(journal->trials, journal->recalled++);
    if (trial_from_json(saved, trial) && trial->rate == rate &&
        field_number(saved, "cell") == (double)cell)
        return true;
    error_set(error, "%s is damaged: trial %zu is not the one that this search makes",
              text_safe(journal->path).text, journal->recalled);
    return suggest_fresh_start(error);
}

bool journal_save(Journal *journal, size_t cell, const Trial *trial, Error *error)
{
    json_t *saved = trial_json(trial);
    json_object_set_new(saved, "cell", json_integer((json_int_t)cell));
    json_array_append_new(journal->trials, saved);
    journal->recalled++;
    /* Every digit, or a resumed search could decide differently. */
    return document_write(journal->path, journal->document, JSON_REAL_PRECISION(17), error);
}

void journal_close(Journal *journal)
{
    json_decref(journal->document);
}
