/* NFSv4 attributes (fattr4), and the folder listings that carry them. */
#pragma once

#include "nfs/nfs4_wire.h"

typedef enum Attribute {
    ATTR_SUPPORTED = 0,
    ATTR_TYPE = 1,
    ATTR_CHANGE = 3,
    ATTR_SIZE = 4,
    ATTR_FSID = 8,
    ATTR_LEASE_TIME = 10,
    ATTR_READ_ERROR = 11,
    ATTR_ACL = 12,
    ATTR_CASE_INSENSITIVE = 16,
    ATTR_CASE_PRESERVING = 17,
    ATTR_HANDLE = 19,
    ATTR_FILEID = 20,
    ATTR_FILES_AVAILABLE = 21,
    ATTR_FILES_FREE = 22,
    ATTR_FILES_TOTAL = 23,
    ATTR_LOCATIONS = 24,
    ATTR_MAX_FILE_SIZE = 27,
    ATTR_MAX_LINK = 28,
    ATTR_MAX_NAME = 29,
    ATTR_MAX_READ = 30,
    ATTR_MAX_WRITE = 31,
    ATTR_MODE = 33,
    ATTR_LINKS = 35,
    ATTR_OWNER = 36,
    ATTR_GROUP = 37,
    ATTR_DEVICE = 41,
    ATTR_SPACE_AVAILABLE = 42,
    ATTR_SPACE_FREE = 43,
    ATTR_SPACE_TOTAL = 44,
    ATTR_SPACE_USED = 45,
    ATTR_ATIME = 47,
    ATTR_ATIME_SET = 48,
    ATTR_CTIME = 52,
    ATTR_MTIME = 53,
    ATTR_MTIME_SET = 54,
    ATTR_MOUNTED_ON_FILEID = 55,
    ATTR_MODE_UMASK = 81,
    ATTR_ATIME_DELEGATED = 84,
    ATTR_MTIME_DELEGATED = 85,
    ATTR_COUNT = 87,
} Attribute;

/* Sets of the first 64 attributes, which are all that have a twin in NFSv3. */
#define ATTR_BIT(name) (UINT64_C(1) << ATTR_##name)
#define ATTRS_OF_FILE                                                                          \
    (ATTR_BIT(TYPE) | ATTR_BIT(CHANGE) | ATTR_BIT(SIZE) | ATTR_BIT(FSID) | ATTR_BIT(FILEID) |  \
     ATTR_BIT(MODE) | ATTR_BIT(LINKS) | ATTR_BIT(OWNER) | ATTR_BIT(GROUP) | ATTR_BIT(DEVICE) | \
     ATTR_BIT(SPACE_USED) | ATTR_BIT(ATIME) | ATTR_BIT(CTIME) | ATTR_BIT(MTIME))
#define ATTRS_OF_FSSTAT                                                         \
    (ATTR_BIT(FILES_AVAILABLE) | ATTR_BIT(FILES_FREE) | ATTR_BIT(FILES_TOTAL) | \
     ATTR_BIT(SPACE_AVAILABLE) | ATTR_BIT(SPACE_FREE) | ATTR_BIT(SPACE_TOTAL))
#define ATTRS_OF_FSINFO                                                                          \
    (ATTR_BIT(SUPPORTED) | ATTR_BIT(LEASE_TIME) | ATTR_BIT(MAX_FILE_SIZE) | ATTR_BIT(MAX_READ) | \
     ATTR_BIT(MAX_WRITE))
#define ATTRS_OF_PATHCONF                                                   \
    (ATTR_BIT(MAX_LINK) | ATTR_BIT(MAX_NAME) | ATTR_BIT(CASE_INSENSITIVE) | \
     ATTR_BIT(CASE_PRESERVING))

static inline uint64_t bitmap_low(const uint32_t bitmap[BITMAP_WORDS])
{
    return (uint64_t)bitmap[1] << 32 | bitmap[0];
}

static inline void bitmap_add(uint32_t bitmap[BITMAP_WORDS], uint64_t set)
{
    bitmap[0] |= (uint32_t)set;
    bitmap[1] |= (uint32_t)(set >> 32);
}

/* What attributes say beyond `Attributes`. A field that they lack is left as it was. */
typedef struct Nfs4Extras {
    Bytes handle;
    Bytes user;
    Bytes group;
    Bytes locations; /* an fs_locations4, as XDR */
    FileSystemFacts facts;
    uint32_t lease_seconds;
    uint32_t supported[BITMAP_WORDS];
} Nfs4Extras;

/* Whether the name is root's or nobody's, in any domain. */
bool nfs4_well_known_id(Bytes name, uint32_t *id);
/* Adds to `attributes` all that comes before the first attribute that is unknown or cut. */
void nfs4_get_attributes(XdrIn *in, Nfs4Names *names, Attributes *attributes, Nfs4Extras *extras);
/* Attributes to be set. Those that `Settings` has no room for, such as an ACL, are dropped. */
void nfs4_get_settings(XdrIn *in, Nfs4Names *names, Settings *set);
/* Owners go as numbers. */
void nfs4_put_settings(XdrOut *out, const Settings *set);

/* An ACL that names this many users, and allows all others what the mode does. */
void nfs4_put_acl(XdrOut *out, uint32_t named, uint32_t mode);

/* READDIR's results: the entries that are whole, their count, the last cookie and the verifier. */
void nfs4_get_listing(XdrIn *in, Nfs4Names *names, Reply *reply);
