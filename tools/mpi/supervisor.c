#include "tools/mpi/supervisor.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/units.h"
#include "tools/mpi/communicator.h"

/* MPI has nothing to sleep on, so we poll: briskly after a message, then ever more slowly. */
#define SHORTEST_NAP (20 * MICROSECOND)
#define LONGEST_NAP (10 * MILLISECOND)
/* A longer turn counts as this: we were suspended, and perhaps the whole job with us. */
#define LONGEST_TURN (100 * MILLISECOND)
enum { NAPS_PER_SILENCE = 64, BEATS_PER_PATIENCE = 8 };

typedef struct Peer {
    Nanos heard;
    bool done;
} Peer;

typedef struct Supervisor {
    Roster roster;
    Peer *peers; /* by rank: the leader watches all, and all watch the leader */
    Nanos patience;
    Nanos awake; /* our clock */
    Nanos last_message;
    Nanos next_beat;
    bool alarmed;
    bool peer_lost;
    bool dismissed; /* the leader has sent MESSAGE_FINISH */
    bool finished;
    Exit status;

    pid_t worker; /* 0 once it has ended */
    int socket;
    MessageBuffer from_worker;
    MessageBuffer to_worker;
    int peer_socket;
    MessageBuffer completions_from_worker;
    MessageBuffer completions_to_worker;
    bool worker_left; /* in good order */
    bool worker_hung;
    Nanos worker_cpu;
    Nanos worker_seen;
    unsigned interrupts;
} Supervisor;

static void send_to_all(const Supervisor *supervisor, const RankMessage *message)
{
    for (uint32_t rank = 0; rank < supervisor->roster.size; rank++)
        communicator_send(rank, DOWN, message);
}

static RankMessage loss_of(const Supervisor *supervisor, uint32_t rank, const char *fate,
                           const char *detail)
{
    RankMessage loss = {MESSAGE_LOSS, rank, .status = EXIT_FAILED};
    error_set(&loss.error, "rank %u on %s %s %s", rank, supervisor->roster.hosts[rank].text, fate,
              detail);
    error_hint(&loss.error, "Its folder may be left on the server: see \"nfsplay clean\".");
    /* The leader's worker would have said it. */
    if (rank == 0 && supervisor->roster.rank <= 1)
        console_say("%s\n  %s", loss.error.what, loss.error.hint);
    return loss;
}

static void take_down(Supervisor *supervisor, const RankMessage *message)
{
    supervisor->peers[0].heard = supervisor->awake;
    if (message->kind == MESSAGE_FINISH) {
        supervisor->status = message->status;
        supervisor->finished = true;
    } else if (message->kind != MESSAGE_BEAT && supervisor->worker) {
        message_buffer_add(&supervisor->to_worker, message);
        if (message->kind == MESSAGE_ALARM || message->kind == MESSAGE_LOSS)
            kill(supervisor->worker, STOP_SIGNAL);
    }
}

static void take_up(Supervisor *supervisor, const RankMessage *message)
{
    Peer *peer = &supervisor->peers[message->rank];
    if (peer->done)
        return; /* back from the dead, too late */
    peer->heard = supervisor->awake;
    peer->done = message->kind == MESSAGE_DONE;
    if (message->kind == MESSAGE_ARRIVAL)
        take_down(supervisor, message);
    if (message->kind == MESSAGE_LOSS || (message->kind == MESSAGE_ALARM && !supervisor->alarmed)) {
        supervisor->alarmed = true;
        send_to_all(supervisor, message);
    }
}

static void carry_completions(Supervisor *supervisor)
{
    message_buffer_drain(&supervisor->completions_to_worker, supervisor->peer_socket);
    message_buffer_fill(&supervisor->completions_from_worker, supervisor->peer_socket);
    for (RankMessage *message;
         (message = message_buffer_take(&supervisor->completions_from_worker)); free(message)) {
        supervisor->last_message = supervisor->awake;
        communicator_send(message->rank, DOWN, message);
    }
}

static void carry_messages(Supervisor *supervisor)
{
    Direction direction;
    for (RankMessage *message;
         !supervisor->finished && (message = communicator_receive(&direction)); free(message)) {
        if (message->kind != MESSAGE_BEAT)
            supervisor->last_message = supervisor->awake;
        if (message->kind != MESSAGE_COMPLETIONS)
            (direction == UP ? take_up : take_down)(supervisor, message);
        else if (supervisor->worker)
            message_buffer_add(&supervisor->completions_to_worker, message);
    }
    carry_completions(supervisor);
    message_buffer_drain(&supervisor->to_worker, supervisor->socket);
    message_buffer_fill(&supervisor->from_worker, supervisor->socket);
    for (RankMessage *message; (message = message_buffer_take(&supervisor->from_worker));
         free(message)) {
        bool answers = message->kind == MESSAGE_VERDICT;
        supervisor->last_message = supervisor->awake;
        supervisor->worker_left |= message->kind == MESSAGE_ARRIVAL && message->step == STEP_END;
        communicator_send(answers ? message->rank : 0, answers ? DOWN : UP, message);
    }
}

static RankMessage loss_of_worker(const Supervisor *supervisor, int ending)
{
    uint32_t rank = supervisor->roster.rank;
    if (supervisor->worker_hung)
        return loss_of(supervisor, rank, "hung: it did nothing for",
                       units_time(supervisor->patience).text);
    if (WIFSIGNALED(ending))
        return loss_of(supervisor, rank, "was ended by a signal:", strsignal(WTERMSIG(ending)));
    return loss_of(supervisor, rank, "ended early, with status",
                   units_count((uint64_t)WEXITSTATUS(ending)).text);
}

static void bury_worker(Supervisor *supervisor, int ending)
{
    supervisor->worker = 0;
    carry_messages(supervisor); /* its last */
    if (supervisor->worker_left && WIFEXITED(ending)) {
        supervisor->status = (Exit)WEXITSTATUS(ending);
    } else {
        const RankMessage loss = loss_of_worker(supervisor, ending);
        communicator_send(0, UP, &loss);
    }
    communicator_send(0, UP, &(RankMessage){MESSAGE_DONE, supervisor->roster.rank});
}

/* A worker that waits for the server or the ranks wakes ten times a second, so its CPU time moves.
 */
static void watch_worker(Supervisor *supervisor)
{
    int ending;
    clockid_t clock;
    if (waitpid(supervisor->worker, &ending, WNOHANG) > 0) {
        bury_worker(supervisor, ending);
        return;
    }
    for (; supervisor->interrupts < interrupt_count(); supervisor->interrupts++)
        kill(supervisor->worker, supervisor->interrupts == 0 ? STOP_SIGNAL : SIGINT);
    Nanos cpu =
        clock_getcpuclockid(supervisor->worker, &clock) == 0 ? clock_read(clock) : clock_now();
    if (cpu != supervisor->worker_cpu)
        supervisor->worker_seen = supervisor->awake;
    supervisor->worker_cpu = cpu;
    if (supervisor->awake - supervisor->worker_seen > supervisor->patience) {
        supervisor->worker_hung = true;
        kill(supervisor->worker, SIGKILL);
    }
}

static void beat(Supervisor *supervisor)
{
    const RankMessage message = {MESSAGE_BEAT, supervisor->roster.rank};
    if (supervisor->awake < supervisor->next_beat)
        return;
    supervisor->next_beat = supervisor->awake + supervisor->patience / BEATS_PER_PATIENCE;
    if (message.rank == 0 && !supervisor->dismissed)
        send_to_all(supervisor, &message);
    else if (supervisor->worker)
        communicator_send(0, UP, &message);
}

static void watch_peer(Supervisor *supervisor, uint32_t rank)
{
    Peer *peer = &supervisor->peers[rank];
    if (peer->done || supervisor->awake - peer->heard <= supervisor->patience)
        return;
    const RankMessage loss =
        loss_of(supervisor, rank, "has been silent for", units_time(supervisor->patience).text);
    (rank == 0 ? take_down : take_up)(supervisor, &loss);
    peer->done = supervisor->peer_lost = true;
}

static void watch_ranks(Supervisor *supervisor)
{
    bool all_done = supervisor->peers[0].done;
    if (supervisor->roster.rank > 0)
        watch_peer(supervisor, 0);
    for (uint32_t rank = 1; supervisor->roster.rank == 0 && rank < supervisor->roster.size;
         rank++) {
        watch_peer(supervisor, rank);
        all_done &= supervisor->peers[rank].done;
    }
    if (supervisor->peer_lost && !supervisor->worker && (all_done || supervisor->roster.rank > 0))
        communicator_abort(EXIT_FAILED);
    if (supervisor->roster.rank == 0 && all_done && !supervisor->dismissed) {
        send_to_all(supervisor, &(RankMessage){MESSAGE_FINISH, .status = supervisor->status});
        supervisor->dismissed = true;
    }
}

static void nap(Supervisor *supervisor, Nanos turn_began)
{
    Nanos silence = supervisor->awake - supervisor->last_message;
    struct timespec span =
        clock_timespec(MIN(SHORTEST_NAP + silence / NAPS_PER_SILENCE, LONGEST_NAP));
    struct pollfd sockets[] = {
        {supervisor->socket, POLLIN | (supervisor->to_worker.count ? POLLOUT : 0)},
        {supervisor->peer_socket,
         POLLIN | (supervisor->completions_to_worker.count ? POLLOUT : 0)}};
    ppoll(sockets, supervisor->worker && !supervisor->worker_left ? COUNT_OF(sockets) : 0, &span,
          NULL);
    supervisor->awake += MIN(clock_now() - turn_began, LONGEST_TURN);
}

Exit supervisor_run(pid_t worker, int socket, int peer_socket, Nanos patience)
{
    Supervisor supervisor = {.roster = communicator_open(),
                             .patience = patience,
                             .status = EXIT_FAILED,
                             .worker = worker,
                             .socket = socket,
                             .peer_socket = peer_socket};
    Roster *roster = &supervisor.roster;
    interrupt_install();           /* MPI may have taken the signals */
    prctl(PR_SET_TIMERSLACK, 1UL); /* a completion waits for the end of a nap */
    supervisor.peers = memory_alloc(roster->size, sizeof *supervisor.peers);
    message_buffer_add(&supervisor.to_worker,
                       &(RankMessage){MESSAGE_WELCOME, roster->rank, roster->size,
                                      .host = roster->hosts[roster->rank]});
    while (!supervisor.finished) {
        Nanos began = clock_now();
        carry_messages(&supervisor);
        if (supervisor.worker)
            watch_worker(&supervisor);
        beat(&supervisor);
        watch_ranks(&supervisor);
        nap(&supervisor, began);
    }
    alarm((unsigned)(patience / SECOND) + 10); /* closing waits for every rank */
    communicator_close(roster);
    free(supervisor.peers);
    ARRAY_FREE(&supervisor.from_worker);
    ARRAY_FREE(&supervisor.to_worker);
    ARRAY_FREE(&supervisor.completions_from_worker);
    ARRAY_FREE(&supervisor.completions_to_worker);
    return supervisor.status;
}
