/* NFSACL and NLM. Whatever call decodes must encode, and decode again as the same call. */
#include <stdlib.h>

#include "nfs/nfsacl.h"
#include "nfs/nlm.h"

static bool get_call(XdrIn *in, bool locks, uint32_t procedure, Record *record, WireArguments *wire)
{
    return locks ? nlm_get_arguments(in, procedure, record, wire, &(NlmOwner){0})
                 : nfsacl_get_arguments(in, procedure, record, wire);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static uint8_t buffer[32 * 1024];
    if (size < 2)
        return 0;
    bool locks = data[0] & 1;
    Record record = {.version = data[0] & 2 ? VERSION_2 : VERSION_3};
    WireArguments wire = {0};
    Reply reply;
    XdrIn in = xdr_reader((Bytes){data + 2, size - 2});
    if (!get_call(&in, locks, data[1], &record, &wire))
        return 0;
    (void)(locks ? nlm_get_results(&in, record.op, &reply)
                 : nfsacl_get_results(&in, &record, &reply));

    XdrOut out = xdr_writer(buffer, sizeof buffer);
    uint32_t procedure = locks ? nlm_put_arguments(&out, &record, &wire, bytes_of("host"))
                               : nfsacl_put_arguments(&out, &record, &wire);
    Record again = {.version = VERSION_3};
    in = xdr_reader((Bytes){buffer, (size_t)(out.at - buffer)});
    if (out.failed || !get_call(&in, locks, procedure, &again, &wire) || again.op != record.op ||
        again.offset != record.offset || again.set.mode != record.set.mode)
        abort();
    return 0;
}
