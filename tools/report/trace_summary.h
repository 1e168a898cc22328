/* A trace's summary, as prepare and info both report it. */
#pragma once

#include "tools/report/document.h"
#include "traceformat/summary.h"

void trace_summary_add(json_t *document, const Summary *summary);
