/* One `run` of PostMark on a server: three plays in one folder, so that each phase is timed. */
#pragma once

#include "tools/cli/measure.h"
#include "tools/report/postmark_report.h"

typedef struct PostmarkJob {
    const RunOptions *run;
    const PostmarkConfig *config;
    uint32_t copies;
    FILE *progress; /* either may be NULL */
    FILE *report;
    json_t *document; /* set if anything was measured; the caller's to release */
} PostmarkJob;

Exit postmark_run(PostmarkJob *job, Error *error);
