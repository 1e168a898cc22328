/* Seeded property tests. Random calls run on the built-in server; a capture of them, with parts
 * left out or out of order, must prepare into a trace that replays without a mismatch.
 * SEEDS=N in the environment tries more, and ONLY=NAME one kind of capture.
 * KEEP_TRACES=DIR saves the traces, for a real server. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "base/outfile.h"
#include "base/random.h"
#include "preprocess/history.h"
#include "tests/unit/support/run_once.h"
#include "tests/unit/support/served.h"
#include "traceformat/trace.h"

#include <cmocka.h>

enum { UNSEEN_CALLS = 150, CAPTURED_CALLS = 600, HANDLES = 24, NAMES = 5, USUAL_SEEDS = 12 };

typedef struct Capture {
    const char *name;
    unsigned lost_calls; /* percent, with their replies */
    unsigned lost_replies;
    unsigned bare_replies; /* without attributes */
    bool races;
} Capture;

typedef struct Known {
    uint8_t bytes[HANDLE_LIMIT];
    size_t size;
} Known;

typedef struct World {
    Random random;
    Known folders[HANDLES / 3];
    Known files[HANDLES];
} World;

static uint32_t draw(World *world, uint32_t limit)
{
    return (uint32_t)random_below(&world->random, limit);
}

static Bytes some_handle(World *world, bool folder)
{
    const Known *known = folder ? &world->folders[draw(world, COUNT_OF(world->folders))]
                                : &world->files[draw(world, HANDLES)];
    return (Bytes){known->bytes, known->size};
}

static Bytes some_name(World *world)
{
    return (Bytes){(const uint8_t *)"abcdefgh" + draw(world, NAMES), 1};
}

static uint32_t some_mode(World *world)
{
    static const uint32_t modes[] = {0777, 0777, 0777, 0777, 0777, 01777, 02777, 0775, 0755, 0700};
    return modes[draw(world, COUNT_OF(modes))];
}

static Settings some_settings(World *world)
{
    switch (draw(world, 4)) {
    case 0:
        return (Settings){.which = SET_MODE, .mode = some_mode(world)};
    case 1:
        return (Settings){.which = SET_UID, .uid = 1000 + draw(world, 2)};
    default:
        return (Settings){.which = SET_SIZE, .size = draw(world, 9000)};
    }
}

static Record some_call(World *world, WireArguments *wire)
{
    static const Op ops[] = {
        OP_LOOKUP, OP_LOOKUP, OP_LOOKUP,  OP_LOOKUP,      OP_CREATE,  OP_CREATE,  OP_CREATE,
        OP_MKDIR,  OP_MKDIR,  OP_SYMLINK, OP_REMOVE,      OP_REMOVE,  OP_RMDIR,   OP_RMDIR,
        OP_RENAME, OP_RENAME, OP_RENAME,  OP_LINK,        OP_GETATTR, OP_SETATTR, OP_READ,
        OP_WRITE,  OP_WRITE,  OP_READDIR, OP_READDIRPLUS, OP_ACCESS,  OP_COMMIT};
    static const uint8_t data[5000];
    Record call = {.op = ops[draw(world, COUNT_OF(ops))], .version = VERSION_3};
    bool on_folder =
        record_has_name(&call) || op_lists(call.op) || (call.op == OP_GETATTR && draw(world, 2));
    *wire = (WireArguments){.object = some_handle(world, on_folder),
                            .verifier = random_next(&world->random)};
    if (record_has_name(&call))
        call.name = some_name(world);
    if (call.op == OP_RENAME || call.op == OP_SYMLINK)
        call.name2 = some_name(world);
    if (call.op == OP_RENAME || call.op == OP_LINK)
        wire->other = some_handle(world, call.op == OP_RENAME);
    if (call.op == OP_CREATE)
        call.how = draw(world, 2);
    if (record_creates(&call))
        call.set = (Settings){.which = SET_MODE, .mode = some_mode(world)};
    if (call.op == OP_SETATTR)
        call.set = some_settings(world);
    if (call.op == OP_READ || call.op == OP_WRITE) {
        call.offset = draw(world, 9000);
        call.length = 1 + draw(world, sizeof data);
        wire->data = (Bytes){data, call.length};
    }
    if (op_lists(call.op)) {
        call.length = 8192;
        call.how = call.op == OP_READDIRPLUS ? 8192 : 0;
        wire->verifier = 0;
    }
    return call;
}

static void remember(World *world, const Reply *reply)
{
    if (reply->status != NFS_OK || reply->handle.size == 0)
        return;
    /* The first folder stays the top. */
    Known *known = reply->subject.type == TYPE_FOLDER
                       ? &world->folders[1 + draw(world, COUNT_OF(world->folders) - 1)]
                       : &world->files[draw(world, HANDLES)];
    known->size = (size_t)(bytes_copy(known->bytes, reply->handle) - known->bytes);
}

static World new_world(uint64_t seed)
{
    World world = {.random = random_seeded(seed)};
    served_open((ServerSettings){0});
    served_call((Record){.op = OP_MKDIR, .set = {.which = SET_MODE, .mode = 0777}}, "top", NULL);
    served_call((Record){.op = OP_CREATE, .set = {.which = SET_MODE, .mode = 0666}}, "top/a", NULL);
    const InodeHandle handles[] = {served_handle("top"), served_handle("top/a")};
    for (size_t i = 0; i < COUNT_OF(world.folders) + HANDLES; i++) {
        bool file = i >= COUNT_OF(world.folders);
        Known *known = file ? &world.files[i - COUNT_OF(world.folders)] : &world.folders[i];
        known->size = (size_t)(bytes_copy(known->bytes, KEY_OF(handles[file])) - known->bytes);
    }
    return world;
}

static void capture_call(World *world, const Capture *capture, History *history, uint64_t number)
{
    static const Credential users[] = {{0, 0}, {1000, 100}, {1000, 100}, {1001, 101, 1, {100}}};
    WireArguments wire;
    Record call = some_call(world, &wire);
    call.who = &users[draw(world, COUNT_OF(users))];
    served.who = *call.who;
    Reply reply = served_send(call, wire);
    Reply shown = reply;
    if (draw(world, 100) < capture->bare_replies)
        shown.object.known = shown.subject.known = shown.other.known = shown.object_before.known =
            0;
    if (history && draw(world, 100) >= capture->lost_calls) {
        /* In a race, each three calls overlap, and are captured in an order of their own. */
        uint64_t place = capture->races ? number / 3 * 3 + (number + number / 3) % 3 : number;
        call.time = SECOND + (Nanos)(place / 3 * 100 + place % 3 * 10) * MICROSECOND;
        call.latency = (capture->races ? 50 : 5) * MICROSECOND;
        bool answered = draw(world, 100) >= capture->lost_replies;
        history_add(history, &(Exchange){.sequence = place,
                                         .record = &call,
                                         .wire = &wire,
                                         .reply = answered ? &shown : NULL});
    }
    remember(world, &reply);
}

static Trace *prepare(const Capture *capture, uint64_t seed)
{
    Error error;
    Summary summary = {0};
    History *history = history_open(&summary, &error);
    history_client(history, &(Host){"client"});
    history_server(history, &(Host){"server"});
    World world = new_world(seed);
    for (uint64_t i = 0; i < UNSEEN_CALLS + CAPTURED_CALLS; i++)
        capture_call(&world, capture, i < UNSEEN_CALLS ? NULL : history, i - UNSEEN_CALLS);

    char path[PATH_MAX];
    const char *folder = getenv("KEEP_TRACES");
    snprintf(path, sizeof path, "%s/%s-%u.feut", folder ? folder : "", capture->name,
             (unsigned)seed);
    FILE *stream = folder ? fopen(path, "w+") : outfile_scratch(&error);
    assert_true(history_write(history, stream, &error));
    history_close(history);
    summary_free(&summary);
    Trace *trace = trace_open(stream, capture->name, &error);
    assert_non_null(trace);
    return trace;
}

static void expect_faithful_replay(Trace *trace, uint64_t seed)
{
    Order order = (Order)(seed % 3);
    Load *load = &trace->load;
    const Plan plan = {
        .loads = &load, .load_count = 1, .copies = 1, .speed = SPEED_MAX, .order = order};
    const RunOptions options = {.verify = order == ORDER_OBJECT,
                                .quiet = true,
                                .depth = 32,
                                .window = 256,
                                .timeout = MINUTE};
    Result *result = NEW(Result);
    Error error;
    if (!run_once(&options, &plan, result, &error))
        fail_msg("%s seed %u: %s", load->name, (unsigned)seed, error.what);
    const Finding *first =
        result->mismatches.count ? result->mismatches.first : result->wrong_answers.first;
    if (result->mismatches.count || result->wrong_answers.count)
        fail_msg("%s seed %u: record %u %s %s: %s, not %s", load->name, (unsigned)seed,
                 (unsigned)first->record, op_name(first->op), first->path, first->got,
                 first->expected);
    if (result->events[EVENT_REPAIR_FAILED] || result->skips[SKIP_MISSING_OBJECT])
        fail_msg("%s seed %u: a repair failed, or an object is missing", load->name,
                 (unsigned)seed);
    assert_int_equal(op_counts_total(&result->ops), trace->summary.calls);
    assert_true(result->ops.matched * 10 >= trace->summary.calls * 9);
    free(result);
}

static void check(void **state)
{
    const Capture *capture = *state;
    const char *more = getenv("SEEDS");
    uint64_t seeds = more ? strtoull(more, NULL, 10) : USUAL_SEEDS;
    uint64_t repairs = 0;
    uint64_t reordered = 0;
    for (uint64_t seed = 1; seed <= seeds; seed++) {
        Trace *trace = prepare(capture, seed);
        repairs += trace->summary.tallies[TALLY_REPAIRS];
        reordered += trace->summary.tallies[TALLY_REORDERED];
        expect_faithful_replay(trace, seed);
        trace_close(trace);
    }
    print_message("%s: %.1f repairs and %.1f changes of order a trace\n", capture->name,
                  (double)repairs / (double)seeds, (double)reordered / (double)seeds);
    assert_true((reordered > 0) == capture->races);
}

int main(void)
{
    static Capture captures[] = {
        {"whole"},
        {"racing", .races = true},
        {"lost-calls", .lost_calls = 10},
        {"lost-replies", .lost_replies = 10},
        {"no-attributes", .bare_replies = 70},
        {"everything", 25, 15, 20, true},
    };
    struct CMUnitTest tests[COUNT_OF(captures)];
    for (size_t i = 0; i < COUNT_OF(captures); i++)
        tests[i] = (struct CMUnitTest){
            .name = captures[i].name, .test_func = check, .initial_state = &captures[i]};
    cmocka_set_test_filter(getenv("ONLY"));
    return cmocka_run_group_tests(tests, NULL, NULL);
}
