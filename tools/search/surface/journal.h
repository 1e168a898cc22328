/* The trials of a surface, saved as they end. A search that is given the same trials asks for the
 * same loads, so resuming is running it again with the saved answers. */
#pragma once

#include <jansson.h>

#include "tools/search/trial.h"

typedef struct Journal {
    const char *path;
    json_t *document;
    json_t *trials;
    size_t recalled;
    bool is_from_release_1; /* which chose its loads otherwise */
} Journal;

/* `search` is an object with all that the trials depend on. Reads the file if there is one, and
 * fails if that belongs to another search. Close the journal either way. */
bool journal_open(Journal *journal, const char *path, json_t *search, Error *error);
/* Whether saved trials are left. */
bool journal_has_more(const Journal *journal);
/* The next saved trial. Fails if that is not the one that the search asks for. */
bool journal_recall(Journal *journal, size_t cell, double rate, Trial *trial, Error *error);
bool journal_save(Journal *journal, size_t cell, const Trial *trial, Error *error);
void journal_close(Journal *journal);
