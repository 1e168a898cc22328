#include "replay/run/folder.h"

#include <stdio.h>

#include "base/console/progress.h"
#include "base/console/wrap.h"
#include "base/random.h"
#include "base/text.h"
#include "replay/cluster/ranks.h"
#include "replay/run/image.h"
#include "replay/run/removal.h"
#include "traceformat/trace.h"

enum { FOLDER_MODE = 0755, PRIVATE_MODE = 0700, USED_EPOCHS = 1 << 19 };

/* A run on another host touches its folder every HEARTBEAT. */
#define ABANDONED_AFTER (10 * HEARTBEAT)

static bool refused(const RunFolder *folder, const char *action, Status status, Error *error)
{
    static const char *const causes[] = {
        [NFSERR_PERM] = "permission denied",       [NFSERR_ACCES] = "permission denied",
        [NFSERR_EXIST] = "it exists already",      [NFSERR_NOSPC] = "the export is full",
        [NFSERR_ROFS] = "the export is read-only", [NFSERR_DQUOT] = "the quota is used up",
    };
    const char *cause =
        status < COUNT_OF(causes) && causes[status] ? causes[status] : "the server refused";
    return error_set(error, "cannot %s %s in %s: %s (%s)", action, text_safe(folder->name).text,
                     folder->export->name, cause, status_name(status).text);
}

static bool is_on_this_host(const RunFolder *folder)
{
    return engine_backend(folder->export->engine)->traits.is_mount;
}

bool folder_share(RunFolder *folder, bool is_shared, Error *error)
{
    const Record record = {.op = OP_SETATTR,
                           .object = RUN_FOLDER,
                           .set = {SET_MODE, is_shared ? FOLDER_MODE : PRIVATE_MODE}};
    return !is_on_this_host(folder) ||
           engine_ask(folder->export->engine, record, &(Answer){0}, error);
}

/* If the name is `unique` to this run, a folder that a repeated call finds is the first call's. */
static bool make_folder(RunFolder *folder, bool unique, bool offers_existing, Error *error)
{
    const Record record = {
        .op = OP_MKDIR,
        .object = EXPORT_OBJECT,
        .name = bytes_of(folder->name),
        .subject = RUN_FOLDER,
        .flags = unique ? 0 : RECORD_MUST_BE_NEW,
        .set = {.which = SET_MODE, .mode = is_on_this_host(folder) ? PRIVATE_MODE : FOLDER_MODE}};
    Record forms[] = {record, record};
    forms[1].set.which = 0;
    Answer answer;
    size_t form;
    if (!export_ask_to_write(folder->export, forms, COUNT_OF(forms), &form, &answer, error))
        return false;
    folder->made = answer.status == NFS_OK;
    if (folder->made)
        return form == 0 ||
               engine_ask(folder->export->engine,
                          (Record){.op = OP_SETATTR, .object = RUN_FOLDER, .set = record.set},
                          &answer, error);
    refused(folder, "make the folder", answer.status, error);
    if (answer.status == NFSERR_EXIST)
        return error_hint(error,
                          "A run only works in a new folder: choose another --dir, or remove this "
                          "one with \"nfsplay clean\".%s",
                          offers_existing ? " To use the image in it, add --existing." : "");
    if (status_is_refusal(answer.status))
        return error_hint(error, "If the export squashes root, add ?uid=N&gid=N to the target, for "
                                 "a user who may write there.");
    return error_hint(error, "A run needs an export that it can write to.");
}

bool folder_look_up(RunFolder *folder, Attributes *attributes, Error *error)
{
    const Record record = {.op = OP_LOOKUP,
                           .flags = RECORD_BINDS,
                           .object = EXPORT_OBJECT,
                           .name = bytes_of(folder->name),
                           .subject = RUN_FOLDER};
    Answer answer;
    attributes->known = 0;
    if (!engine_ask(folder->export->engine, record, &answer, error))
        return false;
    if (answer.status != NFS_OK)
        return true;
    if (!engine_ask(folder->export->engine, (Record){.op = OP_GETATTR, .object = RUN_FOLDER},
                    &answer, error))
        return false;
    if (answer.status == NFS_OK && answer.object.type == TYPE_FOLDER)
        *attributes = answer.object;
    return true;
}

/* Goes by the server's own clock, which touching the folder's atime shows. */
static bool heartbeat_has_stopped(RunFolder *folder, const Attributes *attributes, bool *stopped,
                                  Error *error)
{
    Answer answer;
    if (!engine_ask(folder->export->engine,
                    (Record){.op = OP_SETATTR, .object = RUN_FOLDER, .set.which = SET_ATIME_NOW},
                    &answer, error) ||
        !engine_ask(folder->export->engine, (Record){.op = OP_GETATTR, .object = RUN_FOLDER},
                    &answer, error))
        return false;
    *stopped = answer.status == NFS_OK && (answer.object.known & HAS_ATIME) &&
               (attributes->known & HAS_MTIME) &&
               answer.object.atime - attributes->mtime > ABANDONED_AFTER;
    return true;
}

bool folder_in_use(RunFolder *folder, const Attributes *attributes, const MarkerText *live,
                   bool *in_use, Error *error)
{
    Liveness owner = marker_names_folder(live->text, folder->name)
                         ? marker_owner_liveness(live->text)
                         : OWNER_DEAD;
    bool unused = owner == OWNER_DEAD;
    if (owner == OWNER_ELSEWHERE && !heartbeat_has_stopped(folder, attributes, &unused, error))
        return false;
    *in_use = !unused;
    return true;
}

static Record about_marker(Op op, const char *name)
{
    return (Record){.op = op,
                    .object = RUN_FOLDER,
                    .name = bytes_of(name),
                    .subject = op == OP_REMOVE ? NO_OBJECT : MARKER_OBJECT};
}

bool folder_read_marker(RunFolder *folder, const char *name, MarkerText *text, Error *error)
{
    Record lookup = about_marker(OP_LOOKUP, name);
    Answer answer;
    lookup.flags = RECORD_BINDS;
    text->text[0] = '\0';
    if (!engine_ask(folder->export->engine, lookup, &answer, error))
        return false;
    engine_set_witness(folder->export->engine, name, &answer.subject);
    Record read = {.op = OP_READLINK, .object = MARKER_OBJECT};
    if ((answer.subject.known & HAS_TYPE) && answer.subject.type == TYPE_FILE) {
        read.op = OP_READ;
        read.length = MIN(answer.subject.size, sizeof text->text - 1);
    }
    if (answer.status == NFS_OK && !engine_ask(folder->export->engine, read, &answer, error))
        return false;
    if (answer.status == NFS_OK)
        snprintf(text->text, sizeof text->text, "%s", answer.text);
    return true;
}

bool folder_write_marker(RunFolder *folder, const char *name, const MarkerText *text, Error *error)
{
    Record forms[] = {about_marker(OP_SYMLINK, name), about_marker(OP_CREATE, name)};
    forms[0].link_target = bytes_of(text->text);
    forms[0].set = (Settings){.which = SET_MODE, .mode = 0777};
    forms[1].create_mode = CREATE_GUARDED;
    forms[1].set = (Settings){.which = SET_MODE, .mode = 0644};
    const Record write = {.op = OP_WRITE,
                          .flags = RECORD_LITERAL,
                          .stability = WRITE_FILE_SYNC,
                          .object = MARKER_OBJECT,
                          .data = forms[0].link_target,
                          .length = forms[0].link_target.size};
    Answer answer;
    size_t form;
    if (!export_ask_to_write(folder->export, forms, COUNT_OF(forms), &form, &answer, error) ||
        (answer.status == NFS_OK && forms[form].op == OP_CREATE &&
         !engine_ask(folder->export->engine, write, &answer, error)))
        return false;
    if (answer.status != NFS_OK)
        return refused(folder, "write to", answer.status, error);
    if (!engine_ask(folder->export->engine, (Record){.op = OP_GETATTR, .object = MARKER_OBJECT},
                    &answer, error))
        return false;
    engine_set_witness(folder->export->engine, name, &answer.object);
    export_detect_squashing(folder->export, &answer.object);
    return true;
}

bool folder_remove_marker(RunFolder *folder, const char *name, Error *error)
{
    Answer answer;
    const Record record = about_marker(OP_REMOVE, name);
    if (!export_ask_to_write(folder->export, &record, 1, NULL, &answer, error))
        return false;
    return answer.status == NFS_OK || answer.status == NFSERR_NOENT ||
           refused(folder, "write to", answer.status, error);
}

static bool is_no_marker(const void *context, const ListedBelow *listed)
{
    (void)context;
    return listed->is_deep || !marker_is_name(listed->name);
}

bool folder_delete(RunFolder *folder, Error *error)
{
    Progress progress = progress_start("Cleaning up", folder->export->quiet);
    const Removal removal = {&(ObjectId){RUN_FOLDER},
                             1,
                             FIRST_MIXED_OBJECT,
                             is_no_marker,
                             NULL,
                             &progress,
                             .outlasts_interrupt = true,
                             .may_rename = true,
                             .is_own_work = folder->made && ranks->count == 1};
    Error complaint;
    bool emptied = removal_run(folder->export->engine, &removal, &complaint, error);
    progress_end(&progress);
    if (!emptied)
        return error_prefix(error, "cannot delete %s in %s", text_safe(folder->name).text,
                            folder->export->name);
    Answer answer;
    const Record record = {.op = OP_RMDIR, .object = EXPORT_OBJECT, .name = bytes_of(folder->name)};
    if (!folder_remove_marker(folder, MARKER_KEPT, error) ||
        !folder_remove_marker(folder, MARKER_LIVE, error) ||
        !engine_ask(folder->export->engine, record, &answer, error))
        return false;
    if (answer.status == NFS_OK)
        return true;
    const MarkerText owner = marker_of_owner(folder->name);
    folder_write_marker(folder, MARKER_LIVE, &owner,
                        &(Error){0}); /* or "clean" would not know it */
    if (answer.status != NFSERR_NOTEMPTY && answer.status != NFSERR_EXIST && !complaint.what[0])
        return refused(folder, "delete", answer.status, error);
    return error_set(
        error, "cannot delete %s in %s: %s", text_safe(folder->name).text, folder->export->name,
        complaint.what[0] ? complaint.what : "the server keeps names that it has removed");
}

static bool claim(RunFolder *folder, Error *error)
{
    MarkerText owner = marker_of_owner(folder->name);
    image_payload(&folder->note, &folder->export->payload);
    if (!folder_write_marker(folder, MARKER_LIVE, &owner, error))
        return false;
    engine_set_heartbeat(folder->export->engine, RUN_FOLDER);
    return true;
}

static bool refuse_image(const RunFolder *folder, const char *problem, bool in_use, bool is_set,
                         Error *error)
{
    error_set(error, "cannot use %s in %s: %s", text_safe(folder->name).text, folder->export->name,
              problem);
    return error_hint(
        error, "%s",
        in_use   ? "A run on another host counts as live until it has not touched the "
                   "folder for ten minutes."
        : is_set ? "Build it with \"nfsplay image\", and give the same workload options and --dir."
                 : "Build it with \"nfsplay image\", or restore its snapshot, and give "
                   "the same --dir. An image that an earlier release built from a "
                   "capture needs its name as --dir too.");
}

static bool has_capture(const Plan *plan)
{
    for (size_t i = 0; i < plan->load_count; i++)
        if (plan->loads[i]->from_capture)
            return true;
    return false;
}

/* The image's stand-ins must be known for what they are, on whichever server it lies now. */
static void take_over_adaptations(RunFolder *folder, bool reads_only)
{
    const AdaptationSet lasting = 1 << ADAPT_NO_SYMLINKS | 1 << ADAPT_NO_LINKS |
                                  1 << ADAPT_NO_SPECIAL_FILES | 1 << ADAPT_FOLDS_CASE |
                                  1 << ADAPT_FOLDS_ACCENTS | 1 << ADAPT_REFUSED_NAME;
    Capabilities *can = engine_capabilities(folder->export->engine);
    can->needs |=
        folder->note.adaptations & (lasting | (reads_only ? 0 : adaptation_bit(ADAPT_UNBUILT)));
    can->name_limit =
        folder->note.name_limit ? MIN(folder->note.name_limit, can->name_limit) : can->name_limit;
}

static bool adopt_image(RunFolder *folder, const Plan *plan, bool reads_only, Error *error)
{
    Attributes found;
    MarkerText image = {""};
    MarkerText live = {""};
    bool in_use = false;
    uint64_t wanted = folder->note.identity;
    if (!folder_look_up(folder, &found, error) ||
        (found.known && (!folder_read_marker(folder, MARKER_IMAGE, &image, error) ||
                         !folder_read_marker(folder, MARKER_LIVE, &live, error) ||
                         !folder_in_use(folder, &found, &live, &in_use, error))))
        return false;
    bool is_image = marker_read_image(image.text, &folder->note);
    bool is_set = plan_has(plan, LOAD_WORKLOAD);
    MarkerText used = {""};
    if (is_image && !folder_read_marker(folder, MARKER_USED, &used, error))
        return false;
    folder->is_used = used.text[0] != '\0';
    folder->by_names =
        folder->note.trace_format < TRACE_FORMAT_VERSION && has_capture(plan) && !is_set;
    bool fits = folder->note.identity == wanted || folder->by_names;
    const char *problem =
        !found.known      ? "there is no such folder"
        : in_use          ? "another run is using it"
        : !is_image       ? "it is not an image, or an earlier release has replayed on it"
        : !fits && is_set ? "it is the image of another load, or its files have other parameters"
        : !fits           ? "it is the image of another trace"
        : folder->is_used && reads_only ? "a run has written to it, so its data is no longer known"
                                        : NULL;
    if (problem)
        return refuse_image(folder, problem, in_use, is_set, error);
    /* New data, or a server could tell it from the last run's. A trace's own is put back. */
    if (folder->is_used && is_set)
        folder->note.seed = random_unique();
    folder->data_epoch = folder->is_used ? (uint32_t)(random_unique() % USED_EPOCHS) : 0;
    take_over_adaptations(folder, reads_only);
    if (reads_only) {
        image_payload(&folder->note, &folder->export->payload);
        export_act_as_builder(folder->export, &found);
        return true;
    }
    /* Of two runs that come at once, the loser must leave the winner's marker alone. */
    folder->adopted =
        (!live.text[0] || folder_remove_marker(folder, MARKER_LIVE, error)) && claim(folder, error);
    if (folder->adopted)
        export_act_as_builder(folder->export, &found);
    folder->was_shared = found.mode != PRIVATE_MODE;
    return folder->adopted && folder_share(folder, false, error);
}

bool folder_enter(RunFolder *folder, const Plan *plan, const RunOptions *options, Error *error)
{
    if (folder->made || folder->adopted)
        return true;
    folder->note = image_note(plan, options);
    bool lasting = options->existing || options->image_only;
    image_folder_name(plan, options, lasting, folder->name);
    if (options->existing)
        return adopt_image(folder, plan, options->reads_only, error);
    return make_folder(folder, !lasting && !options->dir, options->offers_existing, error) &&
           claim(folder, error);
}

bool folder_mark_used(RunFolder *folder, Error *error)
{
    const MarkerText owner = marker_of_owner(folder->name);
    return folder->is_used ||
           (folder->is_used = folder_write_marker(folder, MARKER_USED, &owner, error));
}

void folder_unmark_used(RunFolder *folder)
{
    folder->is_used = !folder_remove_marker(folder, MARKER_USED, &(Error){0});
}

bool folder_leave(RunFolder *folder, bool keep, Error *error)
{
    engine_set_heartbeat(folder->export->engine, NO_OBJECT);
    if (folder->adopted)
        return folder_share(folder, folder->was_shared, error) &&
               folder_remove_marker(folder, MARKER_LIVE, error);
    if (!folder->made || folder->export->is_built_in)
        return true;
    if (!keep)
        return folder_delete(folder, error);
    MarkerText owner = marker_of_owner(folder->name);
    return folder_write_marker(folder, MARKER_KEPT, &owner, error) &&
           folder_remove_marker(folder, MARKER_LIVE, error);
}
