#include "tools/mpi/supervisor.h"

#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/units.h"
#include "tools/mpi/communicator.h"

/* MPI has nothing to sleep on, so we poll: briskly after a letter, then ever more slowly. */
#define SHORTEST_NAP (20 * MICROSECOND)
#define LONGEST_NAP (10 * MILLISECOND)
/* A longer turn counts as this: we were suspended, and perhaps the whole job with us. */
#define LONGEST_TURN (100 * MILLISECOND)
enum { NAPS_PER_SILENCE = 64, BEATS_PER_PATIENCE = 8 };

typedef struct Peer {
    Nanos heard;
    bool done;
} Peer;

typedef struct Courier {
    Roster roster;
    Peer *peers; /* by rank: the leader watches all, and all watch the leader */
    Nanos patience;
    Nanos awake; /* our clock */
    Nanos last_letter;
    Nanos next_beat;
    bool alarmed;
    bool peer_lost;
    bool dismissed; /* the leader has sent LETTER_FINISH */
    bool finished;
    Exit status;

    pid_t worker; /* 0 once it has ended */
    int socket;
    Mailbag from_worker;
    Mailbag to_worker;
    bool worker_left; /* in good order */
    bool worker_hung;
    Nanos worker_cpu;
    Nanos worker_seen;
    unsigned interrupts;
} Courier;

static void send_to_all(const Courier *courier, const Letter *letter)
{
    for (uint32_t rank = 0; rank < courier->roster.size; rank++)
        post_send(rank, DOWN, letter);
}

static Letter loss_of(const Courier *courier, uint32_t rank, const char *fate, const char *detail)
{
    Letter loss = {LETTER_LOSS, rank, .status = EXIT_FAILED};
    error_set(&loss.error, "rank %u on %s %s %s", rank, courier->roster.hosts[rank].text, fate,
              detail);
    error_hint(&loss.error, "Its folder may be left on the server: see \"nfsplay clean\".");
    /* The leader's worker would have said it. */
    if (rank == 0 && courier->roster.rank <= 1)
        command_say("%s\n  %s", loss.error.what, loss.error.hint);
    return loss;
}

static void take_down(Courier *courier, const Letter *letter)
{
    courier->peers[0].heard = courier->awake;
    if (letter->kind == LETTER_FINISH) {
        courier->status = letter->status;
        courier->finished = true;
    } else if (letter->kind != LETTER_BEAT && courier->worker) {
        mailbag_add(&courier->to_worker, letter);
        if (letter->kind == LETTER_ALARM || letter->kind == LETTER_LOSS)
            kill(courier->worker, STOP_SIGNAL);
    }
}

static void take_up(Courier *courier, const Letter *letter)
{
    Peer *peer = &courier->peers[letter->rank];
    if (peer->done)
        return; /* back from the dead, too late */
    peer->heard = courier->awake;
    peer->done = letter->kind == LETTER_DONE;
    if (letter->kind == LETTER_ARRIVAL)
        take_down(courier, letter);
    if (letter->kind == LETTER_LOSS || (letter->kind == LETTER_ALARM && !courier->alarmed)) {
        courier->alarmed = true;
        send_to_all(courier, letter);
    }
}

static void carry_letters(Courier *courier)
{
    Direction direction;
    for (Letter *letter; !courier->finished && (letter = post_receive(&direction)); free(letter)) {
        if (letter->kind != LETTER_BEAT)
            courier->last_letter = courier->awake;
        (direction == UP ? take_up : take_down)(courier, letter);
    }
    mailbag_drain(&courier->to_worker, courier->socket);
    mailbag_fill(&courier->from_worker, courier->socket);
    for (Letter *letter; (letter = mailbag_take(&courier->from_worker)); free(letter)) {
        bool answers = letter->kind == LETTER_VERDICT;
        courier->last_letter = courier->awake;
        courier->worker_left |= letter->kind == LETTER_ARRIVAL && letter->step == STEP_END;
        post_send(answers ? letter->rank : 0, answers ? DOWN : UP, letter);
    }
}

static Letter loss_of_worker(const Courier *courier, int ending)
{
    uint32_t rank = courier->roster.rank;
    if (courier->worker_hung)
        return loss_of(courier, rank, "hung: it did nothing for",
                       units_time(courier->patience).text);
    if (WIFSIGNALED(ending))
        return loss_of(courier, rank, "was ended by a signal:", strsignal(WTERMSIG(ending)));
    return loss_of(courier, rank, "ended early, with status",
                   units_count((uint64_t)WEXITSTATUS(ending)).text);
}

static void bury_worker(Courier *courier, int ending)
{
    courier->worker = 0;
    carry_letters(courier); /* its last */
    if (courier->worker_left && WIFEXITED(ending)) {
        courier->status = (Exit)WEXITSTATUS(ending);
    } else {
        const Letter loss = loss_of_worker(courier, ending);
        post_send(0, UP, &loss);
    }
    post_send(0, UP, &(Letter){LETTER_DONE, courier->roster.rank});
}

/* A worker that waits for the server or the team wakes ten times a second, so its CPU time moves.
 */
static void watch_worker(Courier *courier)
{
    int ending;
    clockid_t clock;
    if (waitpid(courier->worker, &ending, WNOHANG) > 0) {
        bury_worker(courier, ending);
        return;
    }
    for (; courier->interrupts < interrupt_count(); courier->interrupts++)
        kill(courier->worker, courier->interrupts == 0 ? STOP_SIGNAL : SIGINT);
    Nanos cpu = clock_getcpuclockid(courier->worker, &clock) == 0 ? clock_read(clock) : clock_now();
    if (cpu != courier->worker_cpu)
        courier->worker_seen = courier->awake;
    courier->worker_cpu = cpu;
    if (courier->awake - courier->worker_seen > courier->patience) {
        courier->worker_hung = true;
        kill(courier->worker, SIGKILL);
    }
}

static void beat(Courier *courier)
{
    const Letter letter = {LETTER_BEAT, courier->roster.rank};
    if (courier->awake < courier->next_beat)
        return;
    courier->next_beat = courier->awake + courier->patience / BEATS_PER_PATIENCE;
    if (letter.rank == 0 && !courier->dismissed)
        send_to_all(courier, &letter);
    else if (courier->worker)
        post_send(0, UP, &letter);
}

static void watch_peer(Courier *courier, uint32_t rank)
{
    Peer *peer = &courier->peers[rank];
    if (peer->done || courier->awake - peer->heard <= courier->patience)
        return;
    const Letter loss =
        loss_of(courier, rank, "has been silent for", units_time(courier->patience).text);
    (rank == 0 ? take_down : take_up)(courier, &loss);
    peer->done = courier->peer_lost = true;
}

static void watch_team(Courier *courier)
{
    bool all_done = courier->peers[0].done;
    if (courier->roster.rank > 0)
        watch_peer(courier, 0);
    for (uint32_t rank = 1; courier->roster.rank == 0 && rank < courier->roster.size; rank++) {
        watch_peer(courier, rank);
        all_done &= courier->peers[rank].done;
    }
    if (courier->peer_lost && !courier->worker && (all_done || courier->roster.rank > 0))
        post_abort(EXIT_FAILED);
    if (courier->roster.rank == 0 && all_done && !courier->dismissed) {
        send_to_all(courier, &(Letter){LETTER_FINISH, .status = courier->status});
        courier->dismissed = true;
    }
}

static void nap(Courier *courier, Nanos turn_began)
{
    Nanos silence = courier->awake - courier->last_letter;
    struct timespec span =
        clock_timespec(MIN(SHORTEST_NAP + silence / NAPS_PER_SILENCE, LONGEST_NAP));
    struct pollfd socket = {courier->socket, POLLIN | (courier->to_worker.count ? POLLOUT : 0)};
    ppoll(&socket, courier->worker && !courier->worker_left, &span, NULL);
    courier->awake += MIN(clock_now() - turn_began, LONGEST_TURN);
}

Exit courier_run(pid_t worker, int socket, Nanos patience)
{
    Courier courier = {.roster = post_open(),
                       .patience = patience,
                       .status = EXIT_FAILED,
                       .worker = worker,
                       .socket = socket};
    Roster *roster = &courier.roster;
    interrupt_install(); /* MPI may have taken the signals */
    courier.peers = memory_alloc(roster->size, sizeof *courier.peers);
    mailbag_add(&courier.to_worker,
                &(Letter){LETTER_WELCOME, roster->rank, roster->size, roster->hosts[roster->rank]});
    while (!courier.finished) {
        Nanos began = clock_now();
        carry_letters(&courier);
        if (courier.worker)
            watch_worker(&courier);
        beat(&courier);
        watch_team(&courier);
        nap(&courier, began);
    }
    alarm((unsigned)(patience / SECOND) + 10); /* closing waits for every rank */
    post_close(roster);
    free(courier.peers);
    ARRAY_FREE(&courier.from_worker);
    ARRAY_FREE(&courier.to_worker);
    return courier.status;
}
