/* Whether a server that goes by mode bits alone would allow a call. The traced one may have gone by
 * an ACL or by groups of its own, and the capture may not show the bits at all. */
#include <sys/stat.h>

#include "preprocess/infer/model.h"

enum { MAY_SEARCH = 1, MAY_WRITE = 2, MAY_READ = 4 };

/* In this order, MIN is "and" and MAX is "or". */
typedef enum Permission { DENIED, UNCLEAR, ALLOWED } Permission;

static Permission verdict(bool known, bool allowed)
{
    return !known ? UNCLEAR : allowed ? ALLOWED : DENIED;
}

static bool is_in_group(const Credential *who, uint32_t gid)
{
    for (uint32_t i = 0; i < who->group_count; i++)
        if (who->groups[i] == gid)
            return true;
    return who->gid == gid;
}

static Permission owns(const Node *node, const Credential *who)
{
    return verdict(node->now.known & SET_UID, node->now.uid == who->uid);
}

static Permission grants(const Node *node, const Credential *who, uint32_t wanted)
{
    const Metadata *now = &node->now;
    Permission owner = owns(node, who);
    /* NFS lets an owner at a file's data whatever the mode, since the file may be open. */
    if (owner == ALLOWED && node->type == TYPE_FILE)
        return ALLOWED;
    bool is_for_all = (now->mode & wanted * 0111) == wanted * 0111;
    bool known = (now->known & SET_MODE) &&
                 (is_for_all || owner == ALLOWED || (owner == DENIED && (now->known & SET_GID)));
    uint32_t bits = now->mode >> (owner == ALLOWED ? 6 : is_in_group(who, now->gid) ? 3 : 0);
    return verdict(known, (bits & wanted) == wanted);
}

static Permission may_set(const Node *node, const Credential *who, const Settings *set)
{
    Permission all = set->which & (SET_MODE | SET_UID | SET_GID | SET_ATIME | SET_MTIME)
                         ? owns(node, who)
                         : ALLOWED;
    if ((set->which & SET_UID) && set->uid != who->uid)
        return DENIED;
    if ((set->which & SET_GID) && !is_in_group(who, set->gid))
        all = MIN(all, verdict(node->now.known & SET_GID, node->now.gid == set->gid));
    if (set->which & (SET_SIZE | SET_ATIME_NOW | SET_MTIME_NOW))
        all = MIN(all, MAX(owns(node, who), grants(node, who, MAY_WRITE)));
    return all;
}

/* Adding, removing or replacing a name. In a sticky folder, only owners may take one away. */
static Permission may_change(Model *model, ObjectId id, const Word *name, const Credential *who,
                             bool takes_away)
{
    const Node *folder = model_node(model, id);
    Permission all = grants(folder, who, MAY_WRITE | MAY_SEARCH);
    if (!takes_away || !(folder->now.mode & S_ISVTX))
        return all;
    const Slot *slot = tree_slot(&model->tree, id, name);
    Permission of_file = slot->object ? owns(model_node(model, slot->object), who) : UNCLEAR;
    return MIN(all, MAX(owns(folder, who), of_file));
}

static Permission may_rename(Model *model, const Record *record, const Credential *who)
{
    const Step *step = model->step;
    ObjectId moved = tree_slot(&model->tree, record->object, step->name)->object;
    ObjectId replaced = tree_slot(&model->tree, record->other, step->name2)->object;
    Permission all = MIN(may_change(model, record->object, step->name, who, true),
                         may_change(model, record->other, step->name2, who, replaced != NO_OBJECT));
    if (moved && moved == replaced) /* nothing changes, so some servers ask for no rights */
        return MAX(all, UNCLEAR);
    /* A folder that moves has its ".." rewritten. */
    if (record->object == record->other ||
        (moved && !model_is_folder(model, moved) && !model_node(model, moved)->type_is_guess))
        return all;
    return MIN(all, moved ? grants(model_node(model, moved), who, MAY_WRITE) : UNCLEAR);
}

/* OPEN, and a CREATE that finds its file, also need rights to that. */
static Permission may_open(Model *model, const Record *record, const Credential *who)
{
    enum { SHARE_READ = 1, SHARE_WRITE = 2 };
    uint32_t share = record->compound.share;
    uint32_t wanted = (share & SHARE_READ ? MAY_READ : 0) |
                      (share & SHARE_WRITE || record->op == OP_CREATE ? MAY_WRITE : 0);
    const Node *node = model_node(model, record->object);
    if (!model->step->name)
        return grants(node, who, wanted);
    const Slot *slot = tree_slot(&model->tree, record->object, model->step->name);
    ObjectId file = slot->object;
    bool is_new = !file && (tree_slot_is_known(&model->tree, slot) || !record_may_reopen(record));
    Permission all =
        grants(node, who, record_creates(record) && is_new ? MAY_WRITE | MAY_SEARCH : MAY_SEARCH);
    if (!is_new && record_creates(record) &&
        (!file || record->op == OP_CREATE)) /* some servers ask for this before they look */
        all = MIN(all, MAX(grants(node, who, MAY_WRITE), UNCLEAR));
    if (!file || (record->op == OP_CREATE && !record_may_reopen(record)))
        return all;
    node = model_node(model, file);
    /* Here the owner gets no more than the bits say. */
    if (owns(node, who) == ALLOWED && (node->now.mode >> 6 & wanted) != wanted)
        return MIN(all, UNCLEAR);
    bool surely_asked = record->op == OP_OPEN || (record->set.which & SET_SIZE);
    return MIN(all, MAX(grants(node, who, wanted), surely_asked ? DENIED : UNCLEAR));
}

static Permission judge(Model *model, const Record *record, const Credential *who)
{
    const Node *node = model_node(model, record->object);
    switch (record->op) {
    case OP_LOOKUP:
        return grants(node, who, MAY_SEARCH);
    case OP_CREATE:
    case OP_OPEN:
        return may_open(model, record, who);
    case OP_MKDIR:
    case OP_SYMLINK:
    case OP_MKNOD:
    case OP_REMOVE:
    case OP_RMDIR:
        return may_change(model, record->object, model->step->name, who, !record_creates(record));
    case OP_LINK: /* Linux lets only those who can read and write a file link to it */
        return MIN(may_change(model, record->object, model->step->name, who, false),
                   MAX(owns(model_node(model, record->subject), who),
                       grants(model_node(model, record->subject), who, MAY_READ | MAY_WRITE)));
    case OP_RENAME:
        return may_rename(model, record, who);
    case OP_SETATTR:
        return may_set(node, who, &record->set);
    case OP_SETACL:
        return owns(node, who);
    case OP_NLM_LOCK: /* which NFSv4 allows only on a file that is open for the same */
    case OP_NLM_TEST:
    case OP_NLM_CANCEL:
    case OP_NLM_UNLOCK:
        return grants(
            node, who,
            MAY_READ |
                (record->op == OP_NLM_LOCK && record_locks_to_write(record) ? MAY_WRITE : 0));
    default:
        break;
    }
    if (op_reads(record->op))
        return MAX(grants(node, who, MAY_READ), grants(node, who, MAY_SEARCH));
    if (op_lists(record->op))
        return grants(node, who, MAY_READ);
    return op_writes(record->op) || record->op == OP_COMMIT ? grants(node, who, MAY_WRITE)
                                                            : ALLOWED;
}

bool model_mode_explains(Model *model, const Record *record)
{
    const Credential *who = model_caller(model);
    bool refused = status_is_refusal(record->status);
    if (!who || who->uid == 0)
        return !refused;
    /* Only root makes devices, and servers differ in how they refuse to unlink a folder. */
    if (refused &&
        (record->op == OP_MKNOD || (record->op == OP_REMOVE && record->status == NFSERR_PERM &&
                                    !(model_node(model, record->object)->now.mode & S_ISVTX))))
        return true;
    return judge(model, record, who) == (refused ? DENIED : ALLOWED);
}
