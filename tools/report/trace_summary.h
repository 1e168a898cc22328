/* A trace's summary, as prepare and info both report it. */
#pragma once

#include "tools/report/document.h"
#include "traceformat/summary.h"

void trace_summary_add(json_t *document, const Summary *summary);
/* Adds a further trace's to a summary that starts as zeros, as far as a document shows it. */
void trace_summary_join(Summary *into, const Summary *from, bool is_first);
