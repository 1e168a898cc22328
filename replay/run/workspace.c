#include "replay/run/workspace.h"

#include <unistd.h>

#include "base/console/plural.h"
#include "base/console/wrap.h"
#include "base/interrupt.h"
#include "base/shell.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/cluster/engine_count.h"
#include "replay/cluster/ranks_share.h"
#include "replay/cluster/shared_copy.h"
#include "replay/result/steadiness.h"
#include "replay/run/probe.h"
#include "replay/run/trees.h"

struct Workspace {
    RunOptions options;
    Export export;
    RunFolder folder;
    Trees trees;
    Placement shared; /* with other ranks; all zeros if it has whole copies, or none */
    bool probed;
    bool built;
    ImageSize image;
    Nanos image_elapsed;
};

Workspace *workspace_open(const RunOptions *options, Error *error)
{
    Workspace *workspace = NEW(Workspace);
    Export *export = &workspace->export;
    workspace->options = *options;
    workspace->folder.export = export;
    workspace->trees = (Trees){&workspace->options, &workspace->folder};
    if (!ranks_agree(STEP_OPEN, export_open(export, options, error), error)) {
        export_close(export);
        free(workspace);
        return NULL;
    }
    if (options->verify)
        workspace->trees.verifier =
            verify_open(&export->payload, engine_backend(export->engine)->traits.hides_owners);
    return workspace;
}

static Plan own_plan(const Workspace *workspace, const Plan *whole)
{
    return ranks_share_plan(whole, workspace->trees.uses_peer_tree ? workspace->shared.first_rank
                                                                   : ranks->own);
}

Room workspace_free_room(Workspace *workspace)
{
    Room room;
    export_free_room(&workspace->export, &room,
                     &(Error){0}); /* the build will meet any failure too */
    ranks_meet(&(Barrier){STEP_CLOCK, true, &room, sizeof room}, &(Error){0});
    return room;
}

/* File sets grow from one trial to the next, but the map of a trace beside them stays whole. */
static bool place_to_build(const Workspace *workspace, const Plan *plan, Streams *streams,
                           Error *error)
{
    bool placed = mixer_place(plan, streams, error);
    bool adds = workspace->built && plan_has(plan, LOAD_WORKLOAD);
    for (uint32_t i = 0; adds && i < streams->count; i++)
        streams->items[i].is_built = streams->items[i].load->kind == LOAD_TRACE;
    return placed;
}

ImageSize workspace_size_to_build(Workspace *workspace, const Plan *whole)
{
    Streams streams;
    uint32_t built = 0;
    Error unused; /* the build will meet any failure too */
    place_to_build(workspace, whole, &streams, &unused);
    ImageSize size = image_size(&streams);
    if (workspace->options.existing && workspace->options.adds_copies && ranks->count == 1 &&
        folder_enter(&workspace->folder, whole, &workspace->options, &unused) &&
        trees_count_built(&workspace->trees, &streams, &built, &unused)) {
        const ImageSize there = image_size(&(Streams){streams.items, built});
        size.objects -= there.objects;
        size.bytes -= there.bytes;
    }
    free(streams.items);
    return size;
}

bool workspace_find_set(Workspace *workspace, const Plan *whole, SetOrigin *origin, Error *error)
{
    bool found = folder_enter(&workspace->folder, whole, &workspace->options, error);
    *origin = (SetOrigin){.seed = workspace->folder.note.set_seed,
                          .rate = workspace->folder.note.set_rate,
                          .numbers = workspace->folder.note.set_numbers};
    return ranks_agree(STEP_OPEN, found, error);
}

/* No rank writes before all have seen room for the whole run. */
static bool check_space(Workspace *workspace, const Plan *whole, bool placed, ImageSize own,
                        Error *error)
{
    ImageSize size = own;
    if (!ranks_sum_size(whole, placed, &size, error))
        return false;
    ImageSize needed = workspace->export.is_built_in ? own : size;
    if (workspace->options.existing && !workspace->built)
        needed.objects = needed.bytes = 0;
    bool fits = workspace->options.no_space_check || workspace->options.reads_only ||
                export_check_space(&workspace->export, needed.objects,
                                   add_saturating(needed.bytes, needed.growth), error);
    if (!ranks_agree(STEP_SPACE, fits, error))
        return false;
    if (!workspace->options.quiet && needed.objects > 0)
        console_say("building %s with %s of data on %s", plural(size.objects, "object").text,
                    units_size(size.bytes).text, workspace->export.name);
    return true;
}

static bool probe_target(Workspace *workspace, const Plan *plan, Error *error)
{
    Export *export = &workspace->export;
    bool needed = !workspace->probed && !export->is_built_in && !workspace->options.reads_only;
    workspace->probed = true;
    if (!needed)
        return true;
    bool probed = probe_for_plan(export, RUN_FOLDER, plan, error);
    engine_take_adaptations(export->engine, (uint64_t[ADAPTATION_COUNT]){0});
    return probed;
}

/* What is added to an adopted file set is built. */
static bool ensure_streams(Workspace *workspace, const Plan *plan, Streams *streams, Error *error)
{
    const RunOptions *options = &workspace->options;
    Trees *trees = &workspace->trees;
    if (!trees->uses_peer_tree && (!folder_enter(&workspace->folder, plan, options, error) ||
                                   !probe_target(workspace, plan, error)))
        return false;
    bool unpadded = workspace->folder.by_names || (trees->uses_peer_tree && !options->verify);
    for (uint32_t i = 0; unpadded && i < streams->count; i++)
        streams->items[i].padding = 0;
    Nanos start = clock_now();
    bool adopts = (options->existing && !workspace->built) || trees->uses_peer_tree;
    if (!(adopts ? trees_adopt(trees, streams, error)
                 : trees_build(trees, streams, plan->seed, error)))
        return false;
    if (!trees->uses_peer_tree) {
        const ImageSize size = image_size(streams);
        workspace->image.objects += size.objects;
        workspace->image.bytes += size.bytes;
        workspace->image_elapsed += clock_now() - start;
    }
    return true;
}

static bool mark_image(Workspace *workspace, Error *error)
{
    const Capabilities *can = engine_capabilities(workspace->export.engine);
    ImageNote *note = &workspace->folder.note;
    note->adaptations = can->needs;
    note->name_limit = can->name_limit;
    note->has_access = !can->one_identity;
    MarkerText image = marker_of_image(note);
    return folder_write_marker(&workspace->folder, MARKER_IMAGE, &image, error) &&
           folder_share(&workspace->folder, true, error);
}

static bool share_copies(Workspace *workspace, const Plan *whole, Error *error)
{
    bool shared = shared_copy_arrange(&workspace->folder, &workspace->options, whole,
                                      &workspace->shared, error);
    workspace->trees.uses_peer_tree = workspace->shared.member > 0;
    if (shared && workspace->trees.uses_peer_tree) {
        const Plan plan = own_plan(workspace, whole);
        Streams streams;
        shared = mixer_place(&plan, &streams, error) &&
                 ensure_streams(workspace, &plan, &streams, error);
        free(streams.items);
    }
    return ranks_agree(STEP_JOIN, shared, error);
}

bool workspace_ensure(Workspace *workspace, const Plan *whole, Error *error)
{
    const Plan plan = own_plan(workspace, whole);
    Streams streams;
    bool placed = place_to_build(workspace, &plan, &streams, error);
    bool built = check_space(workspace, whole, placed, image_size(&streams), error);
    if (built && plan.copies > 0 && !(built = ensure_streams(workspace, &plan, &streams, error)))
        ranks_alarm(error);
    free(streams.items);
    built = ranks_agree(STEP_BUILD, built, error);
    if (built && whole->copies < ranks->count && !workspace->built &&
        !workspace->options.image_only)
        built = share_copies(workspace, whole, error);
    if (built && workspace->folder.made && workspace->options.image_only)
        built = mark_image(workspace, error);
    workspace->built |= built;
    return built;
}

static bool get_ready(Workspace *workspace, const Plan *plan, Error *error)
{
    bool modifies = false;
    for (size_t i = 0; i < plan->load_count; i++) {
        modifies |= plan->loads[i]->modifies;
        if (plan->order != ORDER_OBJECT && !plan->loads[i]->has_dependencies)
            return error_set(error, "%s can only be played with --order object",
                             text_safe(plan->loads[i]->name).text);
    }
    return !workspace->folder.adopted || !modifies || folder_mark_used(&workspace->folder, error);
}

/* The leader runs it once for all ranks, when none of them has anything left to set up. */
static bool run_before_measure(const Workspace *workspace, bool ready, Error *error)
{
    const char *command = workspace->options.before_measure;
    if (!command)
        return ready;
    if (!ranks_agree(STEP_READY, ready, error))
        return false;
    bool ran = !ranks_is_leader() || shell_run(command, "--before-measure", environ, NEVER, error);
    if (!ran && interrupted())
        error_set(error, "interrupted");
    return ranks_agree(STEP_BEFORE_MEASURE, ran, error);
}

/* Ranks on one host would each count the others' calls too. */
static void describe_mount(const Workspace *workspace, Result *result)
{
    Backend *backend = engine_backend(workspace->export.engine);
    if (backend->traits.is_mount)
        backend->describe(backend, &result->mount);
    result->mount.sent.count = ranks->count > 1 ? 0 : result->mount.sent.count;
}

static void complete_result(Workspace *workspace, const Streams *streams, Result *result)
{
    Trees *trees = &workspace->trees;
    const RunOptions *options = &workspace->options;
    findings_merge(&result->wrong_answers, &trees->found);
    trees->found.count = 0;
    findings_spell_paths(&result->mismatches, streams);
    findings_spell_paths(&result->wrong_answers, streams);
    findings_spell_paths(&result->unanswered, streams);
    findings_spell_paths(&result->slowest, streams);
    findings_find_causes(&result->mismatches, streams);
    findings_find_causes(&result->wrong_answers, streams);
    if (options->stops_at_first && result->mismatches.count + result->wrong_answers.count > 0)
        workspace->options.keep = true;
    result->fidelity.unpadded |= workspace->folder.by_names;
    engine_take_adaptations(workspace->export.engine, result->adaptations);
    if (trees->verifier) {
        result->verified = true;
        result->verified_bytes = trees->verifier->bytes;
        result->unverified_holes = trees->verifier->unread_holes;
        trees->verifier->bytes = trees->verifier->unread_holes = 0;
    }
    result->clients = trees->uses_peer_tree ? 0 : streams->clients;
    result->image_objects = workspace->image.objects;
    result->image_bytes = workspace->image.bytes;
    result->image_elapsed = workspace->image_elapsed;
    result->compressible = (double)workspace->folder.note.compressible / MILLION;
    result->duplicate = (double)workspace->folder.note.duplicate / MILLION;
    result->kept = workspace->folder.adopted ||
                   (options->keep && workspace->built && !workspace->export.is_built_in);
    memcpy(result->folder, workspace->folder.name, sizeof result->folder);
}

static EngineGroup *open_group(Workspace *workspace, const Plan *plan, const Streams *streams,
                               Error *error)
{
    Placement placement = workspace->shared;
    if (placement.engines == 0)
        placement = (Placement){
            engine_count_choose(&workspace->export, &workspace->options, plan, 1), .members = 1};
    return engine_group_open(&workspace->export, &workspace->options, plan, streams, placement,
                             error);
}

static bool read_back(Trees *trees, const Plan *plan, Error *error)
{
    uint64_t first = trees->found.count;
    bool read = trees_read_back(trees, 0, error);
    for (uint64_t i = first; i < MIN(trees->found.count, FINDING_LIMIT); i++)
        trees->found.first[i].follows_all = plan->duration == 0;
    return read;
}

bool workspace_play(Workspace *workspace, const Plan *whole, Result *result, Error *error)
{
    const Plan plan = own_plan(workspace, whole);
    RunFolder *folder = &workspace->folder;
    Trees *trees = &workspace->trees;
    bool idle = plan.copies == 0;
    bool was_used = folder->is_used;
    Streams streams = {0};
    EngineGroup *group = NULL;
    bool ready =
        idle || (mixer_place(&plan, &streams, error) && get_ready(workspace, &plan, error) &&
                 (group = open_group(workspace, &plan, &streams, error)));
    ready =
        run_before_measure(workspace, ready, error) && (idle || engine_group_connect(group, error));
    bool played = ready && (idle || engine_group_play(group, trees->verifier, ++folder->data_epoch,
                                                      result, error));
    engine_group_close(group);
    describe_mount(workspace, result);
    if (!ready && folder->is_used && !was_used)
        folder_unmark_used(folder);
    if (played && !idle && trees->verifier && !trees->uses_peer_tree)
        played = result->complete = read_back(trees, &plan, error);
    if (!idle)
        complete_result(workspace, &streams, result);
    free(streams.items);
    if (!played && !(workspace->options.may_overload && result->ops.failed > 0))
        ranks_alarm(error);
    played = ranks_merge_result(&workspace->options, &plan, played, result, error);
    if (whole->rounds || result->load_kind == LOAD_WORKLOAD)
        result->steadiness = steadiness_judge(result, whole->rounds ? plan_calls(whole) : 1);
    return played;
}

void workspace_describe(Workspace *workspace, const Plan *whole, Result *result)
{
    const Plan plan = own_plan(workspace, whole);
    Streams streams;
    mixer_place(&plan, &streams, &(Error){0});
    describe_mount(workspace, result);
    complete_result(workspace, &streams, result);
    free(streams.items);
}

static bool leave_folder(Workspace *workspace, bool keep, Error *error)
{
    for (unsigned left = workspace->options.clean_up_retries; left > 0; left--)
        if (folder_leave(&workspace->folder, keep, &(Error){0}))
            return true;
    return folder_leave(&workspace->folder, keep, error);
}

bool workspace_close(Workspace *workspace, bool succeeded, Error *error)
{
    if (!workspace)
        return succeeded;
    Error later = {0};
    Error *own = succeeded ? error : &later;
    bool keep = workspace->built && (workspace->options.keep || workspace->options.image_only);
    bool left = !workspace->trees.has_extra_copies ||
                trees_remove_extra_copies(&workspace->trees, FIRST_MIXED_OBJECT, own);
    left = leave_folder(workspace, keep, left ? own : &(Error){0}) && left;
    if (!left) {
        ranks_alarm(own);
        error_hint(own,
                   "The folder %.200s is left on the server: remove it with \"nfsplay clean\".",
                   text_safe(workspace->folder.name).text);
        if (!ranks_is_leader())
            ranks_tell(own->hint);
    }
    if (!left && !succeeded) {
        const Error first = *error;
        error_hint(error, "%s%s%s", first.hint, first.hint[0] ? "\n  " : "", later.hint);
    }
    export_close(&workspace->export);
    verify_close(workspace->trees.verifier);
    free(workspace);
    return succeeded && left;
}
