/* The file of `prepare --state`: every exchange so far, and a checkpoint of what the readers held
 * after the last. It only grows, and what follows the checkpoint that its header names is void. */
#pragma once

#include "base/error.h"
#include "traceformat/pack.h"

typedef struct StateFile StateFile;

bool state_file_recognize(Bytes start);
/* Checks all of it, or makes a new one if `may_create`. Nobody else can open it until it is closed.
 */
StateFile *state_file_open(const char *path, bool may_create, Error *error);
/* Takes off what was not committed, and removes a new file that has no checkpoint. Takes NULL. */
void state_file_close(StateFile *state);

/* Safe to show. */
const char *state_file_name(const StateFile *state);
/* Of the checkpoint, until the first commit. */
uint32_t state_file_format(const StateFile *state);
/* As it was when the file was opened; empty in a new one. */
Bytes state_file_checkpoint(const StateFile *state);
void state_file_add(StateFile *state, Bytes batch);
/* All that has been added is on the disk when this returns. */
bool state_file_commit(StateFile *state, Bytes checkpoint, Error *error);

/* False to stop. `done` and `total` count the file's bytes. */
typedef bool BatchTaker(void *context, Bytes batch, uint64_t done, uint64_t total);

/* Gives every batch that was added, committed or not. */
bool state_file_replay(StateFile *state, BatchTaker *take, void *context, Error *error);
