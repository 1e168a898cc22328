/* Lines for people, broken between words to fit 80 columns. */
#pragma once

#include <stdio.h>

#include "base/error.h"

enum { LINE_WIDTH = 80 };

/* Prints in one piece, and ends the line. What does not fit goes on after `indent` blanks. */
void wrap_line(FILE *out, int indent, const char *format, ...) PRINTF_LIKE(3);

/* "nfsplay: " and such a line, on standard error. */
void console_say(const char *format, ...) PRINTF_LIKE(1);

/* Wraps whole lines that are printed in pieces, to the stream that wrap_begin gives. */
typedef struct Wrapping {
    FILE *stream;
    char *text;
    size_t size;
} Wrapping;

FILE *wrap_begin(Wrapping *wrapping);
void wrap_end(Wrapping *wrapping, FILE *out, int indent);
