#include "preprocess/packed_exchange.h"

#include <endian.h>

#include "traceformat/codec.h"

enum { DATA_PROBED = 512 };

typedef enum ExchangeBit {
    IS_EVIDENCE = 1 << 0,
    HAS_CALLER = 1 << 1,
    HAS_REPLY = 1 << 2,
    AT_EOF = 1 << 3,
    MET_DATA = 1 << 4,
    HAS_CONTEXT = 1 << 5,
    AT_DATA_SERVER = 1 << 6,
} ExchangeBit;

/* Returns where the content starts. Its size goes in front of it, once that is known. */
static size_t start_item(Packer *batch, PackedKind kind, uint64_t settled, uint64_t sequence)
{
    pack_number(batch, kind);
    pack_number(batch, settled);
    pack_number(batch, zigzag((int64_t)(sequence - settled)));
    ARRAY_RESERVE(batch, batch->count + sizeof(uint32_t));
    return batch->count += sizeof(uint32_t);
}

static void end_item(Packer *batch, size_t start)
{
    uint32_t size = htole32((uint32_t)(batch->count - start));
    memcpy(batch->items + start - sizeof size, &size, sizeof size);
}

bool packed_item_next(Unpacker *batch, PackedItem *item)
{
    uint32_t size;
    item->kind = (PackedKind)unpack_upto(batch, PACKED_KINDS - 1);
    item->settled = unpack_upto(batch, INT64_MAX);
    item->sequence = item->settled + (uint64_t)unzigzag(unpack_number(batch));
    item->sequence = MIN(item->sequence, INT64_MAX);
    memcpy(&size, unpack_exactly(batch, sizeof size).data, batch->failed ? 0 : sizeof size);
    item->content = unpack_exactly(batch, batch->failed ? 0 : le32toh(size));
    return !batch->failed;
}

/* A time or a hash would gain nothing from being packed as a number. */
static uint8_t *put_long(uint8_t *at, uint64_t value)
{
    value = htole64(value);
    return mempcpy(at, &value, sizeof value);
}

static uint64_t unpack_long(Unpacker *in)
{
    uint64_t value = 0;
    Bytes bytes = unpack_exactly(in, sizeof value);
    if (bytes.size == sizeof value)
        memcpy(&value, bytes.data, sizeof value);
    return le64toh(value);
}

static void pack_attributes(Packer *batch, const Attributes *attributes)
{
    enum { VALUES = 12 };
    uint32_t known = attributes->known & ~(uint32_t)(HAS_ATIME | HAS_MTIME);
    if ((known & HAS_TYPE) && (attributes->type == TYPE_UNKNOWN || attributes->type >= TYPE_COUNT))
        known &= ~(uint32_t)HAS_TYPE;
    uint8_t *at = pack_put(pack_room(batch, (size_t)VALUES * PACKED_NUMBER_LIMIT), known);
    if (known != 0) {
        at = pack_put(at, known & HAS_TYPE ? attributes->type : 0);
        at = pack_put(at, known & HAS_MODE ? attributes->mode : 0);
        at = pack_put(at, known & HAS_LINKS ? attributes->links : 0);
        at = pack_put(at, known & HAS_UID ? attributes->uid : 0);
        at = pack_put(at, known & HAS_GID ? attributes->gid : 0);
        at = pack_put(at, known & HAS_DEVICE ? attributes->device : 0);
        at = put_long(at, known & HAS_FSID ? attributes->fsid : 0);
        at = pack_put(at, known & HAS_FILEID ? attributes->fileid : 0);
        at = pack_put(at, known & HAS_SIZE ? attributes->size : 0);
        at = pack_put(at, known & HAS_USED ? attributes->used : 0);
        at = put_long(at, known & HAS_CTIME ? (uint64_t)attributes->ctime : 0);
    }
    pack_end(batch, at);
}

static void unpack_attributes(Unpacker *in, Attributes *attributes)
{
    attributes->known = (uint32_t)unpack_number(in);
    if (attributes->known == 0)
        return;
    attributes->type = (FileType)unpack_upto(in, TYPE_COUNT - 1);
    attributes->mode = (uint32_t)unpack_number(in);
    attributes->links = (uint32_t)unpack_number(in);
    attributes->uid = (uint32_t)unpack_number(in);
    attributes->gid = (uint32_t)unpack_number(in);
    attributes->device = unpack_number(in);
    attributes->fsid = unpack_long(in);
    attributes->fileid = unpack_number(in);
    attributes->size = unpack_number(in);
    attributes->used = unpack_number(in);
    attributes->ctime = (Nanos)unpack_long(in);
}

static bool met_data(Op op, const Reply *reply)
{
    for (size_t i = 0; op_reads(op) && i < MIN(reply->data.size, DATA_PROBED); i++)
        if (reply->data.data[i] != 0)
            return true;
    return reply->met_data;
}

/* A listing's entries run to the end of the content. */
static void pack_reply(Packer *batch, Op op, const Reply *reply)
{
    pack_number(batch, reply->status);
    pack_number(batch, reply->count);
    pack_bytes(batch, reply->handle);
    pack_bytes(batch, op == OP_READLINK ? reply->data : (Bytes){0});
    pack_attributes(batch, &reply->object_before);
    pack_attributes(batch, &reply->object);
    pack_attributes(batch, &reply->subject);
    pack_attributes(batch, &reply->other);
    Listing listing = reply->listing;
    for (ListedName entry; op_lists(op) && listing_next(&listing, &entry);) {
        pack_bytes(batch, entry.name);
        pack_bytes(batch, entry.handle);
        pack_attributes(batch, &entry.attributes);
    }
}

static bool next_listed(Listing *listing, ListedName *entry)
{
    Unpacker *in = listing->context;
    entry->name = unpack_bytes(in, SIZE_MAX);
    entry->handle = unpack_bytes(in, SIZE_MAX);
    unpack_attributes(in, &entry->attributes);
    return !in->failed;
}

static void unpack_reply(Unpacker *in, Reply *reply)
{
    reply->status = (Status)unpack_number(in);
    reply->count = unpack_number(in);
    reply->handle = unpack_bytes(in, SIZE_MAX);
    reply->data = unpack_bytes(in, SIZE_MAX);
    unpack_attributes(in, &reply->object_before);
    unpack_attributes(in, &reply->object);
    unpack_attributes(in, &reply->subject);
    unpack_attributes(in, &reply->other);
    reply->listing = (Listing){.next = next_listed, .context = in};
}

void exchange_pack(Packer *batch, uint64_t settled, const Exchange *exchange)
{
    const Record *record = exchange->record;
    const Reply *reply = exchange->reply;
    size_t start = start_item(batch, PACKED_EXCHANGE, settled, exchange->sequence);
    pack_end(batch, put_long(pack_room(batch, sizeof(uint64_t)), (uint64_t)record->time));
    pack_number(batch, (uint64_t)record->latency);
    pack_number(batch, (exchange->evidence_only ? IS_EVIDENCE : 0) |
                           (exchange->context ? HAS_CONTEXT : 0) |
                           (exchange->at_data_server ? AT_DATA_SERVER : 0) |
                           (record->who ? HAS_CALLER : 0) | (reply ? HAS_REPLY : 0) |
                           (reply && reply->eof ? AT_EOF : 0) |
                           (reply && met_data(record->op, reply) ? MET_DATA : 0));
    pack_number(batch, exchange->client);
    pack_number(batch, exchange->server);
    if (record->who)
        credential_pack(batch, record->who);
    if (exchange->context)
        pack_number(batch, exchange->context);
    record_pack_call(batch, record);
    pack_bytes(batch, exchange->wire->other);
    pack_bytes(batch, exchange->wire->object);
    if (reply)
        pack_reply(batch, record->op, reply);
    end_item(batch, start);
}

bool exchange_unpack(Bytes content, UnpackedExchange *opened)
{
    Unpacker *in = &opened->listed;
    Record *record = &opened->record;
    *in = (Unpacker){content.data, content.data + content.size};
    *record = (Record){.time = (Nanos)unpack_long(in)};
    record->latency = (Nanos)unpack_upto(in, NEVER);
    uint64_t bits = unpack_number(in);
    opened->exchange = (Exchange){.record = record,
                                  .wire = &opened->wire,
                                  .reply = bits & HAS_REPLY ? &opened->reply : NULL,
                                  .evidence_only = bits & IS_EVIDENCE,
                                  .at_data_server = bits & AT_DATA_SERVER};
    opened->exchange.client = (uint32_t)unpack_upto(in, SUMMARY_LIST_LIMIT);
    opened->exchange.server = (uint32_t)unpack_upto(in, SUMMARY_LIST_LIMIT);
    if (bits & HAS_CALLER) {
        opened->who = credential_unpack(in);
        record->who = &opened->who;
    }
    if (bits & HAS_CONTEXT)
        opened->exchange.context = unpack_number(in);
    record_unpack_call(in, record);
    opened->wire.other = unpack_bytes(in, SIZE_MAX);
    opened->wire.object = unpack_bytes(in, SIZE_MAX);
    opened->reply.eof = bits & AT_EOF;
    opened->reply.met_data = bits & MET_DATA;
    if (bits & HAS_REPLY)
        unpack_reply(in, &opened->reply);
    return !in->failed && record->time >= 0 && record->time <= 2 * NEVER;
}

void mounted_path_pack(Packer *batch, uint64_t settled, const MountedPath *mount)
{
    size_t start = start_item(batch, PACKED_MOUNT, settled, settled);
    pack_number(batch, mount->server);
    pack_bytes(batch, mount->path);
    pack_bytes(batch, mount->handle);
    end_item(batch, start);
}

bool mounted_path_unpack(Bytes content, MountedPath *mount)
{
    Unpacker in = {content.data, content.data + content.size};
    mount->server = (uint32_t)unpack_upto(&in, SUMMARY_LIST_LIMIT);
    mount->path = unpack_bytes(&in, SIZE_MAX);
    mount->handle = unpack_bytes(&in, SIZE_MAX);
    return !in.failed;
}
