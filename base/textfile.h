/* Text as editors save it, brought to one form: UTF-8 with plain spaces and line feeds. */
#pragma once

#include <stdio.h>

#include "base/common.h"
#include "base/error.h"

/* Takes UTF-8, UTF-16 and UTF-32, with or without a byte-order mark, and any line ending. Other
 * 8-bit text passes as it is. Returns a string to free, or NULL if the bytes are no text. */
char *textfile_decode(Bytes bytes, Error *error);
/* In UTF-8, but with its spaces and line ends as they are. */
char *textfile_read_unchanged(FILE *stream, uint64_t limit, Error *error);
/* Their errors name the file. */
char *textfile_read_stream(FILE *stream, const char *name, Error *error);
char *textfile_read(const char *path, Error *error);

/* Cuts off white space at both ends, in place. */
char *textfile_trim(char *text);
