/* If B was answered before A was sent, a record that waits for A need not name B. What is left to
 * name is about as many records as the capture had in flight. */
#include "replay/schedule/filters.h"

enum { RECENT_LIMIT = 1024 };

typedef struct Recent {
    uint64_t number;
    Nanos sent;
    Nanos answered;
} Recent;

typedef struct Captured {
    Filter filter;
    uint64_t number;
    uint64_t overflow; /* the last record that `recent` had no room for */
    Nanos time;
    size_t count;
    Recent recent[RECENT_LIMIT];
    uint32_t dependencies[DEPENDENCY_LIMIT];
} Captured;

static void forget_implied(Captured *captured)
{
    const Recent *latest = NULL;
    for (size_t i = 0; i < captured->count; i++)
        if (captured->recent[i].answered <= captured->time)
            latest = &captured->recent[i];
    Nanos implied = latest ? latest->sent : -1;
    size_t kept = 0;
    for (size_t i = 0; i < captured->count; i++)
        if (captured->recent[i].answered > implied)
            captured->recent[kept++] = captured->recent[i];
    captured->count = kept;
}

static void wait_for_all_up_to(const Captured *captured, Record *record, uint64_t number)
{
    uint32_t distance = (uint32_t)MIN(captured->number - number, UINT32_MAX);
    if (number > 0)
        record->barrier = record->barrier ? MIN(record->barrier, distance) : distance;
}

static void add_dependencies(Captured *captured, Record *record)
{
    for (uint32_t i = 0; i < record->dependency_count; i++)
        captured->dependencies[i] = record->dependencies[i];
    record->dependencies = captured->dependencies;
    wait_for_all_up_to(captured, record, captured->overflow);
    for (size_t i = captured->count; i-- > 0;) {
        const Recent *recent = &captured->recent[i];
        if (recent->answered > captured->time)
            continue;
        if (record->dependency_count == DEPENDENCY_LIMIT) {
            wait_for_all_up_to(captured, record, recent->number);
            return;
        }
        captured->dependencies[record->dependency_count++] =
            (uint32_t)MIN(captured->number - recent->number, UINT32_MAX);
    }
}

static Next next(Source *source, Record *record, Error *error)
{
    Captured *captured = CONTAINER_OF(source, Captured, filter.source);
    Next next = captured->filter.inner->next(captured->filter.inner, record, error);
    if (next != NEXT_ITEM)
        return next;
    captured->number++;
    captured->time = MAX(captured->time, record->time);
    forget_implied(captured);
    add_dependencies(captured, record);
    if (record->latency == 0)
        return NEXT_ITEM; /* never answered, or never sent */
    if (captured->count == RECENT_LIMIT) {
        captured->overflow = captured->recent[0].number;
        memmove(captured->recent, captured->recent + 1, --captured->count * sizeof(Recent));
    }
    captured->recent[captured->count++] = (Recent){
        captured->number, captured->time, MAX(record->time + record->latency, captured->time + 1)};
    return NEXT_ITEM;
}

Source *filter_captured_order(Source *source)
{
    Captured *captured = NEW(Captured);
    captured->filter = (Filter){{next, filter_close}, source};
    return &captured->filter.source;
}
