/* The name that a typing error most likely stands for. */
#pragma once

#include "base/common.h"
#include "base/error.h"

/* Start it with `typed`, and offer it each name that would have been right. */
typedef struct Nearest {
    Bytes typed;
    Bytes name; /* empty while none is near enough */
    size_t distance;
} Nearest;

void nearest_offer(Nearest *nearest, const char *name);
/* Each of "a|b|c". */
void nearest_offer_words(Nearest *nearest, const char *words);
/* If a name was near, makes it the error's hint, with `prefix` in front. Returns false. */
bool nearest_hint(const Nearest *nearest, const char *prefix, Error *error);
