/* pNFS: turns I/O at a data server into the same I/O on the metadata server's file. A layout ties
 * the two handles together, and so does the stateid of an open. */
#pragma once

#include "base/table.h"
#include "nfs/nfs4.h"
#include "preprocess/history.h"

/* Each table has its oldest entry first, and forgets that when it is full. */
typedef struct DataServers {
    uint64_t *tallies;
    Table opens;                  /* ServedFile by client and stateid */
    Table handles;                /* DataFile by client and a data server's handle */
    Table mirrored;               /* MirroredWrite by MirrorKey */
    uint8_t handle[HANDLE_LIMIT]; /* like `who`, only for the call in hand */
    Credential who;
} DataServers;

/* An exchange, with the parts that it points to open to change. */
typedef struct DataCall {
    Exchange *exchange;
    Record *record;
    WireArguments *wire;
    Reply *reply; /* meaningless unless the exchange has one */
    Bytes *stateid;
} DataCall;

void data_servers_init(DataServers *servers, uint64_t tallies[TALLY_COUNT]);
void data_servers_checkpoint(DataServers *servers, Checkpoint *checkpoint);
void data_servers_free(DataServers *servers);
/* Takes note of the stateids and layouts that an operation of NFSv4.1 or later gives or ends. */
void data_servers_learn(DataServers *servers, const Exchange *exchange, const Nfs4State *state);
/* For an operation that moves data. If that went to a data server, rewrites it; it is then valid
 * until the next call. Returns false if it is to be left out. */
bool data_servers_redirect(DataServers *servers, const DataCall *call);

static inline bool op_moves_data(Op op)
{
    return op_reads(op) || op == OP_WRITE || op == OP_COMMIT;
}
