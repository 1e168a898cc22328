#include "tools/server/faults.h"

#include <stdio.h>

#include "base/nearest.h"
#include "base/text.h"
#include "base/units.h"

enum { XID_SIZE = 4, REPLY_HEADER_SIZE = 24, STRUCTURE_SIZE = 160 /* file data lies beyond */ };

/* With these periods, each fault strikes several times in a replay of a few hundred calls. */
static const struct {
    const char *name;
    uint64_t period;
} kinds[FAULT_KINDS] = {
    [FAULT_LOST_WRITE] = {"lost-write", 7},
    [FAULT_CORRUPT_READ] = {"corrupt-read", 3},
    [FAULT_WRONG_SIZE] = {"wrong-size", 5},
    [FAULT_LOST_REMOVE] = {"lost-remove", 11},
    [FAULT_LOST_CHMOD] = {"lost-chmod", 1},
    [FAULT_LOST_CHOWN] = {"lost-chown", 1},
    [FAULT_LOST_STABLE] = {"lost-stable", 3},
    [FAULT_NO_PERMISSIONS] = {"no-permissions", 1},
    [FAULT_JUKEBOX] = {"jukebox", 53},
    [FAULT_DROP_CONNECTION] = {"drop-connection", 101},
    [FAULT_LOST_REPLY] = {"lost-reply", 103},
    [FAULT_IGNORE] = {"ignore", 107},
    [FAULT_SHORT_IO] = {"short-io", 3},
    [FAULT_FRAGMENTS] = {"fragments", 3},
    [FAULT_NEW_VERIFIER] = {"new-verifier", 13},
    [FAULT_GARBAGE] = {"garbage", 59},
    [FAULT_SILENT] = {"silent", 200},
    [FAULT_FULL] = {"full", 200},
};

const char *fault_name(FaultKind kind)
{
    return kinds[kind].name;
}

static bool refuse_kind(Bytes name, Error *error)
{
    char list[320];
    size_t used = 0;
    Nearest nearest = {name};
    for (size_t i = 0; i < FAULT_KINDS; i++) {
        used +=
            (size_t)snprintf(list + used, sizeof list - used, "%s%s", i ? ", " : "", kinds[i].name);
        nearest_offer(&nearest, kinds[i].name);
    }
    error_set(error, "unknown fault \"%s\"", text_escape(name).text);
    error_hint(error, "The kinds are %s.", list);
    return nearest_hint(&nearest, "", error);
}

bool faults_add(Faults *faults, const char *text, Error *error)
{
    Bytes name = {(const uint8_t *)text, strcspn(text, ":")};
    for (size_t i = 0; i < FAULT_KINDS; i++) {
        if (!bytes_equal(name, bytes_of(kinds[i].name)))
            continue;
        uint64_t period = kinds[i].period;
        if (text[name.size] && (!units_parse_count(text + name.size + 1, &period) || period == 0))
            return error_set(error, "in --fault %s:N, N is a number of calls, 1 or more",
                             kinds[i].name);
        faults->kinds[i].period = period;
        return true;
    }
    return refuse_kind(name, error);
}

uint64_t faults_struck(const Faults *faults, FaultKind kind)
{
    const InjectedFault *fault = &faults->kinds[kind];
    if (fault->period == 0 || fault->chances < fault->period)
        return 0;
    return kind >= FAULT_SILENT ? fault->chances - fault->period : fault->chances / fault->period;
}

static void scramble(Random *random, uint8_t *from, const uint8_t *end)
{
    while (from < end)
        *from++ = (uint8_t)random_next(random);
}

size_t faults_garble(Faults *faults, uint8_t *reply, size_t size)
{
    enum { CUT_SHORT, BAD_HEADER, BAD_RESULTS, HUGE_WORD, WAYS };
    Random *random = &faults->random;
    size_t structure = MIN(size, STRUCTURE_SIZE);
    size_t somewhere = XID_SIZE + (size_t)random_below(random, structure - XID_SIZE);
    switch (random_below(random, WAYS)) {
    case CUT_SHORT:
        return somewhere;
    case BAD_HEADER:
        scramble(random, reply + XID_SIZE, reply + structure);
        return size;
    case BAD_RESULTS:
        scramble(random, reply + MIN(structure, REPLY_HEADER_SIZE), reply + structure);
        return size;
    default:
        memset(reply + somewhere / 4 * 4, 0xff, 4);
        return size;
    }
}
