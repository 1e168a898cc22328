#include "replay/run/concurrency.h"

#include "base/heap.h"
#include "base/interrupt.h"
#include "replay/engine/queue.h"
#include "replay/load/filters.h"

typedef struct Simulator {
    Simulation *simulation;
    Queue queue;
    Heap in_flight; /* by the time of the reply */
    Nanos now;
    double latency_sum;
} Simulator;

static Next fill_window(Queue *queue, Source *source, Error *error)
{
    while (!queue_window_is_full(queue)) {
        Pending *pending = queue_at(queue, queue->admitted);
        Next next = source->next(source, &pending->record, error);
        if (next != NEXT_ITEM)
            return next;
        queue_keep(queue, pending);
        queue_admit(queue);
    }
    return interrupted() && !error_set(error, "interrupted") ? NEXT_FAILED : NEXT_ITEM;
}

static void send_ready(Simulator *simulator)
{
    Simulation *simulation = simulator->simulation;
    for (const Pending *pending; (pending = queue_take(&simulator->queue));) {
        Nanos latency = simulation->latency ? simulation->latency : pending->record.latency;
        latency = MIN(latency ? latency : simulation->usual_latency, NEVER - simulator->now);
        simulator->latency_sum += (double)latency;
        heap_push(&simulator->in_flight, simulator->now + latency,
                  (uint64_t)(pending - simulator->queue.places));
    }
    simulation->most_in_flight = MAX(simulation->most_in_flight, simulator->in_flight.count);
}

bool simulate(Load *load, Simulation *simulation, Error *error)
{
    Source *source = load->open_records(load, 0, error);
    if (!source)
        return false;
    if (simulation->order == ORDER_CAPTURED)
        source = filter_captured_order(source);
    Simulator simulator = {.simulation = simulation};
    bool by_locks = simulation->order == ORDER_OBJECT;
    queue_init(&simulator.queue, simulation->window, 1);
    queue_restart(&simulator.queue,
                  (QueueRules){.by_locks = by_locks, .by_dependencies = !by_locks});

    Next next = NEXT_ITEM;
    while (next != NEXT_ITEM ||
           (next = fill_window(&simulator.queue, source, error)) != NEXT_FAILED) {
        send_ready(&simulator);
        if (simulator.in_flight.count == 0)
            break;
        HeapItem reply = heap_pop(&simulator.in_flight);
        simulator.now = reply.key;
        queue_finish(&simulator.queue, &simulator.queue.places[reply.value]);
    }
    simulation->ops_per_s = (double)load->calls / clock_seconds(MAX(simulator.now, 1));
    simulation->mean_in_flight = simulator.latency_sum / (double)MAX(simulator.now, 1);
    ARRAY_FREE(&simulator.in_flight);
    queue_free(&simulator.queue);
    source->close(source);
    return next != NEXT_FAILED;
}
