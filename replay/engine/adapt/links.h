/* Hard links on a target that has none. A file has one true name, and an empty file holds each of
 * its others. When the true name is to go, the file takes the place of one of those. */
#pragma once

#include "base/arena.h"
#include "base/table.h"
#include "traceformat/record.h"

typedef struct Links {
    Table placeholders; /* by object */
    Arena names;        /* outlast their placeholders, since a call in flight may use one */
} Links;

void links_init(Links *links);
void links_free(Links *links);

bool links_has_placeholders(const Links *links, ObjectId file);
void links_add_placeholder(Links *links, ObjectId file, ObjectId folder, Bytes name);
/* If that is the true name of a file with others, gives the RENAME that takes it away. */
bool links_rescue(const Links *links, ObjectId file, ObjectId folder, Bytes name, Record *rename);
/* Takes in a REMOVE or a RENAME that succeeded. Returns whether its name was a placeholder's. */
bool links_note(Links *links, const Record *sent);
