#include "replay/engine/adapt/links.h"

#include "base/memory.h"

typedef struct Placeholder {
    ObjectId folder;
    Bytes name;
} Placeholder;

typedef ARRAY(Placeholder) Placeholders;

void links_init(Links *links)
{
    *links = (Links){TABLE_OF(Placeholders)};
}

void links_free(Links *links)
{
    TABLE_EACH(Placeholders, all, &links->placeholders)
        ARRAY_FREE(all);
    arena_free(&links->names);
    table_free(&links->placeholders);
}

static Placeholders *placeholders_of(const Links *links, ObjectId file)
{
    return table_find(&links->placeholders, KEY_OF(file));
}

bool links_has_placeholders(const Links *links, ObjectId file)
{
    return placeholders_of(links, file) != NULL;
}

static Placeholder *find(const Placeholders *all, ObjectId folder, Bytes name)
{
    for (size_t i = all ? all->count : 0; i-- > 0;)
        if (all->items[i].folder == folder && bytes_equal(name, all->items[i].name))
            return &all->items[i];
    return NULL;
}

void links_add_placeholder(Links *links, ObjectId file, ObjectId folder, Bytes name)
{
    Placeholder placeholder = {folder, arena_copy(&links->names, name)};
    Placeholders *all = table_get(&links->placeholders, KEY_OF(file), NULL);
    ARRAY_PUSH(all, placeholder);
}

static bool drop(Links *links, ObjectId file, ObjectId folder, Bytes name)
{
    Placeholders *all = placeholders_of(links, file);
    Placeholder *placeholder = find(all, folder, name);
    if (!placeholder)
        return false;
    *placeholder = all->items[--all->count];
    if (all->count == 0) {
        ARRAY_FREE(all);
        table_remove(&links->placeholders, all);
    }
    return true;
}

bool links_rescue(const Links *links, ObjectId file, ObjectId folder, Bytes name, Record *rename)
{
    const Placeholders *all = placeholders_of(links, file);
    if (!all || find(all, folder, name))
        return false;
    const Placeholder *heir = &all->items[all->count - 1];
    *rename = (Record){.op = OP_RENAME,
                       .client = rename->client,
                       .object = folder,
                       .name = name,
                       .subject = file,
                       .other = heir->folder,
                       .new_name = heir->name,
                       .replaced = file};
    return true;
}

bool links_note(Links *links, const Record *sent)
{
    bool was_placeholder = drop(links, sent->subject, sent->object, sent->name);
    if (sent->op != OP_RENAME)
        return was_placeholder;
    if (was_placeholder)
        links_add_placeholder(links, sent->subject, sent->other, sent->new_name);
    drop(links, sent->replaced, sent->other, sent->new_name);
    return was_placeholder;
}
