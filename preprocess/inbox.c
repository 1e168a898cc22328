#include "preprocess/inbox.h"

#include "base/arena.h"
#include "base/relay.h"

/* A parcel lies in the other core's cache, and waiting for it was the top of both profiles. */
enum { BATCH_PARCELS = 512, BATCH_LISTED = 8192, PREFETCH_AHEAD = 2 };
enum { DATA_PROBED = 512 };

typedef struct Parcel {
    uint64_t settled; /* before it */
    bool is_mount;    /* in a mount, only the server, the name and the object's handle are set */
    size_t first_listed;
    size_t listed_end;
    Exchange exchange;
    Credential who;
    Record record;
    WireArguments wire;
    Reply reply;
} Parcel;

typedef struct Batch {
    Sequencer *sequencer;
    Arena bytes;
    ARRAY(ListedName) listed;
    size_t next_listed; /* of the parcel being delivered */
    size_t listed_end;
    size_t count;
    Parcel parcels[BATCH_PARCELS + PREFETCH_AHEAD];
} Batch;

struct Inbox {
    Relay relay;
    uint64_t settled;
    Batch *filling;
    Batch batches[2];
};

static bool next_listed(Listing *listing, ListedName *entry)
{
    Batch *batch = listing->context;
    if (batch->next_listed == batch->listed_end)
        return false;
    *entry = batch->listed.items[batch->next_listed++];
    return true;
}

static void deliver(void *context)
{
    Batch *batch = context;
    for (const Parcel *parcel = batch->parcels; parcel < batch->parcels + batch->count; parcel++) {
        memory_prefetch(parcel + PREFETCH_AHEAD, sizeof *parcel, false);
        sequencer_settle(batch->sequencer, parcel->settled);
        if (parcel->is_mount) {
            sequencer_mount(batch->sequencer, parcel->exchange.server, parcel->record.name,
                            parcel->wire.object);
            continue;
        }
        batch->next_listed = parcel->first_listed;
        batch->listed_end = parcel->listed_end;
        sequencer_add(batch->sequencer, &parcel->exchange);
    }
}

static void send_batch(Inbox *inbox)
{
    relay_hand_over(&inbox->relay, deliver, inbox->filling);
    Batch *batch = inbox->filling = &inbox->batches[inbox->filling == inbox->batches];
    arena_free(&batch->bytes);
    batch->count = batch->listed.count = 0;
}

static Parcel *next_parcel(Inbox *inbox, bool is_mount)
{
    if (inbox->filling->count == BATCH_PARCELS || inbox->filling->listed.count > BATCH_LISTED)
        send_batch(inbox);
    Parcel *parcel = &inbox->filling->parcels[inbox->filling->count++];
    memory_prefetch(parcel + PREFETCH_AHEAD, sizeof *parcel, true);
    parcel->settled = inbox->settled;
    parcel->is_mount = is_mount;
    return parcel;
}

static void keep(Batch *batch, Bytes *bytes)
{
    if (bytes->size > 0)
        *bytes = arena_copy(&batch->bytes, *bytes);
}

static void keep_reply(Batch *batch, Parcel *parcel, const Reply *reply)
{
    parcel->reply = *reply;
    parcel->exchange.reply = &parcel->reply;
    parcel->reply.listing = (Listing){.next = next_listed, .context = batch};
    for (size_t i = 0; op_reads(parcel->record.op) && !parcel->reply.met_data &&
                       i < MIN(reply->data.size, DATA_PROBED);
         i++)
        parcel->reply.met_data = reply->data.data[i] != 0;
    if (parcel->record.op != OP_READLINK)
        parcel->reply.data = (Bytes){0};
    keep(batch, &parcel->reply.handle);
    keep(batch, &parcel->reply.data);
    parcel->first_listed = batch->listed.count;
    Listing listing = reply->listing;
    for (ListedName entry; op_lists(parcel->record.op) && listing_next(&listing, &entry);) {
        keep(batch, &entry.name);
        keep(batch, &entry.handle);
        ARRAY_PUSH(&batch->listed, entry);
    }
    parcel->listed_end = batch->listed.count;
}

Inbox *inbox_open(Sequencer *sequencer)
{
    Inbox *inbox = NEW(Inbox);
    inbox->filling = inbox->batches;
    inbox->batches[0].sequencer = inbox->batches[1].sequencer = sequencer;
    return inbox;
}

void inbox_mount(Inbox *inbox, uint32_t server, Bytes path, Bytes handle)
{
    Parcel *parcel = next_parcel(inbox, true);
    parcel->exchange.server = server;
    parcel->record.name = arena_copy(&inbox->filling->bytes, path);
    parcel->wire.object = arena_copy(&inbox->filling->bytes, handle);
}

void inbox_add(Inbox *inbox, const Exchange *exchange)
{
    Parcel *parcel = next_parcel(inbox, false);
    Batch *batch = inbox->filling;
    parcel->exchange = *exchange;
    parcel->exchange.record = &parcel->record;
    parcel->exchange.wire = &parcel->wire;
    parcel->record = *exchange->record;
    parcel->wire =
        (WireArguments){.object = exchange->wire->object, .other = exchange->wire->other};
    if (parcel->record.who) {
        parcel->who = *parcel->record.who;
        parcel->record.who = &parcel->who;
    }
    keep(batch, &parcel->record.name);
    keep(batch, &parcel->record.name2);
    keep(batch, &parcel->wire.object);
    keep(batch, &parcel->wire.other);
    if (exchange->reply)
        keep_reply(batch, parcel, exchange->reply);
}

void inbox_settle(Inbox *inbox, uint64_t sequence)
{
    inbox->settled = MAX(inbox->settled, sequence);
}

void inbox_flush(Inbox *inbox)
{
    relay_finish(&inbox->relay);
    deliver(inbox->filling);
    inbox->filling->count = 0;
}

void inbox_close(Inbox *inbox)
{
    relay_finish(&inbox->relay);
    for (size_t i = 0; i < COUNT_OF(inbox->batches); i++) {
        arena_free(&inbox->batches[i].bytes);
        ARRAY_FREE(&inbox->batches[i].listed);
    }
    free(inbox);
}
