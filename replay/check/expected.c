#include "replay/check/expected.h"

static bool has_unsafe_name(const Record *record)
{
    if (!record_has_name(record))
        return false;
    /* Looking at ".." is harmless, since what it finds is never used. */
    bool only_looks = record->op == OP_LOOKUP && !(record->flags & RECORD_BINDS);
    return !(name_is_plain(record->name) || (only_looks && name_is_dots(record->name))) ||
           (record->op == OP_RENAME && !name_is_plain(record->new_name));
}

static bool failed_by_circumstance(const Record *record)
{
    return status_is_circumstantial(record->status) || (record->flags & RECORD_UNEXPLAINED);
}

bool expected_must_skip(const Record *record, bool one_identity, SkipReason *reason)
{
    bool fails_to_change =
        record->status != NFS_OK && (record_modifies(record) || op_changes_state(record->op));
    if (record->flags & RECORD_UNDECODED)
        *reason = SKIP_UNDECODED;
    else if (has_unsafe_name(record))
        *reason = SKIP_UNSAFE_NAME;
    else if (fails_to_change && failed_by_circumstance(record))
        *reason = SKIP_TRACED_TROUBLE;
    else if (fails_to_change && one_identity && status_is_refusal(record->status))
        *reason = SKIP_NEEDS_IDENTITY;
    else
        return false;
    return true;
}

/* Errors between which the RFCs, or POSIX beneath them, leave the server a choice. */
static bool are_alike(Op op, Status a, Status b)
{
    static const struct {
        Op op; /* OP_COUNT: any */
        Status statuses[4];
    } kinds[] = {
        {OP_COUNT, {NFSERR_ACCES, NFSERR_PERM}},
        {OP_COUNT, {NFSERR_STALE, NFSERR_BADHANDLE}},
        {OP_COUNT, {NFSERR_NOTDIR, NFSERR_SYMLINK}},
        {OP_COUNT, {NFSERR_INVAL, NFSERR_ISDIR, NFSERR_SYMLINK, NFSERR_WRONG_TYPE}},
        {OP_SETATTR, {NFSERR_INVAL, NFSERR_ISDIR, NFSERR_BADTYPE}},
        {OP_RMDIR, {NFSERR_NOTEMPTY, NFSERR_EXIST}},
        {OP_RENAME, {NFSERR_NOTEMPTY, NFSERR_EXIST, NFSERR_ISDIR}},
        {OP_RENAME, {NFSERR_ISDIR, NFSERR_NOTDIR, NFSERR_EXIST}},
        {OP_REMOVE, {NFSERR_ISDIR, NFSERR_PERM, NFSERR_ACCES}},
        {OP_REMOVE, {NFSERR_ISDIR, NFSERR_NOTEMPTY}},
        {OP_LINK, {NFSERR_ISDIR, NFSERR_PERM, NFSERR_BADTYPE}},
        {OP_CREATE, {NFSERR_EXIST, NFSERR_ISDIR}},
        {OP_OPEN, {NFSERR_EXIST, NFSERR_ISDIR}},
    };
    for (size_t kind = 0; kind < COUNT_OF(kinds) && a != NFS_OK && b != NFS_OK; kind++) {
        unsigned found = 0;
        for (size_t i = 0; i < COUNT_OF(kinds[kind].statuses); i++)
            found += kinds[kind].statuses[i] == a || kinds[kind].statuses[i] == b;
        if (found == 2 && (kinds[kind].op == op || kinds[kind].op == OP_COUNT))
            return true;
    }
    return false;
}

/* A LOOKUP, an ACCESS or a CREATE does not look at the file's type, mode and other opens. */
static bool only_an_open_refuses(Status status)
{
    return status_is_refusal(status) || status == NFSERR_ISDIR || status == NFSERR_SYMLINK ||
           status == NFSERR_WRONG_TYPE || status == NFSERR_INVAL;
}

/* Where a call is wrong in two ways, servers differ in which they tell. */
static bool may_be_wrong_twice(const Record *record, Status got)
{
    /* The move may make a loop too, in a tree whose upper parts were inferred. */
    if ((record->flags & RECORD_MOVES_FOLDER) && got == NFSERR_INVAL)
        return record->status != NFS_OK;
    return status_is_refusal(record->status) && record_has_name(record) && got != NFS_OK;
}

Match expected_match(const Record *record, Op sent_as, Status got, bool one_identity)
{
    Status expected = record->status;
    bool is_stale = got == NFSERR_STALE || got == NFSERR_BADHANDLE;
    if (got == expected || are_alike(record->op, got, expected))
        return MATCH_EXACT;
    if ((record->flags & RECORD_MAYBE_STALE) && (got == NFS_OK || is_stale || got == NFSERR_NOENT))
        return EXCUSED_REMOVED_OBJECT;
    if (status_is_circumstantial(got) || is_stale)
        return MATCH_NONE;
    if (failed_by_circumstance(record))
        return record->flags & RECORD_UNEXPLAINED ? EXCUSED_UNEXPLAINED : EXCUSED_TRACED_TROUBLE;
    if (one_identity && status_is_refusal(expected))
        return EXCUSED_ONE_IDENTITY;
    if (may_be_wrong_twice(record, got))
        return EXCUSED_TWO_ERRORS;
    if (record->op == OP_NLM_CANCEL && (got == NFS_OK || got == NFSERR_DENIED))
        return EXCUSED_NOTHING_TO_CANCEL; /* a replay waits for no lock */
    if (got != NFS_OK || sent_as == record->op)
        return MATCH_NONE;
    if (record->op == OP_OPEN && only_an_open_refuses(expected) &&
        (record->subject || record->name.size == 0))
        return EXCUSED_TRANSLATED_OPEN;
    return record->op == OP_SEEK && expected == NFSERR_NXIO ? EXCUSED_TRANSLATED_SEEK : MATCH_NONE;
}

bool expected_of_repeat(const Record *record, Status got)
{
    if (record->status != NFS_OK || (record->flags & RECORD_MUST_BE_NEW))
        return false;
    if (record_creates(record) || record->op == OP_LINK)
        return got == NFSERR_EXIST;
    if (record->op == OP_SETATTR)
        return got == NFSERR_NOT_SYNC;
    return record->op >= OP_REMOVE && record->op <= OP_RENAME && got == NFSERR_NOENT;
}
