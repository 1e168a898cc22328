#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/text.h"
#include "preprocess/select/select.h"

static Aliases keyed(uint8_t key)
{
    Aliases aliases;
    aliases_init(&aliases, &(Secret){{key}});
    return aliases;
}

static SafeText disguise(Aliases *aliases, const char *path)
{
    SafeText out = {0};
    alias_path(aliases, bytes_of(path), (uint8_t *)out.text, sizeof out.text - 1);
    return out;
}

static void expect_new(Table *seen, Bytes value)
{
    bool added;
    table_get(seen, value, &added);
    assert_true(added);
}

/* Every one-byte name, and more two-byte names than the portable letters can tell apart. */
static void test_short_names_stay_plain_and_apart(void **state)
{
    (void)state;
    Aliases aliases = keyed(1);
    Table seen = {0};
    for (unsigned number = 1; number < 1800; number++) {
        const uint8_t bytes[] = {(uint8_t)number, (uint8_t)(number >> 8)};
        const Bytes name = {bytes, number < 256 ? 1 : 2};
        uint8_t out[2];
        if (!name_is_plain(name))
            continue;
        Bytes given = alias_path(&aliases, name, out, name.size);
        assert_true(name_is_plain(given));
        expect_new(&seen, given);
    }
    table_free(&seen);
    aliases_free(&aliases);
}

static void test_a_path_keeps_its_shape(void **state)
{
    (void)state;
    Aliases aliases = keyed(1);
    char wanted[sizeof(SafeText) * 3];
    snprintf(wanted, sizeof wanted, "/%s//.././%s/", disguise(&aliases, "payroll").text,
             disguise(&aliases, "caf\xe9.xls").text);
    assert_string_equal(disguise(&aliases, "/payroll//.././caf\xe9.xls/").text, wanted);
    assert_int_equal(
        strspn(disguise(&aliases, "caf\xe9.xls").text, "abcdefghijklmnopqrstuvwxyz0123456789"), 8);
    aliases_free(&aliases);
}

static void test_own_names_keep_only_their_mark(void **state)
{
    (void)state;
    Aliases aliases = keyed(1);
    assert_string_equal(disguise(&aliases, ".nfsplay-orphans").text, ".nfsplay-orphans");
    SafeText mount = disguise(&aliases, ".nfsplay-mount-home-alice");
    assert_memory_equal(mount.text, ".nfsplay", 8);
    assert_null(strstr(mount.text, "alice"));
    aliases_free(&aliases);
}

/* Traces anonymized years apart under one key must still agree. */
static void test_a_key_gives_lasting_stand_ins(void **state)
{
    (void)state;
    Aliases aliases = keyed(1);
    Aliases others = keyed(2);
    assert_string_equal(disguise(&aliases, "payroll").text, "508573p");
    assert_string_equal(alias_host(&aliases, &(Host){"192.0.2.11"}).text, "10.226.229.213");
    assert_int_equal(alias_id(&aliases, 1001), 9958);
    assert_string_not_equal(disguise(&others, "payroll").text, "508573p");
    assert_memory_equal(alias_host(&aliases, &(Host){"2001:db8::1"}).text, "fd", 2);
    aliases_free(&aliases);
    aliases_free(&others);
}

static void test_ids_stay_apart_and_unprivileged(void **state)
{
    (void)state;
    Aliases aliases = keyed(1);
    Table seen = {0};
    for (uint32_t id = 1; id < 3000; id++) {
        uint32_t given = alias_id(&aliases, id);
        assert_in_range(given, 1000, 59999);
        expect_new(&seen, KEY_OF(given));
    }
    assert_int_equal(alias_id(&aliases, 0), 0);
    assert_int_equal(alias_id(&aliases, 65534), 65534);
    table_free(&seen);
    aliases_free(&aliases);
}

static int start_sodium(void **state)
{
    (void)state;
    return !anonymize_get_secret(NULL, &(Secret){0}, &(Error){0});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_short_names_stay_plain_and_apart),
        cmocka_unit_test(test_a_path_keeps_its_shape),
        cmocka_unit_test(test_own_names_keep_only_their_mark),
        cmocka_unit_test(test_a_key_gives_lasting_stand_ins),
        cmocka_unit_test(test_ids_stay_apart_and_unprivileged),
    };
    return cmocka_run_group_tests(tests, start_sodium, NULL);
}
