/* PostMark's reports, in the layout that scripts written for it expect. */
#pragma once

#include <jansson.h>

#include "replay/load/postmark/postmark.h"

/* A run that went through without a fault. */
typedef struct PostmarkOutcome {
    const PostmarkConfig *config;
    PostmarkTally tally; /* of one copy */
    uint64_t copies;
    Nanos times[PHASE_COUNT];
} PostmarkOutcome;

/* Verbose or terse, as the configuration says. */
void postmark_report_print(FILE *out, const PostmarkOutcome *outcome);
json_t *postmark_report_json(const PostmarkOutcome *outcome);
void postmark_report_settings(FILE *out, const PostmarkConfig *config);
