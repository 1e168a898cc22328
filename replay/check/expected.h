/* Which records may be sent, and whether a reply's status is the one that its record expects. */
#pragma once

#include "replay/result/result.h"

/* Whether the record must not be sent, whatever the target holds. */
bool expected_must_skip(const Record *record, bool one_identity, SkipReason *reason);
/* `sent_as` is the record's operation, or the one that stood in for it. */
Match expected_match(const Record *record, Op sent_as, Status got, bool one_identity);
/* Whether it is the error that a change gets when the server has run it once already. */
bool expected_of_repeat(const Record *record, Status got);

/* Such an error does not say whether the change was made. */
static inline bool status_is_vague(Status status)
{
    return status == NFSERR_IO || status == NFSERR_SERVERFAULT;
}
