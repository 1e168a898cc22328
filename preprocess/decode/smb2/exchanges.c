#include "preprocess/decode/smb2/call.h"

static const struct {
    Tally (*translate)(SmbCall *call);
    uint8_t arguments_size; /* the least that must have been captured, like the next */
    uint8_t results_size;
    uint8_t at_file_id;
} commands[SMB_COMMAND_COUNT] = {
    [SMB_NEGOTIATE] = {smb_negotiate, 0, 24},
    [SMB_SESSION_SETUP] = {smb_session_setup},
    [SMB_LOGOFF] = {smb_disconnect},
    [SMB_TREE_CONNECT] = {smb_tree_connect, 8, 4},
    [SMB_TREE_DISCONNECT] = {smb_disconnect},
    [SMB_CREATE] = {smb_create, 56, 80},
    [SMB_CLOSE] = {smb_close_file, 24, 0, 8},
    [SMB_FLUSH] = {smb_flush, 24, 0, 8},
    [SMB_READ] = {smb_read, 32, 8, 16},
    [SMB_WRITE] = {smb_write, 48, 8, 16},
    [SMB_LOCK] = {smb_lock, 48, 0, 8},
    [SMB_IOCTL] = {smb_ioctl, 56, 0, 8},
    [SMB_QUERY_DIRECTORY] = {smb_query_directory, 32, 8, 8},
    [SMB_CHANGE_NOTIFY] = {NULL, 0, 0, 8},
    [SMB_QUERY_INFO] = {smb_query_info, 40, 0, 24},
    [SMB_SET_INFO] = {smb_set_info, 32, 0, 16},
};

size_t smb_file_id_place(uint16_t command)
{
    size_t at = command < SMB_COMMAND_COUNT ? commands[command].at_file_id : 0;
    return at ? SMB_HEADER_SIZE + at : 0;
}

static bool add_exchange(const SmbCall *call, PathCall *made, Reply *reply, bool evidence_only)
{
    const Pair *pair = call->pair;
    Record *record = &made->record;
    const Credential who = {call->session->uid, call->session->uid};
    record->time = pair->time;
    record->latency = pair->latency;
    record->version = call->session->dialect;
    record->who = &who;
    reply->status = record->status;
    if (record_has_name(&(Record){.op = record->op, .name = bytes_of("name")}))
        reply->object = smb_attributes_of(TYPE_FOLDER);
    bool added = by_path_add_captured(
        call->smb->by_path, made,
        &(Exchange){pair->sequence, call->session->client, pair->server,
                    .reply = call->answered || evidence_only ? reply : NULL, evidence_only});
    record->who = NULL;
    return added;
}

Tally smb_emit(const SmbCall *call, PathCall *made, const Reply *seen)
{
    Reply reply = seen ? *seen : (Reply){0};
    if (!add_exchange(call, made, &reply, false))
        return TALLY_UNREADABLE_CALLS;
    call->smb->calls++;
    return TRANSLATED;
}

Tally smb_emit_on_file(const SmbCall *call, Record record, const Reply *seen)
{
    return smb_emit(call, &(PathCall){record, .path = bytes_of(""), .start = call->open->object},
                    seen);
}

ObjectId smb_show_name(const SmbCall *call, ObjectId start, Bytes path, Attributes seen)
{
    PathCall lookup = {{.op = OP_LOOKUP}, .path = path, .start = start};
    return add_exchange(call, &lookup, &(Reply){.subject = seen}, true) ? lookup.record.subject
                                                                        : NO_OBJECT;
}

/* A reply that is too short for its results is as good as none. */
static void take_reply(SmbCall *call)
{
    const Bytes reply = call->pair->reply->head;
    uint32_t status = smb_get32(reply, AT_STATUS);
    bool has_results = status == NT_SUCCESS || status == NT_BUFFER_OVERFLOW;
    if (!smb_is_header(reply) || smb_get16(reply, AT_COMMAND) != call->command ||
        (has_results &&
         reply.size < (size_t)SMB_HEADER_SIZE + commands[call->command].results_size)) {
        call->smb->tallies[TALLY_UNREADABLE_REPLIES]++;
        return;
    }
    call->answered = true;
    call->reply = reply;
    call->status = has_results ? NT_SUCCESS : status;
    call->results = has_results ? smb_from(reply, SMB_HEADER_SIZE) : (Bytes){0};
}

static Tally translate(SmbCall *call)
{
    if (call->command == SMB_OPLOCK_BREAK)
        return TALLY_SMB_LEASES;
    if (call->command >= SMB_COMMAND_COUNT || !commands[call->command].translate)
        return call->command == SMB_ECHO ? TALLY_SMB_UPKEEP : TALLY_SMB_OTHER;
    if (call->arguments.size < commands[call->command].arguments_size)
        return TALLY_UNREADABLE_CALLS;
    if (call->pair->reply)
        take_reply(call);
    if (call->command != SMB_NEGOTIATE)
        smb_find_session(call);
    /* An IOCTL need not be about a file. */
    bool is_on_file = commands[call->command].at_file_id && call->command != SMB_IOCTL;
    Tally tally = is_on_file ? smb_find_open(call) : TRANSLATED;
    if (tally == TRANSLATED || (call->command == SMB_CLOSE && call->open))
        return commands[call->command].translate(call);
    return tally;
}

uint64_t smb_add(Smb *smb, const Pair *pair)
{
    const Bytes request = pair->call.head;
    SmbCall call = {smb, pair, smb_get16(request, AT_COMMAND), request,
                    .arguments = smb_from(request, SMB_HEADER_SIZE)};
    smb->calls = 0;
    by_path_sweep_if_due(smb->by_path);
    Tally tally = translate(&call);
    smb->tallies[TALLY_SMB_REQUESTS] += !(smb_get32(request, AT_FLAGS) & FLAG_IS_ASYNC);
    if (tally != TRANSLATED)
        smb->tallies[tally]++;
    return smb->calls;
}

/* ---- What is remembered ---- */

static void checkpoint_uint64(Checkpoint *checkpoint, void *number)
{
    CHECKPOINT(checkpoint, 8, *(uint64_t *)number);
}

static void checkpoint_server(Checkpoint *checkpoint, void *thing)
{
    SmbServer *server = thing;
    CHECKPOINT(checkpoint, 8, server->site);
    CHECKPOINT(checkpoint, 4, server->dialect);
}

static void checkpoint_session(Checkpoint *checkpoint, void *thing)
{
    SmbSession *session = thing;
    CHECKPOINT_UPTO(checkpoint, 4, session->client, SUMMARY_LIST_LIMIT);
    CHECKPOINT(checkpoint, 4, session->uid);
    CHECKPOINT(checkpoint, 4, session->dialect);
    CHECKPOINT(checkpoint, 4, session->opens);
}

static void checkpoint_tree(Checkpoint *checkpoint, void *thing)
{
    SmbTree *tree = thing;
    CHECKPOINT(checkpoint, 4, tree->top);
    CHECKPOINT(checkpoint, 1, tree->is_guess);
    CHECKPOINT(checkpoint, 1, tree->has_pipes);
    CHECKPOINT(checkpoint, 8, tree->share_hash);
    CHECKPOINT(checkpoint, 8, tree->unanswered.persistent);
    CHECKPOINT(checkpoint, 8, tree->unanswered.transient);
}

static void checkpoint_open(Checkpoint *checkpoint, void *thing)
{
    SmbOpen *open = thing;
    CHECKPOINT(checkpoint, 8, open->key);
    CHECKPOINT(checkpoint, 8, open->session);
    CHECKPOINT(checkpoint, 8, open->tree);
    CHECKPOINT(checkpoint, 4, open->object);
    CHECKPOINT_UPTO(checkpoint, 4, open->left_out, TALLY_COUNT - 1);
    CHECKPOINT(checkpoint, 8, open->name_hash);
    CHECKPOINT(checkpoint, 4, open->state);
    CHECKPOINT(checkpoint, 1, open->has_locked);
    CHECKPOINT(checkpoint, 1, open->writes_through);
    CHECKPOINT(checkpoint, 1, open->deletes);
    CHECKPOINT_UPTO(checkpoint, 1, open->search, SEARCH_NAME);
}

static const struct {
    size_t offset;
    size_t value_size;
    CheckpointPart *value;
} tables[] = {
    {offsetof(Smb, servers), sizeof(SmbServer), checkpoint_server},
    {offsetof(Smb, sites), sizeof(uint64_t), checkpoint_uint64},
    {offsetof(Smb, dialects), sizeof(Version), checkpoint_uint32},
    {offsetof(Smb, users), sizeof(uint32_t), checkpoint_uint32},
    {offsetof(Smb, shares), sizeof(ObjectId), checkpoint_uint32},
    {offsetof(Smb, sessions), sizeof(SmbSession), checkpoint_session},
    {offsetof(Smb, trees), sizeof(SmbTree), checkpoint_tree},
    {offsetof(Smb, opens), sizeof(SmbOpen), checkpoint_open},
    {offsetof(Smb, aliases), sizeof(uint64_t), checkpoint_uint64},
    {offsetof(Smb, doomed), sizeof(uint64_t), checkpoint_uint64},
};

static Table *table_at(Smb *smb, size_t index)
{
    return (Table *)(void *)((char *)smb + tables[index].offset);
}

Smb *smb_open(History *history, uint64_t tallies[TALLY_COUNT])
{
    Smb *smb = NEW(Smb);
    smb->tallies = tallies;
    smb->by_path = by_path_open(history, NULL, true);
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        table_at(smb, i)->value_size = tables[i].value_size;
    return smb;
}

void smb_checkpoint(Smb *smb, Checkpoint *checkpoint)
{
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 4, smb->users_seen);
    CHECKPOINT(checkpoint, 4, smb->states_used);
    checkpoint_end(checkpoint);
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        checkpoint_table(checkpoint, table_at(smb, i), checkpoint_uint64, sizeof(uint64_t),
                         tables[i].value);
    by_path_checkpoint(smb->by_path, checkpoint);
}

void smb_close(Smb *smb)
{
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        table_free(table_at(smb, i));
    by_path_close(smb->by_path);
    free(smb);
}
