/* Mounting over NFSv4: a session, then a walk from the server's pseudo root to the export. */
#include <stdio.h>

#include "replay/backend/nfs/v4/control.h"

static bool explain_refusal(const Control *control, Status status, Error *error)
{
    error_set(error, "refused (%s)", status_name(status).text);
    if (status == NFS4ERR_WRONGSEC)
        return target_explain_flavor(control->v4->target, control->v4->protocol.mounted.flavors,
                                     error);
    if (status == NFSERR_NOENT) {
        error_set(error, "no such folder");
        return error_hint(error, "NFSv4 paths start at the server's pseudo root (fsid=0 on Linux), "
                                 "and may differ from NFSv3's. An export that does not admit this "
                                 "host is hidden.");
    }
    if (status == NFSERR_NOTDIR || status == NFSERR_SYMLINK)
        return error_set(error, "not a folder");
    if (status_is_refusal(status)) {
        error_set(error, "access denied");
        return target_hint_at_access(control->v4->target, control->rpc.from_reserved_port, error);
    }
    return false;
}

static bool explain_version(V4Client *v4, const Target *target, Error *error)
{
    if (v4->protocol.version == target->version)
        error_set(error, "the server does not offer NFSv4.%d", target->version - VERSION_4_0);
    else
        error_set(error, "the server offers neither NFSv4.1 nor NFSv4.2");
    if (target->version == VERSION_4_2 && !target->any_minor)
        return error_hint(error, "version=4 picks the highest minor version that it has.");
    return error_hint(error, "nfsplay does not send NFSv4.0. Turn on 4.1 on the server, or use "
                             "version=3, which replays NFSv4 traces too.");
}

/* Some servers that lack a minor version refuse its first operation instead. */
static bool lacks_version(Status status)
{
    return status == NFS4ERR_MINOR_VERS_MISMATCH || status == NFS4ERR_OP_ILLEGAL ||
           status == NFSERR_NOTSUPP;
}

/* A server that ignores the version in a call's header answers the ping, and takes a COMPOUND for
 * NFSv3's procedure of that number. */
static bool explain_first_reply(const Control *control, Error *error)
{
    const RpcClient *rpc = &control->rpc;
    bool is_garbled = rpc->reply.outcome == RPC_ACCEPTED && rpc->results.failed;
    if (!rpc->answered || !(is_garbled || (rpc->reply.outcome >= RPC_NO_PROGRAM &&
                                           rpc->reply.outcome <= RPC_SERVER_ERROR)))
        return false;
    error_set(error, "the server does not offer NFS version 4");
    return error_hint(error, "Leave version= out of the target, to use version 3.");
}

static bool start_session(Control *control, const Target *target, Error *error)
{
    V4Client *v4 = control->v4;
    const Record greeting = {.op = OP_SEQUENCE};
    const Status *status = &control->request.reply.status;
    if (!control_run(control, &greeting, (Bytes){0}, error))
        return explain_first_reply(control, error);
    if (lacks_version(*status) && target->any_minor) {
        v4_set_version(v4, VERSION_4_1);
        if (!control_run(control, &greeting, (Bytes){0}, error))
            return false;
    }
    if (lacks_version(*status))
        return explain_version(v4, target, error);
    return *status == NFS_OK || explain_refusal(control, *status, error) ||
           error_prefix(error, "no session");
}

static void append(char *text, size_t room, const char *separator, Bytes bytes)
{
    size_t used = strlen(text);
    snprintf(text + used, room - used, "%s%.100s", separator, text_escape(bytes).text);
}

/* The first of the places, as a URL. Going there unasked could load a server that nobody named. */
static bool explain_referral(Control *control, Record lookup, Error *error)
{
    const Mounted *mounted = &control->v4->protocol.mounted;
    lookup.version = VERSION_4_1;
    lookup.compound = (Compound){.companions = WITH_GETATTR, .attributes = {ATTR_BIT(LOCATIONS)}};
    bitmap_add(control->v4->abilities.attributes, ATTR_BIT(LOCATIONS));
    if (!control_run(control, &lookup, (Bytes){mounted->root, mounted->root_size}, error))
        return false;
    XdrIn in = xdr_reader(control->request.reply.data);
    char url[256] = "";
    nfs4_skip(&in, "[o]"); /* its path here */
    uint32_t servers = xdr_get32(&in) > 0 ? xdr_get32(&in) : 0;
    for (uint32_t i = 0; i < servers && !in.failed; i++) {
        Bytes server = xdr_get_opaque(&in, NFS4_OPAQUE_LIMIT);
        if (i == 0)
            append(url, sizeof url, "nfs://", server);
    }
    for (uint32_t left = xdr_get32(&in); left > 0 && !in.failed; left--)
        append(url, sizeof url, "/", xdr_get_opaque(&in, NFS4_OPAQUE_LIMIT));
    if (servers == 0 || in.failed)
        return error_set(error, "the server gave no file handle for \"%s\", which may have moved",
                         text_escape(lookup.name).text);
    error_set(error, "\"%s\" is a referral to %s", text_escape(lookup.name).text, url);
    return error_hint(error, "Give that as the target, with the rest of the path.");
}

/* Of a name in the folder that has been reached, or of that folder itself. */
static bool ask_for_flavors(Control *control, Bytes name, Error *error)
{
    Mounted *mounted = &control->v4->protocol.mounted;
    const Record record = {.op = (Op)(OP_V4_BASE + (name.size ? OP4_SECINFO : OP4_SECINFO_NO_NAME)),
                           .name = name};
    if (!control_run(control, &record, (Bytes){mounted->root, mounted->root_size}, error))
        return false;
    XdrIn in = xdr_reader(control->request.reply.data);
    mounted->flavors = gss_get_secinfo(&in);
    return true;
}

/* Runs a record on the folder that has been reached, and moves on to any that it finds. */
static bool step(Control *control, Record record, Error *error)
{
    Mounted *mounted = &control->v4->protocol.mounted;
    const Reply *reply = &control->request.reply;
    if (!control_run(control, &record, (Bytes){mounted->root, mounted->root_size}, error))
        return false;
    if (record.op == OP_LOOKUP &&
        (reply->status == NFSERR_MOVED || (reply->status == NFS_OK && reply->handle.size == 0)))
        return explain_referral(control, record, error);
    if (reply->status == NFS4ERR_WRONGSEC)
        return ask_for_flavors(control, record.name, error) &&
               explain_refusal(control, NFS4ERR_WRONGSEC, error);
    if (reply->status != NFS_OK)
        return explain_refusal(control, reply->status, error);
    if (record.op == OP_FSINFO)
        return true;
    if (reply->handle.size == 0)
        return error_set(error, "the server gave no file handle");
    if ((reply->subject.known & HAS_TYPE) && reply->subject.type != TYPE_FOLDER)
        return explain_refusal(control, NFSERR_NOTDIR, error);
    bytes_copy(mounted->root, reply->handle);
    mounted->root_size = reply->handle.size;
    return true;
}

static bool walk_to_export(Control *control, const char *path, Error *error)
{
    if (!step(control, (Record){.op = (Op)(OP_V4_BASE + OP4_PUTROOTFH)}, error))
        return false;
    for (const char *at = path + strspn(path, "/"); *at; at += strspn(at, "/")) {
        Bytes name = {(const uint8_t *)at, strcspn(at, "/")};
        if (!step(control, (Record){.op = OP_LOOKUP, .name = name}, error))
            return false;
        at += name.size;
    }
    return step(control, (Record){.op = OP_FSINFO}, error) &&
           ask_for_flavors(control, (Bytes){0}, error);
}

Protocol *protocol4_open(const Target *target, TargetRoute *route, uint32_t depth, Nanos timeout,
                         Error *error)
{
    V4Client *v4 = v4_new(target->version, depth, timeout);
    Protocol *protocol = &v4->protocol;
    if (target->has_identity)
        v4->identity = target->identity;
    v4->target = target;
    v4->route = route;
    Control control;
    bool answered = false;
    if (control_open(&control, v4, error)) {
        bool mounted = start_session(&control, target, error) &&
                       walk_to_export(&control, target->export, error);
        answered = control.rpc.answered;
        control_close(&control);
        if (mounted)
            return protocol;
    }
    error_prefix(error, "cannot mount %s", target_name(target).text);
    protocol->close(protocol, answered);
    return NULL;
}
