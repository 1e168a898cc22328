/* The advice that the account gives. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "preprocess/account.h"

static void advice_fits_the_fault(void **state)
{
    (void)state;
    static const struct {
        uint64_t tallies[TALLY_COUNT];
        const char *said;
        const char *unsaid;
    } cases[] = {
        {{[TALLY_UNANSWERED] = 1000, [TALLY_ORPHANS] = 9, [TALLY_REPAIRS] = 90},
         "Capture both directions",
         "mount"},
        {{[TALLY_UNANSWERED] = 30, [TALLY_ORPHANS] = 9}, "before the clients mount", "direction"},
        {{[TALLY_REPAIRS] = 90}, "probably misread", "direction"},
        {{[TALLY_REPAIRS] = 90, [TALLY_GAPS] = 50}, "larger buffer", "misread"},
        {{[TALLY_REPAIRS] = 10}, "10 operations", "misread"},
        {{[TALLY_SNAPPED_PACKETS] = 1}, "tcpdump -s 0", "cut at"},
        {{[TALLY_PACKETS] = 100, [TALLY_OTHER_PACKETS] = 50, [TALLY_OTHER_UDP_PORT] = 4500},
         "clean; passed over 50 packets without RPC (most often UDP port 4500)",
         "filter"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Summary summary = {.calls = 1000};
        memcpy(summary.tallies, cases[i].tallies, sizeof summary.tallies);
        char text[1024] = "";
        FILE *stream = fmemopen(text, sizeof text, "w");
        account_print(stream, &summary);
        fclose(stream);
        if (!strstr(text, cases[i].said) || strstr(text, cases[i].unsaid))
            fail_msg("case %zu: %s", i, text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(advice_fits_the_fault)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
