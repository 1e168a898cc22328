#include "preprocess/decode/rpc/data_servers.h"

#include "base/hash.h"
#include "nfs/nfs4_layouts.h"

enum {
    DATA_TABLE_LIMIT = 1 << 16,
    /* A handle this long is unique enough to be known from any address of any client. */
    SHARED_HANDLE_SIZE = 16,
};
#define ANY_CLIENT UINT32_MAX

/* A file at the metadata server. */
typedef struct ServedFile {
    uint32_t server;
    uint32_t size; /* of the handle; 0 if two servers gave the client the same stateid */
    uint8_t handle[HANDLE_LIMIT];
} ServedFile;

typedef struct DataFile {
    ServedFile file;
    Striping striping;
    Version version;
    bool has_who;
    Credential who; /* that asked for the layout */
} DataFile;

typedef struct ClientKey {
    uint32_t client;
    uint8_t bytes[HANDLE_LIMIT];
} ClientKey;

typedef struct MirrorKey {
    uint64_t file; /* a hash of its handle */
    uint64_t offset;
    uint64_t length;
    uint32_t client;
    uint32_t op;
    uint64_t stripe; /* the commits to all stripes are alike */
} MirrorKey;

typedef struct MirroredWrite {
    uint64_t mirror; /* a hash of the server and handle that got it first */
    uint64_t copies_due;
} MirroredWrite;

typedef struct LayoutGrant {
    DataServers *servers;
    const Exchange *exchange;
} LayoutGrant;

static Bytes client_key(ClientKey *key, uint32_t client, Bytes bytes)
{
    key->client = client;
    bytes_copy(key->bytes, bytes);
    return (Bytes){(const uint8_t *)key, sizeof key->client + bytes.size};
}

static void *find(const Table *table, uint32_t client, Bytes bytes)
{
    ClientKey key;
    if (bytes.size == 0 || table_count(table) == 0)
        return NULL;
    return table_find(table, client_key(&key, client, bytes));
}

static Bytes handle_of(const ServedFile *file)
{
    return (Bytes){file->handle, file->size};
}

static ServedFile served_file(uint32_t server, Bytes handle)
{
    ServedFile file = {server, (uint32_t)handle.size};
    bytes_copy(file.handle, handle);
    return file;
}

static bool is_real(Bytes handle)
{
    return handle.size > 0 && !nfs4_handle_is_made_up(handle);
}

/* ---- Learning ---- */

static void note_open(DataServers *servers, const Exchange *exchange, Bytes stateid, Bytes handle)
{
    if (stateid.size == 0 || !is_real(handle))
        return;
    ClientKey key;
    bool added;
    ServedFile *file = table_get_bounded(&servers->opens, DATA_TABLE_LIMIT,
                                         client_key(&key, exchange->client, stateid), &added);
    if (added || (file->size > 0 &&
                  (file->server == exchange->server || bytes_equal(handle_of(file), handle))))
        *file = served_file(exchange->server, handle);
    else
        file->size = 0;
}

static void forget_open(DataServers *servers, const Exchange *exchange, Bytes stateid)
{
    ServedFile *file = find(&servers->opens, exchange->client, stateid);
    if (file && file->size > 0)
        table_remove(&servers->opens, file);
}

/* Also makes it the newest. */
static void note_handle(DataServers *servers, uint32_t client, Bytes handle, const DataFile *data)
{
    DataFile *old = find(&servers->handles, client, handle);
    if (old)
        table_remove(&servers->handles, old);
    ClientKey key;
    *(DataFile *)table_get_bounded(&servers->handles, DATA_TABLE_LIMIT,
                                   client_key(&key, client, handle), NULL) = *data;
}

static void note_layout(void *context, Bytes handle, const Striping *striping)
{
    const LayoutGrant *grant = context;
    const Exchange *exchange = grant->exchange;
    const Credential *who = exchange->record->who;
    const DataFile data = {served_file(exchange->server, exchange->wire->object), *striping,
                           exchange->record->version, who != NULL, who ? *who : (Credential){0}};
    note_handle(grant->servers, exchange->client, handle, &data);
    if (handle.size >= SHARED_HANDLE_SIZE && !bytes_equal(handle, exchange->wire->object))
        note_handle(grant->servers, ANY_CLIENT, handle, &data);
}

void data_servers_learn(DataServers *servers, const Exchange *exchange, const Nfs4State *state)
{
    const Record *record = exchange->record;
    if (!exchange->reply || exchange->reply->status != NFS_OK)
        return;
    if (record->op == OP_OPEN || record->op == OP_LOCK) {
        Bytes handle = record->name.size > 0 ? exchange->reply->handle : exchange->wire->object;
        note_open(servers, exchange, state->second, handle);
        note_open(servers, exchange, state->delegation, handle);
    } else if (record->op == OP_CLOSE || record->op == OP_DELEGRETURN ||
               record->op == OP_FREE_STATEID) {
        forget_open(servers, exchange, state->used);
    } else if (state->layouts.size > 0 && is_real(exchange->wire->object)) {
        nfs4_visit_layouts(state->layouts, note_layout, &(LayoutGrant){servers, exchange});
    }
}

/* ---- Redirecting ---- */

/* A stateid outranks a layout, whose handle may since have gone to another file. */
static bool find_data_file(const DataServers *servers, const DataCall *call, const ServedFile *open,
                           DataFile *data)
{
    Bytes handle = call->wire->object;
    const DataFile *known = find(&servers->handles, call->exchange->client, handle);
    if (!known)
        known = find(&servers->handles, ANY_CLIENT, handle);
    if (known && (!open || bytes_equal(handle_of(open), handle_of(&known->file))))
        *data = *known;
    else if (open && !bytes_equal(handle_of(open), handle))
        *data = (DataFile){*open, {.stripes = 1, .copies = 1}, call->record->version};
    else
        return false;
    /* A layout may give the file's own handle, and the client may still use the metadata server. */
    return call->record->version < VERSION_4_0 || call->exchange->server != data->file.server ||
           !bytes_equal(handle, handle_of(&data->file));
}

/* Whichever mirror has a write first stands for all, so that the capture may lack any of them. */
static bool is_further_copy(DataServers *servers, const DataCall *call, const DataFile *data)
{
    const Record *record = call->record;
    if (data->striping.copies <= 1 || op_reads(record->op))
        return false;
    const MirrorKey key = {hash_bytes(handle_of(&data->file), data->file.server),
                           record->offset,
                           record->length,
                           call->exchange->client,
                           record->op,
                           data->striping.position};
    uint64_t mirror = hash_bytes(call->wire->object, call->exchange->server);
    bool added;
    MirroredWrite *write =
        table_get_bounded(&servers->mirrored, DATA_TABLE_LIMIT, KEY_OF(key), &added);
    if (added || write->mirror == mirror) {
        *write = (MirroredWrite){mirror, write->copies_due + data->striping.copies - 1};
        return false;
    }
    if (--write->copies_due == 0)
        table_remove(&servers->mirrored, write);
    return true;
}

static void rewrite(DataServers *servers, const DataCall *call, const DataFile *data)
{
    Record *record = call->record;
    const Striping *striping = &data->striping;
    bytes_copy(servers->handle, handle_of(&data->file));
    call->wire->object = (Bytes){servers->handle, data->file.size};
    call->exchange->server = data->file.server;
    call->exchange->at_data_server = true;
    record->version = data->version;
    if (record->op != OP_COMMIT)
        record->offset = striping_file_offset(striping, record->offset);
    else if (striping->dense_unit > 0)
        record->offset = record->length = 0;
    if (striping->own_credential) {
        servers->who = data->who;
        record->who = data->has_who ? &servers->who : NULL;
    }
    /* The attributes are the data file's, and so is the end of a stripe. */
    call->reply->object.known = call->reply->object_before.known = 0;
    if (call->exchange->reply && striping->stripes > 1)
        call->reply->eof = false;
}

bool data_servers_redirect(DataServers *servers, const DataCall *call)
{
    const Exchange *exchange = call->exchange;
    const ServedFile *open = find(&servers->opens, exchange->client, *call->stateid);
    if (open && open->size == 0)
        open = NULL;
    DataFile data;
    if (!is_real(call->wire->object) || !find_data_file(servers, call, open, &data)) {
        if (open) /* its state is numbered where it was opened */
            call->exchange->server = open->server;
        return true;
    }
    /* A data server's refusal says nothing of the file, and the client tries again. */
    bool failed = exchange->reply && exchange->reply->status != NFS_OK;
    if (!failed) /* for a COMMIT, which has no stateid */
        note_handle(servers, exchange->client, call->wire->object, &data);
    if (failed || is_further_copy(servers, call, &data)) {
        servers->tallies[TALLY_PNFS_LEFT_OUT]++;
        return false;
    }
    if (!open && data.striping.own_credential) /* the stateid is the layout's too */
        *call->stateid = (Bytes){0};
    rewrite(servers, call, &data);
    servers->tallies[TALLY_PNFS_CALLS]++;
    return true;
}

void data_servers_init(DataServers *servers, uint64_t tallies[TALLY_COUNT])
{
    *servers = (DataServers){.opens = TABLE_OF(ServedFile),
                             .handles = TABLE_OF(DataFile),
                             .mirrored = TABLE_OF(MirroredWrite)};
    servers->tallies = tallies;
}

static void checkpoint_served_file(Checkpoint *checkpoint, void *thing)
{
    ServedFile *file = thing;
    CHECKPOINT(checkpoint, 4, file->server);
    CHECKPOINT_UPTO(checkpoint, 4, file->size, HANDLE_LIMIT);
    checkpoint_octets(checkpoint, file->handle, sizeof file->handle);
}

static void checkpoint_data_file(Checkpoint *checkpoint, void *thing)
{
    DataFile *data = thing;
    checkpoint_served_file(checkpoint, &data->file);
    CHECKPOINT(checkpoint, 4, data->striping.stripes);
    CHECKPOINT(checkpoint, 4, data->striping.position);
    CHECKPOINT(checkpoint, 4, data->striping.copies);
    CHECKPOINT(checkpoint, 4, data->striping.dense_unit);
    CHECKPOINT(checkpoint, 8, data->striping.pattern_offset);
    CHECKPOINT(checkpoint, 1, data->striping.own_credential);
    checkpoint_gap(checkpoint, 8, 0);
    CHECKPOINT(checkpoint, 4, data->version);
    CHECKPOINT(checkpoint, 1, data->has_who);
    checkpoint_credential(checkpoint, &data->who);
}

static void checkpoint_mirror_key(Checkpoint *checkpoint, void *thing)
{
    MirrorKey *key = thing;
    CHECKPOINT(checkpoint, 8, key->file);
    CHECKPOINT(checkpoint, 8, key->offset);
    CHECKPOINT(checkpoint, 8, key->length);
    CHECKPOINT(checkpoint, 4, key->client);
    CHECKPOINT(checkpoint, 4, key->op);
    CHECKPOINT(checkpoint, 8, key->stripe);
}

static void checkpoint_mirrored_write(Checkpoint *checkpoint, void *thing)
{
    MirroredWrite *write = thing;
    CHECKPOINT(checkpoint, 8, write->mirror);
    CHECKPOINT(checkpoint, 8, write->copies_due);
}

void data_servers_checkpoint(DataServers *servers, Checkpoint *checkpoint)
{
    checkpoint_table(checkpoint, &servers->opens, checkpoint_uint32, sizeof(uint32_t),
                     checkpoint_served_file);
    checkpoint_table(checkpoint, &servers->handles, checkpoint_uint32, sizeof(uint32_t),
                     checkpoint_data_file);
    checkpoint_table(checkpoint, &servers->mirrored, checkpoint_mirror_key, sizeof(MirrorKey),
                     checkpoint_mirrored_write);
}

void data_servers_free(DataServers *servers)
{
    table_free(&servers->opens);
    table_free(&servers->handles);
    table_free(&servers->mirrored);
}
