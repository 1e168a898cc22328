/* Capacity, headroom and verdicts, with the real engine on servers in virtual time. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>

#include "tests/unit/support/made_trace.h"
#include "tests/unit/support/run_once.h"
#include "tests/unit/support/virtual_server.h"
#include "tools/search/contest.h"
#include "tools/search/recommendation.h"

#include <cmocka.h>

enum { CALLS = 40, ROUNDS = 3 };

#define THINK (20 * MILLISECOND)

/* One process, which thinks between its calls. */
static void play(VirtualSettings server, TrialRequest request, Result *result)
{
    static const Entry tree[] = {{.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0777},
                                 {2, TOP_OBJECT, NAME("a"), .type = TYPE_FILE, .mode = 0666}};
    Record records[CALLS];
    for (Nanos i = 0; i < CALLS; i++)
        records[i] = (Record){i * (THINK + MILLISECOND), MILLISECOND, OP_SETATTR, .object = 2};
    Error error;
    Trace *trace = trace_open(made_trace_file(tree, COUNT_OF(tree), records, CALLS), "t", &error);
    const Plan plan = {(Load *[]){&trace->load},
                       1,
                       request.copies,
                       .speed = request.speed,
                       .duration = request.cut_off,
                       .pace = request.pace};
    RunOptions options = virtual_server_options();
    options.depth = 128;
    options.window = 16384;
    memset(result, 0, sizeof *result);
    virtual_server_start(server);
    if (!run_once(&options, &plan, result, &error))
        fail_msg("%s", error.what);
    virtual_server_stop();
    trace_close(trace);
    /* How busy this host was has no bearing on virtual time. */
    result->busy = result->queued = 0;
    result_judge_limit(result);
}

static json_t *headroom_of(VirtualSettings server, size_t slow_trial)
{
    Headroom headroom = {0.2, 0.9, 1, 1024};
    Result *result = NEW(Result);
    for (TrialRequest request; (request = headroom_next(&headroom)).copies;) {
        VirtualSettings now = server;
        now.service_time *= headroom.trials.count + 1 == slow_trial ? 10 : 1;
        play(now, request, result);
        headroom_add(&headroom, request.copies, TRIAL_DONE, result);
    }
    json_t *found = headroom_json(&headroom);
    headroom_free(&headroom);
    free(result);
    return found;
}

/* A call and its thinking may take 30 ms, in which a worker serves six calls. */
static void four_times_the_workers_give_four_times_the_headroom(void **state)
{
    (void)state;
    for (unsigned workers = 1; workers <= 16; workers *= 4) {
        json_t *found = headroom_of((VirtualSettings){5 * MILLISECOND, .workers = workers}, 0);
        assert_true(json_is_false(field(found, "lower_bound")));
        assert_in_range(field_number(found, "copies"), 5 * workers, 6 * workers);
        json_decref(found);
    }
}

static void one_slow_trial_does_not_decide(void **state)
{
    (void)state;
    json_t *found = headroom_of((VirtualSettings){5 * MILLISECOND, .workers = 2}, 2);
    assert_in_range(field_number(found, "copies"), 10, 12);
    assert_in_range(field_number(found, "interval.1"), 10, 12);
    json_decref(found);
}

static void a_headroom_that_the_depth_limits_is_a_lower_bound(void **state)
{
    (void)state;
    json_t *found = headroom_of((VirtualSettings){20 * MILLISECOND}, 0);
    assert_true(json_is_true(field(found, "lower_bound")));
    assert_string_equal(field_text(found, "outcome"), "generator");
    assert_true(field_number(found, "copies") >= 128);
    json_decref(found);
}

static void measure(VirtualSettings server, RoundFigures rounds[ROUNDS])
{
    Result *result = NEW(Result);
    Saturation saturation = {1, 1024, MINUTE};
    while (saturation.next > 0) {
        play(server, (TrialRequest){.copies = saturation.next}, result);
        saturation_add(&saturation, result, result->elapsed);
    }
    server.jitter = server.service_time / 50;
    for (server.seed = 0; server.seed < ROUNDS; server.seed++) {
        play(server, (TrialRequest){.copies = saturation.copies}, result);
        rounds[server.seed] = reading_of(result, true, 0);
        play(server, (TrialRequest){.speed = 1, .pace = PACE_CLIENTS, .copies = 1}, result);
        reading_add_paced(&rounds[server.seed], result, 0);
    }
    free(result);
}

static void crossed_servers_get_the_right_verdicts(void **state)
{
    (void)state;
    static const VirtualSettings servers[] = {{MILLISECOND, .workers = 1},
                                              {MILLISECOND, .workers = 4},
                                              {8 * MILLISECOND, .workers = 4},
                                              {8 * MILLISECOND}};
    static const struct {
        size_t first, second;
        Standing standing;
        const char *recommendation;
    } pairs[] = {
        {0, 0, STANDING_SAME, "no measurable difference"},
        {0, 1, STANDING_FASTER, "Choose B: it can carry 4 times as much."},
        {0, 2, STANDING_SLOWER, "Choose A: it does the work in 25"},
        {2, 3, STANDING_FASTER, "Choose B: it can carry at least 3"},
        {3, 0, STANDING_MIXED, "choose B for speed"},
        {1, 3, STANDING_MIXED, "or B for growth"},
        {3, 3, STANDING_INCONCLUSIVE, "no server was pressed to its limit"},
    };
    RoundFigures figures[COUNT_OF(servers)][ROUNDS];
    for (size_t i = 0; i < COUNT_OF(servers); i++)
        measure(servers[i], figures[i]);
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        RoundFigures readings[2 * ROUNDS];
        for (size_t at = 0; at < COUNT_OF(readings); at++)
            readings[at] = figures[at % 2 ? pairs[i].second : pairs[i].first][at / 2];
        const Comparison comparison = {2,    ROUNDS,           readings,
                                       0.95, .is_paced = true, .asks_both = true};
        json_t *document = json_object();
        recommendation_add(document, &comparison);
        assert_int_equal(comparison_standing(&comparison, 1), pairs[i].standing);
        if (!strstr(field_text(document, "recommendation"), pairs[i].recommendation))
            fail_msg("%s", field_text(document, "recommendation"));
        json_decref(document);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(four_times_the_workers_give_four_times_the_headroom),
        cmocka_unit_test(one_slow_trial_does_not_decide),
        cmocka_unit_test(a_headroom_that_the_depth_limits_is_a_lower_bound),
        cmocka_unit_test(crossed_servers_get_the_right_verdicts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
