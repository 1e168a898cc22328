/* What several commands share, for "nfsplay help TOPIC" and the manual page. */
#pragma once

#include "tools/cli/options.h"

typedef struct HelpItem {
    const char *term; /* NULL ends a list */
    const char *meaning;
} HelpItem;

typedef struct HelpTopic {
    const char *name; /* NULL ends the table */
    const char *introduction;
    const HelpItem *items;
    const Option *options; /* may be NULL */
} HelpTopic;

extern const HelpTopic help_topics[];
