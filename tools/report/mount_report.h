/* What a run in a mounted folder went through, and how much of it reached the server. */
#pragma once

#include "base/text.h"
#include "replay/result/result.h"
#include "tools/report/document.h"

/* Adds `mount`, if the target was a folder. */
void mount_report_add(json_t *document, const Result *result);
json_t *mount_report_facts(const MountFacts *facts);
/* "nfs4 from filer:/home (rw,vers=4.2)". Release with free. */
char *mount_report_describe(const json_t *mount);
/* Adds notes on those of a comparison's `servers` that have a `mount`. */
void mount_report_note_unlike(json_t *comparison);
