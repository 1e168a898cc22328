/* The numbers of [MS-SMB2], and the checked reading of its fields. */
#pragma once

#include <endian.h>

#include "base/common.h"

/* A message starts with one of these, and "SMB". */
typedef enum SmbForm { FORM_COMPRESSED = 0xfc, FORM_ENCRYPTED, FORM_SMB2, FORM_SMB1 } SmbForm;

/* Where the fields of a header lie (section 2.2.1). */
enum {
    AT_STATUS = 8,
    AT_COMMAND = 12,
    AT_FLAGS = 16,
    AT_NEXT_COMMAND = 20,
    AT_MESSAGE_ID = 24,
    AT_TREE_ID = 36,
    AT_SESSION_ID = 40,
    /* The signature. In a request that waits for its reply, messages.c puts here the file that the
     * request is about, or a hash of the user's name. */
    AT_SUBJECT = 48,
    SMB_HEADER_SIZE = 64,
};

enum { FLAG_IS_REPLY = 1, FLAG_IS_ASYNC = 2, FLAG_IS_RELATED = 4, FLAG_HAS_DFS_PATH = 1 << 28 };

typedef enum SmbCommand {
    SMB_NEGOTIATE,
    SMB_SESSION_SETUP,
    SMB_LOGOFF,
    SMB_TREE_CONNECT,
    SMB_TREE_DISCONNECT,
    SMB_CREATE,
    SMB_CLOSE,
    SMB_FLUSH,
    SMB_READ,
    SMB_WRITE,
    SMB_LOCK,
    SMB_IOCTL,
    SMB_CANCEL,
    SMB_ECHO,
    SMB_QUERY_DIRECTORY,
    SMB_CHANGE_NOTIFY,
    SMB_QUERY_INFO,
    SMB_SET_INFO,
    SMB_OPLOCK_BREAK,
    SMB_COMMAND_COUNT,
} SmbCommand;

/* From [MS-ERREF], section 2.3.1. */
#define NT_SUCCESS 0x00000000u
#define NT_PENDING 0x00000103u
#define NT_BUFFER_OVERFLOW 0x80000005u
#define NT_NO_MORE_FILES 0x80000006u
#define NT_NO_SUCH_FILE 0xc000000fu
#define NT_END_OF_FILE 0xc0000011u
#define NT_NAME_NOT_FOUND 0xc0000034u
#define NT_NAME_COLLISION 0xc0000035u
#define NT_PATH_NOT_FOUND 0xc000003au
#define NT_FILE_LOCK_CONFLICT 0xc0000054u
#define NT_LOCK_NOT_GRANTED 0xc0000055u
#define NT_FILE_IS_A_DIRECTORY 0xc00000bau
#define NT_DIRECTORY_NOT_EMPTY 0xc0000101u
#define NT_NOT_A_DIRECTORY 0xc0000103u

typedef struct SmbFileId {
    uint64_t persistent;
    uint64_t transient; /* the specification's "volatile" */
} SmbFileId;

/* Without data unless all of it is there. */
static inline Bytes smb_span(Bytes bytes, uint64_t at, uint64_t size)
{
    bool is_there = bytes.data && at <= bytes.size && size <= bytes.size - at;
    return is_there ? (Bytes){bytes.data + at, size} : (Bytes){0};
}

static inline Bytes smb_from(Bytes bytes, uint64_t at)
{
    return smb_span(bytes, at, bytes.size - at);
}

/* Little-endian. A field that is not there reads as 0. */
static inline uint64_t smb_number(Bytes bytes, uint64_t at, size_t size)
{
    const Bytes field = smb_span(bytes, at, size);
    uint64_t number = 0;
    if (field.data)
        memcpy(&number, field.data, size);
    return le64toh(number);
}

static inline uint8_t smb_get8(Bytes bytes, uint64_t at)
{
    return (uint8_t)smb_number(bytes, at, sizeof(uint8_t));
}

static inline uint16_t smb_get16(Bytes bytes, uint64_t at)
{
    return (uint16_t)smb_number(bytes, at, sizeof(uint16_t));
}

static inline uint32_t smb_get32(Bytes bytes, uint64_t at)
{
    return (uint32_t)smb_number(bytes, at, sizeof(uint32_t));
}

static inline uint64_t smb_get64(Bytes bytes, uint64_t at)
{
    return smb_number(bytes, at, sizeof(uint64_t));
}

static inline SmbFileId smb_get_file_id(Bytes bytes, uint64_t at)
{
    return (SmbFileId){smb_get64(bytes, at), smb_get64(bytes, at + sizeof(uint64_t))};
}

static inline bool smb_has_form(Bytes message, SmbForm form)
{
    return smb_get32(message, 0) == ('B' << 24 | 'M' << 16 | 'S' << 8 | form);
}

/* No RPC call passes for one, whatever its xid. */
static inline bool smb_is_header(Bytes bytes)
{
    return smb_has_form(bytes, FORM_SMB2) && smb_get16(bytes, 4) == SMB_HEADER_SIZE;
}

/* For a final reply: whether it grants a lock after a wait. */
static inline bool smb_lock_was_put_off(Bytes reply)
{
    return smb_get16(reply, AT_COMMAND) == SMB_LOCK && smb_get32(reply, AT_STATUS) == NT_SUCCESS &&
           (smb_get32(reply, AT_FLAGS) & FLAG_IS_ASYNC);
}
