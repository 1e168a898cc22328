/* The exit statuses, which scripts rely on. */
#pragma once

typedef enum Exit {
    EXIT_DONE = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,
    EXIT_WRONG_ANSWER = 3,
    EXIT_UNMET = 4, /* a --require */
    EXIT_INTERRUPTED = 130,
} Exit;
