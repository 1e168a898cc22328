/* Names that the target cannot take, and their stand-ins. */
#pragma once

#include "base/table.h"
#include "traceformat/record.h"

enum { STAND_IN_LIMIT = 24, MADE_NAME_BITS = 1 << 23 };

typedef struct StandIn {
    uint8_t text[STAND_IN_LIMIT];
} StandIn;

typedef struct NameBook {
    Table refused; /* by the hash of a folder and a name */
    /* A Bloom filter of the names that the run has made. A full one only costs an adaptation. */
    uint8_t *made;
} NameBook;

void name_book_init(NameBook *book);
void name_book_free(NameBook *book);
void name_book_merge(NameBook *into, const NameBook *from);

/* Returns whether it had not been made before. */
bool name_book_note_made(NameBook *book, ObjectId folder, Bytes name);
bool name_book_was_made(const NameBook *book, ObjectId folder, Bytes name);
void name_book_note_refused(NameBook *book, ObjectId folder, Bytes name);
bool name_book_is_refused(const NameBook *book, ObjectId folder, Bytes name);

/* The same for each run, in lower case, and of at most `limit` bytes if that leaves room. */
Bytes name_stand_in(StandIn *room, Bytes name, uint32_t limit);
bool name_has_capitals(Bytes name);
bool name_is_ascii(Bytes name);
/* Whether some server may dislike it. */
bool name_is_unusual(Bytes name);
