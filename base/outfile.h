/* An output file that replaces the old one only once it is complete. */
#pragma once

#include <stdio.h>

#include "base/common.h"
#include "base/error.h"

typedef struct Outfile {
    FILE *stream;
    char *path;
    char *draft; /* NULL when written in place: standard output, a pipe or a device */
} Outfile;

/* "-" is standard output. After success, call exactly one of commit and discard. */
bool outfile_open(Outfile *file, const char *path, Error *error);
/* The same for a file that only its owner may read. No other thread may make files meanwhile. */
bool outfile_open_private(Outfile *file, const char *path, Error *error);
bool outfile_commit(Outfile *file, Error *error);
void outfile_discard(Outfile *file);

/* Fails, before any long work is done, if `path` cannot be written or is one of the inputs under
 * any name. A NULL path passes. */
bool outfile_check(const char *path, const char *const *inputs, size_t count, Error *error);

/* A nameless file in $TMPDIR, or /var/tmp, that vanishes when closed. */
FILE *outfile_scratch(Error *error);
