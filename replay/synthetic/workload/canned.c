#include "replay/synthetic/workload/canned.h"

#include <stddef.h>
#include <strings.h>

#define EACH_WORKLOAD(DO) \
    DO(specsfs97)         \
    DO(sfs2008) DO(laddis) DO(webserver) DO(webproxy) DO(database) DO(peerpeer) DO(mail) DO(news)

#define EMBED(name)                                                          \
    extern const char canned_##name[] __attribute__((visibility("hidden"))); \
    __asm__(".pushsection .rodata\n"                                         \
            ".globl canned_" #name "\n"                                      \
            "canned_" #name ":\n"                                            \
            ".incbin \"workloads/" #name ".workload\"\n"                     \
            ".byte 0\n"                                                      \
            ".popsection");
#define ROW(name) {#name, canned_##name},

EACH_WORKLOAD(EMBED)

const Canned canned_workloads[] = {EACH_WORKLOAD(ROW){0}};

const Canned *canned_find(const char *name)
{
    for (const Canned *canned = canned_workloads; canned->name; canned++)
        if (strcasecmp(canned->name, name) == 0)
            return canned;
    return NULL;
}
