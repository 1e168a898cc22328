#include "tools/mpi/communicator.h"

#include <mpi.h>
#include <unistd.h>

typedef struct PendingMessage {
    RankMessage *message;
    MPI_Request request;
} PendingMessage;

static ARRAY(PendingMessage) outgoing;
static PendingMessage incoming;

Roster communicator_open(void)
{
    int rank;
    int size;
    HostName host = {""};
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    gethostname(host.text, sizeof host.text - 1);
    Roster roster = {(uint32_t)rank, (uint32_t)size, memory_alloc((size_t)size, sizeof host)};
    MPI_Allgather(&host, sizeof host, MPI_BYTE, roster.hosts, sizeof host, MPI_BYTE,
                  MPI_COMM_WORLD);
    return roster;
}

void communicator_send(uint32_t rank, Direction direction, const RankMessage *message)
{
    ARRAY_PUSH(&outgoing, (PendingMessage){rank_message_copy(message)});
    PendingMessage *transfer = &outgoing.items[outgoing.count - 1];
    MPI_Isend(transfer->message, (int)rank_message_size(message), MPI_BYTE, (int)rank,
              (int)direction, MPI_COMM_WORLD, &transfer->request);
}

static void release_sent(void)
{
    for (size_t i = outgoing.count; i-- > 0;) {
        int sent;
        MPI_Test(&outgoing.items[i].request, &sent, MPI_STATUS_IGNORE);
        if (sent) {
            free(outgoing.items[i].message);
            outgoing.items[i] = outgoing.items[--outgoing.count];
        }
    }
}

static bool start_receiving(void)
{
    int found;
    int size;
    MPI_Message matched;
    MPI_Status status;
    MPI_Improbe(MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &found, &matched, &status);
    if (!found)
        return false;
    MPI_Get_count(&status, MPI_BYTE, &size);
    incoming.message = memory_alloc(1, MAX((size_t)size, sizeof(RankMessage)));
    MPI_Imrecv(incoming.message, size, MPI_BYTE, &matched, &incoming.request);
    return true;
}

RankMessage *communicator_receive(Direction *direction)
{
    int whole = false;
    MPI_Status status;
    release_sent();
    if (incoming.message || start_receiving())
        MPI_Test(&incoming.request, &whole, &status);
    if (!whole)
        return NULL;
    RankMessage *message = incoming.message;
    incoming.message = NULL;
    *direction = (Direction)status.MPI_TAG;
    return message;
}

void communicator_close(Roster *roster)
{
    while (outgoing.count > 0)
        release_sent();
    ARRAY_FREE(&outgoing);
    free(roster->hosts);
    MPI_Finalize();
}

void communicator_abort(Exit status)
{
    MPI_Abort(MPI_COMM_WORLD, (int)status);
    _exit((int)status);
}
