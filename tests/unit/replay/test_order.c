/* The three orders. Random records go through the queue, finishing in random order; no record may
 * start while an earlier one that it conflicts with is unfinished. */
#include <setjmp.h>
#include <stdarg.h>

#include "base/random.h"
#include "replay/engine/queue.h"
#include "replay/schedule/filters.h"
#include "traceformat/dependencies.h"

#include <cmocka.h>

enum { RECORDS = 3000, WINDOW = 400, FILES = 3, FIRST_FILE = 2 };

typedef struct List {
    Source source;
    Dependencies *dependencies;
    size_t next;
    Record records[RECORDS];
    bool finished[RECORDS];
} List;

static List list;

static Next next_record(Source *source, Record *record, Error *error)
{
    (void)source, (void)error;
    if (list.next == RECORDS)
        return NEXT_END;
    *record = list.records[list.next++];
    record->number = list.next;
    dependencies_add(list.dependencies, record);
    return NEXT_ITEM;
}

static void close_list(Source *source)
{
    (void)source;
    dependencies_close(list.dependencies);
}

static Record some_record(Random *random, size_t index)
{
    static const Op common[] = {OP_READ, OP_READ, OP_READ, OP_WRITE, OP_LOOKUP};
    static const Op rare[] = {OP_GETATTR, OP_SETATTR, OP_CREATE, OP_REMOVE, OP_READDIR};
    const Op *ops = index > RECORDS / 2 && random_below(random, 8) == 0 ? rare : common;
    Record record = {.op = ops[random_below(random, COUNT_OF(common))],
                     .time = (Nanos)index * 10,
                     .latency = 1 + (Nanos)random_below(random, 300),
                     .offset = random_below(random, 4000),
                     .length = 1 + random_below(random, 8)};
    bool on_folder = record_has_name(&record) || record.op == OP_READDIR;
    record.object = on_folder ? TOP_OBJECT : FIRST_FILE + (ObjectId)random_below(random, FILES);
    if (record_has_name(&record))
        record.name = (Bytes){(const uint8_t *)"abc" + random_below(random, 3), 1};
    return record;
}

static bool conflict(Order order, const Record *a, const Record *b)
{
    if (order == ORDER_CAPTURED && a->time + a->latency <= b->time)
        return true;
    if (a->object != b->object || (!record_modifies(a) && !record_modifies(b)))
        return false;
    if (order != ORDER_OBJECT && record_has_name(a) && record_has_name(b))
        return bytes_equal(a->name, b->name);
    bool both_move_data =
        (a->op == OP_READ || a->op == OP_WRITE) && (b->op == OP_READ || b->op == OP_WRITE);
    return order == ORDER_OBJECT || !both_move_data ||
           (a->offset < b->offset + b->length && b->offset < a->offset + a->length);
}

static void expect_no_earlier_conflict(Order order, const Pending *started)
{
    for (uint64_t at = 0; at + 1 < started->record.number; at++)
        if (!list.finished[at] && conflict(order, &list.records[at], &started->record))
            fail_msg("record %u overtook %u", (unsigned)started->record.number, (unsigned)at + 1);
}

/* Returns how many records were in flight on average. */
static double play(Order order)
{
    Random random = random_seeded(5);
    list = (List){.source = {next_record, close_list},
                  .dependencies = dependencies_open(DEPENDENCY_HORIZON)};
    for (size_t i = 0; i < RECORDS; i++)
        list.records[i] = some_record(&random, i);
    Source *source = order == ORDER_CAPTURED ? filter_captured_order(&list.source) : &list.source;
    Queue queue;
    queue_init(&queue, WINDOW, 1);
    queue_restart(&queue, (QueueRules){.by_locks = order == ORDER_OBJECT,
                                       .by_dependencies = order != ORDER_OBJECT});
    Pending *in_flight[WINDOW];
    size_t count = 0;
    size_t sum = 0;
    for (;;) {
        while (!queue_window_is_full(&queue) &&
               source->next(source, &queue_at(&queue, queue.admitted)->record, NULL) == NEXT_ITEM) {
            queue_keep(&queue, queue_at(&queue, queue.admitted));
            queue_admit(&queue);
        }
        for (Pending *pending; (pending = queue_take(&queue)); in_flight[count++] = pending)
            expect_no_earlier_conflict(order, pending);
        if (count == 0)
            break;
        sum += count;
        size_t chosen = random_below(&random, count);
        list.finished[in_flight[chosen]->record.number - 1] = true;
        queue_finish(&queue, in_flight[chosen]);
        in_flight[chosen] = in_flight[--count];
    }
    assert_true(queue.admitted == RECORDS && queue.unfinished == 0);
    queue_free(&queue);
    source->close(source);
    return (double)sum / RECORDS;
}

static void each_order_is_kept_and_fine_allows_the_most(void **state)
{
    (void)state;
    double object = play(ORDER_OBJECT);
    double fine = play(ORDER_FINE);
    double captured = play(ORDER_CAPTURED);
    assert_true(object > 2 && captured > 2);
    assert_true(fine > 2 * object && fine > 2 * captured);
}

static void a_dependency_beyond_the_horizon_is_kept_though_it_is_not_stored(void **state)
{
    (void)state;
    const uint32_t last = DEPENDENCY_HORIZON + 100;
    Dependencies *dependencies = dependencies_open(DEPENDENCY_HORIZON);
    Queue queue;
    queue_init(&queue, last + 1, 1);
    queue_restart(&queue, (QueueRules){.by_dependencies = true});
    for (uint32_t i = 0; i <= last; i++) {
        Record *record = &queue_at(&queue, i)->record;
        *record = (Record){.op = OP_SETATTR, .set.which = SET_MODE, .object = 1 + i % last};
        dependencies_add(dependencies, record);
        assert_int_equal(record->dependency_count + record->barrier, 0);
        queue_keep(&queue, queue_at(&queue, i));
        queue_admit(&queue);
    }
    Pending *first = queue_take(&queue);
    for (Pending *pending; (pending = queue_take(&queue)); queue_finish(&queue, pending))
        assert_int_not_equal(pending->record.object, first->record.object);
    queue_finish(&queue, first);
    for (Pending *pending; (pending = queue_take(&queue));)
        queue_finish(&queue, pending);
    assert_int_equal(queue.unfinished, 0);
    queue_free(&queue);
    dependencies_close(dependencies);
}

static void a_slow_call_holds_back_only_what_depends_on_it(void **state)
{
    (void)state;
    for (int by_locks = 0; by_locks < 2; by_locks++) {
        Queue queue;
        queue_init(&queue, 4, 1);
        queue_restart(&queue, (QueueRules){by_locks, !by_locks});
        Pending *slow = NULL;
        for (uint32_t i = 0; i < 1000; i++) {
            assert_false(queue_window_is_full(&queue));
            queue_at(&queue, i)->record = (Record){.op = OP_SETATTR, .object = 1 + i};
            queue_keep(&queue, queue_at(&queue, i));
            queue_admit(&queue);
            if (slow)
                queue_finish(&queue, queue_take(&queue));
            else
                slow = queue_take(&queue);
        }
        assert_true(queue.unfinished == 1 && slow->record.object == 1);
        queue_free(&queue);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_order_is_kept_and_fine_allows_the_most),
        cmocka_unit_test(a_slow_call_holds_back_only_what_depends_on_it),
        cmocka_unit_test(a_dependency_beyond_the_horizon_is_kept_though_it_is_not_stored)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
