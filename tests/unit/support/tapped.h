/* cmocka tests whose state is an open Tap. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>

#include "tests/unit/support/traffic.h"

#include <cmocka.h>

static inline int tapped_setup(void **state)
{
    tap_open(*state = NEW(Tap));
    return 0;
}

static inline int tapped_teardown(void **state)
{
    tap_free(*state);
    free(*state);
    return 0;
}

#define TAPPED(test) cmocka_unit_test_setup_teardown(test, tapped_setup, tapped_teardown)

static inline void expect_calls(Tap *tap, const int64_t *xids, size_t count)
{
    tap_close(tap);
    assert_int_equal(tap->history.calls.count, count);
    for (size_t i = 0; i < count; i++) {
        const Noted *call = &tap->history.calls.items[i];
        assert_int_equal(call->answered ? call->record.offset : -call->record.offset, xids[i]);
    }
}

/* Ends the capture. It gave the calls with these xids in this order; negative if unanswered. */
#define EXPECT_CALLS(tap, ...) \
    expect_calls(tap, (int64_t[]){__VA_ARGS__}, COUNT_OF(((int64_t[]){__VA_ARGS__})))

static inline void expect_tallies(const Tap *tap, const uint64_t wanted[TALLY_COUNT])
{
    for (Tally tally = TALLY_PACKETS + 1; tally < TALLY_COUNT; tally++)
        if (tap->tallies[tally] != wanted[tally])
            fail_msg("%s: %ju, not %ju", tally_name(tally), (uintmax_t)tap->tallies[tally],
                     (uintmax_t)wanted[tally]);
}

/* Those that are not named must be zero. */
#define EXPECT_TALLIES(tap, ...) expect_tallies(tap, (uint64_t[TALLY_COUNT]){__VA_ARGS__})
