#include "nfs/nfs4_attributes.h"

#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>

#include "nfs/nfsacl.h"

enum { MODE_BITS = 07777, SET_TO_SERVER_TIME = 0, SET_TO_CLIENT_TIME = 1 };

/* clang-format off */
/* By attribute number, for nfs4_skip. Nothing that we use comes after fs_locations_info. */
static const char *const spellings[ATTR_COUNT] = {
    /*  0 */ "b", "w", "w", "h", "h", "w", "w", "w", "hh", "w",
    /* 10 */ "w", "w", "[wwwo]", "w", "w", "w", "w", "w", "w", "o",
    /* 20 */ "h", "h", "h", "h", "[o][[o][o]]", "w", "w", "h", "w", "w",
    /* 30 */ "h", "h", "o", "w", "w", "w", "o", "o", "h", "h",
    /* 40 */ "h", "ww", "h", "h", "h", "h", "w", "hw", "<|hw>", "hw",
    /* 50 */ "hw", "hw", "hw", "hw", "<|hw>", "h", "hw", "hw", "w[wwwo]", "w[wwwo]",
    /* 60 */ "hh", "wwoowhw", "[w]", "wo", "[w]", "w", "w", NULL, "[wbo]", "h<|hw>",
    /* 70 */ "w<|h>", "h<|hw>", "w<|h>", "h", "ww", "b", "w", "w", "h", "w",
    /* 80 */ "wwo", "ww", "w", "w", "hw", "hw", "bbbbb",
};
/* clang-format on */

/* The values of one fattr4, in the order of their numbers. */
typedef struct Values {
    uint32_t left[BITMAP_WORDS];
    XdrIn in;
} Values;

static Values get_values(XdrIn *in)
{
    Values values;
    nfs4_get_bitmap(in, values.left);
    uint32_t size = xdr_get32(in);
    values.in = xdr_reader((Bytes){in->at, MIN(size, xdr_left(in))});
    xdr_skip(in, size);
    return values;
}

static bool next_value(Values *values, Attribute *attribute)
{
    for (unsigned word = 0; word < BITMAP_WORDS && !values->in.failed; word++) {
        if (values->left[word] == 0)
            continue;
        *attribute = (Attribute)(32 * word + (unsigned)__builtin_ctz(values->left[word]));
        values->left[word] &= values->left[word] - 1;
        return *attribute < ATTR_COUNT && spellings[*attribute];
    }
    return false;
}

/* Times beyond what Nanos holds, 292 years either side of 1970, are cut to that. */
static Nanos get_time(XdrIn *in)
{
    const int64_t most = INT64_MAX / SECOND - 5;
    int64_t seconds = (int64_t)xdr_get64(in);
    return MAX(-most, MIN(most, seconds)) * SECOND + xdr_get32(in);
}

static bool parse_id(Bytes text, uint32_t *id)
{
    uint64_t value = 0;
    for (size_t i = 0; i < text.size; i++) {
        value = value * 10 + (uint8_t)(text.data[i] - '0');
        if (text.data[i] < '0' || text.data[i] > '9' || value > UINT32_MAX)
            return false;
    }
    *id = (uint32_t)value;
    return text.size > 0;
}

static bool is_account(Bytes name, const char *account)
{
    size_t size = strlen(account);
    return name.size >= size && strncasecmp((const char *)name.data, account, size) == 0 &&
           (name.size == size || name.data[size] == '@');
}

bool nfs4_well_known_id(Bytes name, uint32_t *id)
{
    enum { NOBODY = 65534 };
    bool is_root = is_account(name, "root");
    if (!is_root && !is_account(name, "nobody") && !is_account(name, "nogroup"))
        return false;
    *id = is_root ? 0 : NOBODY;
    return true;
}

static bool find_id(Bytes name, Nfs4Names *names, bool is_group, bool needed, uint32_t *id)
{
    return parse_id(name, id) ||
           (names && name.size > 0 && names->number(names, name, is_group, needed, id));
}

static uint64_t get_fsid(XdrIn *in)
{
    uint64_t major = xdr_get64(in);
    uint64_t minor = xdr_get64(in);
    return major ^ (minor << 32 | minor >> 32);
}

static uint32_t get_limit(XdrIn *in)
{
    uint64_t limit = xdr_get64(in);
    return (uint32_t)MIN(limit, UINT32_MAX);
}

static void get_extra(XdrIn *in, Attribute attribute, Nfs4Extras *extras)
{
    switch (attribute) {
    case ATTR_SUPPORTED:
        nfs4_get_bitmap(in, extras->supported);
        break;
    case ATTR_LEASE_TIME:
        extras->lease_seconds = xdr_get32(in);
        break;
    case ATTR_HANDLE:
        extras->handle = xdr_get_opaque(in, HANDLE_LIMIT);
        break;
    case ATTR_FILES_AVAILABLE:
        extras->facts.available_files = xdr_get64(in);
        break;
    case ATTR_FILES_TOTAL:
        extras->facts.total_files = xdr_get64(in);
        break;
    case ATTR_CASE_INSENSITIVE:
        extras->facts.ignores_case = xdr_get32(in);
        break;
    case ATTR_MAX_NAME:
        extras->facts.name_limit = xdr_get32(in);
        break;
    case ATTR_LOCATIONS:
        extras->locations = (Bytes){in->at, xdr_left(in)};
        nfs4_skip(in, spellings[attribute]);
        break;
    case ATTR_MAX_READ:
        extras->facts.read_limit = get_limit(in);
        break;
    case ATTR_MAX_WRITE:
        extras->facts.write_limit = get_limit(in);
        break;
    case ATTR_SPACE_AVAILABLE:
        extras->facts.available_bytes = xdr_get64(in);
        break;
    case ATTR_SPACE_TOTAL:
        extras->facts.total_bytes = xdr_get64(in);
        break;
    default:
        nfs4_skip(in, spellings[attribute]);
    }
}

static FileType get_type(XdrIn *in)
{
    enum { ATTRIBUTE_FOLDER = 8, NAMED_ATTRIBUTE = 9 };
    uint32_t type = xdr_get32(in);
    return type == ATTRIBUTE_FOLDER  ? TYPE_FOLDER
           : type == NAMED_ATTRIBUTE ? TYPE_FILE
                                     : (FileType)type;
}

/* Returns the AttributeBit that it read, if any. */
static uint32_t get_attribute(XdrIn *in, Attribute attribute, Nfs4Names *names, Attributes *to,
                              Nfs4Extras *extras)
{
    switch (attribute) {
    case ATTR_TYPE:
        to->type = get_type(in);
        return to->type > TYPE_UNKNOWN && to->type < TYPE_COUNT ? HAS_TYPE : 0;
    case ATTR_SIZE:
        to->size = xdr_get64(in);
        return HAS_SIZE;
    case ATTR_FSID:
        to->fsid = get_fsid(in);
        return HAS_FSID;
    case ATTR_FILEID:
        to->fileid = xdr_get64(in);
        return HAS_FILEID;
    case ATTR_MODE:
        to->mode = xdr_get32(in) & MODE_BITS;
        return HAS_MODE;
    case ATTR_LINKS:
        to->links = xdr_get32(in);
        return HAS_LINKS;
    case ATTR_OWNER:
        extras->user = xdr_get_opaque(in, NFS4_OPAQUE_LIMIT);
        return find_id(extras->user, names, false, false, &to->uid) ? HAS_UID : 0;
    case ATTR_GROUP:
        extras->group = xdr_get_opaque(in, NFS4_OPAQUE_LIMIT);
        return find_id(extras->group, names, true, false, &to->gid) ? HAS_GID : 0;
    case ATTR_DEVICE:
        to->device = xdr_get64(in);
        return HAS_DEVICE;
    case ATTR_SPACE_USED:
        to->used = xdr_get64(in);
        return HAS_USED;
    case ATTR_ATIME:
        to->atime = get_time(in);
        return HAS_ATIME;
    case ATTR_CTIME:
        to->ctime = get_time(in);
        return HAS_CTIME;
    case ATTR_MTIME:
        to->mtime = get_time(in);
        return HAS_MTIME;
    default:
        get_extra(in, attribute, extras);
        return 0;
    }
}

void nfs4_get_attributes(XdrIn *in, Nfs4Names *names, Attributes *attributes, Nfs4Extras *extras)
{
    Values values = get_values(in);
    Attributes found = *attributes;
    for (Attribute attribute; next_value(&values, &attribute);) {
        uint32_t bit = get_attribute(&values.in, attribute, names, &found, extras);
        found.known = values.in.failed ? found.known & ~bit : found.known | bit;
    }
    *attributes = found;
}

static uint32_t get_time_setting(XdrIn *in, Nanos *time, SettingBit given, SettingBit now)
{
    if (xdr_get_upto(in, SET_TO_CLIENT_TIME) == SET_TO_SERVER_TIME)
        return now;
    *time = get_time(in);
    return given;
}

/* Returns the SettingBit that it read, if any. */
static uint32_t get_setting(XdrIn *in, Attribute attribute, Nfs4Names *names, Settings *set)
{
    switch (attribute) {
    case ATTR_SIZE:
        set->size = xdr_get64(in);
        return SET_SIZE;
    case ATTR_MODE:
        set->mode = xdr_get32(in) & MODE_BITS;
        return SET_MODE;
    case ATTR_MODE_UMASK:
        set->mode = xdr_get32(in) & MODE_BITS;
        set->mode &= ~xdr_get32(in);
        return SET_MODE;
    case ATTR_OWNER:
        return find_id(xdr_get_opaque(in, NFS4_OPAQUE_LIMIT), names, false, true, &set->uid)
                   ? SET_UID
                   : 0;
    case ATTR_GROUP:
        return find_id(xdr_get_opaque(in, NFS4_OPAQUE_LIMIT), names, true, true, &set->gid)
                   ? SET_GID
                   : 0;
    case ATTR_ATIME_SET:
        return get_time_setting(in, &set->atime, SET_ATIME, SET_ATIME_NOW);
    case ATTR_MTIME_SET:
        return get_time_setting(in, &set->mtime, SET_MTIME, SET_MTIME_NOW);
    case ATTR_ATIME_DELEGATED:
        set->atime = get_time(in);
        return SET_ATIME;
    case ATTR_MTIME_DELEGATED:
        set->mtime = get_time(in);
        return SET_MTIME;
    default:
        nfs4_skip(in, spellings[attribute]);
        return 0;
    }
}

void nfs4_get_settings(XdrIn *in, Nfs4Names *names, Settings *set)
{
    Values values = get_values(in);
    for (Attribute attribute; next_value(&values, &attribute);)
        set->which |= get_setting(&values.in, attribute, names, set);
    if (values.in.failed)
        xdr_fail(in);
}

static void put_id(XdrOut *out, uint32_t id)
{
    char text[sizeof "4294967295"];
    snprintf(text, sizeof text, "%u", id);
    xdr_put_opaque(out, bytes_of(text));
}

static void put_time_setting(XdrOut *out, bool given, Nanos time)
{
    xdr_put32(out, given ? SET_TO_CLIENT_TIME : SET_TO_SERVER_TIME);
    if (!given)
        return;
    bool borrows = time % SECOND < 0;
    xdr_put64(out, (uint64_t)(time / SECOND - borrows));
    xdr_put32(out, (uint32_t)(time % SECOND + borrows * SECOND));
}

void nfs4_put_settings(XdrOut *out, const Settings *set)
{
    uint32_t which = set->which;
    bool atime = which & (SET_ATIME | SET_ATIME_NOW);
    bool mtime = which & (SET_MTIME | SET_MTIME_NOW);
    uint32_t bitmap[BITMAP_WORDS] = {0};
    bitmap_add(bitmap, (which & SET_SIZE ? ATTR_BIT(SIZE) : 0) |
                           (which & SET_MODE ? ATTR_BIT(MODE) : 0) |
                           (which & SET_UID ? ATTR_BIT(OWNER) : 0) |
                           (which & SET_GID ? ATTR_BIT(GROUP) : 0) |
                           (atime ? ATTR_BIT(ATIME_SET) : 0) | (mtime ? ATTR_BIT(MTIME_SET) : 0));
    nfs4_put_bitmap(out, bitmap);

    uint8_t *size = xdr_reserve(out, 4);
    const uint8_t *start = out->at;
    if (which & SET_SIZE)
        xdr_put64(out, set->size);
    if (which & SET_MODE)
        xdr_put32(out, set->mode & MODE_BITS);
    if (which & SET_UID)
        put_id(out, set->uid);
    if (which & SET_GID)
        put_id(out, set->gid);
    if (atime)
        put_time_setting(out, which & SET_ATIME, set->atime);
    if (mtime)
        put_time_setting(out, which & SET_MTIME, set->mtime);
    xdr_patch32(size, (uint32_t)(out->at - start));
}

/* `rights` is an octal digit of a mode. RFC 8881, 6.2.1.3.1 has the bits. */
static void put_ace(XdrOut *out, bool denies, uint32_t rights, uint32_t also)
{
    enum { READ_DATA = 0x1, WRITE_AND_APPEND = 0x6, EXECUTE = 0x20 };
    xdr_put32(out, denies);
    xdr_put32(out, 0); /* nothing inherits it */
    xdr_put32(out, (rights & S_IROTH ? READ_DATA : 0) | (rights & S_IWOTH ? WRITE_AND_APPEND : 0) |
                       (rights & S_IXOTH ? EXECUTE : 0) | also);
}

void nfs4_put_acl(XdrOut *out, uint32_t named, uint32_t mode)
{
    enum {
        OF_ANYONE = 0x120080,
        OF_OWNER = 0x40100
    }; /* to read, and to write, attributes and ACL */
    const struct {
        const char *who;
        bool denies;
        uint32_t rights;
        uint32_t also;
    } classes[] = {
        {"OWNER@", true, (mode >> 3 | mode) & ~(mode >> 6)},
        {"OWNER@", false, mode >> 6, OF_ANYONE | OF_OWNER},
        {"GROUP@", false, mode >> 3, OF_ANYONE},
        {"GROUP@", true, mode & ~(mode >> 3)},
        {"EVERYONE@", false, mode, OF_ANYONE},
    };
    uint32_t bitmap[BITMAP_WORDS] = {ATTR_BIT(ACL)};
    nfs4_put_bitmap(out, bitmap);
    uint8_t *size = xdr_reserve(out, 4);
    const uint8_t *start = out->at;
    uint8_t *count = xdr_reserve(out, 4);
    uint32_t entries = named;
    for (uint32_t i = 0; i < named; i++) {
        put_ace(out, false, mode >> 3, OF_ANYONE);
        put_id(out, ACL_FIRST_NAMED_ID + i);
    }
    for (size_t i = 0; i < COUNT_OF(classes); i++) {
        if (classes[i].denies && !(classes[i].rights & S_IRWXO))
            continue;
        put_ace(out, classes[i].denies, classes[i].rights, classes[i].also);
        xdr_put_opaque(out, bytes_of(classes[i].who));
        entries++;
    }
    xdr_patch32(count, entries);
    xdr_patch32(size, (uint32_t)(out->at - start));
}

static bool next_listed(Listing *listing, ListedName *entry)
{
    XdrIn *in = &listing->in;
    if (!xdr_get_bool(in)) {
        listing->next = NULL;
        return false;
    }
    Nfs4Extras extras = {0};
    *entry = (ListedName){.cookie = xdr_get64(in)};
    entry->name = xdr_get_opaque(in, NAME_LIMIT);
    nfs4_get_attributes(in, listing->context, &entry->attributes, &extras);
    entry->handle = extras.handle;
    return !in->failed;
}

void nfs4_get_listing(XdrIn *in, Nfs4Names *names, Reply *reply)
{
    reply->verifier = xdr_get64(in);
    reply->listing = (Listing){.next = next_listed, .in = *in, .context = names};
    while (xdr_get_bool(in)) {
        uint64_t cookie = xdr_get64(in);
        xdr_get_opaque(in, NAME_LIMIT);
        nfs4_skip(in, "bo");
        if (in->failed)
            break;
        reply->cookie = cookie;
        reply->count++;
    }
    reply->eof = xdr_get_bool(in);
}
