/* A replay's work against the trace's, in figures and in sentences. */
#pragma once

#include "replay/result/result.h"
#include "tools/report/document.h"

/* The result's `fidelity`; NULL for a synthetic load. Its `notes` start with its `shortfalls`. */
json_t *fidelity_json(const Result *result);
