/* Trace files written straight from lists, holding whatever a test wants. */
#pragma once

#include "traceformat/trace.h"

#define NAME(text)                                \
    {                                             \
        (const uint8_t *)(text), sizeof(text) - 1 \
    }

/* Has one client and one credential, for records with any `who`. The stream is a scratch file. */
FILE *made_trace_file(const Entry *entries, size_t entry_count, const Record *records,
                      size_t record_count);
FILE *made_trace_of_clients(const Entry *entries, size_t entry_count, const Record *records,
                            size_t record_count, unsigned clients);
