#include "replay/run/workspace.h"

#include <unistd.h>

#include "base/console/plural.h"
#include "base/interrupt.h"
#include "base/shell.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/check/verify.h"
#include "replay/cluster/ranks.h"
#include "replay/cluster/ranks_share.h"
#include "replay/cluster/shared_copy.h"
#include "replay/result/steadiness.h"
#include "replay/run/image.h"
#include "replay/run/mending.h"
#include "replay/run/meter.h"
#include "replay/run/probe.h"
#include "tools/cli/command.h"

/* Of an image's files, with their holes: by "verify", and before a replay. */
#define LARGEST_VERIFIED_WHOLE (64 * GIB)
#define LARGEST_CHECKED_WHOLE (2 * GIB)

struct Run {
    RunOptions options;
    Export export;
    Verifier *verifier;
    RunFolder folder;
    Lineup shared; /* with other ranks; all zeros if it has whole copies, or none */
    bool probed;
    bool built;
    uint32_t tops; /* how many streams have their top folder */
    ImageSize image;
    Nanos image_elapsed;
    Findings set_aside; /* wrong answers from before and after the measured play */
};

Run *run_open(const RunOptions *options, Error *error)
{
    if (!run_check_options(options, error))
        return NULL;
    Run *run = NEW(Run);
    run->options = *options;
    run->folder.export = &run->export;
    if (!ranks_agree(STEP_OPEN, export_open(&run->export, options, error), error)) {
        export_close(&run->export);
        free(run);
        return NULL;
    }
    if (options->verify)
        run->verifier = verify_open(&run->export.payload, engine_version(run->export.engine));
    return run;
}

static bool is_guest(const Run *run)
{
    return run->shared.member > 0;
}

/* What is added to an adopted file set is built. */
static bool finds_image(const Run *run)
{
    return (run->options.existing && !run->built) || is_guest(run);
}

static Plan own_plan(const Run *run, const Plan *whole)
{
    return ranks_share_plan(whole, is_guest(run) ? run->shared.first_rank : ranks->own);
}

Room run_free_room(Run *run)
{
    Room room;
    export_free_room(&run->export, &room, &(Error){0}); /* the build will meet any failure too */
    ranks_meet(&(Barrier){STEP_CLOCK, true, &room, sizeof room}, &(Error){0});
    return room;
}

static bool make_tops(Run *run, const Streams *streams, const Play *play, Error *error)
{
    size_t count = streams->count - MIN(run->tops, streams->count);
    Record *records = memory_alloc(count, sizeof *records);
    char(*names)[32] = memory_alloc(count, sizeof *names);
    for (size_t i = 0; i < count; i++)
        records[i] = image_top_record(&streams->items[run->tops++], RUN_FOLDER, names[i]);
    bool made = engine_play_list(run->export.engine, *play, records, count, error);
    free(records);
    free(names);
    return made;
}

/* Plays a source that is not measured, and keeps what --verify found in it. */
static bool play_aside(Run *run, Play play, Meter *meter, Result *result, Error *error)
{
    if (!play.source)
        return false;
    play.progress = meter_show;
    play.context = meter;
    bool played = engine_play(run->export.engine, &play, result, error);
    meter_end(meter);
    play.source->close(play.source);
    for (uint64_t i = 0; i < MIN(result->wrong_answers.count, FINDING_LIMIT); i++)
        result->wrong_answers.first[i].record = 0;
    findings_merge(&run->set_aside, &result->wrong_answers);
    return played;
}

/* No rank writes before all have seen room for the whole run. */
static bool check_space(Run *run, const Plan *whole, bool placed, ImageSize own, Error *error)
{
    ImageSize size = own;
    if (!ranks_sum_size(whole, placed, &size, error))
        return false;
    ImageSize needed = run->export.server ? own : size;
    if (run->options.existing && !run->built)
        needed.objects = needed.bytes = 0;
    bool fits = run->options.no_space_check || run->options.reads_only ||
                export_check_space(&run->export, needed.objects,
                                   add_saturating(needed.bytes, needed.growth), error);
    if (!ranks_agree(STEP_SPACE, fits, error))
        return false;
    if (!run->options.quiet && needed.objects > 0)
        command_say("building %s with %s of data on %s", plural(size.objects, "object").text,
                    units_size(size.bytes).text,
                    run->export.server ? "the built-in server"
                                       : target_name(&run->export.target).text);
    return true;
}

/* An image of which the target refuses the most leaves nothing to measure. */
static bool is_mostly_built(const Result *result, Error *error)
{
    return result->ops.mismatched + result->ops.skipped <= result->ops.matched ||
           error_set(error, "the server refused most of it");
}

static bool blame_image(const Run *run, const Streams *streams, Findings *mismatches, Error *error)
{
    bool existing = finds_image(run);
    if (interrupted())
        return false;
    if (existing && !is_guest(run) && !error->hint[0])
        error_hint(error, "It may have fewer --copies than this run%s, or have lost files since.",
                   streams->items[0].round ? " needs, which for --loop is twice its own" : "");
    if (!existing && mismatches->count > 0 && !error->hint[0]) {
        Finding *first = mismatches->first;
        mismatches->count = first->record = 1;
        findings_spell_paths(mismatches, streams);
        error_hint(error,
                   "The first to fail was %s %.200s, with %.40s. \"nfsplay probe\" shows what the "
                   "server can do; uid= or another version= in the target may help.",
                   op_name(first->op), first->path, first->got);
    }
    return error_prefix(error,
                        existing ? "the image is not whole" : "cannot build the initial image");
}

static bool probe_target(Run *run, const Plan *plan, Error *error)
{
    Export *export = &run->export;
    bool needed = !run->probed && !export->server && !run->options.reads_only;
    run->probed = true;
    if (!needed)
        return true;
    bool probed = probe_for_plan(export, RUN_FOLDER, plan, error);
    engine_take_adaptations(export->engine, (uint64_t[ADAPTATION_COUNT]){0});
    return probed;
}

/* What the server would not let us read has not been checked, which must not pass for sound. */
static bool read_back(Run *run, uint64_t whole_up_to, Error *error)
{
    const Play play = {.source = read_back_open(run->verifier, whole_up_to),
                       .verifier = run->verifier,
                       .purpose = PURPOSE_INQUIRE};
    Result *result = NEW(Result);
    Meter meter = meter_start("Verifying", run->options.quiet);
    bool read = play_aside(run, play, &meter, result, error);
    for (uint32_t i = 0; read && i < result->mismatch_kind_count; i++) {
        const MismatchKind *kind = &result->mismatch_kinds[i];
        if (status_is_refusal(kind->got) || result->wrong_answers.count == 0)
            read = error_set(error, "%s got %s, %s", op_name(kind->op), status_name(kind->got).text,
                             plural(kind->count, "time").text);
    }
    free(result);
    return read || error_prefix(error, "cannot check the tree");
}

/* Before a replay can overwrite or remove what is damaged. */
static bool check_image(Run *run, Error *error)
{
    if (!run->folder.note.has_access)
        shadow_forget_access(&run->verifier->shadow);
    return read_back(run, run->options.reads_only ? LARGEST_VERIFIED_WHOLE : LARGEST_CHECKED_WHOLE,
                     error);
}

/* Such an image has no padding, and its objects may have had other numbers, and so other data. */
static bool accept_older_image(Run *run, const Mending *older, const Streams *streams, Error *error)
{
    size_t differing = table_count(&older->differing);
    if (run->verifier)
        shadow_forget_data(&run->verifier->shadow);
    if (!run->options.quiet)
        command_say(
            "an earlier release built this image, and it has all the names that the capture "
            "needs%s",
            run->verifier ? "; the data that it starts with cannot be verified" : "");
    if (differing == 0)
        return true;
    if (run->options.reads_only)
        return error_set(error,
                         "the capture now needs %s of another type or size than in the image",
                         plural(differing, "object").text);
    if (!run->options.quiet)
        command_say("building %s again, for another type or size",
                    plural(differing, "object").text);
    return mending_rebuild(older, run->export.engine, streams, error) ||
           error_prefix(error, "cannot bring the image up to date");
}

typedef struct Building {
    Meter meter;
    Mending mending;
} Building;

static void compare_with_map(void *meter, const Record *record, const Reply *reply)
{
    mending_compare(&CONTAINER_OF(meter, Building, meter)->mending, record, reply);
}

static bool mend_file_set(Run *run, const Streams *streams, Error *error)
{
    Engine *engine = run->export.engine;
    Building building = {meter_start("Mending", run->options.quiet), mending_new(true)};
    building.meter.records = image_size(streams).objects * 2;
    const Play play = {.source = image_open(streams, false, 0, error),
                       .purpose = PURPOSE_ADOPT,
                       .rules.by_locks = true,
                       .lenient = true,
                       .observe = compare_with_map};
    Result *result = NEW(Result);
    bool mended = play_aside(run, play, &building.meter, result, error) &&
                  (!building.mending.lacks_folder || error_set(error, "a folder is missing")) &&
                  mending_remove_strays(&building.mending, engine, streams, error) &&
                  mending_rebuild(&building.mending, engine, streams, error);
    free(result);
    mending_free(&building.mending);
    return mended || error_prefix(error, "cannot undo what the last run did to the file set");
}

static bool play_image(Run *run, const Plan *plan, const Streams *streams, Play play, Error *error)
{
    bool finds = finds_image(run);
    const ImageSize size = image_size(streams);
    play.lenient = !finds || run->options.reads_only ||
                   capabilities_need(engine_capabilities(run->export.engine), ADAPT_UNBUILT);
    play.source = image_open(streams, run->options.age && !run->options.existing && !finds,
                             plan->seed, error);
    play.observe = run->folder.by_names ? compare_with_map : NULL;
    Building building = {meter_start(finds ? "Finding" : "Building", run->options.quiet),
                         mending_new(false)};
    building.meter.records = size.objects * 2;
    building.meter.bytes = finds ? 0 : size.bytes;
    Result *result = NEW(Result);
    bool built = (play_aside(run, play, &building.meter, result, error) &&
                  (finds || is_mostly_built(result, error))) ||
                 blame_image(run, streams, &result->mismatches, error);
    built = built &&
            (!run->folder.by_names || accept_older_image(run, &building.mending, streams, error));
    free(result);
    mending_free(&building.mending);
    return built;
}

static bool build_streams(Run *run, const Plan *plan, Streams *streams, Error *error)
{
    const RunOptions *options = &run->options;
    bool finds = finds_image(run);
    if (plan->loads[0]->summary && !run->export.server)
        engine_keep_names(run->export.engine);
    if (!is_guest(run) &&
        (!folder_enter(&run->folder, plan, options, error) || !probe_target(run, plan, error)))
        return false;
    bool unpadded = run->folder.by_names || (is_guest(run) && !options->verify);
    for (uint32_t i = 0; unpadded && i < streams->count; i++)
        streams->items[i].padding = 0;
    ImageSize size = image_size(streams);
    Nanos start = clock_now();
    /* The verifier needs sizes to stand still while it checks them. */
    const Play play = {.purpose = finds ? PURPOSE_ADOPT : PURPOSE_BUILD,
                       .rules = {.by_locks = true, .strict = options->verify},
                       .verifier = run->verifier};
    bool mends = finds && run->folder.is_used;
    if (!finds && run->folder.adopted && size.objects > 0 && !folder_mark_used(&run->folder, error))
        return false;
    if (!make_tops(run, streams, &play, error))
        return blame_image(run, streams, &(Findings){0}, error);
    if ((mends && !mend_file_set(run, streams, error)) ||
        ((!mends || run->verifier) && !play_image(run, plan, streams, play, error)))
        return false;
    if (is_guest(run))
        return true;
    if (mends && run->verifier)
        shadow_forget_data(&run->verifier->shadow);
    if (finds && run->verifier && !check_image(run, error))
        return false;
    run->image.objects += size.objects;
    run->image.bytes += size.bytes;
    run->image_elapsed += clock_now() - start;
    return true;
}

static bool mark_image(Run *run, Error *error)
{
    const Capabilities *can = engine_capabilities(run->export.engine);
    ImageNote *note = &run->folder.note;
    if (run->folder.made) {
        note->adaptations = can->needs;
        note->name_limit = can->name_limit;
        note->has_access = !can->one_identity;
    }
    MarkerText image = marker_of_image(note);
    return folder_write_marker(&run->folder, MARKER_IMAGE, &image, error);
}

static bool share_copies(Run *run, const Plan *whole, Error *error)
{
    bool shared = guests_gather(&run->folder, &run->options, whole, &run->shared, error);
    if (shared && is_guest(run)) {
        const Plan plan = own_plan(run, whole);
        Streams streams;
        shared = mixer_place(&plan, &streams, error) && build_streams(run, &plan, &streams, error);
        free(streams.items);
    }
    return ranks_agree(STEP_VISIT, shared, error);
}

bool run_find_set(Run *run, const Plan *whole, SetOrigin *origin, Error *error)
{
    bool found = folder_enter(&run->folder, whole, &run->options, error);
    *origin = (SetOrigin){.seed = run->folder.note.set_seed, .rate = run->folder.note.set_rate};
    return ranks_agree(STEP_OPEN, found, error);
}

bool run_build(Run *run, const Plan *whole, Error *error)
{
    const Plan plan = own_plan(run, whole);
    Streams streams;
    bool placed = mixer_place(&plan, &streams, error);
    bool built = check_space(run, whole, placed, image_size(&streams), error);
    if (built && plan.copies > 0 && !(built = build_streams(run, &plan, &streams, error)))
        ranks_alarm(error);
    free(streams.items);
    built = ranks_agree(STEP_BUILD, built, error);
    if (built && whole->copies < ranks->count && !run->built && !run->options.image_only)
        built = share_copies(run, whole, error);
    if (built && run->folder.made && run->options.image_only)
        built = mark_image(run, error);
    run->built |= built;
    return built;
}

/* A trace's image that the plan will change stops being one. */
static bool get_ready(Run *run, const Plan *plan, bool *unmarked, Error *error)
{
    bool modifies = false;
    for (size_t i = 0; i < plan->load_count; i++) {
        modifies |= plan->loads[i]->modifies;
        if (plan->order != ORDER_OBJECT && !plan->loads[i]->has_dependencies)
            return error_set(error, "%s can only be played with --order object",
                             text_safe(plan->loads[i]->name).text);
    }
    if (!run->folder.adopted || !modifies)
        return true;
    if (plan->loads[0]->kind == LOAD_WORKLOAD)
        return folder_mark_used(&run->folder, error);
    return *unmarked = folder_remove_marker(&run->folder, MARKER_IMAGE, error);
}

/* The leader runs it once for all ranks, when none of them has anything left to set up. */
static bool run_before_measure(const Run *run, bool ready, Error *error)
{
    const char *command = run->options.before_measure;
    if (!command)
        return ready;
    if (!ranks_agree(STEP_READY, ready, error))
        return false;
    bool ran = !ranks_is_leader() || shell_run(command, "--before-measure", environ, NEVER, error);
    if (!ran && interrupted())
        error_set(error, "interrupted");
    return ranks_agree(STEP_BEFORE_MEASURE, ran, error);
}

static void complete_result(Run *run, const Streams *streams, Result *result)
{
    findings_merge(&result->wrong_answers, &run->set_aside);
    run->set_aside.count = 0;
    findings_spell_paths(&result->mismatches, streams);
    findings_spell_paths(&result->wrong_answers, streams);
    result->fidelity.unpadded |= run->folder.by_names;
    run_take_adaptations(run, result->adaptations);
    result->verified = run->verifier != NULL;
    result->verified_bytes = run->verifier ? run->verifier->bytes : 0;
    result->unverified_holes = run->verifier ? run->verifier->unread_holes : 0;
    result->clients = is_guest(run) ? 0 : streams->clients;
    result->image_objects = run->image.objects;
    result->image_bytes = run->image.bytes;
    result->image_elapsed = run->image_elapsed;
    result->kept = run->folder.adopted || (run->options.keep && run->built && !run->export.server);
    memcpy(result->folder, run->folder.name, sizeof result->folder);
}

static Lineup lineup_for(const Run *run, const Plan *plan)
{
    if (run->shared.engines > 0)
        return run->shared;
    return (Lineup){team_choose_engines(&run->export, &run->options, plan, 1), .members = 1};
}

bool run_play(Run *run, const Plan *whole, Result *result, Error *error)
{
    const Plan plan = own_plan(run, whole);
    bool idle = plan.copies == 0;
    bool unmarked = false;
    Streams streams = {0};
    Team *team = NULL;
    bool played =
        idle || (mixer_place(&plan, &streams, error) && get_ready(run, &plan, &unmarked, error) &&
                 (team = team_open(&run->export, &run->options, &plan, &streams,
                                   lineup_for(run, &plan), error)));
    played = run_before_measure(run, played, error) && (idle || team_introduce(team, error));
    bool untouched = !played;
    played = played && (idle || team_play(team, run->verifier, result, error));
    team_close(team);
    if (untouched && unmarked)
        mark_image(run, &(Error){0});
    if (played && !idle && run->verifier && !is_guest(run))
        played = result->complete = read_back(run, 0, error);
    if (!idle)
        complete_result(run, &streams, result);
    free(streams.items);
    if (!played && !(run->options.may_overload && result->ops.failed > 0))
        ranks_alarm(error);
    played = ranks_merge_result(&run->options, &plan, played, result, error);
    if (whole->rounds || result->load_kind == LOAD_WORKLOAD)
        result->steadiness = steadiness_judge(result, whole->rounds ? plan_calls(whole) : 1);
    return played;
}

void run_report_build(Run *run, const Plan *whole, Result *result)
{
    const Plan plan = own_plan(run, whole);
    Streams streams;
    mixer_place(&plan, &streams, &(Error){0});
    complete_result(run, &streams, result);
    free(streams.items);
}

void run_take_adaptations(Run *run, uint64_t counts[ADAPTATION_COUNT])
{
    engine_take_adaptations(run->export.engine, counts);
}

const char *run_folder(const Run *run)
{
    return run->folder.name;
}

bool run_finish(Run *run, bool succeeded, Error *error)
{
    if (!run)
        return succeeded;
    Error later = {0};
    Error *own = succeeded ? error : &later;
    bool keep = run->built && (run->options.keep || run->options.image_only);
    bool left = folder_leave(&run->folder, keep, own);
    if (!left) {
        ranks_alarm(own);
        error_hint(own,
                   "The folder %.200s is left on the server: remove it with \"nfsplay clean\".",
                   text_safe(run->folder.name).text);
        if (!ranks_is_leader())
            ranks_tell(own->hint);
    }
    if (!left && !succeeded) {
        const Error first = *error;
        error_hint(error, "%s%s%s", first.hint, first.hint[0] ? "\n  " : "", later.hint);
    }
    export_close(&run->export);
    verify_close(run->verifier);
    free(run);
    return succeeded && left;
}
