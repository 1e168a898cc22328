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

static bool refused(const Site *site, const char *action, Status status, Error *error)
{
    static const char *const causes[] = {
        [NFSERR_PERM] = "permission denied",       [NFSERR_ACCES] = "permission denied",
        [NFSERR_EXIST] = "it exists already",      [NFSERR_NOSPC] = "the export is full",
        [NFSERR_ROFS] = "the export is read-only", [NFSERR_DQUOT] = "the quota is used up",
    };
    const char *cause =
        status < COUNT_OF(causes) && causes[status] ? causes[status] : "the server refused";
    return error_set(error, "cannot %s %s in %s: %s (%s)", action, text_safe(site->folder).text,
                     target_name(&site->target).text, cause, status_name(status).text);
}

bool site_open(Site *site, const SessionOptions *options, Error *error)
{
    *site = (Site){.quiet = options->quiet};
    const char *target = session_target(options);
    if (!target && !(site->server = server_start_private(error)))
        return false;
    if (!target_parse(target ? target : server_url(site->server), &site->target, error))
        return false;
    const EngineOptions engine = {(uint32_t)options->depth, (uint32_t)options->window,
                                  options->timeout,
                                  site->server ? BUILT_IN_CONNECTIONS : CONNECTION_LIMIT};
    site->engine = engine_open(&site->target, &engine, &site->payload, error);
    if (!site->engine)
        return false;
    if (site->target.has_identity)
        engine_set_identity(site->engine, &site->target.identity, true);
    Answer answer;
    if (!script_ask(site->engine, (Record){.op = OP_FSINFO, .object = EXPORT_OBJECT}, &answer,
                    error))
        return false;
    if (answer.status == NFS_OK)
        engine_set_limits(site->engine, &answer.facts);
    return true;
}

void site_close(Site *site)
{
    engine_close(site->engine);
    if (site->server)
        server_stop(site->server);
}

bool site_check_space(Site *site, uint64_t objects, uint64_t bytes, Error *error)
{
    Answer answer;
    if (!script_ask(site->engine, (Record){.op = OP_FSSTAT, .object = EXPORT_OBJECT}, &answer,
                    error))
        return false;
    /* A server that does not count gives zeros for its totals. */
    const FileSystemFacts *facts = &answer.facts;
    uint64_t needed = add_saturating(bytes, MIN(objects, UINT32_MAX) * BYTES_PER_OBJECT);
    if (answer.status == NFS_OK && facts->total_bytes > 0 && needed > facts->available_bytes)
        error_set(error, "%s is too small: the run needs %s of space, and %s is free",
                  site->server ? "the built-in server" : target_name(&site->target).text,
                  units_size(needed).text, units_size(facts->available_bytes).text);
    else if (answer.status == NFS_OK && facts->total_files > 0 && objects > facts->available_files)
        error_set(error,
                  "%s is too small: the run needs space for %s files, and there is room for %s",
                  target_name(&site->target).text, units_count(objects).text,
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

static void fall_back(Site *site, const char *reason, const Credential *who, uint32_t uid)
{
    site->target.has_identity = true;
    engine_set_identity(site->engine, who, true);
    if (!site->quiet)
        command_say("%s, so every call is made as one identity (uid %u), not as the traced users",
                    reason, uid);
}

/* Where root may not write, the user who started us perhaps may. */
static bool ask_as_root_or_user(Site *site, Record record, Answer *answer, Error *error)
{
    const Credential user = {.uid = id_from("SUDO_UID", getuid()),
                             .gid = id_from("SUDO_GID", getgid())};
    if (!script_ask(site->engine, record, answer, error))
        return false;
    if (!status_is_refusal(answer->status) || site->target.has_identity || user.uid == 0)
        return true;
    engine_set_identity(site->engine, &user, true);
    site->target.has_identity = true;
    if (!script_ask(site->engine, record, answer, error))
        return false;
    if (answer->status == NFS_OK)
        fall_back(site, SQUASHES_ROOT, &user, user.uid);
    return true;
}

/* The owner of something that we have just made shows who the server takes root for. */
static bool detect_squashing(Site *site, ObjectId made, Error *error)
{
    Answer answer;
    if (site->target.has_identity)
        return true;
    if (!script_ask(site->engine, (Record){.op = OP_GETATTR, .object = made}, &answer, error))
        return false;
    if (answer.status == NFS_OK && (answer.object.known & HAS_UID) && answer.object.uid != 0)
        fall_back(site, SQUASHES_ROOT, &(Credential){0}, answer.object.uid);
    return true;
}

bool site_make_folder(Site *site, bool unique, bool *made, Error *error)
{
    const Record record = {.op = OP_MKDIR,
                           .object = EXPORT_OBJECT,
                           .name = bytes_of(site->folder),
                           .subject = RUN_FOLDER,
                           .flags = unique ? 0 : RECORD_MUST_BE_NEW,
                           .set = {.which = SET_MODE, .mode = FOLDER_MODE}};
    Answer answer;
    if (!ask_as_root_or_user(site, record, &answer, error))
        return false;
    *made = answer.status == NFS_OK;
    if (*made)
        return true;
    refused(site, "make the folder", answer.status, error);
    if (answer.status == NFSERR_EXIST)
        return error_hint(error, "A run only works in a new folder: choose another --dir. To "
                                 "replay on an image, add --existing; to remove one, use "
                                 "\"nfsplay clean --dir\".");
    if (status_is_refusal(answer.status))
        return error_hint(error, "If the export squashes root, add ?uid=N&gid=N to the target, for "
                                 "a user who may write there.");
    return error_hint(error, "A run needs an export that it can write to.");
}

bool site_find_folder(Site *site, Attributes *attributes, Error *error)
{
    const Record record = {.op = OP_LOOKUP,
                           .flags = RECORD_BINDS,
                           .object = EXPORT_OBJECT,
                           .name = bytes_of(site->folder),
                           .subject = RUN_FOLDER};
    Answer answer;
    attributes->known = 0;
    if (!script_ask(site->engine, record, &answer, error))
        return false;
    if (answer.status != NFS_OK)
        return true;
    if (!script_ask(site->engine, (Record){.op = OP_GETATTR, .object = RUN_FOLDER}, &answer, error))
        return false;
    if (answer.status == NFS_OK && answer.object.type == TYPE_FOLDER)
        *attributes = answer.object;
    return true;
}

/* Goes by the server's own clock, which touching the folder's atime shows. */
static bool heartbeat_has_stopped(Site *site, const Attributes *folder, bool *stopped, Error *error)
{
    Answer answer;
    if (!script_ask(site->engine,
                    (Record){.op = OP_SETATTR, .object = RUN_FOLDER, .set.which = SET_ATIME_NOW},
                    &answer, error) ||
        !script_ask(site->engine, (Record){.op = OP_GETATTR, .object = RUN_FOLDER}, &answer, error))
        return false;
    *stopped = answer.status == NFS_OK && (answer.object.known & HAS_ATIME) &&
               (folder->known & HAS_MTIME) && answer.object.atime - folder->mtime > ABANDONED_AFTER;
    return true;
}

bool site_folder_in_use(Site *site, const Attributes *folder, const MarkerText *live, bool *in_use,
                        Error *error)
{
    Liveness owner = marker_names_folder(live->text, site->folder)
                         ? marker_owner_liveness(live->text)
                         : OWNER_DEAD;
    bool unused = owner == OWNER_DEAD;
    if (owner == OWNER_ELSEWHERE && !heartbeat_has_stopped(site, folder, &unused, error))
        return false;
    *in_use = !unused;
    return true;
}

void site_act_as_builder(Site *site, const Attributes *folder)
{
    if (!site->target.has_identity && (folder->known & HAS_UID) && folder->uid != 0)
        fall_back(site, "an ordinary user built the image",
                  &(Credential){.uid = folder->uid, .gid = folder->gid}, folder->uid);
}

static Record about_marker(Op op, const char *name)
{
    return (Record){.op = op,
                    .object = RUN_FOLDER,
                    .name = bytes_of(name),
                    .subject = op == OP_REMOVE ? NO_OBJECT : MARKER_OBJECT};
}

bool site_read_marker(Site *site, const char *name, MarkerText *text, Error *error)
{
    Record lookup = about_marker(OP_LOOKUP, name);
    Answer answer;
    lookup.flags = RECORD_BINDS;
    text->text[0] = '\0';
    if (!script_ask(site->engine, lookup, &answer, error) ||
        (answer.status == NFS_OK &&
         !script_ask(site->engine, (Record){.op = OP_READLINK, .object = MARKER_OBJECT}, &answer,
                     error)))
        return false;
    if (answer.status == NFS_OK)
        snprintf(text->text, sizeof text->text, "%s", answer.text);
    return true;
}

bool site_write_marker(Site *site, const char *name, const MarkerText *text, Error *error)
{
    Record record = about_marker(OP_SYMLINK, name);
    Answer answer;
    record.name2 = bytes_of(text->text);
    record.set = (Settings){.which = SET_MODE, .mode = 0777};
    if (!ask_as_root_or_user(site, record, &answer, error))
        return false;
    return answer.status == NFS_OK ? detect_squashing(site, MARKER_OBJECT, error)
                                   : refused(site, "write to", answer.status, error);
}

bool site_remove_marker(Site *site, const char *name, Error *error)
{
    Answer answer;
    if (!ask_as_root_or_user(site, about_marker(OP_REMOVE, name), &answer, error))
        return false;
    return answer.status == NFS_OK || answer.status == NFSERR_NOENT ||
           refused(site, "write to", answer.status, error);
}

static void show_removal(void *progress, uint64_t removed)
{
    char detail[64];
    snprintf(detail, sizeof detail, "%s removed", units_count(removed).text);
    progress_show(progress, -1, detail);
}

bool site_delete_folder(Site *site, Error *error)
{
    Progress progress = progress_start("Cleaning up", site->quiet);
    const Removal removal = {RUN_FOLDER, FIRST_MIXED_OBJECT, marker_is_name, show_removal,
                             &progress};
    bool emptied = removal_run(site->engine, &removal, error);
    progress_end(&progress);
    if (!emptied)
        return error_prefix(error, "cannot delete %s in %s", text_safe(site->folder).text,
                            target_name(&site->target).text);
    Answer answer;
    const Record record = {.op = OP_RMDIR, .object = EXPORT_OBJECT, .name = bytes_of(site->folder)};
    if (!site_remove_marker(site, MARKER_KEPT, error) ||
        !site_remove_marker(site, MARKER_LIVE, error) ||
        !script_ask(site->engine, record, &answer, error))
        return false;
    return answer.status == NFS_OK || refused(site, "delete", answer.status, error);
}
