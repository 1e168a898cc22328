/* The peer under Kerberos: GETATTRs of an export's root on localhost, through libtirpc, which makes
 * one call at a time. Prints calls per second of wall time and of its own CPU time.
 *   peer_libtirpc EXPORT krb5i|krb5p COUNT */
#include <rpc/rpc.h>
#include <rpc/rpcsec_gss.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"

enum { NFS = 100003, MOUNT = 100005, VERSION = 3, MNT = 1, GETATTR = 1, LONGEST = 1024 };

typedef struct RootHandle {
    char *bytes;
    u_int size;
} RootHandle;

static bool_t code_path(XDR *xdr, char **path)
{
    return xdr_string(xdr, path, LONGEST);
}

static bool_t code_handle(XDR *xdr, RootHandle *handle)
{
    return xdr_bytes(xdr, &handle->bytes, &handle->size, LONGEST);
}

/* What follows the status, and for MOUNT the handle, is passed over. */
static bool_t code_results(XDR *xdr, RootHandle *handle)
{
    u_int status = 1;
    char attributes[84];
    return xdr_u_int(xdr, &status) && status == 0 &&
           (handle->bytes ? xdr_opaque(xdr, attributes, sizeof attributes)
                          : code_handle(xdr, handle));
}

static bool_t ask(CLIENT *client, u_int procedure, xdrproc_t put, void *arguments, RootHandle *root)
{
    return clnt_call(client, procedure, put, arguments, (xdrproc_t)code_results, (void *)root,
                     (struct timeval){.tv_sec = 5}) == RPC_SUCCESS;
}

int main(int argc, char **argv)
{
    RootHandle root = {0};
    CLIENT *mount = argc == 4 ? clnt_create("127.0.0.1", MOUNT, VERSION, "tcp") : NULL;
    CLIENT *nfs = mount ? clnt_create("127.0.0.1", NFS, VERSION, "tcp") : NULL;
    if (!nfs || !(mount->cl_auth = authunix_create_default()) ||
        !ask(mount, MNT, (xdrproc_t)code_path, &argv[1], &root) ||
        !(nfs->cl_auth = rpc_gss_seccreate(nfs, "nfs@localhost", "kerberos_v5",
                                           strcmp(argv[2], "krb5p") == 0 ? rpcsec_gss_svc_privacy
                                                                         : rpcsec_gss_svc_integrity,
                                           NULL, NULL, NULL))) {
        fputs("peer_libtirpc: cannot mount\n", stderr);
        return 1;
    }
    long count = strtol(argv[3], NULL, 10);
    Nanos start = clock_now();
    Nanos used = clock_read(CLOCK_PROCESS_CPUTIME_ID);
    for (long i = 0; i < count; i++)
        if (!ask(nfs, GETATTR, (xdrproc_t)code_handle, &root, &root))
            return 1;
    printf("%.0f %.0f\n", (double)count / clock_seconds(clock_now() - start),
           (double)count / clock_seconds(clock_read(CLOCK_PROCESS_CPUTIME_ID) - used));
    return 0;
}
