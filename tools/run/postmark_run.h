/* One `run` of PostMark on a server: three plays in one session, so that each phase is timed. */
#pragma once

#include "tools/report/postmark_report.h"
#include "tools/run/measure.h"

typedef struct PostmarkRun {
    const SessionOptions *session;
    const PostmarkConfig *config;
    uint32_t copies;
    FILE *progress; /* either may be NULL */
    FILE *report;
    json_t *document; /* set if anything was measured; the caller's to release */
} PostmarkRun;

Exit postmark_run(PostmarkRun *run, Error *error);
