/* For input that names files by path and has no handles. It keeps the tree of the paths, takes a
 * name that no call made to have been there from the start, and adds each call to a history. */
#pragma once

#include "preprocess/history.h"

typedef struct PathCall {
    /* Its time counts from the summary's start. Its objects are filled in. One that is given, from
     * an earlier call, is used in place of the path if it has lost its last name since. */
    Record record;
    Host client;
    Bytes path;       /* names with "/" between them; without data for a call on no object */
    Bytes other_path; /* RENAME's new name, the source of a COPY or CLONE, or the file of a LINK */
    /* The path leads to the record's object, and the record has the name; and so for the other. */
    bool has_name;
    bool has_new_name;
    bool has_done;   /* or else a transfer moves all that it can */
    bool has_states; /* or else a client has one open and one lock state on a file */
} PathCall;

typedef struct ByPath ByPath;

/* `origin` gives the start, the export and at least one server, and must outlive it. */
ByPath *by_path_open(History *history, const Summary *origin, bool ignores_case);
void by_path_close(ByPath *by_path);
/* States what a name that was not used yet stood for at the start, or what the top is like. With
 * `link_to`, that is a further name of the file at this path. */
bool by_path_declare(ByPath *by_path, Bytes path, Entry entry, Bytes link_to, Error *error);
/* Fails on a path that no trace can hold, and on a folder that is moved into itself. */
bool by_path_add(ByPath *by_path, PathCall *call, Error *error);
