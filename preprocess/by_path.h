/* For input that names files by path and has no handles. It keeps the tree of the paths, takes a
 * name that no call made to have been there from the start, and adds each call to a history. */
#pragma once

#include "preprocess/history.h"
#include "preprocess/select/live_tree.h"

typedef struct PathCall {
    /* Its time counts from the summary's start. Its objects are filled in. One that is given, from
     * an earlier call, is used in place of the path if it has lost its last name since. */
    Record record;
    Host client;
    Bytes path;       /* names with "/" between them; without data for a call on no object */
    Bytes other_path; /* RENAME's new name, the source of a COPY or CLONE, or the file of a LINK */
    ObjectId start;   /* of the path, if that is not the top; an empty path leads to it */
    ObjectId other_start;
    /* The path leads to the record's object, and the record has the name; and so for the other. */
    bool has_name;
    bool has_new_name;
    bool has_done;   /* or else a transfer moves all that it can */
    bool has_states; /* or else a client has one open and one lock state on a file */
} PathCall;

typedef struct ByPath ByPath;

/* `origin` gives the start, the export and at least one server, and must outlive it. It is NULL for
 * a capture, which takes the functions at the end. */
ByPath *by_path_open(History *history, const Summary *origin, bool ignores_case);
void by_path_close(ByPath *by_path);
/* States what a name that was not used yet stood for at the start, or what the top is like. With
 * `link_to`, that is a further name of the file at this path. */
bool by_path_declare(ByPath *by_path, Bytes path, Entry entry, Bytes link_to, Error *error);
/* Fails on a path that no trace can hold, and on a folder that is moved into itself. */
bool by_path_add(ByPath *by_path, PathCall *call, Error *error);

/* ---- For a capture, whose replies say what the objects are like ---- */

/* A folder that has no name, and is held once. With a path, it is one that clients mount. */
ObjectId by_path_add_folder(ByPath *by_path, uint32_t server, Bytes mounted_path);
/* The number of an object that is held stays good, even once it has lost its last name. */
LiveObject *by_path_object(ByPath *by_path, ObjectId id);
/* Goes as far as the names are known, and leaves the rest of the path. */
ObjectId by_path_reach(ByPath *by_path, ObjectId start, Bytes *path);
/* `captured` gives the sequence number, the hosts and the reply, which needs no handles. The
 * record's time counts from 1970, and its status is a guess if there is no reply. Fails like
 * by_path_add. */
bool by_path_add_captured(ByPath *by_path, PathCall *call, const Exchange *captured);
/* Between calls: frees the memory and the numbers of what has no name and is not held. */
void by_path_sweep_if_due(ByPath *by_path);
void by_path_checkpoint(ByPath *by_path, Checkpoint *checkpoint);
