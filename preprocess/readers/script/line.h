/* What one line of a script says. */
#pragma once

#include "preprocess/readers/script/script.h"
#include "preprocess/readers/script/words.h"

typedef enum ScriptLineKind { SCRIPT_CALL = 1, SCRIPT_ENTRY = 2, SCRIPT_TRACE = 4 } ScriptLineKind;

/* Its bytes lie in the words, and last as long as those. */
typedef struct ScriptLine {
    ScriptLineKind kind;
    PathCall call; /* with the script's own numbers for objects; it has an entry's path too */
    Credential who;
    Entry entry;
    Packer *extents; /* the caller's, to hold the entry's */
    Bytes to;
    Bytes from;
    Bytes target;
    Bytes export;
    Host server;
    Nanos start;
    uint64_t given; /* a bit for each field */
} ScriptLine;

/* Whether the words start as a line of a script does. */
bool line_recognize(const Words *words);
/* There must be a word. A call without a time gets `previous`. */
bool line_parse(ScriptLine *line, const Words *words, Nanos previous, Packer *extents,
                Error *error);
