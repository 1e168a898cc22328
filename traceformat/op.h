/* Operations and their outcomes. The numbers are part of the trace format. */
#pragma once

#include "base/common.h"

/* An operation that NFSv3 has takes its procedure number, whatever version carried it. One that
 * only NFSv4 has takes OP_V4_BASE plus its number in RFC 7530, 8881, 7862 or 8276. Between them lie
 * the side calls, with which a client of NFSv3 handles ACLs and locks. */
typedef enum Op {
    OP_NULL,
    OP_GETATTR,
    OP_SETATTR,
    OP_LOOKUP,
    OP_ACCESS,
    OP_READLINK,
    OP_READ,
    OP_WRITE,
    OP_CREATE,
    OP_MKDIR,
    OP_SYMLINK,
    OP_MKNOD,
    OP_REMOVE,
    OP_RMDIR,
    OP_RENAME,
    OP_LINK,
    OP_READDIR,
    OP_READDIRPLUS,
    OP_FSSTAT,
    OP_FSINFO,
    OP_PATHCONF,
    OP_COMMIT,
    OP_V3_COUNT,
    OP_ACL_NULL,
    OP_GETACL,
    OP_SETACL,
    OP_NLM_NULL,
    OP_NLM_TEST,
    OP_NLM_LOCK,
    OP_NLM_CANCEL,
    OP_NLM_UNLOCK,
    OP_V4_BASE = 32,
    OP_UNKNOWN = OP_V4_BASE, /* a number that no RFC known to us defines */
    OP_CLOSE = OP_V4_BASE + 4,
    OP_DELEGPURGE = OP_V4_BASE + 7,
    OP_DELEGRETURN = OP_V4_BASE + 8,
    OP_LOCK = OP_V4_BASE + 12,
    OP_LOCKT = OP_V4_BASE + 13,
    OP_LOCKU = OP_V4_BASE + 14,
    OP_LOOKUPP = OP_V4_BASE + 16,
    OP_OPEN = OP_V4_BASE + 18,
    OP_OPENATTR = OP_V4_BASE + 19,
    OP_OPEN_CONFIRM = OP_V4_BASE + 20,
    OP_OPEN_DOWNGRADE = OP_V4_BASE + 21,
    OP_RENEW = OP_V4_BASE + 30,
    OP_SECINFO = OP_V4_BASE + 33,
    OP_SETCLIENTID = OP_V4_BASE + 35,
    OP_SETCLIENTID_CONFIRM = OP_V4_BASE + 36,
    OP_RELEASE_LOCKOWNER = OP_V4_BASE + 39,
    OP_FREE_STATEID = OP_V4_BASE + 45,
    OP_GETDEVICEINFO = OP_V4_BASE + 47,
    OP_LAYOUTGET = OP_V4_BASE + 50,
    OP_LAYOUTRETURN = OP_V4_BASE + 51,
    OP_SEQUENCE = OP_V4_BASE + 53,
    OP_RECLAIM_COMPLETE = OP_V4_BASE + 58,
    OP_ALLOCATE = OP_V4_BASE + 59,
    OP_COPY = OP_V4_BASE + 60,
    OP_DEALLOCATE = OP_V4_BASE + 62,
    OP_LAYOUTERROR = OP_V4_BASE + 64,
    OP_LAYOUTSTATS = OP_V4_BASE + 65,
    OP_READ_PLUS = OP_V4_BASE + 68,
    OP_SEEK = OP_V4_BASE + 69,
    OP_CLONE = OP_V4_BASE + 71,
    OP_GETXATTR = OP_V4_BASE + 72,
    OP_SETXATTR = OP_V4_BASE + 73,
    OP_LISTXATTRS = OP_V4_BASE + 74,
    OP_REMOVEXATTR = OP_V4_BASE + 75,
    OP_COUNT,
} Op;

/* The RPC program that has an operation. */
typedef enum NfsService { SERVICE_NFS, SERVICE_NFSACL, SERVICE_NLM, SERVICE_COUNT } NfsService;

static inline NfsService op_service(Op op)
{
    return op < OP_ACL_NULL || op > OP_NLM_UNLOCK ? SERVICE_NFS
           : op < OP_NLM_NULL                     ? SERVICE_NFSACL
                                                  : SERVICE_NLM;
}

static inline bool op_is_side(Op op)
{
    return op_service(op) != SERVICE_NFS;
}

/* The RFC's name in lower case; NULL for a number that is no operation. */
const char *op_name(Op op);
/* Whether it only keeps up a session, a client's identity, an owner or a delegation. */
bool op_is_upkeep(Op op);
/* Ignores letter case. */
bool op_parse(const char *name, Op *op);

/* nfsstat3 or nfsstat4, which agree wherever both define a number. Only the values that
 * version-neutral code needs have names here. */
typedef uint32_t Status;
enum {
    NFS_OK = 0,
    NFSERR_PERM = 1,
    NFSERR_NOENT = 2,
    NFSERR_IO = 5,
    NFSERR_NXIO = 6,
    NFSERR_ACCES = 13,
    NFSERR_EXIST = 17,
    NFSERR_XDEV = 18,
    NFSERR_NODEV = 19,
    NFSERR_NOTDIR = 20,
    NFSERR_ISDIR = 21,
    NFSERR_INVAL = 22,
    NFSERR_FBIG = 27,
    NFSERR_NOSPC = 28,
    NFSERR_ROFS = 30,
    NFSERR_MLINK = 31,
    NFSERR_NAMETOOLONG = 63,
    NFSERR_NOTEMPTY = 66,
    NFSERR_DQUOT = 69,
    NFSERR_STALE = 70,
    NFSERR_REMOTE = 71,
    NFSERR_BADHANDLE = 10001,
    NFSERR_NOT_SYNC = 10002,
    NFSERR_BAD_COOKIE = 10003,
    NFSERR_NOTSUPP = 10004,
    NFSERR_TOOSMALL = 10005,
    NFSERR_SERVERFAULT = 10006,
    NFSERR_BADTYPE = 10007,
    NFSERR_JUKEBOX = 10008, /* NFS4ERR_DELAY */
    NFSERR_DENIED = 10010,
    NFSERR_GRACE = 10013,
    NFSERR_FHEXPIRED = 10014,
    NFSERR_RESOURCE = 10018,
    NFSERR_MOVED = 10019,
    NFSERR_NOT_SAME = 10027,
    NFSERR_SYMLINK = 10029,
    NFSERR_ATTRNOTSUPP = 10032,
    NFSERR_BADXDR = 10036,
    NFSERR_BADOWNER = 10039,
    NFSERR_BADCHAR = 10040,
    NFSERR_BADNAME = 10041,
    NFSERR_DEADLOCK = 10045,
    NFSERR_WRONG_TYPE = 10083,
    NFSERR_NOXATTR = 10095,
};

/* Those about NFSv4's clients, sessions and state. */
enum {
    NFS4ERR_EXPIRED = 10011,
    NFS4ERR_WRONGSEC = 10016,
    NFS4ERR_CLID_INUSE = 10017,
    NFS4ERR_MINOR_VERS_MISMATCH = 10021,
    NFS4ERR_STALE_CLIENTID = 10022,
    NFS4ERR_STALE_STATEID = 10023,
    NFS4ERR_OLD_STATEID = 10024,
    NFS4ERR_BAD_STATEID = 10025,
    NFS4ERR_BAD_SEQID = 10026,
    NFS4ERR_LEASE_MOVED = 10031,
    NFS4ERR_NO_GRACE = 10033,
    NFS4ERR_RECLAIM_BAD = 10034,
    NFS4ERR_RECLAIM_CONFLICT = 10035,
    NFS4ERR_OPENMODE = 10038,
    NFS4ERR_OP_ILLEGAL = 10044,
    NFS4ERR_ADMIN_REVOKED = 10047,
    NFS4ERR_BADSESSION = 10052,
    NFS4ERR_BADSLOT = 10053,
    NFS4ERR_COMPLETE_ALREADY = 10054,
    NFS4ERR_CONN_NOT_BOUND_TO_SESSION = 10055,
    NFS4ERR_SEQ_MISORDERED = 10063,
    NFS4ERR_RETRY_UNCACHED_REP = 10068,
    NFS4ERR_SEQ_FALSE_RETRY = 10076,
    NFS4ERR_BAD_HIGH_SLOT = 10077,
    NFS4ERR_DEADSESSION = 10078,
    NFS4ERR_WRONG_CRED = 10082,
    NFS4ERR_DELEG_REVOKED = 10087,
    NFS4ERR_OFFLOAD_NO_REQS = 10094,
};

/* Whether it tells of the server's own condition (full, busy, a lost session), so that no replay
 * can be expected to meet it again. */
bool status_is_circumstantial(Status status);
/* Whether it says that the server no longer has the open, lock or delegation that was presented. */
bool status_loses_state(Status status);
/* Whether a client answers it by waiting or recovering, and then sends the call again. */
bool status_is_retried(Status status);

static inline bool status_is_refusal(Status status)
{
    return status == NFSERR_ACCES || status == NFSERR_PERM;
}

typedef struct StatusName {
    char text[32];
} StatusName;

/* "ok", "noent"...; "status 12345" for a number that no RFC defines. */
StatusName status_name(Status status);
