/* Cuts a line of a script into its words. */
#pragma once

#include "base/error.h"
#include "base/memory.h"

/* `key=value`, or only a value. Both end in a NUL, and a quoted value may hold further ones. */
typedef struct ScriptWord {
    const char *key; /* NULL if there is none */
    Bytes value;
} ScriptWord;

typedef struct Words {
    ARRAY(ScriptWord) list;
    ARRAY(uint8_t) text;
} Words;

/* In place of the words that it held. A comment gives none. */
bool words_split(Words *words, Bytes line, Error *error);
void words_free(Words *words);

static inline const char *word_text(const ScriptWord *word)
{
    return (const char *)word->value.data;
}
