#include "replay/engine/queue.h"

enum { EDGES = DEPENDENCY_LIMIT + 1 /* the barrier */, EXCLUSIVE = -1 };

typedef struct Lock {
    int32_t holders; /* or EXCLUSIVE */
    uint32_t first;
    uint32_t last;
} Lock;

/* Dependencies count records within one copy, whose records lie scattered over the window. */
typedef struct QueueStream {
    uint32_t *places; /* by record number, modulo the window */
    uint64_t oldest;  /* the number of its first unfinished record */
    uint64_t newest;
} QueueStream;

void queue_init(Queue *queue, uint32_t window, uint32_t spare)
{
    *queue = (Queue){.capacity = window + spare, .window = window, .locks = SPARSE_OF(Lock)};
    queue->ring = memory_alloc(queue->capacity, sizeof *queue->ring);
}

void queue_restart(Queue *queue, QueueRules rules)
{
    ARRAY_EACH(stream, &queue->streams)
        free(stream->places);
    ARRAY_FREE(&queue->streams);
    queue->rules = rules;
    queue->lap = queue->oldest = queue->admitted = 0;
    if (rules.by_dependencies && !queue->edges)
        queue->edges = memory_alloc(queue->capacity, EDGES * sizeof *queue->edges);
}

void queue_free(Queue *queue)
{
    queue_restart(queue, (QueueRules){0});
    for (uint32_t i = 0; i < queue->capacity; i++)
        free(queue->ring[i].large.items);
    free(queue->ring);
    free(queue->edges);
    sparse_free(&queue->locks);
}

static void claim(Pending *pending, ObjectId object, bool exclusive)
{
    if (object == NO_OBJECT)
        return;
    for (uint8_t i = 0; i < pending->claim_count; i++) {
        if (pending->claims[i].object == object) {
            pending->claims[i].exclusive |= exclusive;
            return;
        }
    }
    pending->claims[pending->claim_count++] = (Claim){.object = object, .exclusive = exclusive};
}

/* The paper's Table 1. A listing's next page also goes alone: it needs the cookie before it. */
static void list_claims(Pending *pending, bool strict)
{
    const Record *record = &pending->record;
    bool modifies = record_modifies(record);
    bool holds_state = op_changes_state(record->op);
    bool loose = (record->flags & RECORD_LOOSE) && !strict;
    bool alone = modifies || record->op == OP_COMMIT || (record->flags & RECORD_CONTINUES) ||
                 (holds_state && !record_has_name(record));
    claim(pending, record->object, alone && !loose);
    claim(pending, record->other, record->op == OP_RENAME && !loose);
    claim(pending, record->subject, modifies || holds_state || (record->flags & RECORD_BINDS));
    claim(pending, record->replaced, true);
    if (record->flags & RECORD_MOVES_FOLDER)
        claim(pending, record->tree_lock, true);
    /* A listing with attributes reads files that it does not name. Ganesha goes on serving what
     * it read then, if one of them changed at that moment. */
    if (strict && (modifies || op_lists(record->op)))
        claim(pending, record->tree_lock, !modifies);
}

static uint8_t *keep_bytes(Bytes *bytes, uint8_t *room)
{
    uint8_t *end = bytes_copy(room, *bytes);
    bytes->data = room;
    return end;
}

void queue_keep(const Queue *queue, Pending *pending)
{
    Record *record = &pending->record;
    pending->claim_count = pending->place = pending->followers = 0;
    pending->finished = false;
    pending->ticket = pending->dependents = pending->barrier_waiters = 0;
    if (queue->rules.by_locks)
        list_claims(pending, queue->rules.strict);
    if (!queue->rules.by_dependencies)
        record->dependency_count = 0;

    size_t words = record->dependency_count + (record->name.size + record->name2.size + 3) / 4;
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
    return (uint32_t)(pending - queue->ring);
}

static Pending *first_of_chain(const Queue *queue, Pending *pending)
{
    return pending->place == 0 ? pending
                               : queue_place(queue, (uint64_t)index_of(queue, pending) +
                                                        queue->capacity - pending->place);
}

static void unblock(Queue *queue, uint32_t part)
{
    Pending *pending = first_of_chain(queue, &queue->ring[part]);
    uint32_t index = index_of(queue, pending);
    if (--pending->blockers > 0)
        return;
    queue->blocked--;
    pending->next_ready = 0;
    *(queue->first_ready ? &queue->ring[queue->last_ready - 1].next_ready : &queue->first_ready) =
        index + 1;
    queue->last_ready = index + 1;
}

static Claim *claim_at(const Queue *queue, uint32_t link)
{
    return &queue->ring[(link - 1) / CLAIM_LIMIT].claims[(link - 1) % CLAIM_LIMIT];
}

static bool grant(Lock *lock, const Claim *wanted)
{
    if (wanted->exclusive ? lock->holders != 0 : lock->holders == EXCLUSIVE)
        return false;
    lock->holders = wanted->exclusive ? EXCLUSIVE : lock->holders + 1;
    return true;
}

static void request_locks(Queue *queue, Pending *pending)
{
    for (uint32_t i = 0; i < pending->claim_count; i++) {
        Lock *lock = sparse_at(&queue->locks, pending->claims[i].object);
        if (!lock->first && grant(lock, &pending->claims[i]))
            continue;
        uint32_t link = index_of(queue, pending) * CLAIM_LIMIT + i + 1;
        if (lock->first)
            claim_at(queue, lock->last)->next = link & INT32_MAX;
        else
            lock->first = link;
        lock->last = link;
        first_of_chain(queue, pending)->blockers++;
    }
}

static void release_locks(Queue *queue, const Pending *pending)
{
    for (uint32_t i = 0; i < pending->claim_count; i++) {
        Lock *lock = sparse_at(&queue->locks, pending->claims[i].object);
        lock->holders = lock->holders == EXCLUSIVE ? 0 : lock->holders - 1;
        while (lock->first && grant(lock, claim_at(queue, lock->first))) {
            unblock(queue, (lock->first - 1) / CLAIM_LIMIT);
            lock->first = claim_at(queue, lock->first)->next;
        }
    }
}

static Pending *in_stream(const Queue *queue, const QueueStream *stream, uint64_t number)
{
    return &queue->ring[stream->places[number % queue->window]];
}

static void add_edge(Queue *queue, Pending *waiter, uint32_t which, uint32_t *list)
{
    uint32_t edge = index_of(queue, waiter) * EDGES + which;
    queue->edges[edge] = *list;
    *list = edge + 1;
    first_of_chain(queue, waiter)->blockers++;
}

/* A list of edges has the newest first: turn it round, so that the oldest waiter goes first. */
static void wake_edges(Queue *queue, uint32_t list)
{
    uint32_t turned = 0;
    while (list) {
        uint32_t next = queue->edges[list - 1];
        queue->edges[list - 1] = turned;
        turned = list;
        list = next;
    }
    for (; turned; turned = queue->edges[turned - 1])
        unblock(queue, (turned - 1) / EDGES);
}

static void await_dependencies(Queue *queue, Pending *pending)
{
    const Record *record = &pending->record;
    while (queue->streams.count <= record->stream)
        ARRAY_PUSH(
            &queue->streams,
            (QueueStream){.places = memory_alloc(queue->window, sizeof(uint32_t)), .oldest = 1});
    QueueStream *stream = &queue->streams.items[record->stream];
    stream->places[++stream->newest % queue->window] = index_of(queue, pending);

    uint64_t unfinished = stream->newest - stream->oldest;
    for (uint32_t i = 0; i < record->dependency_count; i++) {
        uint32_t distance = record->dependencies[i];
        if (distance <= pending->place || distance > unfinished)
            continue;
        Pending *needed = in_stream(queue, stream, stream->newest - distance);
        if (!needed->finished)
            add_edge(queue, pending, i, &needed->dependents);
    }
    uint32_t barrier =
        record->barrier ? MIN(record->barrier, DEPENDENCY_HORIZON) : DEPENDENCY_HORIZON;
    barrier = MAX(barrier, pending->place + 1U);
    if (barrier <= unfinished)
        add_edge(queue, pending, DEPENDENCY_LIMIT,
                 &in_stream(queue, stream, stream->newest - barrier)->barrier_waiters);
}

static void release_dependents(Queue *queue, const Pending *pending)
{
    wake_edges(queue, pending->dependents);
    QueueStream *stream = &queue->streams.items[pending->record.stream];
    for (; stream->oldest <= stream->newest && in_stream(queue, stream, stream->oldest)->finished;
         stream->oldest++)
        wake_edges(queue, in_stream(queue, stream, stream->oldest)->barrier_waiters);
}

static void admit_parts(Queue *queue, uint32_t count)
{
    Pending *first = queue_at(queue, queue->admitted);
    first->blockers = 1;
    queue->blocked++;
    queue->admitted += count;
    for (Pending *part = first;; part = queue_after(queue, part)) {
        request_locks(queue, part);
        if (queue->rules.by_dependencies)
            await_dependencies(queue, part);
        if (part->followers == 0)
            break;
    }
    unblock(queue, index_of(queue, first));
}

void queue_admit(Queue *queue)
{
    admit_parts(queue, 1);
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

bool queue_admit_chain(Queue *queue, uint64_t end)
{
    uint64_t start = queue->admitted;
    uint64_t most = MIN(end - start, MIN(queue->window, CHAIN_LIMIT));
    uint8_t count = 1;
    while (count < most &&
           continues(&queue_at(queue, start)->record, &queue_at(queue, start + count)->record))
        count++;
    if (start + count - queue->oldest > queue->window)
        return false;
    for (uint8_t place = 0; place < count; place++) {
        Pending *part = queue_at(queue, start + place);
        part->place = place;
        part->followers = (uint8_t)(count - 1 - place);
        for (uint8_t earlier = 0; earlier < place; earlier++)
            hand_over_claims(part, queue_at(queue, start + earlier));
    }
    admit_parts(queue, count);
    return true;
}

Pending *queue_take(Queue *queue)
{
    if (!queue->first_ready)
        return NULL;
    Pending *pending = &queue->ring[queue->first_ready - 1];
    queue->first_ready = pending->next_ready;
    return pending;
}

void queue_finish(Queue *queue, Pending *pending)
{
    for (Pending *part = first_of_chain(queue, pending);; part = queue_after(queue, part)) {
        part->finished = true;
        release_locks(queue, part);
        if (queue->rules.by_dependencies)
            release_dependents(queue, part);
        if (part->followers == 0)
            break;
    }
    while (queue->oldest < queue->admitted && queue_at(queue, queue->oldest)->finished)
        queue->oldest++;
    if (queue->oldest - queue->lap >= queue->capacity)
        queue->lap += queue->capacity;
}
