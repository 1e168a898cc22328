#include "preprocess/readers/nfsdump/nfsdump.h"

#include "base/hash.h"
#include "preprocess/decode/rpc/pairing.h"
#include "preprocess/readers/nfsdump/cut_handles.h"
#include "preprocess/readers/nfsdump/decode.h"
#include "preprocess/readers/nfsdump/lines.h"

enum { NO_TIME = -1 };

/* A line is decoded once when it is read, so that a damaged one never takes the place of a sound
 * one, and again when the pairing hands back its text. */
struct Nfsdump {
    History *history;
    uint64_t *tallies;
    Pairing *pairing;
    Lines lines;
    CutHandles cut_handles;
    DumpCall call;
    DumpReply reply;
};

static Reply *decode_answer(Nfsdump *dump, LineKind kind, const Columns *call, const Excerpt *text)
{
    Columns columns;
    if (!text)
        return NULL;
    if (columns_parse(text->head, &columns) != kind || columns.op != call->op ||
        columns.version != call->version || !decode_reply(kind, &columns, &dump->reply)) {
        dump->tallies[TALLY_UNREADABLE_REPLIES]++;
        return NULL;
    }
    decode_reconcile(&dump->call, &dump->reply.reply);
    return &dump->reply.reply;
}

static void mend_handles(CutHandles *handles, WireArguments *wire, Reply *reply)
{
    wire->object = cut_handles_mend(handles, wire->object);
    wire->other = cut_handles_mend(handles, wire->other);
    if (reply)
        reply->handle = cut_handles_mend(handles, reply->handle);
}

static bool add_pair(void *context, const Pair *pair)
{
    Nfsdump *dump = context;
    DumpCall *call = &dump->call;
    Columns columns;
    LineKind kind = columns_parse(pair->call.head, &columns);
    decode_call(kind, &columns, call);
    Reply *reply = decode_answer(dump, kind, &columns, pair->reply);
    if (kind == LINE_MOUNT) {
        dump->tallies[TALLY_MOUNT_CALLS]++;
        if (reply && reply->handle.size > 0)
            history_mount(dump->history, pair->server, call->record.name, reply->handle);
        return true;
    }
    if (columns.version == VERSION_2)
        mend_handles(&dump->cut_handles, &call->wire, reply);
    call->record.time = pair->time;
    call->record.latency = reply ? pair->latency : 0;
    history_add(dump->history, &(Exchange){pair->sequence, pair->client, pair->server,
                                           &call->record, &call->wire, reply});
    return !reply || reply->status != NFSERR_JUKEBOX;
}

static Sighting sighting_of(const Columns *columns, Bytes line)
{
    return (Sighting){
        .time = columns->time,
        .channel = hash_bytes(columns->client.host, columns->client.port),
        .xid = columns->xid,
        .message = excerpt_whole(line),
    };
}

static void take_call(Nfsdump *dump, LineKind kind, const Columns *columns, Bytes line)
{
    Sighting call = sighting_of(columns, line);
    if (decode_call(kind, columns, &dump->call)) {
        const Host client = endpoint_host(&columns->client);
        const Host server = endpoint_host(&columns->server);
        call.client = history_client(dump->history, &client);
        call.server = history_server(dump->history, &server);
        call.digest = hash_bytes(dump->call.arguments, hash_pair(kind, columns->op));
    } else {
        dump->tallies[TALLY_UNREADABLE_CALLS]++;
        call.message = (Excerpt){0};
    }
    pairing_call(dump->pairing, &call);
}

static void take_reply(Nfsdump *dump, LineKind kind, const Columns *columns, Bytes line)
{
    const Sighting reply = sighting_of(columns, line);
    if (decode_reply(kind, columns, &dump->reply))
        pairing_reply(dump->pairing, &reply);
    else
        dump->tallies[TALLY_UNREADABLE_REPLIES]++;
}

static void take_line(void *context, Bytes line, bool too_long)
{
    static const Tally passed_over[] = {
        [LINE_OTHER_CALL] = TALLY_OTHER_CALLS,
        [LINE_OTHER_VERSION] = TALLY_UNREADABLE_CALLS,
        [LINE_NOISE] = TALLY_OTHER_PACKETS,
        [LINE_DAMAGED] = TALLY_DAMAGED_PACKETS,
    };
    Nfsdump *dump = context;
    Columns columns;
    LineKind kind = columns_parse(line, &columns);
    dump->tallies[TALLY_PACKETS]++;
    if (kind != LINE_NFS && kind != LINE_MOUNT)
        dump->tallies[passed_over[kind]]++;
    else if (too_long)
        dump->tallies[TALLY_OVER_LIMIT]++;
    else if (columns.is_call)
        take_call(dump, kind, &columns, line);
    else
        take_reply(dump, kind, &columns, line);
}

static void note_first_time(void *context, Bytes line, bool too_long)
{
    Nanos *first_time = context;
    Columns columns;
    if (*first_time == NO_TIME && !too_long && columns_parse(line, &columns) < LINE_NOISE)
        *first_time = columns.time;
}

bool nfsdump_recognize(Bytes start, Nanos *first_time)
{
    Nanos found = NO_TIME;
    Lines lines = {.handler = note_first_time, .context = &found};
    lines_feed(&lines, start);
    lines_end(&lines);
    if (found != NO_TIME)
        *first_time = found;
    return found != NO_TIME;
}

Nfsdump *nfsdump_open(History *history, uint64_t tallies[TALLY_COUNT])
{
    Nfsdump *dump = NEW(Nfsdump);
    dump->history = history;
    dump->tallies = tallies;
    dump->pairing = pairing_open(history, tallies, add_pair, dump);
    dump->lines = (Lines){.handler = take_line, .context = dump};
    return dump;
}

void nfsdump_feed(Nfsdump *dump, Bytes chunk)
{
    lines_feed(&dump->lines, chunk);
}

void nfsdump_end_file(Nfsdump *dump)
{
    lines_end(&dump->lines);
}

void nfsdump_checkpoint(void *context, Checkpoint *checkpoint)
{
    Nfsdump *dump = context;
    pairing_checkpoint(dump->pairing, checkpoint);
    checkpoint_table(checkpoint, &dump->cut_handles.whole, NULL, 0, NULL);
    CHECKPOINT_ARRAY(checkpoint, &dump->lines.line, NULL);
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 1, dump->lines.too_long);
    CHECKPOINT(checkpoint, 1, dump->lines.unit_size);
    CHECKPOINT(checkpoint, 1, dump->lines.big_endian);
    checkpoint_octets(checkpoint, dump->lines.held, sizeof dump->lines.held);
    CHECKPOINT_UPTO(checkpoint, 1, dump->lines.held_count, sizeof dump->lines.held);
    CHECKPOINT(checkpoint, 4, dump->lines.surrogate);
    checkpoint_end(checkpoint);
}

void nfsdump_close(Nfsdump *dump)
{
    if (!dump)
        return;
    lines_end(&dump->lines);
    pairing_close(dump->pairing);
    cut_handles_free(&dump->cut_handles);
    free(dump);
}
