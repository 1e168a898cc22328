/* The files of workloads/, built into the program. */
#pragma once

#include "base/error.h"

typedef struct Canned {
    const char *name; /* NULL ends the table */
    const char *text;
    bool is_recent; /* scripts may mean a file of that name, which therefore comes first */
} Canned;

extern const Canned canned_workloads[];

/* Ignores letter case. */
const Canned *canned_find(const char *name);
/* If `name` is nearly that of one, the error's hint says so. */
void canned_suggest(const char *name, Error *error);
