#include "base/console/wrap.h"
#include "base/interrupt.h"
#include "base/text.h"
#include "replay/run/folder.h"
#include "tools/cli/output.h"
#include "tools/cli/run_options.h"

typedef struct CleanSettings {
    RunOptions run;
    OutputOptions output;
    bool kept;
    bool dry_run;
} CleanSettings;

#define FIELD(name) offsetof(CleanSettings, name)

static const Option options[] = {
    {"target", OPTION_TEXT, FIELD(run.target), "URL", "the export or mounted folder to clean"},
    {"dir", OPTION_TEXT, FIELD(run.dir), "NAME",
     "remove only this folder, even if it was kept on purpose"},
    {"kept", OPTION_FLAG, FIELD(kept), .help = "also remove images, and folders left by --keep"},
    {"dry-run", OPTION_FLAG, FIELD(dry_run), .help = "only say what would be removed"},
    {"timeout", OPTION_TIME, FIELD(run.timeout), "T",
     "give up on a server that is silent this long", "30s", MILLISECOND, 1e15},
    {0},
};

static const OptionGroup groups[] = {{options, 0}, {output_options, FIELD(output)}, {0}};

typedef enum FolderState {
    FOLDER_FOREIGN,
    FOLDER_IN_USE,
    FOLDER_KEPT,
    FOLDER_REMOVED,
    FOLDER_STATE_COUNT
} FolderState;

typedef ARRAY(char *) Names;

static void collect_folders(void *context, const Record *record, const Reply *reply)
{
    (void)record;
    Listing listing = reply->listing;
    for (ListedName entry; listing_next(&listing, &entry);) {
        bool may_be_folder =
            !(entry.attributes.known & HAS_TYPE) || entry.attributes.type == TYPE_FOLDER;
        if (may_be_folder && name_is_plain(entry.name) && entry.name.size <= NAME_MAX) {
            char *name = memory_alloc(entry.name.size + 1, 1);
            bytes_copy((uint8_t *)name, entry.name);
            ARRAY_PUSH((Names *)context, name);
        }
    }
}

static bool list_folders(Export *export, const char *only, Names *names, Error *error)
{
    enum { PAGE_BYTES = 64 * 1024 };
    if (only) {
        ARRAY_PUSH(names, memory_strdup(only));
        return true;
    }
    const Record listing = {.op = OP_READDIRPLUS,
                            .flags = RECORD_WHOLE,
                            .object = EXPORT_OBJECT,
                            .length = PAGE_BYTES,
                            .dircount = PAGE_BYTES};
    return engine_play_list(export->engine,
                            (Play){.leeway = LEEWAY_FRESH,
                                   .tolerate = tolerate_nothing,
                                   .observe = collect_folders,
                                   .context = names},
                            &listing, 1, error) ||
           error_prefix(error, "cannot list %s", export->name);
}

static bool judge(RunFolder *folder, bool remove_kept, FolderState *state, Error *error)
{
    Attributes found;
    MarkerText live = {""};
    MarkerText kept = {""};
    if (!folder_look_up(folder, &found, error) ||
        (found.known && (!folder_read_marker(folder, MARKER_LIVE, &live, error) ||
                         !folder_read_marker(folder, MARKER_KEPT, &kept, error))))
        return false;
    bool claimed = marker_names_folder(live.text, folder->name);
    bool is_kept = marker_names_folder(kept.text, folder->name);
    bool in_use;
    if (!folder_in_use(folder, &found, &live, &in_use, error))
        return false;
    *state = !claimed && !is_kept           ? FOLDER_FOREIGN
             : in_use                       ? FOLDER_IN_USE
             : kept.text[0] && !remove_kept ? FOLDER_KEPT
                                            : FOLDER_REMOVED;
    return true;
}

static bool clean_folder(RunFolder *folder, const CleanSettings *settings, json_t *document,
                         Error *error)
{
    static const char *const keys[FOLDER_STATE_COUNT] = {NULL, "in_use", "kept", "removed"};
    static const char *const texts[FOLDER_STATE_COUNT] = {
        NULL, "left: a run is using it",
        "left: it was kept on purpose (name it with --dir, or add --kept)", "removed"};
    FolderState state;
    if (!judge(folder, settings->kept || settings->run.dir, &state, error))
        return false;
    if (settings->run.dir && state != FOLDER_REMOVED)
        return error_set(error, "will not remove %s: %s", text_safe(folder->name).text,
                         state == FOLDER_IN_USE ? "a run is using it"
                                                : "it is no folder that nfsplay made");
    if (state == FOLDER_FOREIGN)
        return true;
    /* Removing the image's marker first also finds out as whom we may write there. */
    if (state == FOLDER_REMOVED && !settings->dry_run &&
        (!folder_remove_marker(folder, MARKER_IMAGE, error) || !folder_delete(folder, error)))
        return false;
    FILE *out = output_text_stream(&settings->output);
    if (out)
        wrap_line(out, 2, "%s: %s%s", text_safe(folder->name).text,
                  state == FOLDER_REMOVED && settings->dry_run ? "would be " : "", texts[state]);
    json_array_append_new(json_object_get(document, keys[state]), json_safe(folder->name));
    return true;
}

/* A folder that will not go, such as another user's, must not keep the rest from going. */
static bool clean_folders(RunFolder *folder, const CleanSettings *settings, const Names *names,
                          json_t *document, Error *error)
{
    bool cleaned = true;
    ARRAY_EACH(name, names) {
        Error failure = {0};
        snprintf(folder->name, sizeof folder->name, "%s", *name);
        if ((!interrupted() || error_set(&failure, "interrupted")) &&
            clean_folder(folder, settings, document, &failure))
            continue;
        if (!cleaned)
            console_say("%s", error->what);
        *error = failure;
        cleaned = false;
        if (interrupted() || !engine_server_answers(folder->export->engine))
            break;
    }
    return cleaned;
}

static bool clean_export(Export *export, const CleanSettings *settings, Error *error)
{
    json_t *document = output_document("clean");
    json_object_update_new(document, json_pack("{s:[], s:[], s:[], s:b}", "removed", "in_use",
                                               "kept", "dry_run", settings->dry_run));
    Names names = {0};
    bool cleaned = list_folders(export, settings->run.dir, &names, error) &&
                   clean_folders(&(RunFolder){export}, settings, &names, document, error);
    ARRAY_EACH(name, &names)
        free(*name);
    ARRAY_FREE(&names);
    if (cleaned && output_text_stream(&settings->output) &&
        json_array_size(json_object_get(document, "removed")) == 0)
        puts("Nothing to remove.");
    return output_write(&settings->output, document, cleaned ? error : &(Error){0}) && cleaned;
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    CleanSettings *settings = context;
    settings->run.depth = 64;
    settings->run.window = 4096;
    if (!settings->run.target)
        error_set(error, "clean needs --target");
    if (error->what[0] || !run_options_complete(&settings->run, settings->output.quiet, error))
        return EXIT_USAGE;
    if (!output_check(&settings->output, operands, error))
        return EXIT_FAILED;
    Export export;
    bool cleaned =
        export_open(&export, &settings->run, error) && clean_export(&export, settings, error);
    export_close(&export);
    return cleaned ? EXIT_DONE : EXIT_FAILED;
}

static const Command clean = {
    .name = "clean",
    .rank = 140,
    .operands = "",
    .summary = "remove what killed runs left on a server",
    .description =
        "Removes the folders that nfsplay made at the top of a target and that no run is using. It "
        "knows them by a marker file inside, never by their names. A run on another host counts as "
        "ended once it has left its folder untouched for ten minutes.",
    .example = "nfsplay clean --target nfs://filer/scratch",
    .groups = groups,
    .settings_size = sizeof(CleanSettings),
    .run = run,
};

REGISTER_COMMAND(clean)
