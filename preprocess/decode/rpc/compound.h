/* Hands NFSv4 COMPOUNDs to a history, with their stateids and owners turned into small numbers. */
#pragma once

#include "nfs/nfs4.h"
#include "preprocess/decode/rpc/data_servers.h"

typedef struct Compounds Compounds;

/* The data servers stay the caller's. */
Compounds *compounds_open(History *history, uint64_t tallies[TALLY_COUNT],
                          DataServers *data_servers);
/* `frame` gives the sequence, client and server, and in its record the time, latency and
 * credential. The messages start after their RPC headers; `reply` is NULL if none was captured.
 * What cannot be read is tallied here. Returns whether the history gained a call. */
bool compounds_add(Compounds *compounds, const Exchange *frame, const Excerpt *call,
                   const Excerpt *reply);
/* The COMPOUND that was last added, as far as it could be read. */
const Nfs4Compound *compounds_latest(const Compounds *compounds);
/* For state that another protocol keeps: a number that no stateid of the frame's client has. */
uint32_t compounds_number_state(Compounds *compounds, const Exchange *frame, Bytes identity);
void compounds_checkpoint(Compounds *compounds, Checkpoint *checkpoint);
void compounds_close(Compounds *compounds);
