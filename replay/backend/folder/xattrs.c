/* Extended attributes, and POSIX ACLs, which the kernel shows as such. */
#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdio.h>
#include <sys/xattr.h>

#include "replay/backend/folder/operation.h"
#include "traceformat/acl.h"

#define ACCESS_ACL "system.posix_acl_access"
#define DEFAULT_ACL "system.posix_acl_default"

enum { VALUE_LIMIT = 64 * 1024 };

static int unless_lacking(ssize_t result)
{
    return result >= 0 ? 0 : errno == EOPNOTSUPP || errno == ENOSYS ? NO_EQUIVALENT : errno;
}

/* Only the user's name space is within a trace's reach, as it is over NFS. */
int syscall_xattr(Actor *actor, Operation *operation)
{
    static const int options[] = {0, XATTR_CREATE, XATTR_REPLACE};
    const Record *record = &operation->record;
    char key[sizeof "user." + NAME_MAX];
    int failure = operation_open(actor, operation, 0);
    if (failure || (size_t)snprintf(key, sizeof key, "user.%s", operation->name2) >= sizeof key)
        return failure ? failure : ENAMETOOLONG;

    const ProcPath path = descriptor_path(operation->descriptor);
    uint8_t *value = operation_room(operation, VALUE_LIMIT);
    if (record->op == OP_REMOVEXATTR)
        return unless_lacking(removexattr(path.text, key));
    if (record->op == OP_SETXATTR) {
        size_t size = (size_t)MIN(record->length, VALUE_LIMIT);
        payload_fill(&actor->mount->payload, operation->data_version, 0, value, size);
        failure = unless_lacking(setxattr(path.text, key, value, size,
                                          options[record->xattr_option % COUNT_OF(options)]));
        return failure == ENOSPC ? E2BIG : failure; /* the inode is full, not the target */
    }
    ssize_t size = record->op == OP_GETXATTR ? getxattr(path.text, key, value, VALUE_LIMIT)
                                             : listxattr(path.text, (char *)value, VALUE_LIMIT);
    operation->reply.count = (uint64_t)MAX(size, 0);
    return unless_lacking(size);
}

int syscall_getacl(Actor *actor, Operation *operation)
{
    int failure = operation_open(actor, operation, 0);
    if (!failure)
        failure = unless_lacking(getxattr(descriptor_path(operation->descriptor).text, ACCESS_ACL,
                                          operation_room(operation, VALUE_LIMIT), VALUE_LIMIT));
    return failure == ENODATA ? 0 : failure;
}

static int set_acl(Operation *operation, const char *kind, uint64_t entries, uint32_t mode)
{
    uint32_t count = acl_entry_count(entries);
    size_t size =
        sizeof(struct posix_acl_xattr_header) + count * sizeof(struct posix_acl_xattr_entry);
    struct posix_acl_xattr_header *header = (void *)operation_room(operation, size);
    struct posix_acl_xattr_entry *list = (void *)(header + 1);
    header->a_version = htole32(POSIX_ACL_XATTR_VERSION);
    for (uint32_t i = 0; i < count; i++) {
        const AclEntry entry = acl_entry(i, count, mode);
        list[i] = (struct posix_acl_xattr_entry){
            htole16((uint16_t)entry.tag), htole16((uint16_t)entry.rights), htole32(entry.id)};
    }
    int failure = unless_lacking(
        setxattr(descriptor_path(operation->descriptor).text, kind, header, size, 0));
    return failure == ENOSPC || failure == E2BIG ? NO_EQUIVALENT : failure;
}

int syscall_setacl(Actor *actor, Operation *operation)
{
    const Record *record = &operation->record;
    int failure = operation_open(actor, operation, 0);
    if (!failure && record->length > 0)
        failure = set_acl(operation, ACCESS_ACL, record->length, record->set.mode);
    if (!failure && operation->object->type == TYPE_FOLDER)
        failure = set_acl(operation, DEFAULT_ACL, record->default_entries, ACCESSPERMS);
    descriptors_drop_for_data(actor->mount, operation->object);
    return failure;
}
