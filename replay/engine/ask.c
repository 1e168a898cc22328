#include "replay/engine/ask.h"

#include <stdio.h>

#include "base/text.h"

typedef struct RecordList {
    Source source;
    const Record *records;
    size_t count;
    size_t done;
} RecordList;

bool tolerate_unless_full(void *context, const Fault *fault, Error *error)
{
    (void)context;
    if (fault->got != NFSERR_NOSPC && fault->got != NFSERR_DQUOT)
        return true;
    error_set(error, "the export is full (%s)", status_name(fault->got).text);
    return error_hint(error, "Make room, or scale the run down.");
}

bool tolerate_nothing(void *context, const Fault *fault, Error *error)
{
    const Record *record = fault->record;
    const char *quote = record->name.size ? "\"" : "";
    return tolerate_unless_full(context, fault, error) &&
           error_set(error, "%s%s%s%s%s: %s", op_name(record->op), *quote ? " " : "", quote,
                     text_escape(record->name).text, quote,
                     fault->was_sent                     ? status_name(fault->got).text
                     : fault->reason == SKIP_UNSAFE_NAME ? "the name would lead outside its folder"
                                                         : "its folder does not exist");
}

static Next next(Source *source, Record *record, Error *error)
{
    (void)error;
    RecordList *list = CONTAINER_OF(source, RecordList, source);
    if (list->done == list->count)
        return NEXT_END;
    *record = list->records[list->done++];
    record->number = list->done;
    return NEXT_ITEM;
}

bool engine_play_list(Engine *engine, Play play, const Record *records, size_t count, Error *error)
{
    RecordList list = {.source = {.next = next}, .records = records, .count = count};
    play.schedule = schedule_in_order(&list.source);
    play.schedule.is_short = true;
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
    const Play play = {.outlasts_interrupt = true, .observe = keep_answer, .context = answer};
    return engine_play_list(engine, play, &record, 1, error);
}
