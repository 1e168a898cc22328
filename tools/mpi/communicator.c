#include "tools/mpi/communicator.h"

#include <mpi.h>
#include <unistd.h>

typedef struct Transfer {
    Letter *letter;
    MPI_Request request;
} Transfer;

static ARRAY(Transfer) outgoing;
static Transfer incoming;

Roster post_open(void)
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

void post_send(uint32_t rank, Direction direction, const Letter *letter)
{
    ARRAY_PUSH(&outgoing, (Transfer){letter_copy(letter)});
    Transfer *transfer = &outgoing.items[outgoing.count - 1];
    MPI_Isend(transfer->letter, (int)letter_size(letter), MPI_BYTE, (int)rank, (int)direction,
              MPI_COMM_WORLD, &transfer->request);
}

static void release_sent(void)
{
    for (size_t i = outgoing.count; i-- > 0;) {
        int sent;
        MPI_Test(&outgoing.items[i].request, &sent, MPI_STATUS_IGNORE);
        if (sent) {
            free(outgoing.items[i].letter);
            outgoing.items[i] = outgoing.items[--outgoing.count];
        }
    }
}

static bool start_receiving(void)
{
    int found;
    int size;
    MPI_Message message;
    MPI_Status status;
    MPI_Improbe(MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &found, &message, &status);
    if (!found)
        return false;
    MPI_Get_count(&status, MPI_BYTE, &size);
    incoming.letter = memory_alloc(1, MAX((size_t)size, sizeof(Letter)));
    MPI_Imrecv(incoming.letter, size, MPI_BYTE, &message, &incoming.request);
    return true;
}

Letter *post_receive(Direction *direction)
{
    int whole = false;
    MPI_Status status;
    release_sent();
    if (incoming.letter || start_receiving())
        MPI_Test(&incoming.request, &whole, &status);
    if (!whole)
        return NULL;
    Letter *letter = incoming.letter;
    incoming.letter = NULL;
    *direction = (Direction)status.MPI_TAG;
    return letter;
}

void post_close(Roster *roster)
{
    while (outgoing.count > 0)
        release_sent();
    ARRAY_FREE(&outgoing);
    free(roster->hosts);
    MPI_Finalize();
}

void post_abort(Exit status)
{
    MPI_Abort(MPI_COMM_WORLD, (int)status);
    _exit((int)status);
}
