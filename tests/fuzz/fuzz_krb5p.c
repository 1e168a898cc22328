/* Kerberos contexts and sealed calls. The fuzzer's bytes go inside the encryption, where no change
 * to a capture could put them, and in place of whole tokens. While it has changed nothing, every
 * call must come out. */
#include "tests/unit/support/choices.h"
#include "tests/unit/support/kerberos.h"

enum { MOST_STEPS = 12 };

typedef enum Action {
    WRITE,
    SET_UP,
    SET_UP_CHANGED,
    ANY_TOKENS,
    ANY_BODY,
    ANY_WRAP,
    ACTION_COUNT
} Action;

static Blob overwritten(Blob blob, Choices *choices)
{
    size_t at = choose(choices) % (blob.count + 1);
    const Bytes bytes = choose_bytes(choices);
    blob_add_zeros(&blob, at + bytes.size - MIN(at + bytes.size, blob.count));
    bytes_copy(blob.items + at, bytes);
    return blob;
}

static void set_up(Kerberos *kerberos, Choices *choices, bool changed)
{
    uint8_t client = choose(choices) & 1 ? CLIENT_SUBKEY : NO_KEY;
    uint8_t server = choose(choices) & 1 ? SERVER_SUBKEY : NO_KEY;
    kerberos->handle = choose(choices) % 3;
    kerberos->key = server ? server : client ? client : SESSION_KEY;
    SecretParts parts =
        secret_parts(kerberos->type, "user", choose_size(choices, 0), client, server);
    if (changed) {
        parts.ticket = overwritten(parts.ticket, choices);
        parts.authenticator = overwritten(parts.authenticator, choices);
        parts.answer = overwritten(parts.answer, choices);
    }
    kerberos_set_up(kerberos, parts);
}

static void send_any_wrap(const Kerberos *kerberos, Choices *choices, uint32_t xid)
{
    Blob message = {0};
    ADD_WORDS(&message, xid, RPC_KIND_CALL, RPC_VERSION, PROGRAM_NFS, 3, OP_WRITE, FLAVOR_GSS, 24,
              1, 0, xid, GSS_SEALED, 4, kerberos->handle, FLAVOR_NONE, 0);
    add_opaque(&message, wrap_token(kerberos, CLIENT, blob_of(choose_bytes(choices))));
    message = overwritten(message, choices);
    tap_record(kerberos->tap, CLIENT, &message, choose(choices));
}

static void act(Kerberos *kerberos, Choices *choices, Action action, uint32_t xid)
{
    kerberos->filler = (uint16_t)choose_size(choices, 0);
    kerberos->rotation = (uint16_t)choose_size(choices, 0);
    if (action == WRITE) {
        kerberos_write(kerberos, xid, (uint32_t)choose_size(choices, 20000), 0);
    } else if (action == SET_UP || action == SET_UP_CHANGED) {
        set_up(kerberos, choices, action == SET_UP_CHANGED);
    } else if (action == ANY_TOKENS) {
        Blob request = overwritten(gss_token(1, 0x6e, blob_of(choose_bytes(choices))), choices);
        kerberos_send_tokens(kerberos, request, blob_of(choose_bytes(choices)));
    } else if (action == ANY_BODY) {
        kerberos_send(kerberos, CLIENT, xid, blob_of(choose_bytes(choices)), 0);
        kerberos_send(kerberos, SERVER, xid, blob_of(choose_bytes(choices)), 0);
    } else {
        send_any_wrap(kerberos, choices, xid);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Choices choices = {{data, size}};
    Tap tap;
    tap_open(&tap);
    tap_connect(&tap);
    Kerberos kerberos = {&tap, aes_types[choose(&choices) % COUNT_OF(aes_types)],
                         .service = GSS_SEALED};
    kerberos_add_to_keytab(&kerberos, SERVICE_KEY);
    set_up(&kerberos, &choices, false);
    size_t calls = 1;
    bool changed = false;
    for (uint32_t count = 1 + choose(&choices) % MOST_STEPS; count > 0; count--, calls++) {
        Action action = choose(&choices) % ACTION_COUNT;
        changed |= action >= SET_UP_CHANGED;
        act(&kerberos, &choices, action, count);
        if (choose(&choices) == UINT8_MAX)
            tap_resume(&tap, NULL);
    }
    tap_close(&tap);
    REQUIRE(changed ||
            (tap.history.calls.count == calls && tap.tallies[TALLY_ENCRYPTED_GAPS] == 0));
    tap_free(&tap);
    return 0;
}
