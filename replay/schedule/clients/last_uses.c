#include "replay/schedule/clients/last_uses.h"

enum { USER_LIMIT = 256 };

/* The last two calls of one strand on one object. */
typedef struct StrandUse {
    uint64_t strand;
    uint64_t last;
    uint64_t previous;
} StrandUse;

typedef struct Users {
    uint64_t forgotten; /* the latest call of the strands that `uses` had no room for */
    uint32_t count;
    StrandUse uses[]; /* the latest last */
} Users;

LastUses last_uses_new(void)
{
    return (LastUses){SPARSE_OF(Users *), SPARSE_OF(Users *)};
}

static void free_users(Sparse *all, ObjectId last_object)
{
    for (uint64_t id = 0; id <= last_object; id++) {
        Users **users = sparse_find(all, (ObjectId)id);
        free(users ? *users : NULL);
    }
    sparse_free(all);
}

void last_uses_free(LastUses *last_uses)
{
    free_users(&last_uses->users, last_uses->last_object);
    free_users(&last_uses->changers, last_uses->last_object);
}

static void note_use(Users **place, uint64_t call, uint64_t strand)
{
    Users *users = *place ? *place : NEW(Users);
    uint32_t at = users->count;
    while (at > 0 && users->uses[at - 1].strand != strand)
        at--;
    StrandUse use = at > 0 ? users->uses[at - 1] : (StrandUse){strand};
    if (at == 0 && users->count == USER_LIMIT)
        users->forgotten = users->uses[at++].last;
    if (at > 0)
        memmove(users->uses + at - 1, users->uses + at, (users->count-- - at) * sizeof use);
    else
        users = memory_resize(users, 1, sizeof *users + (users->count + 1) * sizeof use);
    users->uses[users->count++] = use.last == call ? use : (StrandUse){strand, call, use.last};
    *place = users;
}

uint64_t last_uses_narrow(LastUses *last_uses, const Record *record, uint64_t call, uint64_t strand,
                          uint64_t barrier, RecordNumbers *needs)
{
    const ObjectId objects[] = {record->object, record->subject, record->other, record->replaced,
                                NO_OBJECT};
    bool changes = record_modifies(record) || op_changes_state(record->op) ||
                   (record->flags & RECORD_CONTINUES);
    uint64_t left = 0;
    for (size_t i = 0; i < COUNT_OF(objects); i++) {
        /* The last place stands for all moves of folders, which keep their order. */
        bool is_last = i + 1 == COUNT_OF(objects);
        if (is_last ? !(record->flags & RECORD_MOVES_FOLDER) : objects[i] == NO_OBJECT)
            continue;
        Users **users = sparse_at(changes ? &last_uses->users : &last_uses->changers, objects[i]);
        last_uses->last_object = MAX(last_uses->last_object, objects[i]);
        for (uint32_t j = 0; barrier > 0 && *users && j < (*users)->count; j++) {
            const StrandUse *use = &(*users)->uses[j];
            uint64_t needed = use->last <= barrier ? use->last : use->previous;
            if (use->strand != strand && needed > 0)
                ARRAY_PUSH(needs, needed);
        }
        left = MAX(left, *users ? MIN((*users)->forgotten, barrier) : 0);
        note_use(sparse_at(&last_uses->users, objects[i]), call, strand);
        if (changes)
            note_use(sparse_at(&last_uses->changers, objects[i]), call, strand);
    }
    return left;
}
