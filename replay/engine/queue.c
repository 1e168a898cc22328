#include "replay/engine/queue.h"

enum { EXCLUSIVE = -1, MANY_BLOCKED = 1024 /* more than stay in a cache */ };

/* One of the things that a record waits for. Links are 1 + an index, with 0 for none. */
typedef struct Waiter {
    uint32_t next;
    uint32_t place : 31; /* of its chain's first part */
    uint32_t exclusive : 1;
} Waiter;

typedef struct Lock {
    int32_t holders; /* or EXCLUSIVE */
    uint32_t first;
    uint32_t last;
} Lock;

typedef struct StreamEntry {
    uint32_t place;           /* 1 + its index; 0 once it is finished */
    uint32_t barrier_waiters; /* the first Waiter for it and all before */
} StreamEntry;

/* Dependencies count records within one copy. */
typedef struct QueueStream {
    StreamEntry *entries; /* a ring, by record number */
    uint32_t size;        /* a power of two */
    uint32_t oldest;      /* the number of its first unfinished record; it may wrap */
    uint32_t end;
} QueueStream;

void queue_init(Queue *queue, uint32_t window, uint32_t spare)
{
    *queue = (Queue){.window = window,
                     .spare = spare,
                     .line = memory_map((size_t)window + spare, sizeof(Pending)),
                     .ready_size = 1,
                     .blockers = memory_alloc(window, sizeof(uint16_t)),
                     .locks = SPARSE_OF(Lock)};
    queue->places = queue->line + spare;
    while (queue->ready_size < window)
        queue->ready_size *= 2;
    queue->ready = memory_alloc(queue->ready_size, sizeof *queue->ready);
}

void queue_restart(Queue *queue, QueueRules rules)
{
    ARRAY_EACH(stream, &queue->streams)
        free(stream->entries);
    ARRAY_FREE(&queue->streams);
    queue->rules = rules;
    queue->admitted = 0;
}

void queue_free(Queue *queue)
{
    queue_restart(queue, (QueueRules){0});
    for (uint32_t i = 0; i < queue->spare + queue->places_used; i++)
        free(queue->line[i].large.items);
    memory_unmap(queue->line, (size_t)queue->window + queue->spare, sizeof(Pending));
    free(queue->ready);
    free(queue->blockers);
    ARRAY_FREE(&queue->waiters);
    ARRAY_FREE(&queue->free_places);
    sparse_free(&queue->locks);
}

static uint8_t *keep_bytes(Bytes *bytes, uint8_t *room)
{
    uint8_t *end = bytes_copy(room, *bytes);
    bytes->data = room;
    return end;
}

static size_t kept_words(const Record *record)
{
    return record->dependency_count + (record->name.size + record->name2.size + 3) / 4;
}

void queue_keep(const Queue *queue, Pending *pending)
{
    Record *record = &pending->record;
    pending->claim_count = pending->place = pending->followers = 0;
    pending->ticket = pending->dependents = 0;
    pending->effect = EFFECT_NONE;
    pending->waited_since = 0;
    if (queue->rules.by_locks || (record->flags & RECORD_UNDOES))
        pending->claim_count = record_claims(
            record, queue->rules.strict ? CLAIM_STRICTLY : CLAIM_AS_MARKED, pending->claims);
    if (!queue->rules.by_dependencies)
        record->dependency_count = 0;

    size_t words = kept_words(record);
    if (words == 0)
        return;
    uint32_t *room = pending->small;
    if (words > COUNT_OF(pending->small)) {
        ARRAY_RESERVE(&pending->large, words);
        room = pending->large.items;
    }
    for (uint32_t i = 0; i < record->dependency_count; i++)
        room[i] = record->dependencies[i];
    record->dependencies = room;
    keep_bytes(&record->name2,
               keep_bytes(&record->name, (uint8_t *)(room + record->dependency_count)));
}

static uint32_t index_of(const Queue *queue, const Pending *pending)
{
    return (uint32_t)(pending - queue->places);
}

static Pending *first_of_chain(const Queue *queue, Pending *pending)
{
    return pending->place == 0 ? pending : &queue->places[pending->first_part];
}

static void unblock(Queue *queue, uint32_t place)
{
    if (--queue->blockers[place] > 0)
        return;
    if (queue->blocked-- > MANY_BLOCKED)
        memory_prefetch(&queue->places[place], sizeof(Pending), false);
    queue->ready[queue->freed++ & (queue->ready_size - 1)] = place;
}

static Waiter *waiter_at(const Queue *queue, uint32_t link)
{
    return &queue->waiters.items[link - 1];
}

static uint32_t add_waiter(Queue *queue, Pending *pending, bool exclusive, uint32_t next)
{
    if (!queue->free_waiter) {
        ARRAY_PUSH(&queue->waiters, (Waiter){0});
        queue->free_waiter = (uint32_t)queue->waiters.count;
    }
    uint32_t link = queue->free_waiter;
    uint32_t place = index_of(queue, first_of_chain(queue, pending));
    queue->free_waiter = waiter_at(queue, link)->next;
    *waiter_at(queue, link) = (Waiter){next, place & INT32_MAX, exclusive};
    queue->blockers[place]++;
    return link;
}

/* Returns the one after it. */
static uint32_t wake_waiter(Queue *queue, uint32_t link)
{
    const Waiter waiter = *waiter_at(queue, link);
    waiter_at(queue, link)->next = queue->free_waiter;
    queue->free_waiter = link;
    unblock(queue, waiter.place);
    return waiter.next;
}

static bool grant(Lock *lock, bool exclusive)
{
    if (exclusive ? lock->holders != 0 : lock->holders == EXCLUSIVE)
        return false;
    lock->holders = exclusive ? EXCLUSIVE : lock->holders + 1;
    return true;
}

static void request_locks(Queue *queue, Pending *pending)
{
    for (const Claim *wanted = pending->claims; wanted < pending->claims + pending->claim_count;
         wanted++) {
        Lock *lock = sparse_at(&queue->locks, wanted->object);
        if (!lock->first && grant(lock, wanted->exclusive))
            continue;
        uint32_t link = add_waiter(queue, pending, wanted->exclusive, 0);
        *(lock->first ? &waiter_at(queue, lock->last)->next : &lock->first) = link;
        lock->last = link;
    }
}

static void release_locks(Queue *queue, const Pending *pending)
{
    for (uint32_t i = 0; i < pending->claim_count; i++) {
        Lock *lock = sparse_at(&queue->locks, pending->claims[i].object);
        lock->holders = lock->holders == EXCLUSIVE ? 0 : lock->holders - 1;
        while (lock->first && grant(lock, waiter_at(queue, lock->first)->exclusive))
            lock->first = wake_waiter(queue, lock->first);
    }
}

static StreamEntry *entry_of(const QueueStream *stream, uint32_t number)
{
    return &stream->entries[number & (stream->size - 1)];
}

static void widen(QueueStream *stream)
{
    QueueStream old = *stream;
    stream->size = MAX(2 * old.size, 64);
    stream->entries = memory_alloc(stream->size, sizeof *stream->entries);
    for (uint32_t number = old.oldest; number != old.end; number++)
        *entry_of(stream, number) = *entry_of(&old, number);
    free(old.entries);
}

static void add_edge(Queue *queue, Pending *waiter, uint32_t *list)
{
    *list = add_waiter(queue, waiter, false, *list);
}

/* A list of edges has the newest first: turn it round, so that the oldest waiter goes first. */
static void wake_edges(Queue *queue, uint32_t list)
{
    uint32_t turned = 0;
    while (list) {
        uint32_t next = waiter_at(queue, list)->next;
        waiter_at(queue, list)->next = turned;
        turned = list;
        list = next;
    }
    while (turned)
        turned = wake_waiter(queue, turned);
}

static void await_dependencies(Queue *queue, Pending *pending)
{
    const Record *record = &pending->record;
    while (queue->streams.count <= record->stream)
        ARRAY_PUSH(&queue->streams, (QueueStream){0});
    QueueStream *stream = &queue->streams.items[record->stream];
    uint32_t reach = stream->end - stream->oldest; /* back to the first that is unfinished */
    if (reach == stream->size)
        widen(stream);
    pending->order = stream->end++;
    *entry_of(stream, pending->order) = (StreamEntry){index_of(queue, pending) + 1};

    for (uint32_t i = 0; i < record->dependency_count; i++) {
        uint32_t distance = record->dependencies[i];
        if (distance <= pending->place || distance > reach)
            continue;
        uint32_t needed = entry_of(stream, pending->order - distance)->place;
        if (needed)
            add_edge(queue, pending, &queue->places[needed - 1].dependents);
    }
    uint32_t barrier = MAX(record_barrier(record), pending->place + 1U);
    if (barrier <= reach)
        add_edge(queue, pending, &entry_of(stream, pending->order - barrier)->barrier_waiters);
}

static void release_dependents(Queue *queue, const Pending *pending)
{
    wake_edges(queue, pending->dependents);
    QueueStream *stream = &queue->streams.items[pending->record.stream];
    entry_of(stream, pending->order)->place = 0;
    for (; stream->oldest != stream->end && !entry_of(stream, stream->oldest)->place;
         stream->oldest++)
        wake_edges(queue, entry_of(stream, stream->oldest)->barrier_waiters);
}

/* Moves the next record out of the ring. */
static Pending *move_in(Queue *queue)
{
    Pending *stored = queue_at(queue, queue->admitted++);
    Pending *pending = &queue->places[queue->free_places.count > 0
                                          ? queue->free_places.items[--queue->free_places.count]
                                          : queue->places_used++];
    memcpy(pending, stored, offsetof(Pending, large));
    Record *record = &pending->record;
    if (kept_words(record) > COUNT_OF(pending->small)) {
        const WordBuffer large = pending->large;
        pending->large = stored->large;
        stored->large = large;
    } else if (kept_words(record) > 0) {
        record->dependencies = pending->small;
        record->name.data = (const uint8_t *)(pending->small + record->dependency_count);
        record->name2.data = record->name.data + record->name.size;
    }
    queue->unfinished++;
    return pending;
}

static void admit_parts(Queue *queue, Pending *first)
{
    queue->blockers[index_of(queue, first)] = 1;
    queue->blocked++;
    for (Pending *part = first;; part = queue_after(queue, part)) {
        request_locks(queue, part);
        if (queue->rules.by_dependencies)
            await_dependencies(queue, part);
        if (part->followers == 0)
            break;
    }
    unblock(queue, index_of(queue, first));
}

Pending *queue_admit(Queue *queue)
{
    Pending *pending = move_in(queue);
    admit_parts(queue, pending);
    return pending;
}

/* One message has one client and one credential. */
static bool continues(const Record *first, const Record *next)
{
    const uint32_t alike = RECORD_REPAIR | RECORD_UNMEASURED | RECORD_PRIVILEGED;
    return (next->flags & RECORD_CHAINED) && !((first->flags ^ next->flags) & alike) &&
           first->stream == next->stream && first->client == next->client &&
           first->who == next->who;
}

/* A chain claims each object once, or it would wait for itself. */
static void hand_over_claims(Pending *from, Pending *to)
{
    for (uint32_t i = from->claim_count; i-- > 0;) {
        for (uint32_t j = 0; j < to->claim_count; j++) {
            if (to->claims[j].object != from->claims[i].object)
                continue;
            to->claims[j].exclusive |= from->claims[i].exclusive;
            from->claims[i] = from->claims[--from->claim_count];
            break;
        }
    }
}

Pending *queue_admit_chain(Queue *queue, uint64_t end)
{
    uint64_t start = queue->admitted;
    uint64_t most = MIN(end - start, MIN(queue->window, CHAIN_LIMIT));
    uint8_t count = 1;
    while (count < most &&
           continues(&queue_at(queue, start)->record, &queue_at(queue, start + count)->record))
        count++;
    if (queue->unfinished + count > queue->window)
        return NULL;
    Pending *parts[CHAIN_LIMIT];
    for (uint8_t place = 0; place < count; place++) {
        Pending *part = parts[place] = move_in(queue);
        part->place = place;
        part->followers = (uint8_t)(count - 1 - place);
        part->first_part = index_of(queue, parts[0]);
        if (place > 0)
            parts[place - 1]->next_part = index_of(queue, part);
        for (uint8_t earlier = 0; earlier < place; earlier++)
            hand_over_claims(part, parts[earlier]);
    }
    admit_parts(queue, parts[0]);
    return parts[0];
}

Pending *queue_take(Queue *queue)
{
    Pending *pending = queue_peek(queue);
    queue->taken += pending != NULL;
    return pending;
}

void queue_finish(Queue *queue, Pending *pending)
{
    for (Pending *part = first_of_chain(queue, pending);; part = queue_after(queue, part)) {
        queue->unfinished--;
        ARRAY_PUSH(&queue->free_places, index_of(queue, part));
        release_locks(queue, part);
        if (queue->rules.by_dependencies)
            release_dependents(queue, part);
        if (part->followers == 0)
            break;
    }
}
