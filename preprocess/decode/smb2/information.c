/* QUERY_INFO and SET_INFO: attributes, sizes, times, renames, links and deletions. */
#include "preprocess/decode/smb2/call.h"

typedef enum InfoType { INFO_FILE = 1, INFO_FILE_SYSTEM, INFO_SECURITY } InfoType;

/* From [MS-FSCC], sections 2.4 and 2.5. */
enum {
    CLASS_BASIC = 4,
    CLASS_STANDARD = 5,
    CLASS_RENAME = 10,
    CLASS_LINK = 11,
    CLASS_DISPOSITION = 13,
    CLASS_EXTENDED_ATTRIBUTES = 15,
    CLASS_ALL = 18,
    CLASS_ALLOCATION = 19,
    CLASS_END_OF_FILE = 20,
    CLASS_STREAMS = 22,
    CLASS_NETWORK_OPEN = 34,
    CLASS_DISPOSITION_EX = 64,
    CLASS_VOLUME_SIZE = 3,
    CLASS_VOLUME_FULL_SIZE = 7,
};

static Tally tally_of_type(uint8_t type)
{
    return type == INFO_SECURITY ? TALLY_SMB_SECURITY : TALLY_SMB_OTHER;
}

static Attributes get_standard(Bytes standard)
{
    enum { AT_IS_FOLDER = 21, FOLDER_BIT = 0x10 };
    if (standard.size <= AT_IS_FOLDER)
        return (Attributes){0};
    return smb_attributes(smb_get8(standard, AT_IS_FOLDER) ? FOLDER_BIT : 0, smb_get64(standard, 8),
                          smb_get64(standard, 0));
}

static Attributes attributes_in(uint8_t class, Bytes output)
{
    enum { BASIC_SIZE = 40 };
    if (class == CLASS_STANDARD || class == CLASS_ALL)
        return get_standard(smb_from(output, class == CLASS_ALL ? BASIC_SIZE : 0));
    return class == CLASS_NETWORK_OPEN ? smb_get_attributes(output) : (Attributes){0};
}

Tally smb_query_info(SmbCall *call)
{
    uint8_t type = smb_get8(call->arguments, 2);
    uint8_t class = smb_get8(call->arguments, 3);
    if (type != INFO_FILE && type != INFO_FILE_SYSTEM)
        return tally_of_type(type);
    if (type == INFO_FILE && (class == CLASS_STREAMS || class == CLASS_EXTENDED_ATTRIBUTES))
        return class == CLASS_STREAMS ? TALLY_SMB_STREAMS : TALLY_SMB_OTHER;
    if (call->status != NT_SUCCESS)
        return TALLY_SMB_REFUSED;
    if (type == INFO_FILE_SYSTEM) {
        bool asks_for_space = class == CLASS_VOLUME_SIZE || class == CLASS_VOLUME_FULL_SIZE;
        return smb_emit_on_file(call, (Record){.op = asks_for_space ? OP_FSSTAT : OP_FSINFO}, NULL);
    }
    Bytes output = smb_from(call->reply, smb_get16(call->results, 2));
    output.size = MIN(output.size, smb_get32(call->results, 4));
    return smb_emit_on_file(call, (Record){.op = OP_GETATTR},
                            &(Reply){.object = attributes_in(class, output)});
}

/* A FILETIME counts tenths of a microsecond from 1601. Zero and below leave the time as it is, and
 * so do times that NFSv3 cannot hold. */
static uint32_t get_time(Bytes input, size_t at, SettingBit bit, Nanos *time)
{
    const uint64_t at_1970 = UINT64_C(116444736000000000);
    const uint64_t per_second = 10000000;
    uint64_t since = smb_get64(input, at) - at_1970;
    if (since / per_second > INT32_MAX)
        return 0;
    *time = (Nanos)(since * (SECOND / per_second));
    return bit;
}

/* A change of only such attributes as "hidden" stands as one of the mode, to what it is already. */
static Tally set_times(const SmbCall *call, Bytes input)
{
    Record record = {.op = OP_SETATTR};
    record.set.which = get_time(input, 8, SET_ATIME, &record.set.atime) |
                       get_time(input, 16, SET_MTIME, &record.set.mtime);
    if (!record.set.which)
        record.set = (Settings){SET_MODE, smb_attributes_of(smb_type_of_open(call)).mode};
    return smb_emit_on_file(call, record, NULL);
}

static Tally set_size(const SmbCall *call, uint64_t size)
{
    if (size > INT64_MAX)
        return TALLY_SMB_OTHER;
    return smb_emit_on_file(call,
                            (Record){.op = OP_SETATTR,
                                     .set = {SET_SIZE, .size = size},
                                     .compound.state = call->open->state},
                            NULL);
}

/* Room that is set aside changes nothing, but less room than the data needs cuts the file. */
static Tally set_allocation(const SmbCall *call, uint64_t size)
{
    return size == 0 ? set_size(call, 0) : TALLY_SMB_OTHER;
}

static Tally add_name(const SmbCall *call, Op op, Bytes input)
{
    SmbPath room;
    const Bytes path = smb_path(call->smb, smb_span(input, 20, smb_get32(input, 16)), &room);
    if (path.size == 0 || memchr(path.data, ':', path.size))
        return path.size == 0 ? TALLY_UNREADABLE_CALLS : TALLY_SMB_STREAMS;
    ObjectId top = smb_share_top(call);
    Bytes rest = path;
    ObjectId there = by_path_reach(call->smb->by_path, top, &rest);
    bool must_fail =
        !call->answered && !smb_get8(input, 0) && rest.size == 0 && there != call->open->object;
    /* NFS cannot refuse to replace a name, so its clients look first. */
    if (call->status == NT_NAME_COLLISION || must_fail)
        return smb_emit(call, &(PathCall){{.op = OP_LOOKUP}, .path = path, .start = top}, NULL);
    if (op == OP_LINK) {
        if (rest.size == 0)
            smb_emit(call, &(PathCall){{.op = OP_REMOVE}, .path = path, .start = top}, NULL);
        return smb_emit(call,
                        &(PathCall){{.op = op},
                                    .path = path,
                                    .start = top,
                                    .other_path = bytes_of(""),
                                    .other_start = call->open->object},
                        NULL);
    }
    PathCall made = {{.op = op}, .other_path = path, .other_start = top};
    Tally tally = smb_name_open_file(call, &made) ? smb_emit(call, &made, NULL) : TALLY_SMB_OTHER;
    call->open->name_hash = smb_link_hash(made.record.other, made.record.new_name);
    return tally;
}

Tally smb_set_info(SmbCall *call)
{
    uint8_t class = smb_get8(call->arguments, 3);
    const Bytes input =
        smb_span(call->request, smb_get16(call->arguments, 8), smb_get32(call->arguments, 4));
    bool names = class == CLASS_RENAME || class == CLASS_LINK;
    bool disposes = class == CLASS_DISPOSITION || class == CLASS_DISPOSITION_EX;
    if (smb_get8(call->arguments, 2) != INFO_FILE)
        return tally_of_type(smb_get8(call->arguments, 2));
    if (disposes && call->status == NT_DIRECTORY_NOT_EMPTY)
        return smb_remove_open_file(call, NFSERR_NOTEMPTY);
    if (call->status != NT_SUCCESS && !(names && call->status == NT_NAME_COLLISION))
        return TALLY_SMB_REFUSED;
    if (input.size == 0)
        return TALLY_UNREADABLE_CALLS;
    if (names)
        return add_name(call, class == CLASS_LINK ? OP_LINK : OP_RENAME, input);
    if (disposes) {
        smb_set_doomed(call->smb, call->open, smb_get8(input, 0) & 1);
        return TALLY_SMB_UPKEEP;
    }
    if (class == CLASS_END_OF_FILE || class == CLASS_ALLOCATION)
        return (class == CLASS_ALLOCATION ? set_allocation : set_size)(call, smb_get64(input, 0));
    return class == CLASS_BASIC ? set_times(call, input) : TALLY_SMB_OTHER;
}
