/* cmocka compares only floats, and lets NaN pass. Include this after cmocka.h. */
#pragma once

#include <math.h>

#define assert_near(actual, wanted, tolerance)                                             \
    do {                                                                                   \
        if (!(fabs((double)(actual) - (double)(wanted)) <= (tolerance)))                   \
            fail_msg("%s is %.9g, not %.9g", #actual, (double)(actual), (double)(wanted)); \
    } while (0)
