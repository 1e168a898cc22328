#include "tools/run/export.h"

#include <unistd.h>

#include "base/text.h"
#include "base/units.h"
#include "replay/sources/mixer.h"
#include "replay/sources/removal.h"
#include "tools/cli/command.h"
#include "tools/cli/progress.h"

enum { BYTES_PER_OBJECT = 1024, FOLDER_MODE = 0755 };

/* One thread serves them all there, so more would only cost system calls. */
enum { BUILT_IN_CONNECTIONS = 4 };

#define SQUASHES_ROOT "the export squashes root"

/* A run on another host touches its folder every HEARTBEAT. */
#define ABANDONED_AFTER (10 * HEARTBEAT)

static bool refused(const Export *export, const char *action, Status status, Error *error)
{
    static const char *const causes[] = {
        [NFSERR_PERM] = "permission denied",       [NFSERR_ACCES] = "permission denied",
        [NFSERR_EXIST] = "it exists already",      [NFSERR_NOSPC] = "the export is full",
        [NFSERR_ROFS] = "the export is read-only", [NFSERR_DQUOT] = "the quota is used up",
    };
    const char *cause =
        status < COUNT_OF(causes) && causes[status] ? causes[status] : "the server refused";
    return error_set(error, "cannot %s %s in %s: %s (%s)", action, text_safe(export->folder).text,
                     target_name(&export->target).text, cause, status_name(status).text);
}

bool export_open(Export *export, const RunOptions *options, Error *error)
{
    *export = (Export){.quiet = options->quiet};
    const char *target = run_target(options);
    if (!target && !(export->server = server_start_private(error)))
        return false;
    if (!target_parse(target ? target : server_url(export->server), &export->target, error))
        return false;
    const EngineOptions engine = {(uint32_t)options->depth, (uint32_t)options->window,
                                  options->timeout,
                                  export->server ? BUILT_IN_CONNECTIONS : CONNECTION_LIMIT};
    export->engine = engine_open(&export->target, &engine, &export->payload, error);
    if (!export->engine)
        return false;
    if (export->target.has_identity)
        engine_set_identity(export->engine, &export->target.identity, true);
    Answer answer;
    if (!script_ask(export->engine, (Record){.op = OP_FSINFO, .object = EXPORT_OBJECT}, &answer,
                    error))
        return false;
    if (answer.status == NFS_OK)
        engine_set_limits(export->engine, &answer.facts);
    return true;
}

void export_close(Export *export)
{
    engine_close(export->engine);
    if (export->server)
        server_stop(export->server);
}

bool export_check_space(Export *export, uint64_t objects, uint64_t bytes, Error *error)
{
    Answer answer;
    if (!script_ask(export->engine, (Record){.op = OP_FSSTAT, .object = EXPORT_OBJECT}, &answer,
                    error))
        return false;
    /* A server that does not count gives zeros for its totals. */
    const FileSystemFacts *facts = &answer.facts;
    uint64_t needed = add_saturating(bytes, MIN(objects, UINT32_MAX) * BYTES_PER_OBJECT);
    if (answer.status == NFS_OK && facts->total_bytes > 0 && needed > facts->available_bytes)
        error_set(error, "%s is too small: the run needs %s of space, and %s is free",
                  export->server ? "the built-in server" : target_name(&export->target).text,
                  units_size(needed).text, units_size(facts->available_bytes).text);
    else if (answer.status == NFS_OK && facts->total_files > 0 && objects > facts->available_files)
        error_set(error,
                  "%s is too small: the run needs space for %s files, and there is room for %s",
                  target_name(&export->target).text, units_count(objects).text,
                  units_count(facts->available_files).text);
    else
        return true;
    return error_hint(error, "Use a larger export, or scale the run down.");
}

static uint32_t id_from(const char *variable, uint32_t otherwise)
{
    const char *text = getenv(variable);
    uint64_t id;
    return text && otherwise == 0 && units_parse_count(text, &id) && id <= UINT32_MAX ? (uint32_t)id
                                                                                      : otherwise;
}

static void fall_back(Export *export, const char *reason, const Credential *who, uint32_t uid)
{
    export->target.has_identity = true;
    engine_set_identity(export->engine, who, true);
    if (!export->quiet)
        command_say("%s, so every call is made as one identity (uid %u), not as the traced users",
                    reason, uid);
}

/* Where root may not write, the user who started us perhaps may. */
static bool ask_as_root_or_user(Export *export, Record record, Answer *answer, Error *error)
{
    const Credential user = {.uid = id_from("SUDO_UID", getuid()),
                             .gid = id_from("SUDO_GID", getgid())};
    if (!script_ask(export->engine, record, answer, error))
        return false;
    if (!status_is_refusal(answer->status) || export->target.has_identity || user.uid == 0)
        return true;
    engine_set_identity(export->engine, &user, true);
    export->target.has_identity = true;
    if (!script_ask(export->engine, record, answer, error))
        return false;
    if (answer->status == NFS_OK)
        fall_back(export, SQUASHES_ROOT, &user, user.uid);
    return true;
}

/* The owner of something that we have just made shows who the server takes root for. */
static bool detect_squashing(Export *export, ObjectId made, Error *error)
{
    Answer answer;
    if (export->target.has_identity)
        return true;
    if (!script_ask(export->engine, (Record){.op = OP_GETATTR, .object = made}, &answer, error))
        return false;
    if (answer.status == NFS_OK && (answer.object.known & HAS_UID) && answer.object.uid != 0)
        fall_back(export, SQUASHES_ROOT, &(Credential){0}, answer.object.uid);
    return true;
}

bool export_make_folder(Export *export, bool unique, bool *made, Error *error)
{
    const Record record = {.op = OP_MKDIR,
                           .object = EXPORT_OBJECT,
                           .name = bytes_of(export->folder),
                           .subject = RUN_FOLDER,
                           .flags = unique ? 0 : RECORD_MUST_BE_NEW,
                           .set = {.which = SET_MODE, .mode = FOLDER_MODE}};
    Answer answer;
    if (!ask_as_root_or_user(export, record, &answer, error))
        return false;
    *made = answer.status == NFS_OK;
    if (*made)
        return true;
    refused(export, "make the folder", answer.status, error);
    if (answer.status == NFSERR_EXIST)
        return error_hint(error, "A run only works in a new folder: choose another --dir. To "
                                 "replay on an image, add --existing; to remove one, use "
                                 "\"nfsplay clean --dir\".");
    if (status_is_refusal(answer.status))
        return error_hint(error, "If the export squashes root, add ?uid=N&gid=N to the target, for "
                                 "a user who may write there.");
    return error_hint(error, "A run needs an export that it can write to.");
}

bool export_find_folder(Export *export, Attributes *attributes, Error *error)
{
    const Record record = {.op = OP_LOOKUP,
                           .flags = RECORD_BINDS,
                           .object = EXPORT_OBJECT,
                           .name = bytes_of(export->folder),
                           .subject = RUN_FOLDER};
    Answer answer;
    attributes->known = 0;
    if (!script_ask(export->engine, record, &answer, error))
        return false;
    if (answer.status != NFS_OK)
        return true;
    if (!script_ask(export->engine, (Record){.op = OP_GETATTR, .object = RUN_FOLDER}, &answer,
                    error))
        return false;
    if (answer.status == NFS_OK && answer.object.type == TYPE_FOLDER)
        *attributes = answer.object;
    return true;
}

/* Goes by the server's own clock, which touching the folder's atime shows. */
static bool heartbeat_has_stopped(Export *export, const Attributes *folder, bool *stopped,
                                  Error *error)
{
    Answer answer;
    if (!script_ask(export->engine,
                    (Record){.op = OP_SETATTR, .object = RUN_FOLDER, .set.which = SET_ATIME_NOW},
                    &answer, error) ||
        !script_ask(export->engine, (Record){.op = OP_GETATTR, .object = RUN_FOLDER}, &answer,
                    error))
        return false;
    *stopped = answer.status == NFS_OK && (answer.object.known & HAS_ATIME) &&
               (folder->known & HAS_MTIME) && answer.object.atime - folder->mtime > ABANDONED_AFTER;
    return true;
}

bool export_folder_in_use(Export *export, const Attributes *folder, const MarkerText *live,
                          bool *in_use, Error *error)
{
    Liveness owner = marker_names_folder(live->text, export->folder)
                         ? marker_owner_liveness(live->text)
                         : OWNER_DEAD;
    bool unused = owner == OWNER_DEAD;
    if (owner == OWNER_ELSEWHERE && !heartbeat_has_stopped(export, folder, &unused, error))
        return false;
    *in_use = !unused;
    return true;
}

void export_act_as_builder(Export *export, const Attributes *folder)
{
    if (!export->target.has_identity && (folder->known & HAS_UID) && folder->uid != 0)
        fall_back(export, "an ordinary user built the image",
                  &(Credential){.uid = folder->uid, .gid = folder->gid}, folder->uid);
}

static Record about_marker(Op op, const char *name)
{
    return (Record){.op = op,
                    .object = RUN_FOLDER,
                    .name = bytes_of(name),
                    .subject = op == OP_REMOVE ? NO_OBJECT : MARKER_OBJECT};
}

bool export_read_marker(Export *export, const char *name, MarkerText *text, Error *error)
{
    Record lookup = about_marker(OP_LOOKUP, name);
    Answer answer;
    lookup.flags = RECORD_BINDS;
    text->text[0] = '\0';
    if (!script_ask(export->engine, lookup, &answer, error) ||
        (answer.status == NFS_OK &&
         !script_ask(export->engine, (Record){.op = OP_READLINK, .object = MARKER_OBJECT}, &answer,
                     error)))
        return false;
    if (answer.status == NFS_OK)
        snprintf(text->text, sizeof text->text, "%s", answer.text);
    return true;
}

bool export_write_marker(Export *export, const char *name, const MarkerText *text, Error *error)
{
    Record record = about_marker(OP_SYMLINK, name);
    Answer answer;
    record.name2 = bytes_of(text->text);
    record.set = (Settings){.which = SET_MODE, .mode = 0777};
    if (!ask_as_root_or_user(export, record, &answer, error))
        return false;
    return answer.status == NFS_OK ? detect_squashing(export, MARKER_OBJECT, error)
                                   : refused(export, "write to", answer.status, error);
}

bool export_remove_marker(Export *export, const char *name, Error *error)
{
    Answer answer;
    if (!ask_as_root_or_user(export, about_marker(OP_REMOVE, name), &answer, error))
        return false;
    return answer.status == NFS_OK || answer.status == NFSERR_NOENT ||
           refused(export, "write to", answer.status, error);
}

static void show_removal(void *progress, uint64_t removed)
{
    char detail[64];
    snprintf(detail, sizeof detail, "%s removed", units_count(removed).text);
    progress_show(progress, -1, detail);
}

bool export_delete_folder(Export *export, Error *error)
{
    Progress progress = progress_start("Cleaning up", export->quiet);
    const Removal removal = {RUN_FOLDER, FIRST_MIXED_OBJECT, marker_is_name, show_removal,
                             &progress};
    bool emptied = removal_run(export->engine, &removal, error);
    progress_end(&progress);
    if (!emptied)
        return error_prefix(error, "cannot delete %s in %s", text_safe(export->folder).text,
                            target_name(&export->target).text);
    Answer answer;
    const Record record = {
        .op = OP_RMDIR, .object = EXPORT_OBJECT, .name = bytes_of(export->folder)};
    if (!export_remove_marker(export, MARKER_KEPT, error) ||
        !export_remove_marker(export, MARKER_LIVE, error) ||
        !script_ask(export->engine, record, &answer, error))
        return false;
    return answer.status == NFS_OK || refused(export, "delete", answer.status, error);
}
