/* Reads the text that nfsdump prints, the format of the Harvard traces, in all its dialects. */
#pragma once

#include "preprocess/history.h"

typedef struct Nfsdump Nfsdump;

/* Whether the start of a file holds a line of it. If so, gives that line's time. */
bool nfsdump_recognize(Bytes start, Nanos *first_time);

Nfsdump *nfsdump_open(History *history, uint64_t tallies[TALLY_COUNT]);
/* The text may be cut into chunks anywhere. */
void nfsdump_feed(Nfsdump *dump, Bytes chunk);
/* The next file may be in another encoding, and may answer this one's calls. */
void nfsdump_end_file(Nfsdump *dump);
/* Takes the Nfsdump. */
void nfsdump_checkpoint(void *context, Checkpoint *checkpoint);
/* Hands the calls that still wait to the history. */
void nfsdump_close(Nfsdump *dump);
