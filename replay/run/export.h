/* A mounted export, and who we can be there. */
#pragma once

#include "replay/engine/ask.h"
#include "replay/run/options.h"

typedef struct Room {
    uint64_t bytes;
    uint64_t objects;
} Room;

typedef struct Export {
    Engine *engine;
    const char *name; /* safe to show */
    bool is_built_in;
    Payload payload; /* set before anything is written */
    bool quiet;
} Export;

/* After a failure too, call export_close. */
bool export_open(Export *export, const RunOptions *options, Error *error);
void export_close(Export *export);

/* UINT64_MAX where the server does not count. */
bool export_free_room(Export *export, Room *room, Error *error);
/* Fails unless the export has room for this much more. */
bool export_check_space(Export *export, uint64_t objects, uint64_t bytes, Error *error);

/* From now on, every call is made as the run's own identity. */
void export_use_one_identity(Export *export, Adaptation cause);
/* Asks for a change, in each of its forms until one is done or meets EXIST. If root is refused, the
 * run goes on as the user who started it. `form` tells which one `answer` is to; it may be NULL. */
bool export_ask_to_write(Export *export, const Record *forms, size_t count, size_t *form,
                         Answer *answer, Error *error);
/* Learns who the server takes root for, from the owner of something that we have just made. */
void export_detect_squashing(Export *export, const Attributes *made);
/* Only root can give files to the traced users: another's image must be used as its builder. */
void export_act_as_builder(Export *export, const Attributes *folder);
