/* The sound trials of a surface, saved as they end. A search that is given the same trials asks for
 * the same loads, so resuming is running it again with the saved answers. */
#pragma once

#include <jansson.h>

#include "tools/search/trial.h"

typedef struct Journal {
    char *path;
    json_t *document;
    json_t *trials;
    json_t *unused;   /* the trials of earlier runs that have not been asked for */
    bool is_method_1; /* which chooses its loads otherwise */
} Journal;

/* The file in the current folder that holds this search, whichever release named it; or else a new
 * name. `search` is its document before the first trial. Release with free. */
char *journal_usual_path(const json_t *search);

/* Reads the file if there is one, and fails if that belongs to another search. Close the journal
 * either way. */
bool journal_open(Journal *journal, const char *path, json_t *search, Error *error);
/* Whether an earlier run made this trial. Each is given once. */
bool journal_recall(Journal *journal, size_t cell, double rate, Trial *trial);
bool journal_save(Journal *journal, size_t cell, const Trial *trial, Error *error);
void journal_close(Journal *journal);
