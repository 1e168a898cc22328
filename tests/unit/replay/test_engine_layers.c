/* A channel that lies on TCP and a credential that wraps each call, as TLS and Kerberos do: each
 * must see every byte, the data of large writes included. */
#include <limits.h>
#include <setjmp.h>
#include <stdarg.h>

#include "replay/backend/nfs/nfs_backend.h"
#include "rpc/framing.h"
#include "tests/unit/support/made_trace.h"
#include "tests/unit/support/run_once.h"
#include "tools/server/server.h"

#include <cmocka.h>

enum { FILE_ID = 2, LARGE = 3 * MIB };

typedef struct Tap {
    Channel channel;
    Channel *lower;
    uint8_t mark[RPC_MARK_SIZE];
    size_t marked;
    size_t left; /* of the message */
} Tap;

/* Of the messages without their marks: how many bytes, and the sum of those. */
static atomic_uint_fast64_t sent_size, sent_sum, wrapped_size, wrapped_sum, received;
static int replies_to_accept;

static Tap *tap_of(Channel *channel)
{
    return CONTAINER_OF(channel, Tap, channel);
}

static void note_sent(Tap *tap, const uint8_t *bytes, size_t size)
{
    uint64_t sum = 0;
    uint64_t count = 0;
    for (size_t i = 0; i < size; i++) {
        if (tap->left > 0) {
            tap->left--, count++, sum += bytes[i];
            continue;
        }
        tap->mark[tap->marked++] = bytes[i];
        tap->marked %= RPC_MARK_SIZE;
        if (tap->marked == 0)
            tap->left = (size_t)tap->mark[1] << 16 | (size_t)tap->mark[2] << 8 | tap->mark[3];
    }
    sent_size += count;
    sent_sum += sum;
}

static ssize_t tap_write(Channel *channel, const struct iovec *parts, size_t count, bool more)
{
    Tap *tap = tap_of(channel);
    ssize_t taken = tap->lower->write(tap->lower, parts, count, more);
    for (size_t left = (size_t)MAX(taken, 0); left > 0; left -= MIN(left, parts->iov_len), parts++)
        note_sent(tap, parts->iov_base, MIN(left, parts->iov_len));
    return taken;
}

static ssize_t tap_read(Channel *channel, struct iovec room, bool unwanted)
{
    Channel *lower = tap_of(channel)->lower;
    ssize_t got = lower->read(lower, room, unwanted);
    received += (uint64_t)MAX(got, 0);
    return got;
}

static Connecting tap_connect(Channel *channel)
{
    return tap_of(channel)->lower->connect(tap_of(channel)->lower);
}

static void tap_close(Channel *channel)
{
    tap_of(channel)->lower->close(tap_of(channel)->lower);
    free(tap_of(channel));
}

static Channel *tap_open(ChannelLayer *layer, Channel *lower)
{
    (void)layer;
    Tap *tap = NEW(Tap);
    *tap = (Tap){{tap_connect, tap_write, tap_read, NULL, tap_close, lower->socket}, lower};
    return &tap->channel;
}

static AuthTag begin(RpcAuth *auth, XdrOut *out, const RpcCall *call, const Credential *who)
{
    (void)auth;
    rpc_auth_sys()->begin(rpc_auth_sys(), out, call, who);
    return call->xid;
}

static void wrap(RpcAuth *auth, AuthTag tag, uint8_t *start, XdrOut *out)
{
    (void)auth, (void)tag;
    uint64_t sum = 0;
    for (uint8_t *at = start; at < out->at; at++)
        sum += *at;
    wrapped_size += (uint64_t)(out->at - start);
    wrapped_sum += sum;
}

static bool unwrap(RpcAuth *auth, AuthTag tag, const RpcReply *header, XdrIn *in)
{
    (void)auth;
    return tag == header->xid && (xdr_left(in) < MIB || replies_to_accept-- > 0);
}

static Backend *open_layered(const RunOptions *options, const Payload *payload, Error *error)
{
    static ChannelLayer layer = {tap_open};
    static RpcAuth auth = {begin, wrap, unwrap};
    Target target;
    assert_true(target_parse(options->target, &target, error));
    target.layer = &layer;
    target.auth = &auth;
    return nfs_backend_open(&target, &(NfsOptions){8, MINUTE, 1, payload}, error);
}

static Result *play(int large_replies)
{
    static const Entry tree[] = {{.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0777},
                                 {FILE_ID, TOP_OBJECT, NAME("f"), .type = TYPE_FILE, .mode = 0666}};
    static const Record records[] = {{.op = OP_WRITE, .object = FILE_ID, .length = LARGE},
                                     {.op = OP_READ, .object = FILE_ID, .length = LARGE}};
    Error error;
    Server *server = server_start(&(ServerSettings){0}, &error);
    Trace *trace =
        trace_open(made_trace_file(tree, COUNT_OF(tree), records, COUNT_OF(records)), "t", &error);
    const RunOptions options = {open_layered,  .target = server_url(server),
                                .quiet = true, .depth = 8,
                                .window = 8,   .timeout = MINUTE};
    Result *result = NEW(Result);
    replies_to_accept = large_replies;
    if (!run_once(&options, &(Plan){(Load *[]){&trace->load}, 1, 1}, result, &error))
        fail_msg("%s", error.what);
    trace_close(trace);
    server_stop(server);
    return result;
}

static void what_is_sent_is_what_was_wrapped(void **state)
{
    (void)state;
    Result *result = play(INT_MAX);
    assert_int_equal(result->ops.matched, 2);
    assert_true(sent_size > LARGE && received > LARGE);
    assert_int_equal(sent_size, wrapped_size);
    assert_int_equal(sent_sum, wrapped_sum);
    free(result);
}

static void a_reply_that_the_credential_rejects_is_not_believed(void **state)
{
    (void)state;
    Result *result = play(0);
    assert_true(result->ops.matched == 1 && result->bytes_read == 0);
    assert_true(result->events[EVENT_MALFORMED_REPLY] > 0);
    free(result);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_is_sent_is_what_was_wrapped),
        cmocka_unit_test(a_reply_that_the_credential_rejects_is_not_believed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
