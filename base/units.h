/* Numbers as people type and read them. */
#pragma once

#include "base/clock.h"
#include "base/common.h"

/* "500us", "40ms", "2s", "5m", "1.5h". Only "0" needs no unit. */
bool units_parse_time(const char *text, Nanos *time);
/* "512", "8k", "1GiB", "10MB". k, M, G, T and KiB... are powers of 1024; kB, MB... of 1000. */
bool units_parse_size(const char *text, uint64_t *size);
/* Decimal digits only. */
bool units_parse_count(const char *text, uint64_t *count);
/* A finite decimal number that is not negative. */
bool units_parse_number(const char *text, double *number);
/* Such a number, which may end in k, M or G for thousands, millions or billions: "1.5k". */
bool units_parse_amount(const char *text, double *amount);
bool units_parse_whole_amount(const char *text, uint64_t *count);
/* "4" or "4x". */
bool units_parse_factor(const char *text, double *factor);
/* A share, or "p99", "p99.9", "p999" or "median". */
bool units_parse_percentile(const char *text, double *share);
/* "95", "95%" and "0.95" are all 0.95: without the sign, up to 1 is a fraction. */
bool units_parse_share(const char *text, double *share);

/* Returned by value, so that it can stand in an argument list: units_size(n).text. */
typedef struct Figure {
    char text[32];
} Figure;

Figure units_time(Nanos time);      /* "1.25 ms" */
Figure units_size(uint64_t size);   /* "48.0 MiB" */
Figure units_count(uint64_t count); /* "336,400" */
