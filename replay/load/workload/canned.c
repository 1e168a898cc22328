#include "replay/load/workload/canned.h"

#include <stddef.h>
#include <strings.h>

#include "base/nearest.h"

/* clang-format off */
#define EACH_WORKLOAD(DO)                  \
    DO(stream_read, "stream-read", true)   \
    DO(stream_write, "stream-write", true) \
    DO(random_4k, "random-4k", true)       \
    DO(metadata, "metadata", true)         \
    DO(training, "training", true)         \
    DO(datastore, "datastore", true)       \
    DO(build, "software-build", true)      \
    DO(specsfs97, "specsfs97", false)      \
    DO(sfs2008, "sfs2008", false)          \
    DO(laddis, "laddis", false)            \
    DO(webserver, "webserver", false)      \
    DO(webproxy, "webproxy", false)        \
    DO(database, "database", false)        \
    DO(peerpeer, "peerpeer", false)        \
    DO(mail, "mail", false)                \
    DO(news, "news", false)
/* clang-format on */

#define EMBED(symbol, name, is_recent)                                         \
    extern const char canned_##symbol[] __attribute__((visibility("hidden"))); \
    __asm__(".pushsection .rodata\n"                                           \
            ".globl canned_" #symbol "\n"                                      \
            "canned_" #symbol ":\n"                                            \
            ".incbin \"workloads/" name ".workload\"\n"                        \
            ".byte 0\n"                                                        \
            ".popsection");
#define ROW(symbol, name, is_recent) {name, canned_##symbol, is_recent},

EACH_WORKLOAD(EMBED)

const Canned canned_workloads[] = {EACH_WORKLOAD(ROW){0}};

const Canned *canned_find(const char *name)
{
    for (const Canned *canned = canned_workloads; canned->name; canned++)
        if (strcasecmp(canned->name, name) == 0)
            return canned;
    return NULL;
}

void canned_suggest(const char *name, Error *error)
{
    Nearest nearest = {bytes_of(name)};
    for (const Canned *canned = canned_workloads; canned->name; canned++)
        nearest_offer(&nearest, canned->name);
    nearest_hint(&nearest, "", error);
}
