#include "tools/run/export.h"

#include <unistd.h>

#include "base/units.h"
#include "tools/cli/command.h"

enum { BYTES_PER_OBJECT = 1024 };

/* The built-in server has one thread, so more connections would only cost system calls. */
enum { BUILT_IN_CONNECTIONS = 4 };

#define SQUASHES_ROOT "the export squashes root"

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

bool export_ask_to_write(Export *export, Record record, Answer *answer, Error *error)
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

bool export_detect_squashing(Export *export, ObjectId made, Error *error)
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

void export_act_as_builder(Export *export, const Attributes *folder)
{
    if (!export->target.has_identity && (folder->known & HAS_UID) && folder->uid != 0)
        fall_back(export, "an ordinary user built the image",
                  &(Credential){.uid = folder->uid, .gid = folder->gid}, folder->uid);
}
