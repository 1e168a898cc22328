/* True TLS sessions, with any sizes of records and segments, changes of key, losses, saved states,
 * and foreign bytes in the stream and in the key log. Without loss every call must come out, in
 * order; with it, nothing that was not sent. */
#include "tests/unit/support/choices.h"
#include "tests/unit/support/tls_pair.h"

enum { MOST_CALLS = 12, FIRST_XID = 0x1234 };
enum { CHANGES_KEY = 1, RESUMES = 2, LOSES = 4, FOREIGN = 8, FOREIGN_KEYLOG = 16, SERVER_TOO = 32 };

/* Returns what was done to the stream. */
static unsigned send_call(TlsPair *pair, Choices *choices, uint32_t xid, uint32_t size)
{
    unsigned how = choose(choices);
    gnutls_session_t client = pair->ends[CLIENT].session;
    if (how & CHANGES_KEY && gnutls_protocol_get_version(client) == GNUTLS_TLS1_3)
        REQUIRE(gnutls_session_key_update(client, 0) == 0);
    if (how & FOREIGN)
        blob_add(&pair->ends[how & SERVER_TOO ? SERVER : CLIENT].outgoing, choose_bytes(choices));
    if (how & FOREIGN_KEYLOG)
        keylog_add_text(&pair->tap->keys.keylog, choose_bytes(choices));
    Blob message = {0};
    add_write(&message, xid, size);
    tls_pair_seal(pair, CLIENT, &message, 100 + choose_size(choices, FULL_RECORD - 100));
    pair->segment_size = 8 + choose_size(choices, SEGMENT_SIZE);

    Blob *outgoing = &pair->ends[CLIENT].outgoing;
    size_t early = choose_size(choices, 0);
    Blob first = {0};
    blob_add(&first, blob_part(outgoing, 0, early));
    blob_drop(outgoing, first.count);
    tap_send(pair->tap, CLIENT, &first, pair->segment_size, 0);
    if ((how & RESUMES) && how >= 224) /* seldom, since it is slow */
        tap_resume(pair->tap, NULL);
    tls_pair_flush(pair, CLIENT, how & LOSES ? choose(choices) : 0);
    tls_pair_flush(pair, SERVER, 0);
    tap_segment(pair->tap, SERVER, 0, TCP_ACK, (Bytes){0});
    return how;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Choices choices = {{data, size}};
    Tap tap;
    TlsPair pair;
    tap_open(&tap);
    tap_connect(&tap);
    tls_pair_open(&pair, &tap, tls_suites[choose(&choices) % COUNT_OF(tls_suites)]);
    unsigned done = choose(&choices) & FOREIGN;
    for (Side side = CLIENT; side <= SERVER && done; side++) /* in place of the hellos */
        blob_add(&pair.ends[side].outgoing, choose_bytes(&choices));
    pair.segment_size = 8 + choose_size(&choices, SEGMENT_SIZE);
    tls_pair_handshake(&pair, true);

    uint32_t sizes[MOST_CALLS];
    uint32_t count = 1 + choose(&choices) % MOST_CALLS;
    for (uint32_t i = 0; i < count; i++) {
        sizes[i] = (uint32_t)choose_size(&choices, 20000);
        done |= send_call(&pair, &choices, FIRST_XID + i, sizes[i]);
    }
    tap_close(&tap);

    REQUIRE(done & (LOSES | FOREIGN) ||
            (tap.history.calls.count == count && tap.tallies[TALLY_ENCRYPTED_GAPS] == 0));
    for (size_t i = 0; i < tap.history.calls.count && !(done & FOREIGN); i++) {
        const Record *record = &tap.history.calls.items[i].record;
        uint64_t number = record->offset - FIRST_XID;
        REQUIRE(number >= i && number < count && record->length == sizes[number]);
    }
    tls_pair_close(&pair);
    tap_free(&tap);
    return 0;
}
