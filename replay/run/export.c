#include "replay/run/export.h"

#include <unistd.h>

#include "base/console/wrap.h"
#include "base/units.h"

enum { LEAST_BYTES_PER_OBJECT = 1024 };

static void become(Export *export, const Credential *who)
{
    Capabilities *can = engine_capabilities(export->engine);
    can->identity = *who;
    can->one_identity = true;
}

bool export_open(Export *export, const RunOptions *options, Error *error)
{
    *export = (Export){.quiet = options->quiet};
    Backend *backend = options->open_backend(options, &export->payload, error);
    if (!backend)
        return false;
    export->engine =
        engine_open(backend, &(EngineOptions){(uint32_t)options->depth, (uint32_t)options->window,
                                              options->timeout});
    export->is_built_in = backend->traits.is_built_in;
    export->name = export->is_built_in ? "the built-in server" : backend->name;
    if (export->is_built_in) /* it is not probed */
        memset(engine_capabilities(export->engine)->takes_settings, 0xff, sizeof(uint32_t[2]));
    if (backend->identity)
        become(export, backend->identity);
    if (backend->identity && backend->traits.has_principals && !export->quiet)
        console_say("every call is made as one Kerberos principal; users= in the target maps "
                    "traced users to others");
    Answer answer;
    if (!engine_ask(export->engine, (Record){.op = OP_FSINFO, .object = EXPORT_OBJECT}, &answer,
                    error))
        return false;
    if (answer.status == NFS_OK)
        engine_set_limits(export->engine, &answer.facts);
    return true;
}

void export_close(Export *export)
{
    engine_close(export->engine);
}

/* A server that does not count gives zeros, and so does one that is read-only. If it is truly full,
 * the first change says so. */
static uint64_t room_of(uint64_t total, uint64_t available)
{
    return total > 0 && available > 0 ? available : UINT64_MAX;
}

bool export_free_room(Export *export, Room *room, Error *error)
{
    Answer answer;
    bool asked = engine_ask(export->engine, (Record){.op = OP_FSSTAT, .object = EXPORT_OBJECT},
                            &answer, error);
    bool told = asked && answer.status == NFS_OK;
    const FileSystemFacts *facts = told ? &answer.facts : &(FileSystemFacts){0};
    *room = (Room){room_of(facts->total_bytes, facts->available_bytes),
                   room_of(facts->total_files, facts->available_files)};
    return asked;
}

bool export_check_space(Export *export, uint64_t objects, uint64_t bytes, Error *error)
{
    Room room;
    uint64_t needed = add_saturating(bytes, MIN(objects, UINT32_MAX) * LEAST_BYTES_PER_OBJECT);
    if (!export_free_room(export, &room, error))
        return false;
    if (needed > room.bytes)
        error_set(error, "%s is too small: the run needs %s of space, and %s is free", export->name,
                  units_size(needed).text, units_size(room.bytes).text);
    else if (objects > room.objects)
        error_set(error,
                  "%s is too small: the run needs space for %s files, and there is room for %s",
                  export->name, units_count(objects).text, units_count(room.objects).text);
    else
        return true;
    return error_hint(error, "Use a larger export, or scale the run down. If the export grows or "
                             "compresses, add --no-space-check.");
}

static uint32_t id_from(const char *variable, uint32_t otherwise)
{
    const char *text = getenv(variable);
    uint64_t id;
    return text && otherwise == 0 && units_parse_count(text, &id) && id <= UINT32_MAX ? (uint32_t)id
                                                                                      : otherwise;
}

static bool is_one_identity(Export *export)
{
    return engine_capabilities(export->engine)->one_identity;
}

static void say_one_identity(const Export *export, const char *reason, uint32_t uid)
{
    if (!export->quiet)
        console_say("%s, so every call is made as one identity (uid %u), not as the traced users",
                    reason, uid);
}

static void fall_back(Export *export, Adaptation cause, uint32_t uid)
{
    Capabilities *can = engine_capabilities(export->engine);
    can->one_identity = true;
    can->needs |= adaptation_bit(cause);
    say_one_identity(export, adaptation_cause(cause), uid);
}

void export_use_one_identity(Export *export, Adaptation cause)
{
    if (!is_one_identity(export))
        fall_back(export, cause, 0);
}

static bool ask_in_turn(Export *export, const Record *forms, size_t count, size_t *form,
                        Answer *answer, Error *error)
{
    for (*form = 0;; ++*form) {
        if (!engine_ask(export->engine, forms[*form], answer, error))
            return false;
        if (answer->status == NFS_OK || answer->status == NFSERR_EXIST || *form + 1 == count)
            return true;
    }
}

bool export_ask_to_write(Export *export, const Record *forms, size_t count, size_t *form,
                         Answer *answer, Error *error)
{
    const Credential user = {.uid = id_from("SUDO_UID", getuid()),
                             .gid = id_from("SUDO_GID", getgid())};
    size_t unwanted;
    form = form ? form : &unwanted;
    if (!ask_in_turn(export, forms, count, form, answer, error))
        return false;
    if (!status_is_refusal(answer->status) || is_one_identity(export) || user.uid == 0)
        return true;
    become(export, &user);
    if (!ask_in_turn(export, forms, count, form, answer, error))
        return false;
    if (answer->status == NFS_OK)
        fall_back(export, ADAPT_SQUASHED, user.uid);
    return true;
}

void export_detect_squashing(Export *export, const Attributes *made)
{
    if (!is_one_identity(export) && (made->known & HAS_UID) && made->uid != 0)
        fall_back(export, ADAPT_SQUASHED, made->uid);
}

void export_act_as_builder(Export *export, const Attributes *folder)
{
    if (is_one_identity(export) || !(folder->known & HAS_UID) || folder->uid == 0)
        return;
    become(export, &(Credential){.uid = folder->uid, .gid = folder->gid});
    say_one_identity(export, "an ordinary user built the image", folder->uid);
}
