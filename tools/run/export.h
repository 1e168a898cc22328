/* A mounted export, and the one folder in it that a run works in. */
#pragma once

#include "replay/sources/script.h"
#include "tools/run/marker.h"
#include "tools/run/run.h"
#include "tools/server/server.h"

enum { RUN_FOLDER = EXPORT_OBJECT + 1, MARKER_OBJECT };

typedef struct Site {
    Server *server; /* the built-in one, if no target was named */
    Target target;
    Engine *engine;
    Payload payload; /* set before anything is written */
    bool quiet;
    char folder[NAME_MAX + 1];
} Site;

/* After a failure too, call site_close. */
bool site_open(Site *site, const SessionOptions *options, Error *error);
void site_close(Site *site);

/* Fails unless the export has room for this much more. */
bool site_check_space(Site *site, uint64_t objects, uint64_t bytes, Error *error);

/* Makes `site->folder`, and finds out who we can be there. Sets `made` as soon as it exists.
 * If the name is `unique` to this run, a folder that a repeated call finds is the first call's. */
bool site_make_folder(Site *site, bool unique, bool *made, Error *error);
/* The same for a folder that should exist. `attributes->known` is 0 if no such folder does. */
bool site_find_folder(Site *site, Attributes *attributes, Error *error);
/* Whether the run that the `live` marker names goes on, here or on another host. */
bool site_folder_in_use(Site *site, const Attributes *folder, const MarkerText *live, bool *in_use,
                        Error *error);
/* Only root can give files to the traced users: another's image must be used as its builder. */
void site_act_as_builder(Site *site, const Attributes *folder);
/* Deletes the folder with all that it holds. */
bool site_delete_folder(Site *site, Error *error);

/* The text is empty if the folder has no such marker. */
bool site_read_marker(Site *site, const char *name, MarkerText *text, Error *error);
bool site_write_marker(Site *site, const char *name, const MarkerText *text, Error *error);
bool site_remove_marker(Site *site, const char *name, Error *error);
