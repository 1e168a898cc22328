/* Each rank sends the leader an arrival, and waits for its verdict. The leader always serves the
 * earliest step at which anyone waits, so ranks that have fallen out of step still reach the end.
 */
#include "tools/mpi/worker.h"

#include <poll.h>

#include "base/interrupt.h"
#include "tools/mpi/rank_message.h"

enum { WAKE_EVERY_MS = 100 };

typedef struct Seat {
    Letter *arrival; /* until its verdict; for good at STEP_END */
    bool lost;
} Seat;

static struct {
    Letter *self; /* the head of all that we send */
    int socket;
    Mailbag inbox;
    Seat *seats;     /* by rank; only the leader fills them */
    Letter *verdict; /* until it is read */
    bool cut_off;    /* from the courier, and so from everyone */
    bool alarmed;    /* by us */
    Letter *cause;   /* the first alarm or loss: other ranks' errors only follow from it */
} worker;

static void blame(Letter *letter)
{
    error_prefix(&letter->error, "rank %u on %s", letter->rank, letter->host.text);
}

static void note_cause(const Letter *letter)
{
    if (!worker.cause)
        worker.cause = letter_copy(letter);
}

static void lose_courier(void)
{
    Letter loss = {LETTER_LOSS, .status = EXIT_FAILED};
    error_set(&loss.error,
              "the launcher ended the job, as it does when one of its ranks is killed");
    note_cause(&loss);
    worker.cut_off = true;
}

static void send_letter(const Letter *letter)
{
    Mailbag bag = {0};
    mailbag_add(&bag, letter);
    while (mailbag_drain(&bag, worker.socket) && bag.count > 0)
        poll(&(struct pollfd){worker.socket, POLLOUT}, 1, WAKE_EVERY_MS);
    ARRAY_FREE(&bag);
}

static Letter head_of(LetterKind kind, Step step, Exit status, const Error *error)
{
    Letter head = *worker.self;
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
    Letter alarm = head_of(LETTER_ALARM, STEP_END, status_of(false), error);
    blame(&alarm);
    if (!worker.alarmed)
        send_letter(&alarm);
    worker.alarmed = true;
}

static void file_letter(Letter *letter)
{
    if (letter->kind == LETTER_WELCOME) {
        worker.self = letter_copy(letter);
        worker.seats = memory_alloc(letter->team_size, sizeof *worker.seats);
    } else if (letter->kind == LETTER_ARRIVAL) {
        worker.seats[letter->rank].arrival = letter_copy(letter);
    } else if (letter->kind == LETTER_VERDICT) {
        worker.verdict = letter_copy(letter);
    } else {
        worker.seats[letter->rank].lost |= letter->kind == LETTER_LOSS;
        note_cause(letter);
    }
}

static void await_letters(void)
{
    poll(&(struct pollfd){worker.socket, POLLIN}, 1, WAKE_EVERY_MS);
    bool open = mailbag_fill(&worker.inbox, worker.socket);
    for (Letter *letter; (letter = mailbag_take(&worker.inbox)); free(letter))
        file_letter(letter);
    if (!open)
        lose_courier();
    if (worker.seats && interrupted())
        raise_alarm(&(Error){"interrupted"});
}

static bool all_have_arrived(void)
{
    for (uint32_t rank = 0; rank < team_size(); rank++)
        if (!worker.seats[rank].arrival && !worker.seats[rank].lost)
            return worker.cut_off;
    return true;
}

/* In order of rank; the first comes after NULL. */
static Letter *next_arrival(const Letter *previous)
{
    for (uint32_t rank = previous ? previous->rank + 1 : 0; rank < team_size(); rank++)
        if (worker.seats[rank].arrival)
            return worker.seats[rank].arrival;
    return NULL;
}

static Step earliest_step(void)
{
    Step step = STEP_END;
    for (Letter *arrival = NULL; (arrival = next_arrival(arrival));)
        step = MIN(step, arrival->step);
    return step;
}

static bool is_shared(const Error *error)
{
    for (Letter *arrival = NULL; (arrival = next_arrival(arrival));)
        if (strcmp(arrival->error.what, error->what) != 0)
            return false;
    return true;
}

static bool is_in_step(Step step, Step reached)
{
    return reached == step || (step >= STEP_START && reached == STEP_RESULT);
}

/* The failure that speaks for the meeting, if there is one. */
static Letter judge(Step step)
{
    if (worker.cause)
        return *worker.cause;
    for (Letter *arrival = NULL; (arrival = next_arrival(arrival));) {
        if (arrival->status == EXIT_DONE)
            continue;
        Letter failure = *arrival;
        if (!is_shared(&failure.error) && failure.error.what[0])
            blame(&failure);
        if (failure.step == STEP_END)
            note_cause(&failure);
        return failure;
    }
    for (Letter *arrival = NULL; (arrival = next_arrival(arrival));) {
        if (is_in_step(step, arrival->step))
            continue;
        Letter failure = *arrival;
        failure.status = EXIT_FAILED;
        error_set(&failure.error, "it is at another step of the run than the others");
        error_hint(&failure.error, "Give every host the same files and the same arguments.");
        blame(&failure);
        note_cause(&failure);
        return failure;
    }
    return (Letter){.status = EXIT_DONE};
}

static void fold_arrivals(const Meeting *meeting)
{
    void *data = memory_alloc(1, meeting->size);
    for (Letter *arrival = NULL; (arrival = next_arrival(arrival));) {
        if (arrival->rank == 0 || arrival->step != meeting->step)
            continue;
        if (letter_unpack(arrival, data, meeting->size)) {
            meeting->fold(meeting->data, data);
        } else {
            arrival->status = EXIT_FAILED;
            error_set(&arrival->error, "it runs another version of nfsplay-mpi");
        }
    }
    free(data);
}

/* Answers those who wait at the step. */
static Letter serve(Step step, const void *data, size_t size)
{
    Letter head = judge(step);
    head.kind = LETTER_VERDICT;
    Letter *verdict = letter_new(&head, data, size);
    for (uint32_t rank = 0; rank < team_size(); rank++) {
        Seat *seat = &worker.seats[rank];
        if (!seat->arrival || seat->arrival->step != step)
            continue;
        verdict->rank = rank;
        if (rank > 0 && step != STEP_END)
            send_letter(verdict);
        free(seat->arrival);
        seat->arrival = NULL;
    }
    free(verdict);
    return head;
}

static Letter lead(const Letter *own, const Meeting *meeting)
{
    worker.seats[0].arrival = letter_copy(own);
    for (;;) {
        while (!all_have_arrived())
            await_letters();
        Step step = earliest_step();
        if (step == meeting->step)
            break;
        serve(step, NULL, 0);
    }
    if (meeting->fold)
        fold_arrivals(meeting);
    return serve(meeting->step, meeting->data, meeting->size);
}

static Letter follow(const Letter *own, const Meeting *meeting)
{
    Letter *arrival = letter_new(own, meeting->data, meeting->fold ? meeting->size : 0);
    send_letter(arrival);
    free(arrival);
    while (!worker.verdict && !worker.cut_off && !worker.seats[0].lost)
        await_letters();
    if (!worker.verdict)
        return *worker.cause;
    Letter head = *worker.verdict;
    if (head.body_size > 0)
        letter_unpack(worker.verdict, meeting->data, meeting->size);
    free(worker.verdict);
    worker.verdict = NULL;
    return head;
}

static bool meet(const Meeting *meeting, Error *error)
{
    const Letter own = head_of(LETTER_ARRIVAL, meeting->step, status_of(meeting->ok), error);
    const Letter verdict = team_leads() ? lead(&own, meeting) : follow(&own, meeting);
    if (verdict.status != EXIT_DONE)
        *error = verdict.error;
    return verdict.status == EXIT_DONE;
}

static Exit leave(Exit status, Error *error)
{
    const Letter own = head_of(LETTER_ARRIVAL, STEP_END, status, error);
    if (team_leads()) {
        const Letter verdict = lead(&own, &(Meeting){STEP_END});
        /* A server that answers wrongly may well not let us clean up: the finding matters more. */
        if (verdict.status != EXIT_DONE && status != EXIT_WRONG_ANSWER) {
            if (strcmp(error->what, verdict.error.what) != 0)
                *error = verdict.error;
            status = verdict.status;
        }
    }
    send_letter(&own);
    return status;
}

bool worker_join(int socket, Error *error)
{
    worker.socket = socket;
    while (!worker.seats && !worker.cut_off)
        await_letters();
    if (!worker.seats)
        return error_set(error, "MPI did not start");
    team_join(&(Team){worker.self->rank, worker.self->team_size, worker.self->host.text, meet,
                      raise_alarm, leave});
    return true;
}
