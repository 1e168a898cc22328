#include "preprocess/readers/script/line.h"

#include <ctype.h>
#include <strings.h>

#include "base/nearest.h"
#include "base/text.h"
#include "base/units.h"
#include "nfs/nfs4_wire.h"
#include "preprocess/readers/script/fields.h"
#include "traceformat/record_text.h"

enum { STATUS_GAP_START = 100, STATUS_GAP_END = 10000, STATUS_END = 10100 };

Record script_defaults(Op op)
{
    enum { TRANSFER_SIZE = 4096, LISTING_SIZE = 32768, ALL_ACCESS = 0x3f, ALL_ACL = 0x0f };
    Record record = {.op = op};
    if (op == OP_CREATE || op == OP_MKNOD || op == OP_MKDIR)
        record.set = (Settings){SET_MODE, .mode = op == OP_MKDIR ? 0755 : 0644};
    if (op_reads(op) || op == OP_WRITE || op == OP_ALLOCATE || op == OP_DEALLOCATE ||
        op == OP_GETXATTR || op == OP_LISTXATTRS)
        record.length = TRANSFER_SIZE;
    if (op_lists(op))
        record.length = LISTING_SIZE;
    if (op_concerns_locks(op))
        record.length = TO_END_OF_FILE;
    if (op == OP_OPEN || op == OP_OPEN_DOWNGRADE)
        record.compound.share = SHARE_BOTH;
    record.how = op == OP_ACCESS         ? ALL_ACCESS
                 : op == OP_GETACL       ? ALL_ACL
                 : op == OP_MKNOD        ? TYPE_FIFO
                 : op == OP_READDIRPLUS  ? LISTING_SIZE
                 : op_concerns_locks(op) ? WRITE_LOCK
                                         : 0;
    return record;
}

static bool is_path(const ScriptWord *word)
{
    return !word->key && *word_text(word) == '/';
}

static bool has_field(const Words *words, const char *key)
{
    ARRAY_EACH(word, &words->list)
        if (word->key && strcasecmp(word->key, key) == 0)
            return true;
    return false;
}

/* "symlink" is an operation, so an initial one goes by a further word. */
static const ScriptWord *take_keyword(ScriptLine *line, const ScriptWord *word,
                                      const ScriptWord *end)
{
    Op op;
    if (word->key)
        return NULL;
    if (strcasecmp(word_text(word), "trace") == 0) {
        line->kind = SCRIPT_TRACE;
    } else if (strcasecmp(word_text(word), "initial") == 0 && ++word < end &&
               fields_parse_type(word_text(word), &line->entry.type)) {
        line->kind = SCRIPT_ENTRY;
    } else if (word < end && op_parse(word_text(word), &op)) {
        line->kind = SCRIPT_CALL;
        line->call.record = script_defaults(op);
    }
    return line->kind ? word + 1 : NULL;
}

bool line_recognize(const Words *words)
{
    ScriptLine line = {0};
    const ScriptWord *end = words->list.items + words->list.count;
    const ScriptWord *next = take_keyword(&line, words->list.items, end);
    return next && next < end && (is_path(next) || (line.kind == SCRIPT_TRACE && next->key));
}

static bool refuse_keyword(const ScriptWord *word, Error *error)
{
    if (strcasecmp(word_text(word), "initial") == 0)
        return error_set(
            error,
            "expected file, folder, symlink, block, character, socket or fifo after \"initial\"");
    Nearest nearest = {word->value};
    nearest_offer_words(&nearest, "initial|trace");
    for (Op op = OP_NULL; op < OP_COUNT; op++)
        if (op_name(op))
            nearest_offer(&nearest, op_name(op));
    error_set(error, "expected an operation, not \"%s\"",
              word->key ? text_safe(word->key).text : text_escape(word->value).text);
    return nearest_hint(&nearest, "", error);
}

/* Also as errno.h and the RFCs spell it: ENOENT, NFS3ERR_NOENT. */
static bool parse_status(const char *text, Status *status)
{
    const char *after_prefix = strncasecmp(text, "nfs", 3) == 0 ? strchr(text, '_') : NULL;
    text = after_prefix ? after_prefix + 1 : text;
    for (Status known = NFS_OK; known < STATUS_END;
         known = known == STATUS_GAP_START ? STATUS_GAP_END : known + 1) {
        const StatusName name = status_name(known);
        if (strcasecmp(text, name.text) == 0 ||
            (tolower((unsigned char)*text) == 'e' && strcasecmp(text + 1, name.text) == 0)) {
            *status = known;
            return true;
        }
    }
    return false;
}

static bool take_flag(ScriptLine *line, const char *text)
{
    if (line->kind == SCRIPT_ENTRY && strcasecmp(text, "size_unseen") == 0)
        return line->entry.size_unseen = true;
    if (line->kind == SCRIPT_CALL && strcasecmp(text, "by_handle") == 0)
        return line->call.has_name = true;
    for (unsigned bit = 0; line->kind == SCRIPT_CALL && record_flag_name(bit); bit++) {
        if (strcasecmp(text, record_flag_name(bit)) == 0) {
            line->call.record.flags |= 1U << bit;
            return true;
        }
    }
    return false;
}

static bool take_words(ScriptLine *line, const ScriptWord *word, const ScriptWord *end,
                       Error *error)
{
    for (bool has_status = false; word < end; word++) {
        if (word->key && !fields_take(line, word, error))
            return false;
        if (word->key || take_flag(line, word_text(word)))
            continue;
        if (line->kind == SCRIPT_CALL && !has_status &&
            (has_status = parse_status(word_text(word), &line->call.record.status)))
            continue;
        error_set(error, "expected %sa flag or name=value, not \"%s\"",
                  line->kind == SCRIPT_CALL && !has_status ? "a status, " : "",
                  text_escape(word->value).text);
        return error_hint(error, is_path(word)
                                     ? "A second path needs to=, from= or target= in front."
                                     : "A path with a space in it needs quotes around it.");
    }
    return true;
}

static bool take_second_path(ScriptLine *line, Error *error)
{
    PathCall *call = &line->call;
    Op op = call->record.op;
    bool takes_to = op == OP_RENAME || (op == OP_LINK && !line->from.data);
    bool takes_from = op == OP_COPY || op == OP_CLONE || op == OP_LINK;
    if ((line->to.data && !takes_to) || (line->from.data && !takes_from))
        return error_set(error, "expected no %s= for this %s",
                         line->to.data && !takes_to ? "to" : "from", op_name(op));
    call->other_path = line->to.data ? line->to : line->from;
    if (op == OP_LINK && line->to.data) { /* the old name comes first, as with ln */
        call->other_path = call->path;
        call->path = line->to;
    }
    if (!call->other_path.data && (takes_to || takes_from) &&
        !(call->record.flags & RECORD_UNDECODED))
        return error_set(error, "expected %s=PATH", op == OP_RENAME ? "to" : "from");
    if (call->other_path.size == 0)
        call->other_path.data = NULL;
    return true;
}

static bool complete_call(ScriptLine *line, const Words *words, Error *error)
{
    PathCall *call = &line->call;
    Record *record = &call->record;
    call->has_name |= has_field(words, "name") || !call->path.data;
    call->has_new_name = has_field(words, "to_name");
    call->has_done = has_field(words, "done");
    call->has_states = has_field(words, "state") || has_field(words, "state2");
    bool has_gid = has_field(words, "gid");
    if (has_field(words, "uid") || has_gid || line->who.group_count > 0)
        record->who = &line->who;
    line->who.gid = has_gid ? line->who.gid : line->who.uid;
    if (record_creates(record) && record_created_type(record) == TYPE_FILE) {
        if (record->status == NFSERR_EXIST && !has_field(words, "how"))
            record->create_mode = CREATE_GUARDED;
        if (record->create_mode != CREATE_EXCLUSIVE && !has_field(words, "mode")) {
            record->set.which |= SET_MODE;
            record->set.mode = script_defaults(OP_CREATE).set.mode;
        } else if (!has_field(words, "mode")) {
            record->set.which &= ~(uint32_t)SET_MODE;
            record->set.mode = 0;
        }
    }
    if (line->target.data)
        record->name2 = line->target;
    bool has_key = record->op >= OP_GETXATTR && record->op != OP_LISTXATTRS;
    if ((record->op == OP_SYMLINK || has_key) && !line->target.data)
        return error_set(error, "expected %s=TEXT", has_key ? "key" : "target");
    if (record->op == OP_WRITE || op_reads(record->op)) /* its length may have been edited */
        record->done = MIN(record->done, record->length);
    return take_second_path(line, error);
}

static bool complete_entry(ScriptLine *line, const Words *words, Error *error)
{
    Entry *entry = &line->entry;
    if (!has_field(words, "mode"))
        entry->mode = entry->type == TYPE_FOLDER ? 0777 : 0666;
    if (!has_field(words, "data") && !has_field(words, "extents"))
        entry->data_size = entry->size - MIN(entry->data_offset, entry->size);
    entry->target = line->target;
    if ((entry->type == TYPE_SYMLINK && !line->from.data) != (line->target.size > 0))
        return error_set(error, "expected target=TEXT for a symlink, and for nothing else");
    if (entry->size > 0 && entry->type != TYPE_FILE)
        return error_set(error, "expected a size only for a file");
    DataCursor piece = entry_data(entry);
    uint64_t sum = piece.size;
    while (data_cursor_next(&piece))
        sum = add_saturating(sum, piece.size);
    entry->data_size = sum;
    return (entry->size <= INT64_MAX && add_saturating(piece.offset, piece.size) <= entry->size) ||
           error_set(error, "expected a size below 8 EiB that holds all of the data");
}

static bool needs_path(const ScriptLine *line)
{
    Op op = line->call.record.op;
    return line->kind == SCRIPT_ENTRY ||
           (line->kind == SCRIPT_CALL && !op_pings(op) && !op_is_upkeep(op));
}

bool line_parse(ScriptLine *line, const Words *words, Nanos previous, Packer *extents, Error *error)
{
    *line = (ScriptLine){.call.client = {SCRIPT_CLIENT}, .extents = extents};
    const ScriptWord *end = words->list.items + words->list.count;
    const ScriptWord *word = take_keyword(line, words->list.items, end);
    if (!word)
        return refuse_keyword(words->list.items, error);
    line->call.record.time = previous;
    bool is_empty = word < end && line->kind == SCRIPT_CALL && !word->key && word->value.size == 0;
    if (word < end && line->kind != SCRIPT_TRACE && is_path(word))
        line->call.path = word++->value;
    else if (is_empty)
        word++;
    else if (needs_path(line))
        return error_set(error, "expected a path that starts with \"/\" after \"%s\"",
                         text_escape(word[-1].value).text);
    if (!take_words(line, word, end, error))
        return false;
    return line->kind == SCRIPT_TRACE ||
           (line->kind == SCRIPT_CALL ? complete_call : complete_entry)(line, words, error);
}
