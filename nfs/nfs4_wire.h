/* NFSv4's numbers and small types, and the layout of every operation. */
#pragma once

#include "nfs/nfs4.h"
#include "rpc/xdr_cursor.h"

typedef enum Opcode {
    OP4_ACCESS = 3,
    OP4_CLOSE,
    OP4_COMMIT,
    OP4_CREATE,
    OP4_DELEGPURGE,
    OP4_DELEGRETURN,
    OP4_GETATTR,
    OP4_GETFH,
    OP4_LINK,
    OP4_LOCK,
    OP4_LOCKT,
    OP4_LOCKU,
    OP4_LOOKUP,
    OP4_LOOKUPP,
    OP4_NVERIFY,
    OP4_OPEN,
    OP4_OPENATTR,
    OP4_OPEN_CONFIRM,
    OP4_OPEN_DOWNGRADE,
    OP4_PUTFH,
    OP4_PUTPUBFH,
    OP4_PUTROOTFH,
    OP4_READ,
    OP4_READDIR,
    OP4_READLINK,
    OP4_REMOVE,
    OP4_RENAME,
    OP4_RENEW,
    OP4_RESTOREFH,
    OP4_SAVEFH,
    OP4_SECINFO,
    OP4_SETATTR,
    OP4_SETCLIENTID,
    OP4_SETCLIENTID_CONFIRM,
    OP4_VERIFY,
    OP4_WRITE,
    OP4_RELEASE_LOCKOWNER,
    OP4_BACKCHANNEL_CTL, /* the first of version 4.1 */
    OP4_BIND_CONN_TO_SESSION,
    OP4_EXCHANGE_ID,
    OP4_CREATE_SESSION,
    OP4_DESTROY_SESSION,
    OP4_FREE_STATEID,
    OP4_GET_DIR_DELEGATION,
    OP4_GETDEVICEINFO,
    OP4_GETDEVICELIST,
    OP4_LAYOUTCOMMIT,
    OP4_LAYOUTGET,
    OP4_LAYOUTRETURN,
    OP4_SECINFO_NO_NAME,
    OP4_SEQUENCE,
    OP4_SET_SSV,
    OP4_TEST_STATEID,
    OP4_WANT_DELEGATION,
    OP4_DESTROY_CLIENTID,
    OP4_RECLAIM_COMPLETE,
    OP4_ALLOCATE, /* the first of version 4.2 */
    OP4_COPY,
    OP4_COPY_NOTIFY,
    OP4_DEALLOCATE,
    OP4_IO_ADVISE,
    OP4_LAYOUTERROR,
    OP4_LAYOUTSTATS,
    OP4_OFFLOAD_CANCEL,
    OP4_OFFLOAD_STATUS,
    OP4_READ_PLUS,
    OP4_SEEK,
    OP4_WRITE_SAME,
    OP4_CLONE,
    OP4_GETXATTR,
    OP4_SETXATTR,
    OP4_LISTXATTRS,
    OP4_REMOVEXATTR,
    OP4_COUNT,
} Opcode;

enum { SHARE_READ = 1, SHARE_WRITE = 2, SHARE_BOTH = 3, SHARE_DENY_SHIFT = 4 };
enum { CURRENT_STATEID_SEQUENCE = 1 };
enum { CREATE_EXCLUSIVE_4_1 = 3 }; /* createmode4's addition to CreateMode */
typedef enum OpenClaim {
    CLAIM_NULL,
    CLAIM_PREVIOUS,
    CLAIM_DELEGATE_CUR,
    CLAIM_DELEGATE_PREV,
    CLAIM_FH,
    CLAIM_DELEG_CUR_FH,
    CLAIM_DELEG_PREV_FH,
} OpenClaim;

enum { NFS4_OPAQUE_LIMIT = 1024, STATEID_OTHER_SIZE = 12, SESSION_ID_SIZE = 16, BITMAP_WORDS = 3 };

/* A cursor that can step over file data that a message lacks. */
typedef struct Nfs4In {
    XdrIn xdr;
    Excerpt message;
    bool ended_in_data; /* it failed only because file data was cut short */
} Nfs4In;

static inline Nfs4In nfs4_reader(const Excerpt *message)
{
    return (Nfs4In){.xdr = xdr_reader(message->head), .message = *message};
}

/* What is known of an operation without looking inside it. */
typedef struct OpLayout {
    const char *arguments; /* see nfs4_skip */
    const char *results;   /* on success */
    Op twin;               /* in NFSv3; OP_NULL if there is none */
    bool no_object;        /* it does not use the current handle */
} OpLayout;

/* NULL for a number that is no operation. */
const OpLayout *nfs4_layout(uint32_t opcode);
Op nfs4_op(uint32_t opcode);

/* Steps over a value that is spelled with these letters:
 *     w  32 bits    h  64 bits    s  128 bits    o  opaque or string    b  bitmap
 *     [x]  an array of x    <x|y|*z>  a union on 0, 1 and, if starred, anything else */
void nfs4_skip(XdrIn *in, const char *spelling);

/* File data: as much as the message holds, and in `size` how much there was. */
Bytes nfs4_get_data(Nfs4In *in, uint32_t *size);
/* Its lasting bytes. They are empty for a special stateid, except that the one which stands for
 * the COMPOUND's current stateid gives `nfs4_current_stateid`. */
Bytes nfs4_get_stateid(XdrIn *in);
extern const uint8_t nfs4_current_stateid[STATEID_OTHER_SIZE];
/* Words past those that we know are dropped. */
void nfs4_get_bitmap(XdrIn *in, uint32_t bitmap[BITMAP_WORDS]);
void nfs4_put_bitmap(XdrOut *out, const uint32_t bitmap[BITMAP_WORDS]);

/* Whether the operation leaves its subject as the current handle. */
static inline bool nfs4_moves_to_subject(const Record *record)
{
    return record->op == OP_LOOKUP || record->op == OP_LOOKUPP || record->op == OP_OPENATTR ||
           record_creates(record) || (record->op == OP_OPEN && record->name.size > 0);
}

/* Whether it takes two handles, the first of them saved. */
static inline bool nfs4_uses_saved(Op op)
{
    return op == OP_LINK || op == OP_RENAME || op == OP_COPY || op == OP_CLONE;
}

/* Where attributes of the current handle, and of the saved one, belong after the operation. */
Attributes *nfs4_current_attributes(const Record *record, Reply *reply);
Attributes *nfs4_saved_attributes(const Record *record, Reply *reply);

/* Sets the part's op and arguments, but not its handles. The part starts as zeros. */
void nfs4_get_arguments(Nfs4In *message, Opcode opcode, Nfs4Names *names, Nfs4Part *part);
/* The results of a main operation that succeeded. */
void nfs4_get_results(Nfs4In *message, Opcode opcode, const Record *record, Nfs4Names *names,
                      Reply *reply, Nfs4State *state);
