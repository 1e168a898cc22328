/* Users compare results across releases, so a released workload keeps its files and its calls. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/hash.h"
#include "base/table.h"
#include "replay/load/load_set.h"

#include <cmocka.h>

enum { CALLS = 3000, SEED = 7 };

static uint64_t hash_files(Load *load, uint32_t copy, uint64_t hash)
{
    Error error;
    EntrySource *map = load->open_map(load, copy, &error);
    for (Entry entry; map->next(map, &entry, &error) == NEXT_ITEM;) {
        const uint64_t fields[] = {entry.object, entry.folder, entry.type, entry.size};
        hash = hash_bytes(entry.name, hash_bytes(KEY_OF(fields), hash));
    }
    map->close(map);
    return hash;
}

static uint64_t hash_calls(Load *load, uint32_t copy, uint64_t hash)
{
    Error error;
    Source *source = load->open_records(load, copy, &error);
    Record call;
    for (int i = 0; i < 2 * CALLS && source->next(source, &call, &error) == NEXT_ITEM; i++) {
        const uint64_t fields[] = {(uint64_t)call.time,
                                   call.client,
                                   call.object,
                                   call.subject,
                                   call.offset,
                                   call.length,
                                   call.how,
                                   call.status,
                                   call.set.which,
                                   call.done,
                                   call.set.size,
                                   call.compound.state,
                                   !(call.flags & RECORD_REPAIR)};
        hash = hash_bytes(bytes_of(op_name(call.op)), hash_bytes(KEY_OF(fields), hash));
        hash = hash_bytes(call.name, hash_bytes(call.name2, hash));
    }
    source->close(source);
    return hash;
}

/* Two copies, at the workload's own rate after a warm-up, and at full speed. */
static uint64_t hash_workload(const char *name)
{
    Error error;
    Workload *workload = workload_open(name, &error);
    assert_non_null(workload);
    const LoadSet set = {1, &workload, (Load *[]){NULL}};
    uint64_t hash = 0;
    for (int paced = 0; paced < 2; paced++) {
        Plan plan = {0};
        SetPlanner *planner = set_planner_open(&set, SEED, 2, &plan);
        const SetTrial trial = {paced ? OWN_RATES : SPEED_MAX, SECOND,
                                (Nanos)(CALLS / workload->rate * SECOND)};
        assert_true(set_planner_plan_trial(planner, &trial, &plan, &error));
        for (uint32_t copy = 0; copy < 2; copy++)
            hash = hash_calls(plan.loads[0], copy, hash_files(plan.loads[0], copy, hash));
        set_planner_close(planner);
    }
    workload_free(workload);
    return hash;
}

/* The hashes were made by the same steps with the code of the release before sets of loads. */
static void each_gives_the_calls_that_it_gave(void **state)
{
    (void)state;
    static const struct {
        const char *name;
        uint64_t hash;
    } released[] = {
        {"stream-read", 0x842fba8bcbd2c5c4},
        {"stream-write", 0x7e08561d1f390801},
        {"random-4k", 0xc5319b0d178aca86},
        {"metadata", 0x910f27cefce9e3a3},
        {"training", 0x0595499cd8effccb},
        {"specsfs97", 0x7d416d9a0297eeae},
        {"sfs2008", 0x76201a5ce32e155c},
        {"laddis", 0x1137c2fd45397ba6},
        {"webserver", 0xa63c19a1373aeb6d},
        {"webproxy", 0x445c0801d1570756},
        {"database", 0x8493ade7717251cf},
        {"peerpeer", 0x20d5c17b14c54202},
        {"mail", 0x60be749ce44c505e},
        {"news", 0x40fffffa59a7139e},
        {"tests/data/workloads/format-1.workload", 0xa45dde71a80d2706},
        {"tests/data/workloads/format-2.workload", 0x8a0ef9a5696ca5d5},
        {"tests/data/workloads/fstress", 0xa45dde71a80d2706},
    };
    for (size_t i = 0; i < COUNT_OF(released); i++)
        if (hash_workload(released[i].name) != released[i].hash)
            fail_msg("%s gives other calls", released[i].name);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_gives_the_calls_that_it_gave)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
