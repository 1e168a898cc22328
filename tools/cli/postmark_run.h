/* One `run` of PostMark on a server: three plays in one folder, so that each phase is timed. */
#pragma once

#include "tools/cli/job.h"
#include "tools/report/postmark_report.h"

typedef struct PostmarkRequest {
    const RunOptions *run;
    const PostmarkConfig *config;
    uint32_t copies;
    FILE *progress; /* either may be NULL */
    FILE *report;
    json_t *document; /* set if anything was measured; the caller's to release */
} PostmarkRequest;

Exit postmark_run(PostmarkRequest *request, Error *error);
