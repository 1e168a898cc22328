/* `image --local`: on the server's own disk, building is much faster than over the wire. */
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/console/progress.h"
#include "base/interrupt.h"
#include "base/text.h"
#include "base/units.h"
#include "fsimage/local.h"
#include "replay/run/image.h"

enum { LOCAL_FOLDER = 1, OPEN_FOLDERS = 64 };

static bool check_space(int folder, ImageSize size, Error *error)
{
    struct statvfs disk;
    if (fstatvfs(folder, &disk) != 0 || disk.f_blocks == 0 ||
        size.bytes / disk.f_frsize <= disk.f_bavail)
        return true;
    return error_set(error, "the disk is too small: the image needs %s of space, and %s is free",
                     units_size(size.bytes).text,
                     units_size((uint64_t)disk.f_bavail * disk.f_frsize).text);
}

static bool apply_all(LocalTree *tree, Source *source, ImageSize size, bool quiet, Error *error)
{
    Progress progress = progress_start("Building", quiet);
    uint64_t bytes = 0;
    Next next;
    for (Record record; (next = source->next(source, &record, error)) == NEXT_ITEM;) {
        if (interrupted() ? !error_set(error, "interrupted") : !local_apply(tree, &record, error))
            break;
        bytes += record.length;
        progress_show_bytes(&progress, bytes, size.bytes);
    }
    progress_end(&progress);
    return next == NEXT_END;
}

static bool fill(int folder, const char *name, const RunOptions *options, const Plan *plan,
                 const Streams *streams, Error *error)
{
    ImageNote note = image_note(plan, options);
    note.has_access = geteuid() == 0;
    Payload payload;
    image_payload(&note, &payload);
    LocalTree tree = local_open(folder, LOCAL_FOLDER, &payload);
    bool built = symlinkat(marker_of_owner(name).text, folder, MARKER_KEPT) == 0 ||
                 error_system(error, "symlink");
    for (uint32_t i = 0; built && i < streams->count; i++) {
        char top_name[TOP_NAME_SIZE];
        Record top = image_top_record(&streams->items[i], COPY_PREFIX, LOCAL_FOLDER, top_name);
        built = local_apply(&tree, &top, error);
    }
    Source *source = built ? image_open(streams, options->age, plan->seed, error) : NULL;
    built = source && apply_all(&tree, source, image_size(streams), options->quiet, error) &&
            (symlinkat(marker_of_image(&note).text, folder, MARKER_IMAGE) == 0 ||
             error_system(error, "symlink"));
    if (source)
        source->close(source);
    local_close(&tree);
    return built;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

static bool build_in(int export, const char *path, const char *name, const RunOptions *options,
                     const Plan *plan, Error *error)
{
    Streams streams;
    bool made = mixer_place(plan, &streams, error) &&
                (options->no_space_check || check_space(export, image_size(&streams), error)) &&
                (mkdirat(export, name, S_IRWXU) == 0 ||
                 error_system(error, "mkdir \"%s\"", text_safe(name).text));
    int folder = made ? openat(export, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC) : -1;
    /* Others are let in only at the end, so that nobody can swap a name under us. */
    bool built = folder >= 0 && fill(folder, name, options, plan, &streams, error) &&
                 fchmod(folder, 0755) == 0;
    if (made && !built) {
        char unfinished[PATH_MAX];
        if (snprintf(unfinished, sizeof unfinished, "%s/%s", path, name) < (int)sizeof unfinished)
            nftw(unfinished, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    }
    if (folder >= 0)
        close(folder);
    free(streams.items);
    return built;
}

bool image_build_local(const char *path, const RunOptions *options, const Plan *plan,
                       char name[NAME_MAX + 1], Error *error)
{
    image_folder_name(plan, options, true, name);
    int export = mkdir(path, ACCESSPERMS) == 0 || errno == EEXIST
                     ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                     : -1;
    if (export < 0)
        return error_system(error, "cannot build the image in %s", text_safe(path).text);
    bool built = build_in(export, path, name, options, plan, error);
    close(export);
    return built || error_prefix(error, "cannot build the image in %s", text_safe(path).text);
}
