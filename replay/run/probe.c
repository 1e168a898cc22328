#include "replay/run/probe.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/hash.h"
#include "base/random.h"
#include "base/table.h"
#include "replay/load/mixer.h"

enum {
    USER_LIMIT = 4096,
    OWNER_LIMIT = 8,
    FIRST_MODE = 0666,
    SECOND_MODE = 0651,
    PAGE_BYTES = 4096
};
enum { PROBE_FILE = FIRST_MIXED_OBJECT / 2 }; /* this number and the following are the probe's */

typedef struct ProbeName {
    char text[USUAL_NAME_LIMIT + 1];
} ProbeName;

typedef struct Probe {
    Export *export;
    Capabilities *can;
    ObjectId folder;
    bool for_trace;
    ARRAY(Record) user_getattrs; /* one from each user but root */
    Error *error;
} Probe;

static ProbeName new_name(const char *suffix)
{
    ProbeName name;
    snprintf(name.text, sizeof name.text, ".nfsplay-%06" PRIx32 "%s",
             (uint32_t)(random_unique() >> 40), suffix);
    return name;
}

static bool ask(const Probe *probe, Record record, Answer *answer)
{
    return engine_ask(probe->export->engine, record, answer, probe->error);
}

static Record about(Op op, ObjectId folder, const char *name, ObjectId subject)
{
    Record record = {.op = op, .object = folder, .name = bytes_of(name), .subject = subject};
    record.how = op == OP_CREATE ? CREATE_GUARDED : op == OP_MKNOD ? TYPE_FIFO : 0;
    if (record_creates(&record))
        record.set =
            (Settings){.which = SET_MODE, .mode = op == OP_MKDIR ? ACCESSPERMS : FIRST_MODE};
    return record;
}

/* Trouble on the server's part proves nothing about what it can do. */
static bool is_no(Status status)
{
    return status != NFS_OK && status != NFSERR_JUKEBOX && status != NFSERR_BADXDR;
}

/* A create may ignore an owner, or apply a umask or an inherited ACL to the mode. */
static bool create_and_compare(const Probe *probe, Record create, Answer *answer)
{
    if (!ask(probe, create, answer))
        return false;
    const Attributes *made = &answer->subject;
    uint32_t shown = answer->status == NFS_OK ? made->known : 0;
    uint32_t ignored =
        ((shown & HAS_MODE) && (made->mode & ACCESSPERMS) != create.set.mode ? SET_MODE : 0) |
        ((shown & HAS_UID) && made->uid != create.set.uid ? SET_UID | SET_GID : 0);
    probe->can->late_settings |= ignored & create.set.which;
    probe->can->needs |= ignored & create.set.which ? adaptation_bit(ADAPT_LATE_SETTINGS) : 0;
    return true;
}

/* Some servers say yes, and change nothing. */
static bool try_setting(const Probe *probe, Settings set, bool *works)
{
    Answer answer;
    Answer after;
    const Record change = {.op = OP_SETATTR, .object = PROBE_FILE, .set = set};
    if (!ask(probe, change, &answer) || (answer.status != NFS_OK && !ask(probe, change, &answer)) ||
        !ask(probe, (Record){.op = OP_GETATTR, .object = PROBE_FILE}, &after))
        return false;
    const Attributes *now = &after.object;
    uint32_t shown = answer.status == NFS_OK && after.status == NFS_OK ? now->known : 0;
    *works =
        !is_no(answer.status) &&
        !((set.which & SET_MODE) && (shown & HAS_MODE) && (now->mode & ACCESSPERMS) != set.mode) &&
        !((set.which & SET_UID) && (shown & HAS_UID) && now->uid != set.uid);
    return true;
}

static void note_refusal(void *refused, const Record *record, const Reply *reply)
{
    (void)record;
    *(bool *)refused |= is_no(reply->status);
}

/* A handle is enough for most servers. Those that go by paths also want every folder above it open.
 */
static bool probe_path_checks(const Probe *probe)
{
    enum { CLOSED_FOLDER = PROBE_FILE + 1, OPEN_FILE };
    const ProbeName name = new_name("-closed");
    Record folder = about(OP_MKDIR, probe->folder, name.text, CLOSED_FOLDER);
    const Record read = {
        .op = OP_READ, .who = probe->user_getattrs.items[0].who, .object = OPEN_FILE, .length = 1};
    Answer answer;
    folder.set.mode = S_IRWXU;
    if (!ask(probe, folder, &answer))
        return false;
    if (answer.status != NFS_OK)
        return true;
    Record file = about(OP_CREATE, CLOSED_FOLDER, name.text, OPEN_FILE);
    file.set = (Settings){SET_MODE | SET_UID | SET_GID, FIRST_MODE, read.who->uid, read.who->gid};
    if (!create_and_compare(probe, file, &answer))
        return false;
    if (answer.status == NFS_OK) {
        if (!ask(probe, read, &answer))
            return false;
        if (answer.status == NFSERR_ACCES || answer.status == NFSERR_STALE)
            probe->can->needs |= adaptation_bit(ADAPT_CHECKS_PATH);
    }
    return ask(probe, about(OP_REMOVE, CLOSED_FOLDER, name.text, NO_OBJECT), &answer) &&
           ask(probe, about(OP_RMDIR, probe->folder, name.text, NO_OBJECT), &answer);
}

/* The owner of what a user creates shows whom the server takes that user's principal for. */
static bool probe_principals(const Probe *probe)
{
    enum { OPEN_FOLDER = PROBE_FILE + 1, OWN_FILE };
    const ProbeName name = new_name("-open");
    const Record open_up = {
        .op = OP_SETATTR, .object = OPEN_FOLDER, .set = {SET_MODE, ACCESSPERMS}};
    Answer answer;
    if (!ask(probe, about(OP_MKDIR, probe->folder, name.text, OPEN_FOLDER), &answer) ||
        !ask(probe, open_up, &answer))
        return false;
    for (size_t i = 0; i < probe->user_getattrs.count && !probe->can->one_identity; i++) {
        Record file = about(OP_CREATE, OPEN_FOLDER, name.text, OWN_FILE);
        file.who = probe->user_getattrs.items[i].who;
        if (!ask(probe, file, &answer))
            return false;
        if (answer.status != NFS_OK ||
            ((answer.subject.known & HAS_UID) && answer.subject.uid != file.who->uid))
            export_use_one_identity(probe->export, ADAPT_NO_PRINCIPAL);
        if (!ask(probe, about(OP_REMOVE, OPEN_FOLDER, name.text, NO_OBJECT), &answer))
            return false;
    }
    return ask(probe, about(OP_RMDIR, probe->folder, name.text, NO_OBJECT), &answer);
}

static bool probe_users(const Probe *probe)
{
    bool refused = false;
    const Play play = {.outlasts_interrupt = true, .observe = note_refusal, .context = &refused};
    if (!engine_play_list(probe->export->engine, play, probe->user_getattrs.items,
                          probe->user_getattrs.count, probe->error))
        return false;
    bool gives = true;
    for (size_t i = 0;
         i < MIN(MAX(probe->user_getattrs.count, 1), OWNER_LIMIT) && gives && !refused; i++) {
        const Credential *who =
            probe->user_getattrs.count ? probe->user_getattrs.items[i].who : &(Credential){1, 1};
        if (!try_setting(probe,
                         (Settings){.which = SET_UID | SET_GID, .uid = who->uid, .gid = who->gid},
                         &gives))
            return false;
    }
    if (refused || !gives)
        export_use_one_identity(probe->export, refused ? ADAPT_UNKNOWN_USERS : ADAPT_NO_CHOWN);
    else if (engine_backend(probe->export->engine)->traits.has_principals &&
             !probe_principals(probe))
        return false;
    return probe->can->one_identity || probe->user_getattrs.count == 0 || probe_path_checks(probe);
}

static bool probe_attributes(const Probe *probe)
{
    bool changes_modes;
    if (!try_setting(probe, (Settings){.which = SET_MODE, .mode = SECOND_MODE}, &changes_modes))
        return false;
    if (!changes_modes && probe->for_trace)
        export_use_one_identity(probe->export, ADAPT_NO_CHMOD);
    probe->can->needs |= changes_modes ? 0 : adaptation_bit(ADAPT_NO_CHMOD);
    const Settings times = {
        .which = SET_ATIME | SET_MTIME, .atime = clock_wall(), .mtime = clock_wall()};
    return try_setting(probe, times, &(bool){0}) && /* the engine learns from the answer */
           (!probe->for_trace || probe->can->one_identity || probe_users(probe));
}

static bool probe_accents(const Probe *probe)
{
    ProbeName composed = new_name("\xc3\xa9");
    ProbeName decomposed = composed;
    memcpy(decomposed.text + strlen(composed.text) - 2, "e\xcc\x81", 4);
    Answer answer;
    if (!ask(probe, about(OP_CREATE, probe->folder, composed.text, PROBE_FILE + 1), &answer))
        return false;
    if (answer.status != NFS_OK)
        return true;
    if (!ask(probe, about(OP_LOOKUP, probe->folder, decomposed.text, NO_OBJECT), &answer))
        return false;
    probe->can->needs |= answer.status == NFS_OK ? adaptation_bit(ADAPT_FOLDS_ACCENTS) : 0;
    return ask(probe, about(OP_REMOVE, probe->folder, composed.text, NO_OBJECT), &answer);
}

static void note_own_names(void *context, const Record *record, const Reply *reply)
{
    enum { DOTS = 2 };
    Capabilities *can = context;
    Listing listing = reply->listing;
    size_t count = 0;
    size_t dots = 0;
    if (!op_lists(record->op) || reply->status != NFS_OK)
        return;
    for (ListedName entry; listing_next(&listing, &entry);)
        if (name_is_dots(entry.name))
            dots++;
        else if (count < OWN_NAME_LIMIT)
            can->own_names[count++] = hash_bytes(entry.name, 0);
    can->omits_dots = dots < DOTS;
}

/* Whatever a new folder holds is the server's own. */
static bool probe_listing(const Probe *probe)
{
    const ProbeName name = new_name("-new");
    Record script[] = {about(OP_MKDIR, probe->folder, name.text, PROBE_FILE + 1),
                       {.op = OP_READDIRPLUS,
                        .object = PROBE_FILE + 1,
                        .length = PAGE_BYTES,
                        .dircount = PAGE_BYTES},
                       about(OP_RMDIR, probe->folder, name.text, PROBE_FILE + 1)};
    const Play play = {.leeway = LEEWAY_FRESH,
                       .outlasts_interrupt = true,
                       .observe = note_own_names,
                       .context = probe->can};
    return engine_play_list(probe->export->engine, play, script, COUNT_OF(script), probe->error);
}

/* A server whose handles stand for paths may not notice that a folder above one was renamed. */
static bool probe_renames(const Probe *probe)
{
    enum { OUTER = PROBE_FILE + 1, INNER };
    const ProbeName first = new_name("-first");
    const ProbeName second = new_name("-second");
    Record rename = about(OP_RENAME, probe->folder, first.text, OUTER);
    rename.other = probe->folder;
    rename.new_name = bytes_of(second.text);
    Answer answer;
    if (!ask(probe, about(OP_MKDIR, probe->folder, first.text, OUTER), &answer))
        return false;
    if (answer.status != NFS_OK)
        return true;
    if (!ask(probe, about(OP_MKDIR, OUTER, first.text, INNER), &answer) ||
        !ask(probe, rename, &answer))
        return false;
    const char *outer = answer.status == NFS_OK ? second.text : first.text;
    if (!ask(probe, (Record){.op = OP_GETATTR, .object = INNER}, &answer))
        return false;
    if (answer.status == NFSERR_NOENT || answer.status == NFSERR_NOTDIR)
        probe->can->needs |= adaptation_bit(ADAPT_HANDLES_ARE_PATHS);
    return ask(probe, about(OP_RMDIR, OUTER, first.text, NO_OBJECT), &answer) &&
           ask(probe, about(OP_RMDIR, probe->folder, outer, NO_OBJECT), &answer);
}

static bool probe_names(const Probe *probe, Record other_case)
{
    Answer found;
    Answer said;
    if (!ask(probe, other_case, &found) ||
        !ask(probe, (Record){.op = OP_PATHCONF, .object = probe->folder}, &said))
        return false;
    const FileSystemFacts *facts = said.status == NFS_OK ? &said.facts : &(FileSystemFacts){0};
    if (found.status == NFS_OK || facts->ignores_case)
        probe->can->needs |= adaptation_bit(ADAPT_FOLDS_CASE);
    if (facts->name_limit > 0 && facts->name_limit < USUAL_NAME_LIMIT) {
        probe->can->name_limit = facts->name_limit;
        probe->can->needs |= adaptation_bit(ADAPT_REFUSED_NAME);
    }
    return probe_accents(probe);
}

/* A server that finds a name before it is made keeps nothing, and one that makes no file will fail
 * the build, which explains it better. */
static bool run_probe(const Probe *probe)
{
    const ProbeName name = new_name("");
    ProbeName capitals = name;
    for (char *letter = capitals.text; *letter; letter++)
        *letter = (char)toupper((unsigned char)*letter);
    const Record other_case = about(OP_LOOKUP, probe->folder, capitals.text, NO_OBJECT);
    Answer answer;
    if (!ask(probe, other_case, &answer))
        return false;
    if (answer.status == NFS_OK)
        return true;
    if (!create_and_compare(probe, about(OP_CREATE, probe->folder, name.text, PROBE_FILE), &answer))
        return false;
    return answer.status != NFS_OK ||
           ((!probe->for_trace || probe_names(probe, other_case)) && probe_attributes(probe) &&
            probe_listing(probe) && (!probe->for_trace || probe_renames(probe)) &&
            ask(probe, about(OP_REMOVE, probe->folder, name.text, NO_OBJECT), &answer));
}

static void add_user(Probe *probe, Table *seen, const Credential *who)
{
    bool is_new = false;
    if (who->uid != 0 && probe->user_getattrs.count < USER_LIMIT)
        table_get(seen, KEY_OF(who->uid), &is_new);
    if (is_new)
        ARRAY_PUSH(&probe->user_getattrs,
                   (Record){.op = OP_GETATTR, .who = who, .object = probe->folder});
}

static bool probe_for_users(Probe probe, const Plan *plan, const Credential *user)
{
    Table seen = TABLE_OF(bool);
    probe.can = engine_capabilities(probe.export->engine);
    if (user)
        add_user(&probe, &seen, user);
    for (size_t i = 0; i < plan->load_count; i++) {
        if (!plan->loads[i]->summary)
            continue;
        probe.for_trace = true;
        ARRAY_EACH(who, &plan->loads[i]->summary->credentials)
            add_user(&probe, &seen, who);
    }
    bool probed = run_probe(&probe);
    ARRAY_FREE(&probe.user_getattrs);
    table_free(&seen);
    return probed;
}

bool probe_for_plan(Export *export, ObjectId folder, const Plan *plan, Error *error)
{
    return probe_for_users((Probe){export, .folder = folder, .error = error}, plan, NULL);
}

bool probe_for_user(Export *export, ObjectId folder, const Credential *user, Error *error)
{
    return probe_for_users((Probe){export, .folder = folder, .for_trace = true, .error = error},
                           &(Plan){0}, user);
}

static bool make_and_remove(Export *export, const Record *makers, size_t count, Error *error)
{
    Record *script = memory_alloc(2 * count, sizeof *script);
    for (size_t i = 0; i < count; i++) {
        script[i] = makers[i];
        script[2 * count - 1 - i] = (Record){.op = OP_REMOVE,
                                             .object = makers[i].object,
                                             .name = makers[i].name,
                                             .subject = makers[i].subject};
    }
    bool played =
        engine_play_list(export->engine, (Play){.leeway = LEEWAY_FRESH, .outlasts_interrupt = true},
                         script, 2 * count, error);
    free(script);
    return played;
}

static bool probe_odd_names(Export *export, ObjectId folder, Error *error)
{
    char longest[USUAL_NAME_LIMIT + 1] = "";
    memset(longest, 'n', USUAL_NAME_LIMIT);
    const char *const names[] = {".snapshot", "a:b*c?",      "line\nbreak",
                                 "caf\xe9",   "caf\xc3\xa9", longest};
    Record makers[COUNT_OF(names)];
    for (size_t i = 0; i < COUNT_OF(names); i++)
        makers[i] = about(OP_CREATE, folder, names[i], PROBE_FILE + (ObjectId)i);
    return make_and_remove(export, makers, COUNT_OF(makers), error);
}

bool probe_objects(Export *export, ObjectId folder, Error *error)
{
    const ProbeName names[] = {new_name("-file"), new_name("-link"), new_name("-exclusive"),
                               new_name("-symlink"), new_name("-fifo")};
    Record makers[] = {about(OP_CREATE, folder, names[0].text, PROBE_FILE),
                       about(OP_LINK, folder, names[1].text, PROBE_FILE),
                       about(OP_CREATE, folder, names[2].text, PROBE_FILE + 1),
                       about(OP_SYMLINK, folder, names[3].text, PROBE_FILE + 2),
                       about(OP_MKNOD, folder, names[4].text, PROBE_FILE + 3)};
    makers[0].set = (Settings){.which = SET_MODE | SET_UID | SET_GID | SET_MTIME,
                               .mode = FIRST_MODE,
                               .uid = 1,
                               .gid = 1,
                               .mtime = clock_wall()};
    makers[2].create_mode = CREATE_EXCLUSIVE;
    makers[2].set = (Settings){0};
    makers[3].link_target = bytes_of("nothing");
    return make_and_remove(export, makers, COUNT_OF(makers), error) &&
           probe_odd_names(export, folder, error);
}
