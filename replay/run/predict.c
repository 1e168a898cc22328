#include "replay/run/predict.h"

#include "base/heap.h"
#include "base/interrupt.h"
#include "replay/result/count.h"
#include "replay/schedule/clients/strands.h"

/* Marks a ticket whose answer is no part of the work. */
#define UNCOUNTED (UINT64_C(1) << 32)

#define LONGEST_LATENCY (24 * 60 * MINUTE)

typedef struct Predictor {
    Pacer *pacer;
    Counter counter;
    Heap in_flight; /* tickets, by the time of the reply */
    Nanos added_latency;
    Nanos usual_latency;
    uint64_t too_quick;
} Predictor;

static void send_next(Predictor *predictor, Nanos now)
{
    const PacedCall call = pacer_take(predictor->pacer, now);
    const Record *record = &call.records[0];
    bool counts = !(record->flags & RECORD_REPAIR) && !strands_is_timed(record->op);
    if (record->latency > 0)
        predictor->usual_latency = MIN(record->latency, NEVER);
    /* No process waits for a timer's call, nor, since they go early, for a repair. */
    Nanos latency = counts ? predictor->usual_latency + predictor->added_latency : 0;
    Nanos answered = MIN(now + MIN(MAX(latency, 0), LONGEST_LATENCY), NEVER - 1);
    predictor->too_quick += counts && latency < 0;
    heap_push(&predictor->in_flight, answered, call.ticket | (counts ? 0 : UNCOUNTED));
    if (!counts)
        return;
    Counter *counter = &predictor->counter;
    count_answered(counter,
                   &(Outcome){record, record->status, MATCH_EXACT, record->op,
                              .sent = counter->start + now, .answered = counter->start + answered});
    counter->last_finish = MAX(counter->last_finish, counter->start + answered);
}

static bool play(Predictor *predictor, Error *error)
{
    Heap *in_flight = &predictor->in_flight;
    for (Nanos due; (due = pacer_next_due(predictor->pacer)) < NEVER || in_flight->count > 0;) {
        if (interrupted())
            return error_set(error, "interrupted");
        if (in_flight->count == 0 || due < in_flight->items[0].key) {
            send_next(predictor, due);
            continue;
        }
        HeapItem reply = heap_pop(in_flight);
        if (!pacer_finish(predictor->pacer, (uint32_t)reply.value, reply.key,
                          reply.value < UNCOUNTED, error))
            return false;
    }
    return true;
}

bool predict(Load *load, Nanos added_latency, Result *result, uint64_t *too_quick, Error *error)
{
    const Plan plan = {
        &load, 1, .copies = 1, .speed = 1, .order = ORDER_FINE, .pace = PACE_CLIENTS};
    Streams streams;
    Predictor predictor = {.added_latency = added_latency, .usual_latency = GUESSED_LATENCY};
    predictor.counter = (Counter){result, .start = 1, .touched = SPARSE_OF(uint64_t),
                                  .clients = memory_alloc(load->clients, sizeof(ClientSpan))};
    bool played = mixer_place(&plan, &streams, error) &&
                  (predictor.pacer = pacer_open(&streams, &plan, (Shard){0}, error)) &&
                  play(&predictor, error);
    if (played) {
        count_sum_up(&predictor.counter);
        count_clients(result, predictor.counter.clients, &streams);
        pacer_report(predictor.pacer, result);
        result->paced = result->complete = true;
        *too_quick = predictor.too_quick;
    }
    pacer_close(predictor.pacer);
    sparse_free(&predictor.counter.touched);
    free(predictor.counter.clients);
    ARRAY_FREE(&predictor.in_flight);
    free(streams.items);
    return played;
}
