/* The ways in which a run goes on where the target cannot do what its load asks. */
#pragma once

#include "base/common.h"

/* An image's marker holds a set of these, so new ones go at the end. */
typedef enum Adaptation {
    ADAPT_SQUASHED,
    ADAPT_UNKNOWN_USERS,
    ADAPT_NO_CHOWN,
    ADAPT_NO_CHMOD,
    ADAPT_CHECKS_PATH,
    ADAPT_LATE_SETTINGS,
    ADAPT_REFUSED_SETTINGS,
    ADAPT_NO_EXCLUSIVE,
    ADAPT_NO_SYMLINKS,
    ADAPT_NO_LINKS,
    ADAPT_NO_SPECIAL_FILES,
    ADAPT_FOLDS_CASE,
    ADAPT_REFUSED_NAME,
    ADAPT_OWN_ENTRIES,
    ADAPT_STALE_HANDLES,
    ADAPT_NO_READDIRPLUS,
    ADAPT_EMPTY_WRITES,
    ADAPT_DEAD_CONNECTIONS,
    ADAPT_UNBUILT,
    ADAPT_PASSING_REFUSAL,
    ADAPT_FOLDS_ACCENTS,
    ADAPT_NO_COMMIT,
    ADAPT_ERROR_AFTER_CHANGE,
    ADAPT_LATER_PART_FAILED,
    ADAPT_NO_PRINCIPAL,
    ADAPT_HANDLES_ARE_PATHS,
    ADAPTATION_COUNT,
} Adaptation;

typedef uint32_t AdaptationSet;

static inline AdaptationSet adaptation_bit(Adaptation adaptation)
{
    return UINT32_C(1) << adaptation;
}

/* Each is a clause. */
const char *adaptation_cause(Adaptation adaptation);
const char *adaptation_effect(Adaptation adaptation);
