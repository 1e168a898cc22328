/* What a result says limited its rate. */
#include <setjmp.h>
#include <stdarg.h>

#include "base/memory.h"
#include "replay/result/result.h"

#include <cmocka.h>

/* Times are in hundredths of a run that was to last, or at full speed lasted, one second. */
typedef struct Case {
    const char *name;
    Limit limit;
    bool timed;
    int overrun;
    int waits[WAIT_COUNT];
    int busy;
    int starved;
    int own_lateness; /* of each call */
    int in_flight;    /* on average; the depth is 8 */
    int slowdown;     /* from an idle server's latency; 0 for none */
    int short_of_slots;
    uint32_t connections;
    bool delayed; /* every call */
    const char *words;
} Case;

static void check(void **state)
{
    const Case *with = *state;
    const Nanos unit = SECOND / 100;
    Result *result = NEW(Result);
    result->timed = with->timed;
    result->scheduled = with->timed ? SECOND : 0;
    result->elapsed = SECOND + with->overrun * unit;
    result->busy = with->busy * unit;
    result->starved = with->starved * unit;
    for (Wait wait = 0; wait < WAIT_COUNT; wait++)
        result->waits[wait] = with->waits[wait] * unit;
    result->depth = 8;
    result->short_of_slots = with->short_of_slots * unit;
    result->connections = with->connections;
    result->by_op[OP_READ].lone_calls = 10;
    result->by_op[OP_READ].lone_latency = 10.0 * MILLISECOND / MAX(with->slowdown, 1);
    for (; result->ops.matched < 1000 * (uint64_t)MAX(with->in_flight, 1); result->ops.matched++) {
        histogram_add(&result->by_op[OP_READ].latency, MILLISECOND);
        histogram_add(&result->latency, MILLISECOND);
        histogram_add(&result->response, MILLISECOND + with->own_lateness * unit);
        result->own_lateness += (double)(with->own_lateness * unit);
    }
    result->delayed = with->delayed ? result->ops.matched : 0;
    result_judge_limit(result);
    assert_string_equal(limit_name(result->limited_by), limit_name(with->limit));
    assert_non_null(strstr(result->limit_advice, with->words ? with->words : ""));
    free(result);
}

static Case cases[] = {
    {"on time", LIMIT_SCHEDULE, true, 0, {[WAIT_NONE] = 80, [WAIT_DEPENDENCIES] = 20}},
    {"on time on average, but sent late",
     LIMIT_GENERATOR,
     true,
     0,
     {[WAIT_NONE] = 100},
     .own_lateness = 1},
    {"behind, with all calls out", LIMIT_SERVER, true, 50, {[WAIT_SERVER] = 140}, .slowdown = 2},
    {"behind, with all sent on time", LIMIT_SERVER, true, 50, {[WAIT_NONE] = 150}, .slowdown = 2},
    {"behind, for no cause that shows", LIMIT_UNKNOWN, true, 50, {[WAIT_NONE] = 150}},
    {"too short", LIMIT_UNKNOWN, false, -95, {[WAIT_SERVER] = 4}, .in_flight = 1, .slowdown = 2},
    {"late for want of room",
     LIMIT_SCHEDULE,
     true,
     0,
     {[WAIT_SERVER] = 20},
     .delayed = true,
     .words = "--depth allows"},
    {"late in chains",
     LIMIT_SCHEDULE,
     true,
     0,
     {[WAIT_DEPENDENCIES] = 20},
     .delayed = true,
     .words = "earlier ones"},
    {"behind, in chains", LIMIT_DEPENDENCIES, true, 50, {[WAIT_DEPENDENCIES] = 140}},
    {"flat out, with all calls out",
     LIMIT_SERVER,
     false,
     0,
     {[WAIT_SERVER] = 95},
     .busy = 30,
     .slowdown = 2},
    {"flat out, and waiting for slots",
     LIMIT_UNKNOWN,
     false,
     0,
     {[WAIT_SERVER] = 95},
     .in_flight = 2,
     .short_of_slots = 90},
    {"128 calls of one connection at once",
     LIMIT_UNKNOWN,
     false,
     0,
     {[WAIT_SERVER] = 95},
     .in_flight = 512,
     .slowdown = 4,
     .connections = 1},
    {"as many, of 16 connections",
     LIMIT_SERVER,
     false,
     0,
     {[WAIT_SERVER] = 95},
     .in_flight = 512,
     .slowdown = 4,
     .connections = 16},
    {"flat out, with a full window", LIMIT_DEPENDENCIES, false, 0, {[WAIT_WINDOW] = 95}},
    {"all calls out, but no CPU to spare",
     LIMIT_GENERATOR,
     false,
     0,
     {[WAIT_SERVER] = 95},
     .busy = 95},
    {"all calls out, but answered already",
     LIMIT_GENERATOR,
     false,
     0,
     {[WAIT_SERVER] = 95},
     .starved = 40},
    {"all calls out, and queueing",
     LIMIT_SERVER,
     false,
     0,
     {[WAIT_SERVER] = 95},
     .in_flight = 8,
     .slowdown = 2},
    {"all calls out, to a server with room",
     LIMIT_GENERATOR,
     false,
     0,
     {[WAIT_SERVER] = 95},
     .in_flight = 8},
    {"in chains that queue in the server",
     LIMIT_SERVER,
     false,
     0,
     {[WAIT_DEPENDENCIES] = 95},
     .in_flight = 6,
     .slowdown = 6},
    {"waiting for records", LIMIT_GENERATOR, false, 0, {[WAIT_SERVER] = 60, [WAIT_SOURCE] = 40}},
};

int main(void)
{
    struct CMUnitTest tests[COUNT_OF(cases)];
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        tests[i] = (struct CMUnitTest){
            .name = cases[i].name, .test_func = check, .initial_state = &cases[i]};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
