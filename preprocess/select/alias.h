/* Stand-ins for names, ids and hosts, drawn under a secret key. Equal values get equal stand-ins,
 * and different values never do. */
#pragma once

#include "base/arena.h"
#include "base/table.h"
#include "traceformat/summary.h"

typedef struct Secret {
    uint8_t bytes[32];
} Secret;

typedef struct Aliases {
    Secret secret;
    Table given; /* a kind and a value to its stand-in */
    Table taken; /* a kind and a stand-in */
    Arena arena;
    bool hides_lengths;
} Aliases;

enum { HIDDEN_NAME_SIZE = 12 };

/* Call sodium_init first. */
void aliases_init(Aliases *aliases, const Secret *secret);
void aliases_free(Aliases *aliases);

/* A name is a path of one step. It is as long as before, unless lengths are hidden: then it ends
 * with the last step that fits into `room`. */
Bytes alias_path(Aliases *aliases, Bytes path, uint8_t *out, size_t room);
uint32_t alias_id(Aliases *aliases, uint32_t id);
Host alias_host(Aliases *aliases, const Host *host);
