#include "traceformat/record.h"

bool record_modifies(const Record *record)
{
    Op op = record->op;
    return op == OP_SETATTR || op_writes(op) || (op >= OP_CREATE && op <= OP_LINK) ||
           op == OP_SETACL || op == OP_SETXATTR || op == OP_REMOVEXATTR ||
           (op == OP_OPEN && ((record->flags & RECORD_CREATES) || record->set.which));
}

FileType record_created_type(const Record *record)
{
    switch (record->op) {
    case OP_MKDIR:
        return TYPE_FOLDER;
    case OP_SYMLINK:
        return TYPE_SYMLINK;
    case OP_MKNOD:
        return record->node_type < TYPE_COUNT ? (FileType)record->node_type : TYPE_UNKNOWN;
    default:
        return TYPE_FILE;
    }
}

const char *file_type_name(FileType type)
{
    static const char *const names[TYPE_COUNT] = {"unknown",   "file",    "folder", "block",
                                                  "character", "symlink", "socket", "fifo"};
    return names[type < TYPE_COUNT ? type : TYPE_UNKNOWN];
}

const char *version_name(Version version)
{
    static const char *const names[] = {[VERSION_SMB2] = "smb2",
                                        [VERSION_SMB2_0_2] = "smb2.0.2",
                                        [VERSION_SMB2_1] = "smb2.1",
                                        [VERSION_SMB3_0] = "smb3.0",
                                        [VERSION_SMB3_0_2] = "smb3.0.2",
                                        [VERSION_SMB3_1_1] = "smb3.1.1",
                                        [VERSION_2] = "2",
                                        [VERSION_3] = "3",
                                        [VERSION_4_0] = "4.0",
                                        [VERSION_4_1] = "4.1",
                                        [VERSION_4_2] = "4.2"};
    return version < COUNT_OF(names) && names[version] ? names[version] : "?";
}

bool name_is_dots(Bytes name)
{
    return (name.size == 1 || name.size == 2) && name.data[0] == '.' &&
           name.data[name.size - 1] == '.';
}

bool name_is_plain(Bytes name)
{
    return name.size > 0 && !name_is_dots(name) && !memchr(name.data, '/', name.size) &&
           !memchr(name.data, '\0', name.size);
}

bool name_looks_reserved(Bytes name)
{
    static const char marks[] = {'.', '~', '@', '#', '$'};
    return name.size > 0 && (memchr(marks, name.data[0], sizeof marks) ||
                             bytes_equal(name, bytes_of("lost+found")) ||
                             bytes_equal(name, bytes_of("System Volume Information")));
}

static bool lists_dots(Version version)
{
    return version < VERSION_4_0;
}

uint64_t record_entries_listed(const Record *record, Version target)
{
    enum { DOTS = 2 };
    uint64_t entries = MIN(record->done, INT32_MAX);
    bool first = record->status == NFS_OK && record->version != VERSION_ANY &&
                 !(record->flags & (RECORD_CONTINUES | RECORD_UNANSWERED));
    if (!first || lists_dots(record->version) == lists_dots(target))
        return entries;
    return lists_dots(target) ? entries + DOTS : entries - MIN(entries, DOTS);
}
