/* Opens and locks. Each lock owner has a description of the file to itself, so that the owners'
 * locks meet each other as they would on a server. */
#include <fcntl.h>
#include <utlist.h>

#include "replay/backend/folder/operation.h"

typedef struct NodeState {
    FileNode *file;
    uint32_t stream; /* a state's number is its load's own */
    uint32_t number;
    /* Of a lock owner. */
    Descriptor *descriptor;
    uint32_t owner;
    uint32_t open;  /* the state whose CLOSE ends it */
    uint64_t first; /* all its locks lie between these two */
    uint64_t end;
    struct NodeState *next_of_file;
    struct NodeState *prev;
    struct NodeState *next;
} NodeState;

/* These three need the mutex. */
static NodeState *find_state(const FileNode *file, uint32_t stream, uint32_t number, uint32_t owner)
{
    NodeState *state = file->states;
    while (state &&
           !(state->stream == stream && (owner ? state->owner == owner : state->number == number)))
        state = state->next_of_file;
    return state;
}

static NodeState *add_state(FolderMount *mount, FileNode *file, uint32_t stream, uint32_t number)
{
    NodeState *state = NEW(NodeState);
    *state = (NodeState){file, stream, number, .first = UINT64_MAX};
    LL_PREPEND2(file->states, state, next_of_file);
    DL_APPEND(mount->states, state);
    file->users++;
    return state;
}

static void end_state(FolderMount *mount, NodeState *state)
{
    LL_DELETE2(state->file->states, state, next_of_file);
    DL_DELETE(mount->states, state);
    if (state->descriptor)
        descriptor_discard(mount, state->descriptor);
    nodes_release(&mount->nodes, state->file);
    free(state);
}

bool states_hold(FolderMount *mount, const FileNode *file)
{
    nodes_lock(&mount->nodes);
    bool hold = file ? file->states : mount->states;
    nodes_unlock(&mount->nodes);
    return hold;
}

void states_note_open(Actor *actor, const Operation *operation, FileNode *file)
{
    const Record *record = &operation->record;
    nodes_lock(&actor->mount->nodes);
    if (record->compound.state2 && !find_state(file, record->stream, record->compound.state2, 0))
        add_state(actor->mount, file, record->stream, record->compound.state2);
    nodes_unlock(&actor->mount->nodes);
}

int syscall_close(Actor *actor, Operation *operation)
{
    FolderMount *mount = actor->mount;
    const Record *record = &operation->record;
    nodes_lock(&mount->nodes);
    for (NodeState *next, *state = operation->object->states; state && record->compound.state;
         state = next) {
        next = state->next_of_file;
        if (state->stream == record->stream &&
            (state->number == record->compound.state || state->open == record->compound.state))
            end_state(mount, state);
    }
    nodes_unlock(&mount->nodes);
    descriptors_trim(mount);
    if (!states_hold(mount, operation->object))
        descriptors_drop(mount, operation->object);
    return 0;
}

void states_release_all(FolderMount *mount)
{
    nodes_lock(&mount->nodes);
    while (mount->states)
        end_state(mount, mount->states);
    nodes_unlock(&mount->nodes);
}

/* A server lets an owner lock a file that it has open, whatever the file's mode. */
static int open_for_locks(Actor *actor, Operation *operation)
{
    actor->user = actor->own;
    int failure = operation_open(actor, operation, USE_READ | USE_WRITE | USE_ALONE);
    return failure == EACCES ? operation_open(actor, operation, USE_READ | USE_ALONE) : failure;
}

/* Gives the operation the owner's description, if there is one. */
static void take_owners(FolderMount *mount, Operation *operation)
{
    const Record *record = &operation->record;
    nodes_lock(&mount->nodes);
    const NodeState *state =
        find_state(operation->object, record->stream, record_lock_state(record),
                   record->op == OP_LOCKT ? record->compound.owner : 0);
    if (state && (operation->descriptor = state->descriptor))
        operation->descriptor->users++;
    nodes_unlock(&mount->nodes);
}

/* An owner that holds nothing any more gives its descriptor back. */
static void note_change(FolderMount *mount, const Operation *operation)
{
    const Record *record = &operation->record;
    uint64_t end = add_saturating(record->offset, record->length);
    nodes_lock(&mount->nodes);
    NodeState *state = find_state(operation->object, record->stream, record_lock_state(record), 0);
    if (op_takes_lock(record->op)) {
        state =
            state ? state
                  : add_state(mount, operation->object, record->stream, record_lock_state(record));
        if (!state->descriptor)
            (state->descriptor = operation->descriptor)->users++;
        if (record->compound.owner) {
            state->owner = record->compound.owner;
            state->open = record->compound.state;
        }
        state->first = MIN(state->first, record->offset);
        state->end = MAX(state->end, end);
    } else if (state && !state->owner && record->offset <= state->first && end >= state->end) {
        end_state(mount, state);
    }
    nodes_unlock(&mount->nodes);
}

int syscall_lock(Actor *actor, Operation *operation)
{
    FolderMount *mount = actor->mount;
    const Record *record = &operation->record;
    bool tests = op_tests_lock(record->op);
    take_owners(mount, operation);
    int failure = operation->descriptor ? 0 : open_for_locks(actor, operation);
    if (failure)
        return failure;

    bool to_the_end =
        record->length == 0 || add_saturating(record->offset, record->length) > INT64_MAX;
    struct flock lock = {.l_type = op_unlocks(record->op)          ? F_UNLCK
                                   : record_locks_to_write(record) ? F_WRLCK
                                                                   : F_RDLCK,
                         .l_start = (off_t)MIN(record->offset, INT64_MAX),
                         .l_len = to_the_end ? 0 : (off_t)record->length};
    failure = errno_unless(
        fcntl(operation->descriptor->number, tests ? F_OFD_GETLK : F_OFD_SETLK, &lock) == 0);
    if (!failure && !tests)
        note_change(mount, operation);
    if (failure == EAGAIN || failure == EACCES || (!failure && tests && lock.l_type != F_UNLCK))
        return operation_refuse(operation, NFSERR_DENIED);
    return failure == ENOLCK || failure == EOPNOTSUPP || failure == ENOSYS ? NO_EQUIVALENT
                                                                           : failure;
}
