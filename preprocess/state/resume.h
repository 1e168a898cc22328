/* prepare --state: how far each input has been read, and when the state is saved. Every function
 * takes a Resume without a state too, and then changes nothing. */
#pragma once

#include "preprocess/history.h"

/* How much of one input the state holds: frames of a capture, or bytes of text. */
typedef struct Bookmark {
    uint64_t taken;
    uint64_t last_taken; /* a hash of that frame */
    bool was_cut;
    bool in_this_run;
} Bookmark;

typedef struct Resume {
    StateFile *state;
    History *history;
    uint64_t settings;   /* a hash of those that decide what is read */
    size_t reader_place; /* in the table of readers */
    /* Of the reader of packets or of text, once that is open. */
    void (*checkpoint_reader)(void *reader, Checkpoint *checkpoint);
    void *reader;

    Checkpoint loading;
    Table bookmarks;
    Nanos latest_start; /* of an input */
    Nanos latest_frame;
    Nanos earliest_allowed;
    Nanos next_save;
} Resume;

/* Loads the history and the bookmarks. Call resume_close whatever the outcome. */
bool resume_open(Resume *resume, StateFile *state, History *history, uint64_t settings,
                 Error *error);
/* Loads the reader. A state holds either captures or text. */
bool resume_attach(Resume *resume, size_t reader_place,
                   void (*checkpoint_reader)(void *, Checkpoint *), void *reader, Error *error);
void resume_close(Resume *resume);

/* `identity` is a hash of the input's start. NULL, with the error, if its time has passed. */
Bookmark *resume_bookmark(Resume *resume, const char *name, uint64_t identity, Nanos start,
                          Error *error);
bool resume_save_if_due(Resume *resume, Error *error);
/* After the inputs: saves unless reading has failed for another cause than an interrupt. */
bool resume_finish(Resume *resume, bool read, Error *error);
