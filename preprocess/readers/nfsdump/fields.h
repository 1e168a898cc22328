/* The "KEY VALUE" pairs of an nfsdump line, and a checked way to take values from them.
 *
 * Failure is sticky, as with an XDR cursor: a missing or malformed value gives zero and sets
 * `failed`, which a decoder checks once, at its end. */
#pragma once

#include "traceformat/record.h"

/* Spellings that mean the same share a key: fh and file, name and fn, off and offset. */
typedef enum FieldKey {
    KEY_FTYPE, /* the keys of an attribute block come first */
    KEY_MODE,
    KEY_NLINK,
    KEY_UID,
    KEY_GID,
    KEY_SIZE,
    KEY_USED,
    KEY_RDEV,
    KEY_RDEV2,
    KEY_FSID,
    KEY_FILEID,
    KEY_ATIME,
    KEY_MTIME,
    KEY_CTIME,
    KEY_BLOCKS,
    KEY_FH,
    KEY_FH2,
    KEY_NAME,
    KEY_NAME2,
    KEY_EUID,
    KEY_EGID,
    KEY_OFF,
    KEY_COUNT,
    KEY_TCOUNT,
    KEY_MAXCNT,
    KEY_COOKIE,
    KEY_EOF,
    KEY_ACC,
    KEY_STABLE,
    KEY_HOW,
    KEY_PRE_SIZE,
    KEY_PRE_MTIME,
    KEY_PRE_CTIME,
    KEY_UNKNOWN,
} FieldKey;

typedef struct Fields {
    Bytes values[KEY_UNKNOWN]; /* tokens; empty for a key that is absent */
    Bytes second[KEY_FH];      /* the attribute block that a second ftype starts */
    Bytes pairs;               /* all of them, without the trailer */
    Bytes entries;             /* the numbered pairs of a listing */
    bool pads_handles;
    bool has_harvard_trailer;
    bool failed;
} Fields;

/* Fails on a key given twice, on what is no key, and on a line cut off before its trailer. */
void fields_parse(Fields *fields, Version version, Bytes text);
/* Makes the second attribute block the one that is read. */
void fields_turn_to_second(Fields *fields);
/* Takes the pairs of one entry off the front of a listing's. False at their end. */
bool fields_parse_entry(Fields *fields, Bytes *entries);

static inline bool fields_have(const Fields *fields, FieldKey key)
{
    return fields->values[key].size > 0;
}

uint64_t fields_get64(Fields *fields, FieldKey key);
uint32_t fields_get32(Fields *fields, FieldKey key);
/* The position in `letters` of a one-letter value. */
uint32_t fields_get_letter(Fields *fields, FieldKey key, const char *letters);
/* False, without failing, for a time that is well spelt but has a million microseconds or more. */
bool fields_get_time(Fields *fields, FieldKey key, Nanos *time);
Bytes fields_get_string(Fields *fields, FieldKey key, uint8_t *out, size_t limit);

enum { DUMP_HANDLE_LIMIT = 64 };

/* Pads an NFSv3 handle to whole words: replies print it so, while calls print it exactly. */
Bytes fields_get_handle(Fields *fields, FieldKey key, uint8_t out[DUMP_HANDLE_LIMIT]);
