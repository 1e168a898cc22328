/* A reader knows one kind of input by its first bytes, and adds its calls to a history. */
#pragma once

#include "preprocess/readers/input_parts.h"
#include "preprocess/state/resume.h"

/* One pass over the inputs, which are all of one kind. */
typedef struct Reading {
    const Inputs *inputs;
    History *history;
    uint64_t *tallies;
    InputParts parts;
    uint64_t size;
    uint64_t reported;
    const struct Reader *kind;
    CaptureFacts facts;
    Resume resume;
    Keys keys;
} Reading;

typedef struct Reader {
    const char *name; /* in the plural, for messages, like the next */
    const char *unit;
    /* May give the time at which the input starts. */
    bool (*recognize)(Bytes start, Nanos *first_time);
    bool (*read)(Reading *reading, Error *error);
} Reader;

extern const Reader capture_reader, nfsdump_reader, script_reader;

/* A state names its reader by its place here, so a new one goes last. NULL past the end. */
const Reader *reader_at(size_t place);
size_t reader_place(const Reader *reader);
/* NULL if none knows it. */
const Reader *reader_for(Bytes start, Nanos *first_time);

/* Shows the progress, and saves the state when that is due. */
bool reading_note_progress(Reading *reading, Error *error);
bool reading_finish_part(Reading *reading, InputPart *part, Error *error);
/* What a bookmark knows an input or a frame by. */
uint64_t reading_hash_of_start(Bytes bytes, Nanos time);
