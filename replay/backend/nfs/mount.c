/* The MOUNT client. */

#include <stdio.h>

#include "base/interrupt.h"
#include "replay/backend/nfs/target.h"
#include "rpc/rpcbind.h"

/* For calls that we can do without. */
#define UMNT_PATIENCE SECOND
#define EXPORT_PATIENCE (5 * SECOND)

enum { GROUP_NAME_LIMIT = 1024, FLAVOR_LIMIT = 64 };

static bool call_mount(RpcClient *client, const Target *target, const Mounted *mounted,
                       uint32_t procedure, Nanos deadline, Error *error)
{
    const Endpoint *nfs = &mounted->nfs;
    const Endpoint mount = {address_with_port(&nfs->address, mounted->mount_port), target->udp,
                            mounted->mount_port == address_port(&nfs->address) ? nfs->layer : NULL,
                            .tap = nfs->tap};
    client->call = (RpcCall){0, PROGRAM_MOUNT, MOUNT_VERSION, procedure};
    if (!rpc_client_open(client, &mount, deadline, error))
        return false;
    XdrOut out = rpc_client_arguments(client);
    if (procedure != MOUNT_PROCEDURE_EXPORT)
        xdr_put_opaque(&out, bytes_of(target->export));
    return rpc_client_call(client, NULL, &out, deadline, error);
}

static bool lies_within(const char *path, Bytes export)
{
    while (export.size > 0 && export.data[export.size - 1] == '/')
        export.size--;
    return bytes_start_with(bytes_of(path), export) &&
           (path[export.size] == '\0' || path[export.size] == '/');
}

/* If the server lists its exports and the path is in none of them, says so in the hint. */
static bool hint_at_exports(RpcClient *client, const Target *target, const Mounted *mounted,
                            Nanos deadline, Error *error)
{
    deadline = MIN(deadline, clock_now() + EXPORT_PATIENCE);
    if (!call_mount(client, target, mounted, MOUNT_PROCEDURE_EXPORT, deadline, &(Error){0}))
        return false;
    XdrIn *in = &client->results;
    char list[280] = "";
    size_t used = 0;
    for (Bytes export; xdr_get_bool(in) && mount_get_path(in, &export);) {
        if (lies_within(target->export, export))
            return false;
        if (used < sizeof list)
            used += (size_t)snprintf(list + used, sizeof list - used, "%s%s", used ? ", " : "",
                                     text_escape(export).text);
        while (xdr_get_bool(in))
            xdr_get_opaque(in, GROUP_NAME_LIMIT);
    }
    if (used == 0 || in->failed)
        return false;
    if (used >= sizeof list && strrchr(list, ','))
        *strrchr(list, ',') = '\0';
    error_hint(error, "That path is not exported. The server exports %s%s", list,
               used >= sizeof list ? " and more" : "");
    return true;
}

bool target_hint_at_access(const Target *target, bool from_reserved_port, Error *error)
{
    const Security *own = &target->security;
    return error_hint(error, "%s%s%s",
                      from_reserved_port
                          ? "The call came from a reserved source port, so check that the folder "
                            "exists and that its export admits this host."
                          : "The export may want a reserved source port. Run as root, or export it "
                            "with \"insecure\".",
                      own->sec
                          ? " It may want another flavour in sec=, or another principal."
                          : " If it wants Kerberos, add sec=krb5, krb5i or krb5p to the target.",
                      own->xprtsec ? "" : " If it wants TLS, add xprtsec=tls.");
}

bool target_explain_flavor(const Target *target, uint32_t flavors, Error *error)
{
    const char *own = sec_names[target->security.sec];
    char list[64] = "";
    if (flavors & 1U << target->security.sec)
        return error_set(error, "the export wants stronger security than sec=%s alone", own) ||
               error_hint(error, "It may want TLS: xprtsec=tls, or xprtsec=mtls.");
    for (GssService sec = GSS_OFF; sec <= GSS_PRIVACY; sec++)
        if (flavors & 1U << sec)
            snprintf(list + strlen(list), sizeof list - strlen(list), "%s%s",
                     !list[0]             ? ""
                     : flavors >> sec > 1 ? ", "
                                          : " or ",
                     sec_names[sec]);
    if (target->security.sec)
        error_set(error, "the export refuses the flavour %s", own);
    else
        error_set(error, "the export admits only Kerberos or other strong security");
    return error_hint(error, "Put sec=%s in the target%s.", list[0] ? list : "krb5, krb5i or krb5p",
                      target->security.sec ? "" : ", and get a ticket with kinit");
}

static void describe_status(Status status, Error *error)
{
    static const struct {
        Status status;
        const char *text;
    } known[] = {
        {NFSERR_PERM, "not permitted (MNT3ERR_PERM)"},
        {NFSERR_NOENT, "no such folder (MNT3ERR_NOENT)"},
        {NFSERR_IO, "the server had an I/O error (MNT3ERR_IO)"},
        {NFSERR_ACCES, "access denied (MNT3ERR_ACCES)"},
        {NFSERR_NOTDIR, "not a folder (MNT3ERR_NOTDIR)"},
        {NFSERR_INVAL, "the server finds the path invalid (MNT3ERR_INVAL)"},
        {NFSERR_NAMETOOLONG, "the path is too long (MNT3ERR_NAMETOOLONG)"},
        {NFSERR_NOTSUPP, "not supported (MNT3ERR_NOTSUPP)"},
        {NFSERR_SERVERFAULT, "the server had an internal error (MNT3ERR_SERVERFAULT)"},
    };
    error_set(error, "refused with status %u", status);
    for (size_t i = 0; i < COUNT_OF(known); i++)
        if (known[i].status == status)
            error_set(error, "%s", known[i].text);
}

/* An empty list is taken as AUTH_SYS, as Linux does. */
static uint32_t get_flavors(XdrIn *in)
{
    uint32_t count = xdr_get_upto(in, FLAVOR_LIMIT);
    uint32_t flavors = count == 0;
    while (count-- > 0)
        flavors |= gss_flavor_bit(xdr_get32(in));
    return flavors;
}

static bool take_root(RpcClient *client, const Target *target, Nanos deadline, Mounted *mounted,
                      Error *error)
{
    XdrIn start = client->results;
    Status status = xdr_get32(&start);
    if (status != NFS_OK) {
        bool from_reserved_port = client->from_reserved_port;
        describe_status(status, error);
        if (!hint_at_exports(client, target, mounted, deadline, error) && status_is_refusal(status))
            target_hint_at_access(target, from_reserved_port, error);
        return false;
    }
    Bytes root;
    if (!mount_get_handle(&client->results, MOUNT_VERSION, &root) || root.size == 0)
        return error_set(error, "the server's answer is malformed");
    mounted->flavors = get_flavors(&client->results);
    if (!(mounted->flavors & 1U << target->security.sec))
        return target_explain_flavor(target, mounted->flavors, error);
    bytes_copy(mounted->root, root);
    mounted->root_size = root.size;
    return true;
}

static bool found_service(const RpcClient *client)
{
    return client->answered &&
           (client->reply.outcome == RPC_ACCEPTED || client->reply.outcome == RPC_AUTH_REFUSED);
}

/* A port in the URL is asked before rpcbind, which may speak for another server on that host. */
static bool send_mnt(RpcClient *client, const Target *target, Nanos deadline, Mounted *mounted,
                     Error *error)
{
    unsigned interrupts = interrupt_count();
    uint16_t nfs_port = address_port(&mounted->nfs.address);
    mounted->mount_port = target->mount_port ? target->mount_port : nfs_port;
    if (target->mount_port || target->nfs_port) {
        /* A server that has no MOUNT on its NFS port may not say so. */
        Nanos limit = target->mount_port ? deadline : deadline - (deadline - clock_now()) / 2;
        bool accepted = call_mount(client, target, mounted, MOUNT_PROCEDURE_MNT, limit, error);
        if (target->mount_port || found_service(client) || interrupt_count() != interrupts)
            return accepted;
    }
    uint16_t listed = rpcbind_port(&mounted->nfs.address, target->udp,
                                   (RpcCall){0, PROGRAM_MOUNT, MOUNT_VERSION}, deadline);
    if (interrupt_count() != interrupts)
        return error_set(error, "interrupted");
    if (!listed && target->nfs_port)
        return false;
    mounted->mount_port = listed ? listed : nfs_port;
    return call_mount(client, target, mounted, MOUNT_PROCEDURE_MNT, deadline, error);
}

static bool mount_located(RpcClient *client, const Target *target, Nanos deadline, Mounted *mounted,
                          Error *error)
{
    if (send_mnt(client, target, deadline, mounted, error))
        return take_root(client, target, deadline, mounted, error);
    if (found_service(client))
        return target_hint_at_access(target, client->from_reserved_port, error);
    error_prefix(error, "no MOUNT service on port %u", mounted->mount_port);
    return error_hint(error, "Give its port as ?mountport=N, or use ?version=4, which needs none.");
}

bool mount_export(const Target *target, Nanos timeout, Mounted *mounted, Error *error)
{
    Nanos deadline = clock_now() + timeout;
    RpcClient client = {0};
    bool done = mount_located(&client, target, deadline, mounted, error);
    rpc_client_close(&client);
    return done || error_prefix(error, "cannot mount %s", target_name(target).text);
}

void mount_release(const Target *target, const Mounted *mounted)
{
    RpcClient client = {0};
    if (mounted->mount_port != 0)
        call_mount(&client, target, mounted, MOUNT_PROCEDURE_UMNT, clock_now() + UMNT_PATIENCE,
                   &(Error){0});
    rpc_client_close(&client);
}
