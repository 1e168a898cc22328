#include "traceformat/op.h"

#include <stdio.h>
#include <strings.h>

enum { FIRST_HIGH_STATUS = NFSERR_BADHANDLE };

/* clang-format off */
/* NULL stands where an NFSv4 operation goes by its NFSv3 number. */
static const char *const op_names[OP_COUNT] = {
    "null", "getattr", "setattr", "lookup", "access", "readlink", "read", "write", "create",
    "mkdir", "symlink", "mknod", "remove", "rmdir", "rename", "link", "readdir", "readdirplus",
    "fsstat", "fsinfo", "pathconf", "commit",
    [OP_ACL_NULL] = "acl_null", "getacl", "setacl", "nlm_null", "nlm_test", "nlm_lock",
    "nlm_cancel", "nlm_unlock",
    [OP_UNKNOWN] = "unknown", NULL, NULL,
    NULL, "close", NULL, NULL, "delegpurge", "delegreturn", NULL, "getfh", NULL, "lock", "lockt",
    "locku", NULL, "lookupp", "nverify", "open", "openattr", "open_confirm", "open_downgrade",
    "putfh", "putpubfh", "putrootfh", NULL, NULL, NULL, NULL, NULL, "renew", "restorefh", "savefh",
    "secinfo", NULL, "setclientid", "setclientid_confirm", "verify", NULL, "release_lockowner",
    "backchannel_ctl", "bind_conn_to_session", "exchange_id", "create_session", "destroy_session",
    "free_stateid", "get_dir_delegation", "getdeviceinfo", "getdevicelist", "layoutcommit",
    "layoutget", "layoutreturn", "secinfo_no_name", "sequence", "set_ssv", "test_stateid",
    "want_delegation", "destroy_clientid", "reclaim_complete", "allocate", "copy", "copy_notify",
    "deallocate", "io_advise", "layouterror", "layoutstats", "offload_cancel", "offload_status",
    "read_plus", "seek", "write_same", "clone", "getxattr", "setxattr", "listxattrs", "removexattr",
};

static const char *const low_statuses[] = {
    [0] = "ok", [1] = "perm", [2] = "noent", [5] = "io", [6] = "nxio", [13] = "acces",
    [17] = "exist", [18] = "xdev", [19] = "nodev", [20] = "notdir", [21] = "isdir", [22] = "inval",
    [27] = "fbig", [28] = "nospc", [30] = "rofs", [31] = "mlink", [63] = "nametoolong",
    [66] = "notempty", [69] = "dquot", [70] = "stale", [71] = "remote",
};

static const char *const high_statuses[] = {
    "badhandle", "not_sync", "bad_cookie", "notsupp", "toosmall", "serverfault", "badtype",
    "jukebox", "same", "denied", "expired", "locked", "grace", "fhexpired", "share_denied",
    "wrongsec", "clid_inuse", "resource", "moved", "nofilehandle", "minor_vers_mismatch",
    "stale_clientid", "stale_stateid", "old_stateid", "bad_stateid", "bad_seqid", "not_same",
    "lock_range", "symlink", "restorefh", "lease_moved", "attrnotsupp", "no_grace", "reclaim_bad",
    "reclaim_conflict", "badxdr", "locks_held", "openmode", "badowner", "badchar", "badname",
    "bad_range", "lock_notsupp", "op_illegal", "deadlock", "file_open", "admin_revoked",
    "cb_path_down", "badiomode", "badlayout", "bad_session_digest", "badsession", "badslot",
    "complete_already", "conn_not_bound_to_session", "deleg_already_wanted", "back_chan_busy",
    "layouttrylater", "layoutunavailable", "nomatching_layout", "recallconflict",
    "unknown_layouttype", "seq_misordered", "sequence_pos", "req_too_big", "rep_too_big",
    "rep_too_big_to_cache", "retry_uncached_rep", "unsafe_compound", "too_many_ops",
    "op_not_in_session", "hash_alg_unsupp", NULL, "clientid_busy", "pnfs_io_hole",
    "seq_false_retry", "bad_high_slot", "deadsession", "encr_alg_unsupp", "pnfs_no_layout",
    "not_only_op", "wrong_cred", "wrong_type", "dirdeleg_unavail", "reject_deleg", "returnconflict",
    "deleg_revoked", "partner_notsupp", "partner_no_auth", "union_notsupp", "offload_denied",
    "wrong_lfs", "badlabel", "offload_no_reqs", "noxattr", "xattr2big",
};
/* clang-format on */

const char *op_name(Op op)
{
    return op < OP_COUNT ? op_names[op] : NULL;
}

bool op_parse(const char *name, Op *op)
{
    for (*op = OP_NULL; *op < OP_COUNT; (*op)++)
        if (op_names[*op] && strcasecmp(op_names[*op], name) == 0)
            return true;
    return false;
}

static bool is_among(Status status, const Status *statuses, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (status == statuses[i])
            return true;
    return false;
}

bool status_is_circumstantial(Status status)
{
    static const Status repeatable[] = {
        NFS_OK,          NFSERR_PERM,   NFSERR_NOENT,     NFSERR_NXIO,       NFSERR_ACCES,
        NFSERR_EXIST,    NFSERR_NOTDIR, NFSERR_ISDIR,     NFSERR_INVAL,      NFSERR_NAMETOOLONG,
        NFSERR_NOTEMPTY, NFSERR_STALE,  NFSERR_BADHANDLE, NFSERR_NOT_SYNC,   NFSERR_TOOSMALL,
        NFSERR_BADTYPE,  NFSERR_DENIED, NFSERR_SYMLINK,   NFSERR_WRONG_TYPE, NFSERR_NOXATTR,
    };
    return !is_among(status, repeatable, COUNT_OF(repeatable));
}

bool status_loses_state(Status status)
{
    static const Status lost[] = {NFS4ERR_EXPIRED, NFS4ERR_STALE_STATEID, NFS4ERR_BAD_STATEID,
                                  NFS4ERR_ADMIN_REVOKED, NFS4ERR_DELEG_REVOKED};
    return is_among(status, lost, COUNT_OF(lost));
}

bool status_is_retried(Status status)
{
    static const Status retried[] = {
        NFSERR_JUKEBOX,           NFSERR_GRACE,
        NFSERR_FHEXPIRED,         NFS4ERR_WRONGSEC,
        NFS4ERR_STALE_CLIENTID,   NFS4ERR_OLD_STATEID,
        NFS4ERR_BAD_SEQID,        NFS4ERR_LEASE_MOVED,
        NFS4ERR_NO_GRACE,         NFS4ERR_RECLAIM_BAD,
        NFS4ERR_RECLAIM_CONFLICT, NFS4ERR_BADSESSION,
        NFS4ERR_BADSLOT,          NFS4ERR_CONN_NOT_BOUND_TO_SESSION,
        NFS4ERR_SEQ_MISORDERED,   NFS4ERR_RETRY_UNCACHED_REP,
        NFS4ERR_SEQ_FALSE_RETRY,  NFS4ERR_BAD_HIGH_SLOT,
        NFS4ERR_DEADSESSION,
    };
    return status_loses_state(status) || is_among(status, retried, COUNT_OF(retried));
}

StatusName status_name(Status status)
{
    const char *known = NULL;
    if (status < COUNT_OF(low_statuses))
        known = low_statuses[status];
    else if (status - FIRST_HIGH_STATUS < COUNT_OF(high_statuses))
        known = high_statuses[status - FIRST_HIGH_STATUS];
    StatusName name;
    if (known)
        snprintf(name.text, sizeof name.text, "%s", known);
    else
        snprintf(name.text, sizeof name.text, "status %u", status);
    return name;
}

bool op_is_upkeep(Op op)
{
    return op == OP_DELEGPURGE || op == OP_DELEGRETURN || op == OP_OPEN_CONFIRM || op == OP_RENEW ||
           op == OP_SETCLIENTID || op == OP_SETCLIENTID_CONFIRM ||
           (op >= OP_RELEASE_LOCKOWNER && op <= OP_LAYOUTRETURN) || op == OP_LAYOUTERROR ||
           op == OP_LAYOUTSTATS || (op >= OP_SEQUENCE && op <= OP_RECLAIM_COMPLETE);
}
