/* Puts exchanges back into call order, and feeds them to the model. */
#pragma once

#include "preprocess/history.h"

typedef struct Sequencer Sequencer;

Sequencer *sequencer_open(Summary *summary, Error *error);
void sequencer_keep_order(Sequencer *sequencer);
/* It may run beside sequencer_take. */
void sequencer_declare(Sequencer *sequencer, const Entry *entry);
/* Takes a batch of packed items. It may run beside the readers. */
void sequencer_take(Sequencer *sequencer, Bytes batch);
bool sequencer_write(Sequencer *sequencer, FILE *stream, const Watch *watch, Error *error);
void sequencer_close(Sequencer *sequencer);
