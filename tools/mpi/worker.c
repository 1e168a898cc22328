/* Each rank sends the leader an arrival, and waits for its verdict. The leader always serves the
 * earliest step at which anyone waits, so ranks that have fallen out of step still reach the end.
 */
#include "tools/mpi/supervisor.h"

#include <poll.h>

#include "base/interrupt.h"
#include "tools/mpi/peer_link.h"
#include "tools/mpi/rank_message.h"

enum { WAKE_EVERY_MS = 100 };

typedef struct Seat {
    RankMessage *arrival; /* until its verdict; for good at STEP_END */
    bool lost;
} Seat;

static struct {
    RankMessage *self; /* the head of all that we send */
    int socket;
    MessageBuffer inbox;
    Seat *seats;          /* by rank; only the leader fills them */
    RankMessage *verdict; /* until it is read */
    bool cut_off;         /* from the supervisor, and so from everyone */
    bool alarmed;         /* by us */
    RankMessage *cause;   /* the first alarm or loss: other ranks' errors only follow from it */
} worker;

static void blame(RankMessage *message)
{
    error_prefix(&message->error, "rank %u on %s", message->rank, message->host.text);
}

static void note_cause(const RankMessage *message)
{
    if (!worker.cause)
        worker.cause = rank_message_copy(message);
}

static void lose_supervisor(void)
{
    RankMessage loss = {MESSAGE_LOSS, .status = EXIT_FAILED};
    error_set(&loss.error,
              "the launcher ended the job, as it does when one of its ranks is killed");
    note_cause(&loss);
    worker.cut_off = true;
}

static void send_message(const RankMessage *message)
{
    rank_message_send(message, worker.socket);
}

static RankMessage head_of(RankMessageKind kind, BarrierStep step, Exit status, const Error *error)
{
    RankMessage head = *worker.self;
    head.kind = kind;
    head.step = step;
    head.status = status;
    head.error = status == EXIT_DONE ? (Error){0} : *error;
    return head;
}

static Exit status_of(bool ok)
{
    return ok ? EXIT_DONE : interrupted() ? EXIT_INTERRUPTED : EXIT_FAILED;
}

static void raise_alarm(const Error *error)
{
    RankMessage alarm = head_of(MESSAGE_ALARM, STEP_END, status_of(false), error);
    blame(&alarm);
    if (!worker.alarmed)
        send_message(&alarm);
    worker.alarmed = true;
}

static void file_message(RankMessage *message)
{
    if (message->kind == MESSAGE_WELCOME) {
        worker.self = rank_message_copy(message);
        worker.seats = memory_alloc(message->rank_count, sizeof *worker.seats);
    } else if (message->kind == MESSAGE_ARRIVAL) {
        worker.seats[message->rank].arrival = rank_message_copy(message);
    } else if (message->kind == MESSAGE_VERDICT) {
        worker.verdict = rank_message_copy(message);
    } else {
        worker.seats[message->rank].lost |= message->kind == MESSAGE_LOSS;
        note_cause(message);
    }
}

static void await_messages(void)
{
    poll(&(struct pollfd){worker.socket, POLLIN}, 1, WAKE_EVERY_MS);
    bool open = message_buffer_fill(&worker.inbox, worker.socket);
    for (RankMessage *message; (message = message_buffer_take(&worker.inbox)); free(message))
        file_message(message);
    if (!open)
        lose_supervisor();
    if (worker.seats && interrupted())
        raise_alarm(&(Error){"interrupted"});
}

static bool all_have_arrived(void)
{
    for (uint32_t rank = 0; rank < ranks->count; rank++)
        if (!worker.seats[rank].arrival && !worker.seats[rank].lost)
            return worker.cut_off;
    return true;
}

/* In order of rank; the first comes after NULL. */
static RankMessage *next_arrival(const RankMessage *previous)
{
    for (uint32_t rank = previous ? previous->rank + 1 : 0; rank < ranks->count; rank++)
        if (worker.seats[rank].arrival)
            return worker.seats[rank].arrival;
    return NULL;
}

static BarrierStep earliest_step(void)
{
    BarrierStep step = STEP_END;
    for (RankMessage *arrival = NULL; (arrival = next_arrival(arrival));)
        step = MIN(step, arrival->step);
    return step;
}

static bool is_shared(const Error *error)
{
    for (RankMessage *arrival = NULL; (arrival = next_arrival(arrival));)
        if (strcmp(arrival->error.what, error->what) != 0)
            return false;
    return true;
}

static bool is_in_step(BarrierStep step, BarrierStep reached)
{
    return reached == step || (step >= STEP_START && reached == STEP_RESULT);
}

/* The failure that speaks for the barrier, if there is one. */
static RankMessage judge(BarrierStep step)
{
    if (worker.cause)
        return *worker.cause;
    for (RankMessage *arrival = NULL; (arrival = next_arrival(arrival));) {
        if (arrival->status == EXIT_DONE)
            continue;
        RankMessage failure = *arrival;
        if (!is_shared(&failure.error) && failure.error.what[0])
            blame(&failure);
        if (failure.step == STEP_END)
            note_cause(&failure);
        return failure;
    }
    for (RankMessage *arrival = NULL; (arrival = next_arrival(arrival));) {
        if (is_in_step(step, arrival->step))
            continue;
        RankMessage failure = *arrival;
        failure.status = EXIT_FAILED;
        error_set(&failure.error, "it is at another step of the run than the others");
        error_hint(&failure.error, "Give every host the same files and the same arguments.");
        blame(&failure);
        note_cause(&failure);
        return failure;
    }
    return (RankMessage){.status = EXIT_DONE};
}

static void fold_arrivals(const Barrier *barrier)
{
    void *data = memory_alloc(1, barrier->size);
    for (RankMessage *arrival = NULL; (arrival = next_arrival(arrival));) {
        if (arrival->rank == 0 || arrival->step != barrier->step)
            continue;
        if (rank_message_unpack(arrival, data, barrier->size)) {
            barrier->fold(barrier->data, data);
        } else {
            arrival->status = EXIT_FAILED;
            error_set(&arrival->error, "it runs another version of nfsplay-mpi");
        }
    }
    free(data);
}

/* Answers those who wait at the step. */
static RankMessage serve(BarrierStep step, const void *data, size_t size)
{
    RankMessage head = judge(step);
    head.kind = MESSAGE_VERDICT;
    RankMessage *verdict = rank_message_new(&head, data, size);
    for (uint32_t rank = 0; rank < ranks->count; rank++) {
        Seat *seat = &worker.seats[rank];
        if (!seat->arrival || seat->arrival->step != step)
            continue;
        verdict->rank = rank;
        if (rank > 0 && step != STEP_END)
            send_message(verdict);
        free(seat->arrival);
        seat->arrival = NULL;
    }
    free(verdict);
    return head;
}

static RankMessage lead(const RankMessage *own, const Barrier *barrier)
{
    worker.seats[0].arrival = rank_message_copy(own);
    for (;;) {
        while (!all_have_arrived())
            await_messages();
        BarrierStep step = earliest_step();
        if (step == barrier->step)
            break;
        serve(step, NULL, 0);
    }
    if (barrier->fold)
        fold_arrivals(barrier);
    return serve(barrier->step, barrier->data, barrier->size);
}

static RankMessage follow(const RankMessage *own, const Barrier *barrier)
{
    RankMessage *arrival = rank_message_new(own, barrier->data, barrier->fold ? barrier->size : 0);
    send_message(arrival);
    free(arrival);
    while (!worker.verdict && !worker.cut_off && !worker.seats[0].lost)
        await_messages();
    if (!worker.verdict)
        return *worker.cause;
    RankMessage head = *worker.verdict;
    if (head.body_size > 0)
        rank_message_unpack(worker.verdict, barrier->data, barrier->size);
    free(worker.verdict);
    worker.verdict = NULL;
    return head;
}

static bool meet(const Barrier *barrier, Error *error)
{
    const RankMessage own = head_of(MESSAGE_ARRIVAL, barrier->step, status_of(barrier->ok), error);
    const RankMessage verdict = ranks_is_leader() ? lead(&own, barrier) : follow(&own, barrier);
    if (verdict.status != EXIT_DONE)
        *error = verdict.error;
    return verdict.status == EXIT_DONE;
}

static Exit leave(Exit status, Error *error)
{
    const RankMessage own = head_of(MESSAGE_ARRIVAL, STEP_END, status, error);
    if (ranks_is_leader()) {
        const RankMessage verdict = lead(&own, &(Barrier){STEP_END});
        /* A server that answers wrongly may well not let us clean up: the finding matters more. */
        if (verdict.status != EXIT_DONE && status != EXIT_WRONG_ANSWER) {
            if (strcmp(error->what, verdict.error.what) != 0)
                *error = verdict.error;
            status = verdict.status;
        }
    }
    send_message(&own);
    return status;
}

bool worker_join(int socket, Error *error)
{
    worker.socket = socket;
    while (!worker.seats && !worker.cut_off)
        await_messages();
    if (!worker.seats)
        return error_set(error, "MPI did not start");
    ranks_join(&(Ranks){worker.self->rank, worker.self->rank_count, worker.self->host.text, meet,
                        raise_alarm, leave, peer_link_post, peer_link_listen});
    return true;
}
