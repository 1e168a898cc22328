#include "replay/engine/ask.h"

#include <stdio.h>

typedef struct Script {
    Source source;
    const Record *records;
    size_t count;
    size_t done;
} Script;

static Next next(Source *source, Record *record, Error *error)
{
    (void)error;
    Script *script = CONTAINER_OF(source, Script, source);
    if (script->done == script->count)
        return NEXT_END;
    *record = script->records[script->done++];
    record->number = script->done;
    return NEXT_ITEM;
}

bool engine_play_list(Engine *engine, Play play, const Record *records, size_t count, Error *error)
{
    Script script = {.source = {.next = next}, .records = records, .count = count};
    play.source = &script.source;
    play.rules = (QueueRules){.by_locks = true};
    return count == 0 || engine_play(engine, &play, NULL, error);
}

static void keep_answer(void *context, const Record *record, const Reply *reply)
{
    Answer *answer = context;
    *answer = (Answer){reply->status, reply->object, reply->subject, reply->facts, ""};
    if ((record->op == OP_READLINK || record->op == OP_READ) && reply->data.size > 0)
        snprintf(answer->text, sizeof answer->text, "%.*s", (int)reply->data.size,
                 (const char *)reply->data.data);
}

bool engine_ask(Engine *engine, Record record, Answer *answer, Error *error)
{
    *answer = (Answer){.status = NFSERR_STALE}; /* if it is skipped for want of a handle */
    const Play play = {.purpose = PURPOSE_TIDY, .observe = keep_answer, .context = answer};
    return engine_play_list(engine, play, &record, 1, error);
}
