/* The files of workloads/, built into the program. */
#pragma once

typedef struct Canned {
    const char *name; /* NULL ends the table */
    const char *text;
} Canned;

extern const Canned canned_workloads[];

/* Ignores letter case. */
const Canned *canned_find(const char *name);
