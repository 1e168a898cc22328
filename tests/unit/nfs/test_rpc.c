/* RPC headers against libtirpc's, and record marking. */
#include <rpc/rpc.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#include "rpc/framing.h"
#include "rpc/message.h"

static void calls_agree_with_libtirpc(void **state)
{
    (void)state;
    const Credential who = {7, 8, 2, {9, 10}};
    uint8_t bytes[256];
    XdrOut out = xdr_writer(bytes, sizeof bytes);
    rpc_put_call(&out, &(RpcCall){77, PROGRAM_NFS, 3, OP_READ}, &who);
    size_t size = (size_t)(out.at - bytes);

    char body[MAX_AUTH_BYTES];
    struct rpc_msg theirs = {.rm_call.cb_cred.oa_base = body};
    XDR xdr;
    xdrmem_create(&xdr, (char *)bytes, (u_int)size, XDR_DECODE);
    assert_true(xdr_callmsg(&xdr, &theirs));
    assert_int_equal(xdr_getpos(&xdr), size);
    assert_int_equal(theirs.rm_xid, 77);
    assert_int_equal(theirs.rm_call.cb_proc, OP_READ);

    RpcCall call;
    for (size_t cut = 0; cut <= size; cut++) {
        XdrIn in = xdr_reader((Bytes){bytes, cut});
        assert_int_equal(rpc_get_call(&in, &call), cut == size);
    }
    Credential again;
    assert_true(rpc_get_credential(call.credential, &again));
    assert_memory_equal(&again, &who, sizeof who);
    assert_false(
        rpc_get_credential((Bytes){call.credential.data, call.credential.size - 1}, &again));
}

static bool_t no_results(XDR *xdr, ...)
{
    return xdr != NULL;
}

static void replies_agree_with_libtirpc(void **state)
{
    (void)state;
    static const struct {
        RpcReply ours;
        enum clnt_stat theirs;
    } cases[] = {
        {{1, RPC_ACCEPTED}, RPC_SUCCESS},
        {{2, RPC_NO_PROGRAM}, RPC_PROGUNAVAIL},
        {{3, RPC_WRONG_VERSION, 0, 3, 4}, RPC_PROGVERSMISMATCH},
        {{4, RPC_NO_PROCEDURE}, RPC_PROCUNAVAIL},
        {{5, RPC_BAD_ARGUMENTS}, RPC_CANTDECODEARGS},
        {{6, RPC_SERVER_ERROR}, RPC_SYSTEMERROR},
        {{7, RPC_WRONG_RPC_VERSION, 0, 2, 2}, RPC_VERSMISMATCH},
        {{8, RPC_AUTH_REFUSED, AUTH_TOOWEAK}, RPC_AUTHERROR},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t bytes[64];
        XdrOut out = xdr_writer(bytes, sizeof bytes);
        rpc_put_reply(&out, &cases[i].ours);
        size_t size = (size_t)(out.at - bytes);

        struct rpc_msg theirs = {.acpted_rply.ar_results.proc = no_results};
        struct rpc_err outcome;
        XDR xdr;
        xdrmem_create(&xdr, (char *)bytes, (u_int)size, XDR_DECODE);
        assert_true(xdr_replymsg(&xdr, &theirs));
        assert_int_equal(xdr_getpos(&xdr), size);
        _seterr_reply(&theirs, &outcome);
        assert_int_equal(outcome.re_status, cases[i].theirs);

        RpcReply again;
        for (size_t cut = 0; cut <= size; cut++) {
            XdrIn in = xdr_reader((Bytes){bytes, cut});
            assert_int_equal(rpc_get_reply(&in, &again), cut == size);
        }
        assert_memory_equal(&again, &cases[i].ours,
                            offsetof(RpcReply, highest) + sizeof again.highest);
    }
}

static void fragments_are_joined_only_once_all_are_there(void **state)
{
    (void)state;
    static const uint8_t stream[] = "\0\0\0\3one\0\0\0\0\0\0\0\3two\x80\0\0\1!next";
    const size_t whole = sizeof stream - sizeof "next";
    uint8_t bytes[sizeof stream];
    memcpy(bytes, stream, sizeof stream);
    Bytes message;
    size_t consumed = 0;
    for (size_t size = 0; size < whole; size++)
        assert_int_equal(rpc_take_record(bytes, size, 99, &message, &consumed), RPC_FRAME_PARTIAL);
    assert_int_equal(rpc_take_record(bytes, whole, whole - 1, &message, &consumed),
                     RPC_FRAME_TOO_LARGE);
    assert_memory_equal(bytes, stream, sizeof stream);

    assert_int_equal(rpc_take_record(bytes, sizeof bytes, whole, &message, &consumed),
                     RPC_FRAME_WHOLE);
    assert_true(bytes_equal(message, bytes_of("onetwo!")));
    assert_string_equal((char *)bytes + consumed, "next");
}

static void endless_records_are_too_large(void **state)
{
    (void)state;
    uint8_t bytes[64] = {0};
    Bytes message;
    size_t consumed;
    assert_int_equal(rpc_take_record(bytes, 64, 64, &message, &consumed), RPC_FRAME_TOO_LARGE);
    xdr_patch32(bytes, UINT32_MAX);
    assert_int_equal(rpc_take_record(bytes, 4, MIB, &message, &consumed), RPC_FRAME_TOO_LARGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(calls_agree_with_libtirpc),
        cmocka_unit_test(replies_agree_with_libtirpc),
        cmocka_unit_test(fragments_are_joined_only_once_all_are_there),
        cmocka_unit_test(endless_records_are_too_large),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
