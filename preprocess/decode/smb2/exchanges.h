/* Turns SMB's requests, each with its reply, into the history's calls. */
#pragma once

#include "preprocess/decode/rpc/pairing.h"

typedef struct Smb Smb;

Smb *smb_open(History *history, uint64_t tallies[TALLY_COUNT]);
/* The call must start with the header of SMB2. Returns how many calls the history gained. */
uint64_t smb_add(Smb *smb, const Pair *pair);
void smb_checkpoint(Smb *smb, Checkpoint *checkpoint);
void smb_close(Smb *smb);
