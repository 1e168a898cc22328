/* The model's start and end, its mounts, and the sweeps that keep it from growing with the calls.
 */
#include "base/outfile.h"
#include "preprocess/infer/model.h"

/* A sweep visits everything, so the next one waits until a share of that has been added. */
enum { LEAST_BETWEEN_SWEEPS = 1 << 15, SHARE_BETWEEN_SWEEPS = 8 };

bool model_init(Model *model, Summary *summary, Error *error)
{
    *model = (Model){
        .summary = summary, .xattrs = TABLE_OF(XattrState), .next_sweep = LEAST_BETWEEN_SWEEPS};
    locks_init(&model->locks);
    usage_init(&model->usage);
    declared_init(&model->declared);
    return tree_init(&model->tree, error) && (model->spill.stream = outfile_scratch(error));
}

void model_free(Model *model)
{
    if (model->spill.stream) {
        section_writer_finish(&model->spill);
        fclose(model->spill.stream);
    }
    locks_free(&model->locks);
    usage_free(&model->usage);
    declared_free(&model->declared);
    tree_free(&model->tree);
    identity_free(&model->identities);
    table_free(&model->xattrs);
    ARRAY_FREE(&model->mounts);
    arena_free(&model->mount_paths);
}

/* Mounts of one path on one server are one folder, even if one handle is only made up. */
static ObjectId same_mount(const Model *model, Bytes path, const Handle *handle)
{
    ARRAY_EACH(mount, &model->mounts)
        if (bytes_equal(mount->path, path) && mount->server == handle->server &&
            (handle->made_up || !model_node(model, mount->folder)->has_real_handle))
            return mount->folder;
    return NO_OBJECT;
}

void model_mount(Model *model, uint32_t server, Bytes path, Bytes bytes)
{
    Handle *handle = identity_handle(&model->identities, server, bytes);
    if (!handle || handle->is_mounted)
        return;
    handle->is_mounted = true;
    MountPoint mount = {handle->object, handle->server, arena_copy(&model->mount_paths, path)};
    if (!mount.folder) {
        mount.folder = same_mount(model, path, handle);
        mount.folder = mount.folder ? mount.folder : tree_add_node(&model->tree, TYPE_FOLDER, true);
        identity_bind(&model->identities, &model->tree, handle, mount.folder, &(Attributes){0});
    }
    ARRAY_PUSH(&model->mounts, mount);
}

static size_t things_held(const Model *model)
{
    return model->tree.slots.count + model->tree.dead.count + model->identities.handles.count +
           table_count(&model->xattrs);
}

void model_sweep_if_due(Model *model)
{
    if (things_held(model) < model->next_sweep)
        return;
    for (size_t i = 0; i < model->upcoming_count; i++)
        step_use_handles(model->upcoming[i]);
    ARRAY_EACH(dead, &model->tree.dead)
        locks_forget_file(model, *dead);
    tree_sweep(&model->tree);
    identity_sweep(&model->identities, &model->tree);
    xattrs_sweep(model);
    size_t held = things_held(model);
    model->next_sweep = held + MAX(held / SHARE_BETWEEN_SWEEPS, LEAST_BETWEEN_SWEEPS);
}
