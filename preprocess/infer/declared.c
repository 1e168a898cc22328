#include "preprocess/infer/declared.h"

#include "base/hash.h"

void declared_init(Declared *declared)
{
    *declared = (Declared){.entries = TABLE_OF(Entry), .folders = SPARSE_OF(ObjectId)};
}

void declared_free(Declared *declared)
{
    table_free(&declared->entries);
    arena_free(&declared->extents);
    sparse_free(&declared->folders);
}

void declared_add(Declared *declared, const Entry *entry)
{
    const uint64_t place[] = {entry->folder, hash_bytes(entry->name, 0)};
    Entry *kept = table_get(&declared->entries, KEY_OF(place), NULL);
    *kept = *entry;
    kept->extents = arena_copy(&declared->extents, entry->extents);
}

void declared_complete(Declared *declared, Entry *entry)
{
    if (entry->born != FROM_THE_START || table_count(&declared->entries) == 0)
        return;
    const ObjectId *folder = sparse_at(&declared->folders, entry->folder);
    const uint64_t place[] = {*folder, hash_bytes(entry->name, 0)};
    const Entry *stated = table_find(&declared->entries, KEY_OF(place));
    if (!stated)
        return;
    if (entry->type == TYPE_FOLDER) {
        *(ObjectId *)sparse_at(&declared->folders, entry->object) = stated->object;
        entry->padding_files = stated->padding_files;
        entry->padding_folders = stated->padding_folders;
        entry->padding_name_size = stated->padding_name_size;
    } else if (stated->type == TYPE_FILE && stated->size == entry->size) {
        entry->size_unseen = stated->size_unseen;
        entry->data_offset = stated->data_offset;
        entry->data_size = stated->data_size;
        entry->extents = stated->extents;
    }
}
