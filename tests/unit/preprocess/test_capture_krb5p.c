#include "tests/unit/support/kerberos.h"
#include "tests/unit/support/tapped.h"

/* The calls that set up contexts are NULL, whose offset is 0. */
enum { SET_UP = 0 };

static Kerberos start(Tap *tap)
{
    const Kerberos kerberos = {tap, ENCTYPE_AES256_CTS_HMAC_SHA1_96, 1, SERVER_SUBKEY, GSS_SEALED};
    kerberos_add_to_keytab(&kerberos, OTHER_KEY);
    kerberos_add_to_keytab(&kerberos, SERVICE_KEY);
    tap_connect(tap);
    return kerberos;
}

static void log_in(const Kerberos *kerberos, const char *user)
{
    kerberos_set_up(kerberos, secret_parts(kerberos->type, user, 0, CLIENT_SUBKEY, kerberos->key));
}

static void each_kind_of_aes_key_decrypts(void **state)
{
    Tap *tap = *state;
    Kerberos kerberos = start(tap);
    for (uint32_t i = 0; i < COUNT_OF(aes_types); i++) {
        kerberos.type = aes_types[i];
        kerberos_add_to_keytab(&kerberos, SERVICE_KEY);
        log_in(&kerberos, "alice"); /* the handle is used again */
        kerberos_write(&kerberos, 1 + i, 100000, 0);
    }
    EXPECT_CALLS(tap, SET_UP, 1, SET_UP, 2, SET_UP, 3, SET_UP, 4);
    EXPECT_TALLIES(tap, 0);
    assert_int_equal(tap->history.calls.items[7].record.length, 100000);
    assert_int_equal(tap->history.calls.items[7].reply.count, 100000);
}

static void without_the_servers_subkey_the_next_best_seals(void **state)
{
    Kerberos kerberos = start(*state);
    kerberos.key = CLIENT_SUBKEY;
    kerberos_set_up(&kerberos, secret_parts(kerberos.type, "alice", 0, CLIENT_SUBKEY, NO_KEY));
    kerberos_write(&kerberos, 1, 100, 0);
    kerberos.key = SESSION_KEY;
    kerberos_set_up(&kerberos, secret_parts(kerberos.type, "alice", 0, NO_KEY, NO_KEY));
    kerberos_write(&kerberos, 2, 100, 0);
    EXPECT_CALLS(*state, SET_UP, 1, SET_UP, 2);
}

static void the_habits_of_windows_are_read(void **state)
{
    Kerberos kerberos = start(*state);
    kerberos_set_up(&kerberos, secret_parts(kerberos.type, "alice", 48000, NO_KEY, SERVER_SUBKEY));
    kerberos.rotation = 28;
    kerberos.filler = 16;
    kerberos_write(&kerberos, 1, 100, 0);
    kerberos.rotation = 60000;
    kerberos_write(&kerberos, 2, 100, 0);
    EXPECT_CALLS(*state, SET_UP, 1, 2);
    EXPECT_TALLIES(*state, 0);
}

static void principals_tell_users_apart(void **state)
{
    Tap *tap = *state;
    Kerberos kerberos = start(tap);
    const char *const users[] = {"alice", "bob", "alice"};
    for (uint32_t i = 0; i < COUNT_OF(users); i++) {
        kerberos.handle = i;
        kerberos.service = i == 0 ? GSS_SEALED : GSS_PLAIN;
        log_in(&kerberos, users[i]);
        kerberos_write(&kerberos, 1 + i, 100, 0);
    }
    EXPECT_CALLS(tap, SET_UP, 1, SET_UP, 2, SET_UP, 3);
    const Noted *calls = tap->history.calls.items;
    assert_int_equal(calls[1].context, calls[5].context);
    assert_int_not_equal(calls[1].context, calls[3].context);
}

static void a_call_sent_again_is_known_by_its_plaintext(void **state)
{
    Kerberos kerberos = start(*state);
    log_in(&kerberos, "alice");
    kerberos_write(&kerberos, 1, 100, 0);
    kerberos_write(&kerberos, 1, 100, 0);
    EXPECT_CALLS(*state, SET_UP, 1);
    EXPECT_TALLIES(*state, [TALLY_DUPLICATES] = 1, [TALLY_DUPLICATE_REPLIES] = 1);
}

static void each_cause_has_its_count(void **state)
{
    Tap *tap = *state;
    Kerberos kerberos = start(tap);
    kerberos_write(&kerberos, 1, 100, 0);
    log_in(&kerberos, "alice");
    kerberos_write(&kerberos, 2, 5000, 1 << 1);
    kerberos_write(&kerberos, 3, 100, 0);
    kerberos.type = ENCTYPE_AES128_CTS_HMAC_SHA1_96; /* which the keytab lacks */
    log_in(&kerberos, "alice");
    kerberos_write(&kerberos, 4, 100, 0);
    kerberos_write(&kerberos, 5, 100, 0);
    EXPECT_CALLS(tap, SET_UP, 3, SET_UP);
    EXPECT_TALLIES(
        tap, [TALLY_ENCRYPTED] = 4, [TALLY_KRB5P_NO_CONTEXT] = 1, [TALLY_ENCRYPTED_GAPS] = 1,
        [TALLY_KRB5P_WRONG_KEY] = 2, [TALLY_UNOPENED_TICKETS] = 1, [TALLY_GAPS] = 1,
        [TALLY_GAP_BYTES] = SEGMENT_SIZE);
}

static void a_call_outlives_a_reply_that_does_not_decrypt(void **state)
{
    Kerberos kerberos = start(*state);
    log_in(&kerberos, "alice");
    Blob arguments = {0};
    Blob results = {0};
    add_write_arguments(&arguments, 1, 100);
    add_write_results(&results, 100);
    kerberos_send(&kerberos, CLIENT, 1, arguments, 0);
    kerberos.key = OTHER_KEY;
    kerberos_send(&kerberos, SERVER, 1, results, 0);
    EXPECT_CALLS(*state, SET_UP, -1);
    EXPECT_TALLIES(*state, [TALLY_ENCRYPTED_GAPS] = 1, [TALLY_UNREADABLE_REPLIES] = 1);
}

static void a_state_goes_on_and_holds_no_key(void **state)
{
    Tap *tap = *state;
    Kerberos kerberos = start(tap);
    log_in(&kerberos, "alice");
    Blob saved = {0};
    tap_resume(tap, &saved);
    kerberos_write(&kerberos, 1, 100, 0);
    /* The recorder gives the hosts new numbers here, as if they had other addresses. */
    tap->client_port++;
    kerberos_write(&kerberos, 2, 100, 0);
    EXPECT_CALLS(tap, SET_UP, 1, 2);
    const Noted *calls = tap->history.calls.items;
    assert_int_not_equal(calls[1].server, calls[2].server);
    assert_int_equal(calls[1].context, calls[2].context);
    for (int byte = SERVICE_KEY; byte <= SERVER_SUBKEY; byte++) {
        uint8_t key[16];
        assert_null(memmem(saved.items, saved.count, memset(key, byte, sizeof key), sizeof key));
    }
    ARRAY_FREE(&saved);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TAPPED(each_kind_of_aes_key_decrypts),
        TAPPED(without_the_servers_subkey_the_next_best_seals),
        TAPPED(the_habits_of_windows_are_read),
        TAPPED(principals_tell_users_apart),
        TAPPED(a_call_sent_again_is_known_by_its_plaintext),
        TAPPED(each_cause_has_its_count),
        TAPPED(a_call_outlives_a_reply_that_does_not_decrypt),
        TAPPED(a_state_goes_on_and_holds_no_key),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
