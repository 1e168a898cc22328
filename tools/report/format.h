/* Figures and words from a document, as a reader should see them. */
#pragma once

#include "base/units.h"

typedef enum Format {
    FORMAT_TEXT,
    FORMAT_WORD, /* an identifier that format_word explains */
    FORMAT_NUMBER,
    FORMAT_US,
    FORMAT_MS,
    FORMAT_SECONDS,
    FORMAT_BYTES,
    FORMAT_SHARE,  /* 0.2 is "20%" */
    FORMAT_CHANGE, /* a change such as "+20%" */
} Format;

/* Takes any value; a missing one (NAN) is a dash. */
Figure format_figure(double value, Format format);
/* Shorter, for round values on an axis: "20k", "5 ms". */
Figure format_tick(double value, Format format);
/* "mean" for 0 or NAN, or else as "p99". */
Figure format_statistic(double percentile);
/* "generator" is "held back by nfsplay". A word that needs no explaining comes back as it is. */
const char *format_word(const char *identifier);
/* As text_escape, but for text that may have been through it already. Release with free. */
char *format_safe(const char *text);
