/* A TLS session as a channel. Records are gathered in both directions, since a system call for each
 * 16 KiB would cost as much as its encryption. */
#include <errno.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/random.h"
#include "rpc/tls/probe.h"
#include "rpc/tls/session.h"
#include "traceformat/pack.h"

enum { GATHERED = 256 * 1024 };

typedef enum TlsStage { TLS_CONNECTING, TLS_PROBING, TLS_HANDSHAKING, TLS_SECURE } TlsStage;

typedef struct TlsChannel {
    Channel channel;
    Channel *lower;
    const TlsClient *layer;
    gnutls_session_t session;
    TlsStage stage;
    uint32_t probe_xid;

    /* The writing thread's. */
    Packer sealed;
    size_t sealed_sent;
    size_t owed; /* bytes that are in `sealed`, and that the writer still takes for unwritten */

    /* The reading thread's. */
    uint8_t *raw;
    size_t raw_taken;
    size_t raw_size;
    Error failure;
} TlsChannel;

static TlsChannel *tls_of(const Channel *channel)
{
    return CONTAINER_OF(channel, TlsChannel, channel);
}

static ssize_t push(gnutls_transport_ptr_t context, const void *bytes, size_t size)
{
    pack_exactly(&((TlsChannel *)context)->sealed, (Bytes){bytes, size});
    return (ssize_t)size;
}

static ssize_t pull(gnutls_transport_ptr_t context, void *room, size_t size)
{
    TlsChannel *tls = context;
    size = MIN(size, tls->raw_size - tls->raw_taken);
    memcpy(room, tls->raw + tls->raw_taken, size);
    tls->raw_taken += size;
    errno = EAGAIN;
    return size > 0 ? (ssize_t)size : -1;
}

/* False with errno, if some is left. */
static bool send_sealed(TlsChannel *tls, bool more)
{
    while (tls->sealed_sent < tls->sealed.count) {
        const struct iovec rest = {tls->sealed.items + tls->sealed_sent,
                                   tls->sealed.count - tls->sealed_sent};
        ssize_t sent = tls->lower->write(tls->lower, &rest, 1, more);
        if (sent < 0)
            return false;
        tls->sealed_sent += (size_t)sent;
    }
    tls->sealed.count = tls->sealed_sent = 0;
    return true;
}

/* False with errno, if nothing came. */
static bool fill_raw(TlsChannel *tls)
{
    if (tls->raw_taken == tls->raw_size)
        tls->raw_taken = tls->raw_size = 0;
    ssize_t got = tls->lower->read(
        tls->lower, (struct iovec){tls->raw + tls->raw_size, GATHERED - tls->raw_size}, false);
    tls->raw_size += (size_t)MAX(got, 0);
    return got > 0;
}

static Connecting note_failure(TlsChannel *tls)
{
    tls->channel.failure = &tls->failure;
    errno = EPROTO;
    return CONNECT_FAILED;
}

static Connecting fail_with(TlsChannel *tls, int code)
{
    tls_session_explain(tls->layer, tls->session, code, &tls->failure);
    return note_failure(tls);
}

static Connecting shake_hands(TlsChannel *tls)
{
    for (;;) {
        int code = gnutls_handshake(tls->session);
        if (code < 0 && gnutls_error_is_fatal(code))
            return fail_with(tls, code);
        tls->stage = code == 0 ? TLS_SECURE : TLS_HANDSHAKING;
        if (!send_sealed(tls, false))
            return errno == EAGAIN ? CONNECT_WANTS_WRITE : fail_with(tls, GNUTLS_E_PUSH_ERROR);
        if (code == 0)
            return CONNECT_DONE;
        if (tls->raw_taken == tls->raw_size && !fill_raw(tls))
            return errno == EAGAIN ? CONNECT_WANTS_READ : fail_with(tls, GNUTLS_E_PULL_ERROR);
    }
}

static Connecting await_consent(TlsChannel *tls)
{
    if (!send_sealed(tls, false))
        return errno == EAGAIN ? CONNECT_WANTS_WRITE : CONNECT_FAILED;
    if (!fill_raw(tls) && errno != EAGAIN) {
        error_set(&tls->failure, "the server hung up on the request for TLS");
        error_hint(&tls->failure, "If it speaks TLS from the first byte, use xprtsec=tunnel.");
        return note_failure(tls);
    }
    Connecting state = tls_probe_get(tls->raw, tls->raw_size, tls->probe_xid, &tls->failure);
    if (state != CONNECT_DONE)
        return state == CONNECT_FAILED ? note_failure(tls) : state;
    tls->raw_size = 0;
    return shake_hands(tls);
}

static Connecting connect_securely(Channel *channel)
{
    TlsChannel *tls = tls_of(channel);
    if (tls->stage == TLS_SECURE) /* the handshake's last bytes did not fit */
        return send_sealed(tls, false) ? CONNECT_DONE
               : errno == EAGAIN       ? CONNECT_WANTS_WRITE
                                       : CONNECT_FAILED;
    if (tls->stage == TLS_CONNECTING) {
        Connecting state = tls->lower->connect(tls->lower);
        if (state != CONNECT_DONE)
            return state;
        tls->stage = tls->layer->at_once ? TLS_HANDSHAKING : TLS_PROBING;
    }
    return tls->stage == TLS_PROBING ? await_consent(tls) : shake_hands(tls);
}

/* Seals up to GATHERED bytes, from `skipped` on. */
static bool seal(TlsChannel *tls, const struct iovec *parts, size_t count, size_t skipped)
{
    for (const struct iovec *part = parts; part < parts + count; part++) {
        size_t at = MIN(skipped, part->iov_len);
        skipped -= at;
        while (at < part->iov_len && tls->owed < GATHERED) {
            ssize_t taken = gnutls_record_send(tls->session, (const uint8_t *)part->iov_base + at,
                                               part->iov_len - at);
            if (taken < 0) {
                errno = EPROTO;
                return false;
            }
            at += (size_t)taken;
            tls->owed += (size_t)taken;
        }
    }
    return true;
}

/* Bytes count as taken only once the lower channel has all of their records. So a writer whose
 * bytes are stuck here offers them again when the socket has room, as it would to the socket. */
static ssize_t write_securely(Channel *channel, const struct iovec *parts, size_t count, bool more)
{
    TlsChannel *tls = tls_of(channel);
    size_t offered = 0;
    size_t taken = 0;
    for (size_t i = 0; i < count; i++)
        offered += parts[i].iov_len;
    while (taken < offered) {
        if ((tls->owed == 0 && !seal(tls, parts, count, taken)) ||
            !send_sealed(tls, more || taken + tls->owed < offered))
            return taken > 0 ? (ssize_t)taken : -1;
        size_t settled = MIN(tls->owed, offered - taken);
        tls->owed -= settled;
        taken += settled;
    }
    return (ssize_t)taken;
}

static bool holds_more(Channel *channel)
{
    TlsChannel *tls = tls_of(channel);
    return tls->stage == TLS_SECURE &&
           (tls->raw_taken < tls->raw_size || gnutls_record_check_pending(tls->session) > 0);
}

static ssize_t read_securely(Channel *channel, struct iovec room, bool unwanted)
{
    (void)unwanted;
    TlsChannel *tls = tls_of(channel);
    size_t got = 0;
    if (!holds_more(channel) && !fill_raw(tls)) {
        if (errno != EAGAIN && !channel->failure) {
            fail_with(tls, GNUTLS_E_PULL_ERROR);
            errno = ECONNRESET;
        }
        return -1;
    }
    while (got < room.iov_len && holds_more(channel)) {
        ssize_t size =
            gnutls_record_recv(tls->session, (uint8_t *)room.iov_base + got, room.iov_len - got);
        got += (size_t)MAX(size, 0);
        if (size == 0 || (size < 0 && gnutls_error_is_fatal((int)size))) {
            fail_with(tls, size == 0 ? GNUTLS_E_PREMATURE_TERMINATION : (int)size);
            shutdown(channel->socket, SHUT_RDWR); /* so that it polls again, and fails then */
            tls->raw_taken = tls->raw_size;
            return got > 0 ? (ssize_t)got : -1;
        }
    }
    errno = EAGAIN;
    return got > 0 ? (ssize_t)got : -1;
}

static void close_channel(Channel *channel)
{
    TlsChannel *tls = tls_of(channel);
    if (tls->stage == TLS_SECURE && !channel->failure &&
        gnutls_bye(tls->session, GNUTLS_SHUT_WR) == 0)
        send_sealed(tls, false);
    tls->lower->close(tls->lower);
    gnutls_deinit(tls->session);
    ARRAY_FREE(&tls->sealed);
    free(tls->raw);
    free(tls);
}

Channel *tls_channel_open(ChannelLayer *layer, Channel *lower)
{
    TlsChannel *tls = NEW(TlsChannel);
    tls->channel = (Channel){connect_securely, write_securely, read_securely,        holds_more,
                             close_channel,    lower->socket,  .times = lower->times};
    tls->lower = lower;
    tls->layer = CONTAINER_OF(layer, TlsClient, layer);
    tls->raw = memory_resize(NULL, GATHERED, 1);
    tls->session = tls_session_new(tls->layer);
    gnutls_transport_set_ptr(tls->session, tls);
    gnutls_transport_set_push_function(tls->session, push);
    gnutls_transport_set_pull_function(tls->session, pull);
    if (!tls->layer->at_once) {
        uint8_t probe[64];
        XdrOut out = xdr_writer(probe, sizeof probe);
        tls->probe_xid = (uint32_t)random_unique();
        tls_probe_put(&out, tls->probe_xid, tls->layer->program, tls->layer->version);
        push(tls, probe, (size_t)(out.at - probe));
    }
    return &tls->channel;
}

TlsCipher tls_cipher(const Channel *channel)
{
    gnutls_session_t session = tls_of(channel)->session;
    TlsCipher cipher;
    snprintf(cipher.text, sizeof cipher.text, "%s %s",
             gnutls_protocol_get_name(gnutls_protocol_get_version(session)),
             gnutls_cipher_get_name(gnutls_cipher_get(session)));
    return cipher;
}
