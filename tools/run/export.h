/* A mounted export, and the one folder in it that a run works in. */
#pragma once

#include "replay/sources/script.h"
#include "tools/run/marker.h"
#include "tools/run/run.h"
#include "tools/server/server.h"

enum { RUN_FOLDER = EXPORT_OBJECT + 1, MARKER_OBJECT };

typedef struct Export {
    Server *server; /* the built-in one, if no target was named */
    Target target;
    Engine *engine;
    Payload payload; /* set before anything is written */
    bool quiet;
    char folder[NAME_MAX + 1];
} Export;

/* After a failure too, call export_close. */
bool export_open(Export *export, const RunOptions *options, Error *error);
void export_close(Export *export);

/* Fails unless the export has room for this much more. */
bool export_check_space(Export *export, uint64_t objects, uint64_t bytes, Error *error);

/* Makes `export->folder`, and finds out who we can be there. Sets `made` as soon as it exists.
 * If the name is `unique` to this run, a folder that a repeated call finds is the first call's. */
bool export_make_folder(Export *export, bool unique, bool *made, Error *error);
/* The same for a folder that should exist. `attributes->known` is 0 if no such folder does. */
bool export_find_folder(Export *export, Attributes *attributes, Error *error);
/* Whether the run that the `live` marker names goes on, here or on another host. */
bool export_folder_in_use(Export *export, const Attributes *folder, const MarkerText *live,
                          bool *in_use, Error *error);
/* Only root can give files to the traced users: another's image must be used as its builder. */
void export_act_as_builder(Export *export, const Attributes *folder);
/* Deletes the folder with all that it holds. */
bool export_delete_folder(Export *export, Error *error);

/* The text is empty if the folder has no such marker. */
bool export_read_marker(Export *export, const char *name, MarkerText *text, Error *error);
bool export_write_marker(Export *export, const char *name, const MarkerText *text, Error *error);
bool export_remove_marker(Export *export, const char *name, Error *error);
