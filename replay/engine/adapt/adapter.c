#include "replay/engine/adapt/adapter.h"

#include <sys/stat.h>

#include "replay/check/expected.h"

enum {
    OWNER = SET_UID | SET_GID,
    NOW = SET_ATIME_NOW | SET_MTIME_NOW,
    TIMES = SET_ATIME | SET_MTIME | NOW,
    IDENTITY_CAUSES =
        1 << ADAPT_SQUASHED | 1 << ADAPT_UNKNOWN_USERS | 1 << ADAPT_NO_CHOWN | 1 << ADAPT_NO_CHMOD,
};

void adapter_init(Adapter *adapter)
{
    *adapter = (Adapter){.can.name_limit = USUAL_NAME_LIMIT, .stand_ins = SPARSE_OF(uint64_t)};
    name_book_init(&adapter->names);
    links_init(&adapter->links);
}

void adapter_free(Adapter *adapter)
{
    name_book_free(&adapter->names);
    links_free(&adapter->links);
    sparse_free(&adapter->stand_ins);
}

bool adapter_has_stand_ins(const Adapter *adapter)
{
    const AdaptationSet causes = 1 << ADAPT_NO_SYMLINKS | 1 << ADAPT_NO_LINKS |
                                 1 << ADAPT_NO_SPECIAL_FILES | 1 << ADAPT_REFUSED_NAME |
                                 1 << ADAPT_HANDLES_ARE_PATHS;
    return adapter->can.needs & causes;
}

static bool is_stand_in(const Adapter *adapter, ObjectId id)
{
    const uint64_t *word = sparse_find(&adapter->stand_ins, id / 64);
    return word && (*word >> id % 64 & 1);
}

static void mark_stand_in(Adapter *adapter, ObjectId id, bool is)
{
    if (is != is_stand_in(adapter, id))
        *(uint64_t *)sparse_at(&adapter->stand_ins, id / 64) ^= UINT64_C(1) << id % 64;
}

static bool makes_name(const Record *record)
{
    return record_creates(record) || record->op == OP_LINK || record->op == OP_RENAME;
}

/* The name that a refusal may be about: one that exists is known to be good. */
static Bytes name_in_question(const Record *record, ObjectId *folder)
{
    *folder = record->op == OP_RENAME ? record->other : record->object;
    return record->op == OP_RENAME ? record->new_name : record->name;
}

void adapter_begin(Adapter *adapter, Attempt *attempt, const Record *record, Leeway leeway)
{
    memset(attempt, 0, offsetof(Attempt, names));
    attempt->leeway = leeway;
    if (leeway == LEEWAY_NONE || !makes_name(record))
        return;
    ObjectId folder;
    Bytes name = name_in_question(record, &folder);
    attempt->first_use = name_book_note_made(&adapter->names, folder, name);
}

static bool calls_for(const Adapter *adapter, Attempt *attempt, Adaptation adaptation)
{
    AdaptationSet bit = (adapter->can.needs | attempt->trying) & adaptation_bit(adaptation);
    attempt->applied |= bit;
    return bit;
}

/* As the one owner of everything, we must not lock ourselves out, nor try what only root may. */
static void apply_one_identity(const Adapter *adapter, Attempt *attempt, Record *sent,
                               bool on_folder)
{
    bool folder = sent->op == OP_MKDIR || (on_folder && !record_has_name(sent));
    if (sent->who || (sent->set.which & OWNER))
        attempt->applied |= adapter->can.needs & IDENTITY_CAUSES;
    sent->set.which &= ~(uint32_t)OWNER;
    if (sent->set.which & SET_MODE)
        sent->set.mode |= folder ? S_IRWXU : S_IRUSR | S_IWUSR;
    if (sent->op == OP_MKNOD &&
        (sent->node_type == TYPE_BLOCK || sent->node_type == TYPE_CHARACTER))
        sent->node_type = TYPE_FIFO;
}

static bool creates_exclusively(const Record *record)
{
    return record_creates(record) && record_created_type(record) == TYPE_FILE &&
           record->create_mode == CREATE_EXCLUSIVE;
}

static void apply_root(Attempt *attempt, Record *sent)
{
    attempt->applied |= adaptation_bit(ADAPT_CHECKS_PATH);
    if (record_creates(sent) && !creates_exclusively(sent) && !(sent->set.which & OWNER)) {
        sent->set.which |= OWNER;
        sent->set.uid = sent->who->uid;
        sent->set.gid = sent->who->gid;
    }
    sent->who = NULL;
}

static void apply_to_settings(const Adapter *adapter, Attempt *attempt, Record *sent)
{
    Settings *set = &sent->set;
    if (!record_creates(sent)) {
        bool sets_mode = (set->which & SET_MODE) || sent->op == OP_SETACL;
        if (sets_mode && calls_for(adapter, attempt, ADAPT_NO_CHMOD)) {
            set->which &= ~(uint32_t)SET_MODE;
            sent->op = OP_SETATTR;
        }
        set->which &= ~attempt->withheld;
        attempt->applied |= attempt->trying & adaptation_bit(ADAPT_REFUSED_SETTINGS);
        return;
    }
    uint32_t late = set->which & (adapter->can.late_settings | attempt->withheld);
    late &= set->size == 0 ? ~(uint32_t)SET_SIZE : UINT32_MAX; /* any server can truncate */
    attempt->applied |= late ? adaptation_bit(ADAPT_LATE_SETTINGS) : 0;
    attempt->late = *set;
    set->which &= ~late;
    /* A server may follow a link to set its mode or times. */
    late &= sent->op == OP_SYMLINK ? OWNER : UINT32_MAX;
    attempt->late.which =
        late &
        (capabilities_need(&adapter->can, ADAPT_NO_CHMOD) ? ~(uint32_t)SET_MODE : UINT32_MAX);
}

static void turn_into(Record *sent, Op op)
{
    sent->op = op;
    sent->version = VERSION_ANY;
    sent->compound = (Compound){0};
    sent->link_target = (Bytes){0};
}

static void create_guarded(Record *sent)
{
    sent->create_mode = CREATE_GUARDED;
    if (!(sent->set.which & SET_MODE))
        sent->set.mode = S_IRUSR | S_IWUSR;
    sent->set.which |= SET_MODE;
}

/* ADAPTATION_COUNT for an operation that makes nothing but a plain file or a folder. */
static Adaptation lack_of(Op op)
{
    return op == OP_SYMLINK ? ADAPT_NO_SYMLINKS
           : op == OP_LINK  ? ADAPT_NO_LINKS
           : op == OP_MKNOD ? ADAPT_NO_SPECIAL_FILES
                            : ADAPTATION_COUNT;
}

static void apply_to_objects(const Adapter *adapter, Attempt *attempt, Record *sent)
{
    if (calls_for(adapter, attempt, lack_of(sent->op))) {
        sent->subject = sent->op == OP_LINK ? NO_OBJECT : sent->subject;
        turn_into(sent, OP_CREATE);
        create_guarded(sent);
    } else if (creates_exclusively(sent) && calls_for(adapter, attempt, ADAPT_NO_EXCLUSIVE)) {
        create_guarded(sent);
    } else if (sent->op == OP_READLINK && sent->status == NFS_OK &&
               is_stand_in(adapter, sent->object)) {
        attempt->applied |= adaptation_bit(ADAPT_NO_SYMLINKS);
        turn_into(sent, OP_GETATTR);
    }
}

/* The name may lead to an empty file that holds it, and the handle leads to the true one. */
static void reopen_by_handle(Record *sent)
{
    sent->object = sent->subject;
    sent->subject = NO_OBJECT;
    sent->name = (Bytes){0};
    sent->flags &= ~(uint32_t)RECORD_CREATES;
    sent->set.which &= sent->op == OP_CREATE ? SET_SIZE : 0;
    if (sent->op == OP_CREATE)
        turn_into(sent, sent->set.which ? OP_SETATTR : OP_GETATTR);
}

static void apply_to_links(const Adapter *adapter, Attempt *attempt, Record *sent)
{
    if (sent->status != NFS_OK || !links_has_placeholders(&adapter->links, sent->subject))
        return;
    if (sent->op == OP_RENAME && sent->replaced == sent->subject) { /* which changes nothing */
        turn_into(sent, OP_LOOKUP);
        sent->other = NO_OBJECT;
    } else if ((sent->op == OP_OPEN || sent->op == OP_CREATE) &&
               !(sent->flags & RECORD_MAY_MEET_LINK)) {
        reopen_by_handle(sent);
    } else if (sent->op != OP_REMOVE ||
               !links_rescue(&adapter->links, sent->subject, sent->object, sent->name, sent)) {
        return;
    }
    attempt->applied |= adaptation_bit(ADAPT_NO_LINKS);
}

/* Whether the server may take another name for this one. */
static bool may_be_folded(const Adapter *adapter, Attempt *attempt, Bytes name)
{
    if (name_is_ascii(name))
        return name_has_capitals(name) && calls_for(adapter, attempt, ADAPT_FOLDS_CASE);
    return calls_for(adapter, attempt, ADAPT_FOLDS_CASE) ||
           calls_for(adapter, attempt, ADAPT_FOLDS_ACCENTS);
}

/* A name that no server takes stays, so that it fails as it did. */
static Bytes name_to_send(const Adapter *adapter, Attempt *attempt, ObjectId folder, Bytes name,
                          bool in_question, StandIn *room)
{
    const Capabilities *can = &adapter->can;
    if (!name_is_plain(name) || name.size > USUAL_NAME_LIMIT)
        return name;
    if (name.size > can->name_limit ||
        (in_question && (attempt->trying & adaptation_bit(ADAPT_REFUSED_NAME))) ||
        (capabilities_need(can, ADAPT_REFUSED_NAME) &&
         name_book_is_refused(&adapter->names, folder, name)))
        attempt->applied |= adaptation_bit(ADAPT_REFUSED_NAME);
    else if (!may_be_folded(adapter, attempt, name))
        return name;
    return name_stand_in(room, name, can->name_limit);
}

void adapter_apply(Adapter *adapter, Attempt *attempt, Record *sent, bool on_folder)
{
    if (adapter->can.one_identity)
        apply_one_identity(adapter, attempt, sent, on_folder);
    attempt->known = adapter->can.needs;
    if (!adapter->can.needs && !attempt->trying)
        return;
    if (attempt->leeway != LEEWAY_NONE && record_has_name(sent)) {
        bool renames = sent->op == OP_RENAME;
        sent->name =
            name_to_send(adapter, attempt, sent->object, sent->name, !renames, &attempt->names[0]);
        if (renames)
            sent->new_name = name_to_send(adapter, attempt, sent->other, sent->new_name, true,
                                          &attempt->names[1]);
        apply_to_links(adapter, attempt, sent);
    }
    if (attempt->leeway != LEEWAY_NONE)
        apply_to_objects(adapter, attempt, sent);
    if (attempt->trying & adaptation_bit(ADAPT_CHECKS_PATH))
        apply_root(attempt, sent);
    apply_to_settings(adapter, attempt, sent);
}

static bool begin_trying(Attempt *attempt, Adaptation adaptation)
{
    if (attempt->tried & adaptation_bit(adaptation))
        return false;
    attempt->tried |= adaptation_bit(adaptation);
    attempt->trying |= adaptation_bit(adaptation);
    attempt->applied = 0;
    return true;
}

static bool says_unsupported(Status status)
{
    return status == NFSERR_NOTSUPP || status == NFSERR_BADTYPE;
}

static bool says_cannot(Status status)
{
    return says_unsupported(status) || status == NFSERR_INVAL || status == NFSERR_ATTRNOTSUPP ||
           status == NFSERR_BADOWNER || status == NFSERR_NAMETOOLONG || status == NFSERR_BADNAME ||
           status == NFSERR_BADCHAR;
}

/* Servers give these too for what they cannot do. */
static bool may_say_cannot(Status status)
{
    return status_is_refusal(status) || status_is_vague(status);
}

/* The attributes that the refusal may be about. */
static uint32_t suspect_settings(const Adapter *adapter, const Attempt *attempt, const Record *sent,
                                 Status status)
{
    bool creates = record_creates(sent);
    if (!creates && sent->op != OP_SETATTR)
        return 0;
    if (says_cannot(status) && status != NFSERR_NAMETOOLONG)
        return UINT32_MAX;
    if (attempt->leeway == LEEWAY_NONE || sent->status != NFS_OK || !may_say_cannot(status))
        return 0;
    /* Whoever may write to a file may touch it, but some servers let only its owner. */
    bool touches =
        status == NFSERR_PERM && !creates && !(sent->set.which & ~(uint32_t)(NOW | SET_SIZE));
    bool as_owner_of_all = status_is_refusal(status) && sent->who == &adapter->can.identity;
    return touches || as_owner_of_all ? UINT32_MAX : ~(adapter->can.takes_settings[creates] | NOW);
}

/* Leaves out one more group of attributes, the likeliest first. */
static bool try_fewer_settings(const Adapter *adapter, Attempt *attempt, const Record *sent,
                               Status status)
{
    static const uint32_t groups[] = {OWNER, TIMES, SET_SIZE, SET_MODE};
    bool creates = record_creates(sent);
    uint32_t optional = sent->set.which & suspect_settings(adapter, attempt, sent, status) &
                        (creates && sent->set.size > 0 ? UINT32_MAX : ~(uint32_t)SET_SIZE);
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        if (!(optional & groups[i]))
            continue;
        Adaptation adaptation = creates ? ADAPT_LATE_SETTINGS : ADAPT_REFUSED_SETTINGS;
        attempt->withheld |= groups[i];
        attempt->tried &= ~adaptation_bit(adaptation);
        return begin_trying(attempt, adaptation);
    }
    return false;
}

/* EXIST and the like are also what a faulty server says, so they count only for an odd new name. */
static bool may_be_about_name(const Adapter *adapter, const Attempt *attempt, const Record *record,
                              Status status)
{
    ObjectId folder;
    Bytes name = name_in_question(record, &folder);
    if (!record_has_name(record) || !name_is_plain(name) || name.size > USUAL_NAME_LIMIT)
        return false;
    bool is_new = makes_name(record) ? attempt->first_use || attempt->leeway == LEEWAY_FRESH
                                     : !name_book_was_made(&adapter->names, folder, name);
    if (status == NFSERR_INVAL || status == NFSERR_NAMETOOLONG || status == NFSERR_BADNAME ||
        status == NFSERR_BADCHAR)
        return is_new;
    bool plausible =
        makes_name(record)
            ? record->status == NFS_OK &&
                  (status == NFSERR_EXIST || status == NFSERR_ISDIR || status == NFSERR_NOENT ||
                   status == NFSERR_ROFS || status == NFSERR_IO || status == NFSERR_NOTSUPP ||
                   status_is_refusal(status))
            : record->status == NFSERR_NOENT && (status != NFS_OK || !record_modifies(record));
    return is_new && plausible &&
           (name_is_unusual(name) || (attempt->leeway == LEEWAY_FRESH && status != NFSERR_IO));
}

static Adaptation lack_that_stops(const Record *sent)
{
    return creates_exclusively(sent) ? ADAPT_NO_EXCLUSIVE : lack_of(sent->op);
}

/* One kind of special file says nothing of another. */
static bool try_other_object(const Adapter *adapter, Attempt *attempt, const Record *record,
                             const Record *sent, Status status)
{
    Adaptation lack = lack_that_stops(sent);
    bool is_untried =
        lack == ADAPT_NO_SPECIAL_FILES || !(adapter->can.spares & adaptation_bit(lack));
    bool refused = status == NFSERR_MLINK || status == NFSERR_XDEV || status == NFSERR_INVAL ||
                   (is_untried && may_say_cannot(status));
    bool is_fair_test = record->status == NFS_OK || (is_untried && record->status == NFSERR_EXIST);
    if (lack == ADAPTATION_COUNT || !(says_unsupported(status) || (refused && is_fair_test)) ||
        !begin_trying(attempt, lack))
        return false;
    /* What was tried so far did not help, and may not be needed. */
    attempt->trying &= adaptation_bit(lack) | adaptation_bit(ADAPT_CHECKS_PATH);
    attempt->tried = attempt->trying;
    attempt->withheld = 0;
    return true;
}

bool adapter_try_as_root(const Adapter *adapter, Attempt *attempt, const Record *record)
{
    return capabilities_need(&adapter->can, ADAPT_CHECKS_PATH) && !adapter->can.one_identity &&
           record->who && record->who->uid != 0 && !status_is_refusal(record->status) &&
           begin_trying(attempt, ADAPT_CHECKS_PATH);
}

static bool try_next(const Adapter *adapter, Attempt *attempt, const Record *record,
                     const Record *sent, Status status)
{
    bool stands_in = attempt->leeway != LEEWAY_NONE;
    if (status == NFSERR_ACCES && adapter_try_as_root(adapter, attempt, record))
        return true;
    if (stands_in && says_unsupported(status) &&
        try_other_object(adapter, attempt, record, sent, status))
        return true;
    if ((stands_in || record_creates(sent)) && try_fewer_settings(adapter, attempt, sent, status))
        return true;
    if (stands_in && may_be_about_name(adapter, attempt, record, status) &&
        !(attempt->tried & adaptation_bit(ADAPT_REFUSED_NAME))) {
        attempt->withheld = 0;
        attempt->trying &= ~adaptation_bit(ADAPT_LATE_SETTINGS);
        return begin_trying(attempt, ADAPT_REFUSED_NAME);
    }
    if (stands_in && try_other_object(adapter, attempt, record, sent, status))
        return true;
    attempt->applied &= ~attempt->trying;
    return false;
}

/* A server that cannot do a thing says so again. One that then does it had a fault. After a vague
 * error, only a repeat shows whether a name has changed. */
bool adapter_try_again(Adapter *adapter, Attempt *attempt, const Record *record, const Record *sent,
                       Status status)
{
    attempt->first_error = attempt->first_error ? attempt->first_error : status;
    bool is_guessing = says_cannot(status) || attempt->repeated_after || attempt->trying;
    if (is_guessing && status != NFS_OK && attempt->known != adapter->can.needs) {
        /* Another call has shown a need since, which a guess of this one's must not get credit for.
         */
        attempt->trying = attempt->tried = attempt->applied = attempt->withheld = 0;
        return true;
    }
    if (is_guessing || status == NFS_OK)
        return try_next(adapter, attempt, record, sent, status);
    Attempt other = *attempt;
    bool is_in_doubt = status_is_vague(status) && record->status == NFS_OK &&
                       record_has_name(record) && record_modifies(record);
    attempt->applied_at_refusal = attempt->applied;
    attempt->repeated_after =
        is_in_doubt || try_next(adapter, &other, record, sent, status) ? status : NFS_OK;
    return attempt->repeated_after != NFS_OK;
}

/* A server may make an object and then fail to set its attributes, so those are set afterwards. A
 * name that looks reserved may be the server's own, and is never taken for ours. */
bool adapter_finds_change_made(Attempt *attempt, const Record *record, Status status)
{
    Status first = attempt->first_error;
    bool is_vague = status_is_vague(first);
    bool may_be_half_made = record_creates(record) && record->set.which &&
                            !says_unsupported(first) && !name_looks_reserved(record->name);
    if (first == NFS_OK || first == status || !(is_vague || may_be_half_made) ||
        !record_has_name(record) || !expected_of_repeat(record, status) ||
        (attempt->trying & adaptation_bit(ADAPT_REFUSED_NAME)))
        return false;
    attempt->trying = adaptation_bit(is_vague ? ADAPT_ERROR_AFTER_CHANGE : ADAPT_LATE_SETTINGS);
    attempt->withheld = record_creates(record) ? record->set.which : 0;
    attempt->applied = 0;
    if (is_vague)
        adapter_note_fault(attempt, ADAPT_ERROR_AFTER_CHANGE, first);
    return true;
}

/* One refused SETATTR says little of the next, and nor does a call that was meant to fail. */
static void learn_need(Adapter *adapter, const Attempt *attempt, const Record *record)
{
    ObjectId folder;
    Bytes name = name_in_question(record, &folder);
    AdaptationSet learnt = attempt->trying & ~(adaptation_bit(ADAPT_REFUSED_SETTINGS) |
                                               adaptation_bit(ADAPT_ERROR_AFTER_CHANGE));
    if (record->status == NFSERR_EXIST)
        learnt &= ~adaptation_bit(lack_that_stops(record));
    if (learnt & adaptation_bit(ADAPT_REFUSED_NAME))
        name_book_note_refused(&adapter->names, folder, name);
    if (learnt & adaptation_bit(ADAPT_LATE_SETTINGS))
        adapter->can.late_settings |= attempt->withheld;
    adapter->can.needs |= learnt;
}

bool adapter_learn(Adapter *adapter, Attempt *attempt, const Record *record, const Record *sent)
{
    if (attempt->trying)
        learn_need(adapter, attempt, record);
    else if (attempt->repeated_after && attempt->applied == attempt->applied_at_refusal)
        adapter_note_fault(attempt, ADAPT_PASSING_REFUSAL, attempt->repeated_after);
    if (record->status == NFS_OK && (makes_name(sent) || sent->op == OP_SETATTR)) {
        adapter->can.spares |= adaptation_bit(lack_that_stops(sent));
        adapter->can.takes_settings[record_creates(sent)] |= sent->set.which;
    }
    if (!adapter->can.needs || record->status != NFS_OK || attempt->leeway == LEEWAY_NONE)
        return true;
    if (record->op == OP_LINK && sent->op != OP_LINK) {
        links_add_placeholder(&adapter->links, record->subject, sent->object, sent->name);
        return false;
    }
    if (record_creates(record) && !record_may_reopen(record))
        mark_stand_in(adapter, record->subject,
                      sent->op == OP_CREATE && lack_of(record->op) != ADAPTATION_COUNT);
    if (sent->op == OP_REMOVE || sent->op == OP_RENAME)
        return !links_note(&adapter->links, sent);
    return !links_has_placeholders(&adapter->links, record->subject);
}

bool adapter_may_have_met_placeholder(const Adapter *adapter, const Attempt *attempt,
                                      const Record *record)
{
    return attempt->leeway != LEEWAY_NONE && capabilities_need(&adapter->can, ADAPT_NO_LINKS) &&
           (!record_creates(record) || record_may_reopen(record)) &&
           links_has_placeholders(&adapter->links, record->subject);
}

void adapter_count(Adapter *adapter, const Attempt *attempt)
{
    AdaptationSet left = attempt->leeway == LEEWAY_NONE ? 0 : attempt->applied;
    if (!attempt->was_set_late || (left & adaptation_bit(ADAPT_ERROR_AFTER_CHANGE)))
        left &= ~adaptation_bit(ADAPT_LATE_SETTINGS);
    for (; left; left &= left - 1)
        adapter->counts[__builtin_ctz(left)]++;
}

/* Where the server has an entry of that name, finding it would prove nothing. */
void adapter_begin_search(Attempt *attempt, const Record *record)
{
    attempt->trying = name_looks_reserved(record->name) ? adaptation_bit(ADAPT_REFUSED_NAME) : 0;
}

bool adapter_search_again(Attempt *attempt)
{
    if (attempt->tried)
        return false;
    attempt->tried = adaptation_bit(ADAPT_REFUSED_NAME);
    attempt->trying ^= attempt->tried;
    attempt->applied = 0;
    return true;
}

bool adapter_defeats(const Adapter *adapter, const Record *record)
{
    Status status = record->status;
    return (status == NFSERR_INVAL || status == NFSERR_SYMLINK || status == NFSERR_WRONG_TYPE) &&
           record->op != OP_READLINK && record->op != OP_LOOKUP &&
           (is_stand_in(adapter, record->object) || is_stand_in(adapter, record->subject));
}

bool adapter_excuses_entry(Adapter *adapter, ObjectId folder, Bytes name)
{
    bool may_be_own = name_looks_reserved(name) || capabilities_own_name(&adapter->can, name);
    bool is_own = may_be_own && (!name_book_was_made(&adapter->names, folder, name) ||
                                 name_book_is_refused(&adapter->names, folder, name));
    adapter->counts[ADAPT_OWN_ENTRIES] += is_own;
    return is_own;
}
