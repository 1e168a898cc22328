/* Decodes paired NFS, MOUNT, NFSACL and NLM messages into the history. */
#pragma once

#include "preprocess/decode/gss/contexts.h"
#include "preprocess/decode/rpc/compound.h"
#include "preprocess/decode/rpc/lock_waits.h"
#include "preprocess/decode/rpc/pairing.h"
#include "rpc/message.h"

typedef struct Exchanges {
    History *history;
    uint64_t *tallies;
    Compounds *compounds;
    DataServers data_servers;
    LockWaits lock_waits;
    GssContexts contexts;
    uint64_t calls;   /* added, other than NULL */
    size_t shortfall; /* as in CaptureFacts */
} Exchanges;

void exchanges_open(Exchanges *exchanges, History *history, const Keytab *keytab,
                    uint64_t tallies[TALLY_COUNT]);
/* Its context is the Exchanges. */
PairHandler exchanges_add;
/* Whether a call of another program than NFS is decoded. */
bool exchanges_learn_from(const RpcCall *call);
void exchanges_close(Exchanges *exchanges);
