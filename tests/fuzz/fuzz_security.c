/* What a server may answer to Kerberos and to the request for TLS, and any text as a target. */
#include "replay/backend/nfs/target.h"
#include "rpc/tls/probe.h"
#include "tests/unit/support/recorder.h"

static void require_within(Bytes part, const uint8_t *data, size_t size)
{
    REQUIRE(part.size == 0 || (part.data >= data && part.data + part.size <= data + size));
}

static void read_as_kerberos(const uint8_t *data, size_t size)
{
    XdrIn in = xdr_reader((Bytes){data, size});
    GssInitResult result;
    if (gss_get_init_result(&in, &result)) {
        REQUIRE(result.handle.size <= GSS_HANDLE_LIMIT);
        require_within(result.token, data, size);
    }
    for (GssService service = GSS_INTEGRITY; service <= GSS_PRIVACY; service++) {
        Bytes body;
        Bytes checksum;
        in = xdr_reader((Bytes){data, size});
        gss_get_protected(&in, service, &body, &checksum);
        require_within(body, data, size);
        require_within(checksum, data, size);
    }
    in = xdr_reader((Bytes){data, size});
    REQUIRE(gss_get_secinfo(&in) >> (GSS_PRIVACY + 1) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static Target target;
    char *text = memory_alloc(size + 1, 1);
    Error error = {0};
    bytes_copy((uint8_t *)text, (Bytes){data, size});
    read_as_kerberos(data, size);
    if (target_parse(text, &target, &error))
        REQUIRE(target.security.xprtsec || !target.security.cert[0]);
    Connecting state = tls_probe_get((uint8_t *)text, size, 1, &error);
    REQUIRE(state != CONNECT_DONE || memmem(text, size, "STARTTLS", 8));
    free(text);
    return 0;
}
