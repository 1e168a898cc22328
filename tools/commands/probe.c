#include "replay/run/probe.h"

#include "base/units.h"
#include "replay/run/folder.h"
#include "tools/cli/output.h"
#include "tools/cli/run_options.h"
#include "tools/report/adaptations.h"
#include "tools/report/mount_report.h"

typedef struct ProbeSettings {
    RunOptions run;
    OutputOptions output;
} ProbeSettings;

#define FIELD(name) offsetof(ProbeSettings, name)

static const Option options[] = {
    {"target", OPTION_TEXT, FIELD(run.target), "URL",
     "the export or mounted folder to examine; by default the built-in server. See \"nfsplay help "
     "target\""},
    {"timeout", OPTION_TIME, FIELD(run.timeout), "T",
     "give up on a server that is silent this long", "30s", MILLISECOND, 1e15},
    {0},
};

static const struct {
    const char *key;
    const char *label;
    AdaptationSet unless;
} abilities[] = {
    {"users", "Other users",
     1 << ADAPT_SQUASHED | 1 << ADAPT_UNKNOWN_USERS | 1 << ADAPT_NO_CHOWN | 1 << ADAPT_NO_CHMOD |
         1 << ADAPT_NO_PRINCIPAL},
    {"chmod", "Changes of mode", 1 << ADAPT_NO_CHMOD},
    {"attributes_in_create", "Owner at creation", 1 << ADAPT_LATE_SETTINGS},
    {"exclusive_create", "Exclusive create", 1 << ADAPT_NO_EXCLUSIVE},
    {"symbolic_links", "Symbolic links", 1 << ADAPT_NO_SYMLINKS},
    {"hard_links", "Hard links", 1 << ADAPT_NO_LINKS},
    {"special_files", "Special files", 1 << ADAPT_NO_SPECIAL_FILES},
    {"readdirplus", "READDIRPLUS", 1 << ADAPT_NO_READDIRPLUS},
    {"case_sensitive", "Case-sensitive", 1 << ADAPT_FOLDS_CASE},
    {"odd_names", "Unusual names", 1 << ADAPT_REFUSED_NAME},
};

/* Those that this export can be mounted over. */
static void add_versions(json_t *document, const Export *export, const RunOptions *run)
{
    static const struct {
        Version version;
        const char *options;
    } versions[] = {{VERSION_3, "version=3&nconnect=1"},
                    {VERSION_4_1, "proto=tcp&version=4.1&nconnect=1"},
                    {VERSION_4_2, "proto=tcp&version=4.2&nconnect=1"}};
    RunOptions least = *run;
    least.depth = least.window = 1;
    least.timeout = MIN(run->timeout, 5 * SECOND);

    json_t *list = json_array();
    uint32_t slots = 0;
    for (size_t i = 0; i < COUNT_OF(versions); i++) {
        Backend *backend = engine_backend(export->engine);
        bool in_use = versions[i].version == backend->traits.version;
        least.target_options = versions[i].options;
        if (!in_use && !(backend = run_open_backend(&least, &export->payload, &(Error){0})))
            continue;
        json_array_append_new(list, json_string(version_name(versions[i].version)));
        slots = MAX(slots, backend->status.slots);
        if (!in_use)
            backend->close(backend, true);
    }
    json_t *flavors = json_array();
    for (const char *const *name = engine_backend(export->engine)->flavors; *name; name++)
        json_array_append_new(flavors, json_string(*name));
    json_object_set_new(document, "flavors", flavors);
    json_object_set_new(document, "versions", list);
    json_object_set_new(document, "slots", slots ? json_count(slots) : json_null());
}

static void add_mount(json_t *document, Backend *backend)
{
    MountFacts facts;
    backend->describe(backend, &facts);
    json_object_update_new(document,
                           json_pack("{s:o, s:n, s:[], s:n}", "mount", mount_report_facts(&facts),
                                     "nfs_version", "versions", "slots"));
}

static bool add_space(json_t *document, Export *export, Error *error)
{
    Room room;
    bool asked = export_free_room(export, &room, error);
    json_object_set_new(document, "free_bytes",
                        room.bytes < UINT64_MAX ? json_count(room.bytes) : json_null());
    json_object_set_new(document, "free_files",
                        room.objects < UINT64_MAX ? json_count(room.objects) : json_null());
    return asked;
}

static bool examine(Export *export, const RunOptions *run, Error *error)
{
    /* Most hosts have no such user, as a site's users are often unknown to a server on trial. */
    const Credential stranger = {.uid = 54321, .gid = 54321};
    RunFolder folder = {export};
    bool probed = folder_enter(&folder, &(Plan){0}, run, error) &&
                  probe_for_user(export, RUN_FOLDER, &stranger, error) &&
                  probe_objects(export, RUN_FOLDER, error);
    return folder_leave(&folder, false, probed ? error : &(Error){0}) && probed;
}

static void add_abilities(json_t *document, Export *export)
{
    const Capabilities *can = engine_capabilities(export->engine);
    uint64_t counts[ADAPTATION_COUNT] = {0};
    engine_take_adaptations(export->engine, counts);
    AdaptationSet needs = can->needs;
    counts[ADAPT_NO_READDIRPLUS] = can->lacks[OP_READDIRPLUS];
    for (Adaptation adaptation = 0; adaptation < ADAPTATION_COUNT; adaptation++) {
        needs |= counts[adaptation] ? adaptation_bit(adaptation) : 0;
        counts[adaptation] = MAX(counts[adaptation], capabilities_need(can, adaptation));
    }
    json_t *found = json_object();
    for (size_t i = 0; i < COUNT_OF(abilities); i++)
        json_object_set_new(
            found, abilities[i].key,
            json_boolean(!(needs & abilities[i].unless) && (i > 0 || !can->one_identity)));
    json_object_set_new(document, "can", found);
    json_object_set_new(document, "name_limit", json_count(can->name_limit));
    json_object_set_new(document, "adaptations", adaptations_json(counts));
}

static void print_figure(FILE *out, const json_t *document, const char *label, const char *key,
                         bool is_size)
{
    uint64_t figure = (uint64_t)json_integer_value(field(document, key));
    if (json_is_integer(field(document, key)))
        fprintf(out, "%-19s%s\n", label,
                is_size ? units_size(figure).text : units_count(figure).text);
}

static void print_way(FILE *out, const json_t *document)
{
    if (field(document, "mount")) {
        char *mount = mount_report_describe(field(document, "mount"));
        wrap_line(out, 19, "%-19s%s", "Mount", mount);
        free(mount);
        return;
    }
    fprintf(out, "%-18s", "Versions");
    JSON_EACH(version, field(document, "versions"))
        fprintf(out, "%s %s", version_index ? "," : "", field_text(version, ""));
    fprintf(out, " (examined over NFSv%s)\n", field_text(document, "nfs_version"));
    fprintf(out, "%-18s", "Security flavours");
    JSON_EACH(flavor, field(document, "flavors"))
        fprintf(out, "%s %s", flavor_index ? "," : "", field_text(flavor, ""));
    fputs(json_array_size(field(document, "flavors")) ? "\n" : " not told\n", out);
}

static void print(FILE *out, const json_t *document)
{
    print_way(out, document);
    print_figure(out, document, "Largest read", "read_limit", true);
    print_figure(out, document, "Largest write", "write_limit", true);
    print_figure(out, document, "Slots of a session", "slots", false);
    print_figure(out, document, "Free space", "free_bytes", true);
    print_figure(out, document, "Room for files", "free_files", false);
    print_figure(out, document, "Longest name", "name_limit", false);
    for (size_t i = 0; field(document, "can") && i < COUNT_OF(abilities); i++)
        fprintf(out, "%-19s%s\n", abilities[i].label,
                json_is_true(field(field(document, "can"), abilities[i].key)) ? "yes" : "no");
    if (field(document, "can") && json_array_size(field(document, "adaptations")) == 0)
        fputs("\nA run needs no adaptation here.\n", out);
    adaptations_print(out, "A run would adapt", field(document, "adaptations"), false);
}

static bool probe_export(Export *export, const ProbeSettings *settings, Error *error)
{
    const Capabilities *can = engine_capabilities(export->engine);
    json_t *document = output_document("probe");
    json_object_update_new(
        document,
        json_pack("{s:o, s:s, s:o, s:o}", "target",
                  json_safe(settings->run.target ? settings->run.target : "built-in"),
                  "nfs_version", version_name(engine_backend(export->engine)->traits.version),
                  "read_limit", json_count(can->read_limit), "write_limit",
                  json_count(can->write_limit)));
    Backend *backend = engine_backend(export->engine);
    if (backend->traits.is_mount)
        add_mount(document, backend);
    else
        add_versions(document, export, &settings->run);
    bool probed = add_space(document, export, error) && examine(export, &settings->run, error);
    if (probed)
        add_abilities(document, export);
    FILE *out = output_text_stream(&settings->output);
    if (out)
        print(out, document);
    return output_write(&settings->output, document, probed ? error : &(Error){0}) && probed;
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    ProbeSettings *settings = context;
    settings->run.depth = 16;
    settings->run.window = 256;
    /* Quiet, since what a run would say is in the report. */
    if (!run_options_complete(&settings->run, true, error))
        return EXIT_USAGE;
    if (!output_check(&settings->output, operands, error))
        return EXIT_FAILED;
    Export export;
    bool probed =
        export_open(&export, &settings->run, error) && probe_export(&export, settings, error);
    export_close(&export);
    return probed ? EXIT_DONE : EXIT_FAILED;
}

static const Command probe = {
    .name = "probe",
    .rank = 35,
    .operands = "",
    .summary = "show what a server can do, and how a run would adapt",
    .description = "Finds out which NFS versions and security flavours the target offers. It then "
                   "tries users, modes, links and names in a new folder, which it deletes. You "
                   "need not probe first: every run adapts by itself.",
    .example = "nfsplay probe --target nfs://filer/scratch",
    .groups = (const OptionGroup[]){{options, 0}, {output_options, FIELD(output)}, {0}},
    .settings_size = sizeof(ProbeSettings),
    .run = run,
};

REGISTER_COMMAND(probe)
