/* The commands on a file's bytes: reads, writes, locks, copies and holes. */
#include "base/hash.h"
#include "preprocess/decode/smb2/call.h"

/* From [MS-FSCC], section 2.3. */
enum {
    CONTROL_DFS_REFERRAL = 0x060194,
    CONTROL_DFS_REFERRAL_EX = 0x0601b0,
    CONTROL_SET_SPARSE = 0x0900c4,
    CONTROL_ALLOCATED_RANGES = 0x0940cf,
    CONTROL_ZERO_DATA = 0x0980c8,
    CONTROL_DUPLICATE_EXTENTS = 0x098344,
    CONTROL_RESUME_KEY = 0x140078,
    CONTROL_NETWORK_INTERFACES = 0x1401fc,
    CONTROL_VALIDATE_NEGOTIATE = 0x140204,
    CONTROL_COPY = 0x1440f2,
    CONTROL_COPY_TO_WRITE = 0x1480f2,
    PIPE_DEVICE = 0x11, /* in the upper half of a code */
    RESUME_KEY_SIZE = 24,
};

static bool is_folder(const SmbCall *call)
{
    return smb_type_of_open(call) == TYPE_FOLDER;
}

/* Other systems take an offset to be signed. */
static bool is_in_range(uint64_t offset, uint64_t length)
{
    return add_saturating(offset, length) <= INT64_MAX;
}

static Tally transfer(const SmbCall *call, Record record, Reply *seen)
{
    record.length = smb_get32(call->arguments, 4);
    record.offset = smb_get64(call->arguments, 8);
    record.compound.state = call->open->state;
    if (!is_in_range(record.offset, record.length) || is_folder(call))
        return TALLY_SMB_OTHER;
    seen->count = MIN(smb_get32(call->results, 4), record.length);
    seen->eof = record.op == OP_READ && seen->count < record.length;
    seen->object = smb_attributes_of(TYPE_FILE);
    return smb_emit_on_file(call, record, seen);
}

Tally smb_read(SmbCall *call)
{
    if (call->status != NT_SUCCESS && call->status != NT_END_OF_FILE)
        return TALLY_SMB_REFUSED;
    const Bytes data = smb_from(call->reply, smb_get8(call->results, 2));
    return transfer(call, (Record){.op = OP_READ},
                    &(Reply){.data = {data.data, MIN(data.size, smb_get32(call->results, 4))}});
}

Tally smb_write(SmbCall *call)
{
    enum { WRITE_THROUGH = 1 };
    if (call->status != NT_SUCCESS)
        return TALLY_SMB_REFUSED;
    bool is_stable = call->open->writes_through || (smb_get32(call->arguments, 44) & WRITE_THROUGH);
    return transfer(
        call, (Record){.op = OP_WRITE, .stability = is_stable ? WRITE_FILE_SYNC : WRITE_UNSTABLE},
        &(Reply){0});
}

Tally smb_flush(SmbCall *call)
{
    if (call->status != NT_SUCCESS)
        return TALLY_SMB_REFUSED;
    return is_folder(call) ? TALLY_SMB_OTHER
                           : smb_emit_on_file(call, (Record){.op = OP_COMMIT}, NULL);
}

/* Each open is an owner, and names itself until it has gained a lock. */
static Tally lock_range(const SmbCall *call, Bytes element, uint32_t flags)
{
    enum { EXCLUSIVE = 2, UNLOCK = 4 };
    SmbOpen *open = call->open;
    uint32_t how = smb_get32(element, 16);
    Record record = {.op = how & UNLOCK ? OP_LOCKU : OP_LOCK,
                     .flags = flags,
                     .status = call->status == NT_SUCCESS ? NFS_OK : NFSERR_DENIED,
                     .lock_type = how & EXCLUSIVE ? WRITE_LOCK : READ_LOCK,
                     .offset = smb_get64(element, 0),
                     .length = smb_get64(element, 8)};
    if (record.length == 0 || !is_in_range(record.offset, 1) || is_folder(call))
        return TALLY_SMB_OTHER;
    if (!is_in_range(record.offset, record.length))
        record.length = TO_END_OF_FILE;
    record.waited = record.op == OP_LOCK ? (uint64_t)open->waited : 0;
    open->waited = 0;
    bool is_first = record.op == OP_LOCK && !open->has_locked;
    open->state = open->state ? open->state : smb_new_state(call->smb);
    open->has_locked |= record.status == NFS_OK;
    record.compound = is_first ? (Compound){.owner = open->state + 1,
                                            .state = open->state,
                                            .state2 = open->has_locked ? open->state + 1 : 0}
                               : (Compound){.state = open->state + 1};
    return smb_emit_on_file(call, record, NULL);
}

/* A refusal does not say which of several ranges was taken, so the first stands for them all. */
Tally smb_lock(SmbCall *call)
{
    enum { AT_ELEMENTS = 24, ELEMENT_SIZE = 24 };
    bool is_denied = call->status == NT_LOCK_NOT_GRANTED || call->status == NT_FILE_LOCK_CONFLICT;
    if (call->status != NT_SUCCESS && !is_denied)
        return TALLY_SMB_REFUSED;
    if (smb_lock_was_put_off(call->reply) &&
        !(smb_get32(call->request, AT_FLAGS) & FLAG_IS_ASYNC)) {
        call->open->waited = call->pair->latency;
        return TRANSLATED;
    }
    Tally tally = TALLY_SMB_OTHER;
    for (size_t i = 0; i < (is_denied ? 1 : smb_get16(call->arguments, 2)); i++) {
        const Bytes element =
            smb_span(call->arguments, AT_ELEMENTS + i * ELEMENT_SIZE, ELEMENT_SIZE);
        if (!element.data)
            break;
        if (lock_range(call, element, tally == TRANSLATED ? RECORD_CHAINED : 0) == TRANSLATED)
            tally = TRANSLATED;
    }
    return tally;
}

static Tally copy_range(const SmbCall *call, const SmbOpen *source, Record record)
{
    if (!source || !source->object || record.length == 0 ||
        !is_in_range(MAX(record.offset, record.offset2), record.length))
        return TALLY_SMB_OTHER;
    record.compound = (Compound){.state = call->open->state, .state2 = source->state};
    PathCall made = {record, .path = bytes_of(""), .other_path = bytes_of(""),
                     .start = call->open->object, .other_start = source->object};
    return smb_emit(call, &made, &(Reply){.count = record.op == OP_COPY ? record.length : 0});
}

static uint64_t resume_alias(const SmbCall *call, Bytes key)
{
    return hash_bytes(smb_span(key, 0, RESUME_KEY_SIZE), call->site);
}

/* Chunks that follow each other become one COPY. */
static Tally copy_chunks(const SmbCall *call, Bytes input)
{
    enum { AT_COUNT = 24, AT_CHUNKS = 32, CHUNK_SIZE = 24 };
    const uint64_t *key = smb_find(&call->smb->aliases, resume_alias(call, input));
    const SmbOpen *source = key ? smb_find(&call->smb->opens, *key) : NULL;
    Bytes chunk = smb_span(input, AT_CHUNKS, (uint64_t)smb_get32(input, AT_COUNT) * CHUNK_SIZE);
    Tally tally = TALLY_SMB_OTHER;
    while (chunk.size > 0) {
        Record copy = {.op = OP_COPY,
                       .flags = tally == TRANSLATED ? RECORD_CHAINED : 0,
                       .offset = smb_get64(chunk, 8),
                       .offset2 = smb_get64(chunk, 0)};
        for (; chunk.size > 0 && smb_get64(chunk, 0) == copy.offset2 + copy.length &&
               smb_get64(chunk, 8) == copy.offset + copy.length;
             chunk = smb_from(chunk, CHUNK_SIZE))
            copy.length += smb_get32(chunk, 16);
        if (copy_range(call, source, copy) == TRANSLATED)
            tally = TRANSLATED;
    }
    return tally;
}

static Tally clone_extents(const SmbCall *call, Bytes input)
{
    return copy_range(call,
                      smb_find(&call->smb->opens, smb_open_key(call, smb_get_file_id(input, 0))),
                      (Record){.op = OP_CLONE,
                               .offset2 = smb_get64(input, 16),
                               .offset = smb_get64(input, 24),
                               .length = smb_get64(input, 32)});
}

static Tally zero_range(const SmbCall *call, Bytes input)
{
    uint64_t start = smb_get64(input, 0);
    uint64_t end = smb_get64(input, 8);
    if (start >= end || !is_in_range(end, 0))
        return TALLY_SMB_OTHER;
    return smb_emit_on_file(call,
                            (Record){.op = OP_DEALLOCATE,
                                     .offset = start,
                                     .length = end - start,
                                     .compound.state = call->open->state},
                            NULL);
}

/* A search for the end of the first range with data succeeds wherever the target's holes lie. */
static Tally find_ranges(const SmbCall *call, Bytes output)
{
    enum { SEEK_FOR_HOLE = 1 };
    const Record seek = {.op = OP_SEEK,
                         .seek_content = SEEK_FOR_HOLE,
                         .offset = smb_get64(output, 0),
                         .compound.state = call->open->state};
    return smb_emit_on_file(call, smb_get64(output, 8) > 0 ? seek : (Record){.op = OP_GETATTR},
                            NULL);
}

static Tally control_file(const SmbCall *call, uint32_t code)
{
    const Bytes input =
        smb_span(call->request, smb_get32(call->arguments, 24), smb_get32(call->arguments, 28));
    const Bytes output = smb_get32(call->results, 36) > 0
                             ? smb_from(call->reply, smb_get32(call->results, 32))
                             : (Bytes){0};
    switch (code) {
    case CONTROL_RESUME_KEY:
        smb_add_alias(call->smb, resume_alias(call, output), call->open->key);
        return TALLY_SMB_UPKEEP;
    case CONTROL_SET_SPARSE:
        return TALLY_SMB_UPKEEP;
    case CONTROL_COPY:
    case CONTROL_COPY_TO_WRITE:
        return copy_chunks(call, input);
    case CONTROL_DUPLICATE_EXTENTS:
        return clone_extents(call, input);
    case CONTROL_ZERO_DATA:
        return zero_range(call, input);
    case CONTROL_ALLOCATED_RANGES:
        return find_ranges(call, output);
    default:
        return TALLY_SMB_OTHER;
    }
}

Tally smb_ioctl(SmbCall *call)
{
    uint32_t code = smb_get32(call->arguments, 4);
    if (code == CONTROL_DFS_REFERRAL || code == CONTROL_DFS_REFERRAL_EX ||
        code == CONTROL_NETWORK_INTERFACES || code == CONTROL_VALIDATE_NEGOTIATE)
        return TALLY_SMB_UPKEEP;
    if (code >> 16 == PIPE_DEVICE) {
        call->tree->has_pipes |= call->tree->is_guess && call->results.data;
        return TALLY_SMB_PIPES;
    }
    Tally tally = smb_find_open(call);
    if (tally != TRANSLATED)
        return tally;
    if (call->status != NT_SUCCESS)
        return TALLY_SMB_REFUSED;
    return is_folder(call) ? TALLY_SMB_OTHER : control_file(call, code);
}
