#include "replay/backend/folder/nodes.h"

#include <limits.h>
#include <utlist.h>

typedef struct NameKey {
    uint32_t folder;
    char text[NAME_MAX + 1];
} NameKey;

/* The key holds the text's end too, so that it can be given to the kernel. */
static Bytes name_key(NameKey *key, const FileNode *folder, const char *text)
{
    size_t size = strnlen(text, NAME_MAX);
    key->folder = folder->handle.index;
    *(char *)mempcpy(key->text, text, size) = '\0';
    return (Bytes){(const uint8_t *)key, offsetof(NameKey, text) + size + 1};
}

const char *node_name_text(const NodeName *name)
{
    return (const char *)table_key(name).data + offsetof(NameKey, text);
}

static NodeName *find_name(FileNodes *nodes, const FileNode *folder, const char *text)
{
    NameKey key;
    return folder && strlen(text) <= NAME_MAX
               ? table_find(&nodes->names, name_key(&key, folder, text))
               : NULL;
}

static FileNode *new_node(FileNodes *nodes, FileType type)
{
    uint32_t index =
        nodes->unused.count > 0 ? nodes->unused.items[--nodes->unused.count] : nodes->count++;
    FileNode *node = sparse_at(&nodes->all, index);
    *node = (FileNode){{index, node->handle.generation + 1}, type};
    return node;
}

void nodes_init(FileNodes *nodes)
{
    *nodes = (FileNodes){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, SPARSE_OF(FileNode),
                         .names = TABLE_OF(NodeName), .by_inode = TABLE_OF(FileNode *)};
    nodes->root = new_node(nodes, TYPE_FOLDER);
    nodes->root->users++;
}

void nodes_free(FileNodes *nodes)
{
    sparse_free(&nodes->all);
    ARRAY_FREE(&nodes->unused);
    table_free(&nodes->names);
    table_free(&nodes->by_inode);
}

FileNode *nodes_find(FileNodes *nodes, NodeHandle handle)
{
    FileNode *node = sparse_find(&nodes->all, handle.index);
    return node && node->type != TYPE_UNKNOWN && node->handle.generation == handle.generation
               ? node
               : NULL;
}

void nodes_release(FileNodes *nodes, FileNode *node)
{
    if (--node->users > 0 || node->names)
        return;
    node->type = TYPE_UNKNOWN;
    ARRAY_PUSH(&nodes->unused, node->handle.index);
}

FileNode *nodes_get(FileNodes *nodes, NodeHandle handle)
{
    nodes_lock(nodes);
    FileNode *node = nodes_find(nodes, handle);
    if (node)
        node->users++;
    nodes_unlock(nodes);
    return node;
}

void nodes_put(FileNodes *nodes, FileNode *node)
{
    if (!node)
        return;
    nodes_lock(nodes);
    nodes_release(nodes, node);
    nodes_unlock(nodes);
}

/* With its last name, a file's number may go to another. */
static void remove_name(FileNodes *nodes, NodeName *name)
{
    FileNode *node = name->node;
    LL_DELETE(node->names, name);
    if (!node->names && node->inode) {
        table_remove(&nodes->by_inode, table_find(&nodes->by_inode, KEY_OF(node->inode)));
        node->inode = 0;
    }
    nodes_release(nodes, name->folder);
    table_remove(&nodes->names, name);
    node->users++;
    nodes_release(nodes, node);
}

static bool is_busy(const NodeName *name)
{
    return name && (name->is_changing || name->pins > 0);
}

static void add_name(FileNodes *nodes, FileNode *folder, const char *text, FileNode *node)
{
    NameKey key;
    node->users++;
    NodeName *name;
    while (is_busy(name = find_name(nodes, folder, text)))
        nodes_wait(nodes);
    if (name)
        remove_name(nodes, name);
    name = table_get(&nodes->names, name_key(&key, folder, text), NULL);
    *name = (NodeName){folder, node, node->names};
    node->names = name;
    node->users--;
    folder->users++;
}

static FileNode *node_of_found(FileNodes *nodes, const Attributes *found)
{
    bool has_several = found->type != TYPE_FOLDER && (found->known & HAS_FILEID) &&
                       found->links > 1 && found->fileid;
    FileNode **known =
        has_several ? table_get(&nodes->by_inode, KEY_OF(found->fileid), NULL) : NULL;
    if (known && *known && (*known)->type == found->type)
        return *known;
    FileNode *node = new_node(nodes, found->type);
    if (known && !*known) {
        *known = node;
        node->inode = found->fileid;
    }
    return node;
}

FileNode *nodes_bind(FileNodes *nodes, FileNode *folder, const char *name, const Attributes *found)
{
    nodes_lock(nodes);
    const NodeName *known = find_name(nodes, folder, name);
    bool is_same = known && known->node->type == found->type && (found->known & HAS_FILEID);
    FileNode *node = is_same ? known->node : node_of_found(nodes, found);
    node->users++;
    if (!is_same)
        add_name(nodes, folder, name, node);
    nodes_unlock(nodes);
    return node;
}

void nodes_link(FileNodes *nodes, FileNode *folder, const char *name, FileNode *node)
{
    nodes_lock(nodes);
    add_name(nodes, folder, name, node);
    nodes_unlock(nodes);
}

FileNode *nodes_parent(FileNodes *nodes, FileNode *folder)
{
    nodes_lock(nodes);
    FileNode *parent = folder == nodes->root ? folder
                       : folder->names       ? folder->names->folder
                                             : NULL;
    if (parent)
        parent->users++;
    nodes_unlock(nodes);
    return parent;
}

bool nodes_have_name(FileNodes *nodes, FileNode *folder, const char *name)
{
    nodes_lock(nodes);
    bool has = find_name(nodes, folder, name);
    nodes_unlock(nodes);
    return has;
}

static void mark_changing(const NameChange *change, bool is_changing)
{
    for (size_t i = 0; i < COUNT_OF(change->names); i++)
        if (change->names[i])
            change->names[i]->is_changing = is_changing;
}

void nodes_begin_change(FileNodes *nodes, NameChange *change)
{
    nodes_lock(nodes);
    while (is_busy(change->names[0] = find_name(nodes, change->folders[0], change->texts[0])) ||
           is_busy(change->names[1] = find_name(nodes, change->folders[1], change->texts[1])))
        nodes_wait(nodes);
    mark_changing(change, true);
    nodes_unlock(nodes);
}

void nodes_end_change(FileNodes *nodes, const NameChange *change, bool was_made)
{
    NodeName *from = change->names[0];
    NodeName *to = change->names[1];
    nodes_lock(nodes);
    if (!was_made || (from && to && from->node == to->node)) { /* which rename leaves alone */
        mark_changing(change, false);
    } else {
        if (to)
            remove_name(nodes, to);
        if (from && change->folders[1])
            add_name(nodes, change->folders[1], change->texts[1], from->node);
        if (from)
            remove_name(nodes, from);
    }
    pthread_cond_broadcast(&nodes->changed);
    nodes_unlock(nodes);
}
