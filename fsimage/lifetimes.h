/* For how long each name stood for each object, in the order in which that became known. There is
 * one for every create and rename, so they are kept in a temporary file. */
#pragma once

#include "base/scratch.h"
#include "traceformat/entry.h"

typedef struct Lifetimes {
    Scratch *file; /* the caller's */
    uint64_t end;
} Lifetimes;

typedef struct Lifetime {
    uint64_t died; /* first, for lifetimes_end */
    uint64_t born;
    ObjectId folder;
    ObjectId object;
    uint32_t name_size;
    uint8_t name[NAME_LIMIT];
} Lifetime;

/* Returns its place, which is 0 for the first. */
uint64_t lifetimes_add(Lifetimes *all, ObjectId folder, Bytes name, ObjectId object, uint64_t born);
void lifetimes_end(Lifetimes *all, uint64_t place, uint64_t died);
/* Reads the one at `place` and moves that on. False past the last. */
bool lifetimes_read(const Lifetimes *all, uint64_t *place, Lifetime *lifetime);

/* `lifetime` is a variable of the caller's. */
#define LIFETIMES_EACH(lifetime, all) \
    for (uint64_t place_ = 0; lifetimes_read(all, &place_, &(lifetime));)
