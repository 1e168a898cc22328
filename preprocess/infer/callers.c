#include "preprocess/infer/callers.h"

enum { NOBODY = 65534, FIRST_STAND_IN = 3000000, CONTEXT_LIMIT = 1 << 18 };

typedef struct ContextUser {
    uint32_t credential;
    bool is_known; /* its ids are real */
} ContextUser;

void callers_init(Callers *callers, Summary *summary)
{
    *callers = (Callers){summary, TABLE_OF(uint32_t), TABLE_OF(ContextUser)};
}

void callers_free(Callers *callers)
{
    table_free(&callers->credentials);
    table_free(&callers->contexts);
}

static Bytes key_of(const Credential *who)
{
    return (Bytes){(const uint8_t *)who,
                   offsetof(Credential, groups) + who->group_count * sizeof *who->groups};
}

static uint32_t number_credential(Callers *callers, const Credential *who)
{
    Summary *summary = callers->summary;
    uint32_t *number = table_find(&callers->credentials, key_of(who));
    if (!number && summary->credentials.count == SUMMARY_LIST_LIMIT) {
        callers->over_limit++;
        return 0;
    }
    if (!number) {
        ARRAY_PUSH(&summary->credentials, *who);
        number = table_get(&callers->credentials, key_of(who), NULL);
        *number = (uint32_t)summary->credentials.count;
    }
    return *number;
}

/* For a call of root's: it was refused, or what it made is nobody's. */
static bool shows_squashing(const Step *step)
{
    const Attributes *made = &step->subject.attributes;
    return status_is_refusal(step->record.status) ||
           (record_creates(&step->record) && !(step->record.set.which & SET_UID) &&
            (made->known & HAS_UID) && made->uid == NOBODY);
}

uint32_t callers_number(Callers *callers, const Step *step, const Credential *who)
{
    uint32_t number = who ? number_credential(callers, who) : 0;
    if (who && who->uid == 0 && shows_squashing(step))
        return number_credential(callers, &(Credential){.uid = NOBODY, .gid = NOBODY});
    return number;
}

/* An unchecked create may have opened another user's file. */
static bool shows_caller(const Model *model, const Step *step, const Credential *known)
{
    const Attributes *made = &step->subject.attributes;
    if (!record_creates(&step->record) || (step->record.set.which & SET_UID) ||
        (made->known & (HAS_UID | HAS_GID)) != (HAS_UID | HAS_GID))
        return false;
    if (!record_may_reopen(&step->record))
        return true;
    ObjectId seen = step->subject.handle ? step->subject.handle->object : NO_OBJECT;
    return (made->known & HAS_SIZE) && made->size == 0 && (!known || known->uid == made->uid) &&
           !(seen && tree_is_alive(&model->tree, seen));
}

/* A new object may have its folder's group, so the group that was seen before is kept too. */
static Credential owner_of(const Attributes *made, const Credential *known)
{
    Credential who = known && known->uid == made->uid ? *known : (Credential){made->uid, made->gid};
    if (who.gid != made->gid) {
        uint32_t at = 0;
        while (at < who.group_count && who.groups[at] != who.gid)
            at++;
        if (at == who.group_count && at < GROUP_LIMIT)
            who.groups[who.group_count++] = who.gid;
    }
    who.gid = made->gid;
    return who;
}

uint32_t callers_number_context(Callers *callers, const Model *model, const Step *step)
{
    bool added;
    ContextUser *user =
        table_get_bounded(&callers->contexts, CONTEXT_LIMIT, KEY_OF(step->context), &added);
    if (added) {
        uint32_t id = FIRST_STAND_IN + callers->stand_ins++;
        user->credential = number_credential(callers, &(Credential){.uid = id, .gid = id});
    }
    if (!user->credential)
        return 0;
    Credential *so_far = &callers->summary->credentials.items[user->credential - 1];
    const Credential *known = user->is_known ? so_far : NULL;
    if (!shows_caller(model, step, known))
        return user->credential;
    const Credential who = owner_of(&step->subject.attributes, known);
    if (!user->is_known) { /* its earlier records get the real ids too */
        *so_far = who;
        uint32_t *number = table_get(&callers->credentials, key_of(&who), &added);
        *number = added ? user->credential : *number;
    }
    *user = (ContextUser){number_credential(callers, &who), true};
    return user->credential;
}
