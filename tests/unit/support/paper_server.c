#include "tests/unit/support/paper_server.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

typedef struct EntryKey {
    ObjectId folder;
    uint8_t name[28];
} EntryKey;

PaperServer paper_server_new(void)
{
    return (PaperServer){.objects = SPARSE_OF(PaperObject), .entries = TABLE_OF(ObjectId)};
}

void paper_server_free(PaperServer *server)
{
    sparse_free(&server->objects);
    table_free(&server->entries);
}

static EntryKey key_of(PaperServer *server, ObjectId folder, Bytes name)
{
    EntryKey key = {folder};
    assert_int_equal(paper_object(server, folder)->type, TYPE_FOLDER);
    assert_true(name_is_plain(name) && name.size <= sizeof key.name);
    bytes_copy(key.name, name);
    return key;
}

static void resize(PaperServer *server, PaperObject *file, uint64_t size)
{
    server->bytes += size - file->size;
    server->most_bytes = MAX(server->most_bytes, server->bytes);
    file->size = size;
}

static void add_name(PaperServer *server, ObjectId folder, Bytes name, ObjectId object)
{
    EntryKey key = key_of(server, folder, name);
    bool added;
    *(ObjectId *)table_get(&server->entries, KEY_OF(key), &added) = object;
    assert_true(added);
    assert_int_not_equal(paper_object(server, object)->type, TYPE_UNKNOWN);
    paper_object(server, object)->names++;
    paper_object(server, folder)->entries++;
}

static void add_object(PaperServer *server, ObjectId folder, Bytes name, ObjectId object,
                       FileType type)
{
    assert_int_equal(paper_object(server, object)->type, TYPE_UNKNOWN);
    *paper_object(server, object) =
        (PaperObject){type, .depth = paper_object(server, folder)->depth + 1};
    server->counts[type]++;
    if (object != TOP_OBJECT)
        add_name(server, folder, name, object);
}

static ObjectId *find_subject(PaperServer *server, const Record *record)
{
    EntryKey key = key_of(server, record->object, record->name);
    ObjectId *found = table_find(&server->entries, KEY_OF(key));
    assert_int_equal(found ? *found : NO_OBJECT, record->subject);
    assert_int_equal(record->status, found ? NFS_OK : NFSERR_NOENT);
    return found;
}

static void drop_name(PaperServer *server, const Record *record)
{
    PaperObject *object = paper_object(server, record->subject);
    table_remove(&server->entries, find_subject(server, record));
    paper_object(server, record->object)->entries--;
    assert_int_equal(object->type == TYPE_FOLDER, record->op == OP_RMDIR);
    if (--object->names > 0)
        return;
    assert_int_equal(object->entries, 0);
    resize(server, object, 0);
    server->counts[object->type]--;
    object->type = TYPE_UNKNOWN;
}

static void apply_named(PaperServer *server, const Record *record)
{
    if (record_creates(record))
        add_object(server, record->object, record->name, record->subject,
                   record_created_type(record));
    if (record->op == OP_LINK)
        add_name(server, record->object, record->name, record->subject);
    if (record->op == OP_RENAME)
        add_name(server, record->other, record->name2, record->subject);
    if (record->op == OP_REMOVE || record->op == OP_RMDIR || record->op == OP_RENAME)
        drop_name(server, record);
    if (record->op == OP_LOOKUP)
        find_subject(server, record);
}

static void apply_plain(PaperServer *server, const Record *record)
{
    PaperObject *object = paper_object(server, record->object);
    bool on_folder = op_lists(record->op) || (record->op >= OP_FSSTAT && record->op <= OP_PATHCONF);
    assert_int_equal(object->type, on_folder                   ? TYPE_FOLDER
                                   : record->op == OP_READLINK ? TYPE_SYMLINK
                                                               : TYPE_FILE);
    assert_int_equal(record->status, NFS_OK);
    object->uses++;
    if (record->op == OP_READ || record->op == OP_WRITE)
        assert_true(record->offset <= object->size);
    if (record->op == OP_READ) {
        assert_int_equal(record->done, MIN(record->length, object->size - record->offset));
        assert_int_equal(!(record->flags & RECORD_EOF),
                         record->offset + record->length < object->size);
    }
    if (record->op == OP_WRITE)
        resize(server, object, MAX(object->size, record->offset + record->length));
    if (record->set.which & SET_SIZE)
        resize(server, object, record->set.size);
}

void paper_server_apply(PaperServer *server, const Record *record)
{
    if (record_has_name(record))
        apply_named(server, record);
    else if (record->op != OP_NULL)
        apply_plain(server, record);
}

void paper_server_build(PaperServer *server, Load *load, uint32_t copy)
{
    Error error;
    EntrySource *map = load->open_map(load, copy, &error);
    uint64_t before = server->bytes;
    uint64_t count = 0;
    for (Entry entry; map->next(map, &entry, &error) == NEXT_ITEM; count++) {
        add_object(server, entry.folder, entry.name, entry.object, entry.type);
        resize(server, paper_object(server, entry.object), entry.size);
    }
    map->close(map);
    assert_int_equal(count, load->image_objects);
    assert_int_equal(server->bytes - before, load->image_bytes);
    server->most_bytes = server->bytes;
}
