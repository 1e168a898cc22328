#include "replay/run/trees.h"

#include "base/console/plural.h"
#include "base/console/wrap.h"
#include "base/interrupt.h"
#include "replay/run/image_diff.h"
#include "replay/run/meter.h"
#include "replay/run/removal.h"

/* Of an image's files, with their holes: by "verify", and before a replay. */
#define LARGEST_VERIFIED_WHOLE (64 * GIB)
#define LARGEST_CHECKED_WHOLE (2 * GIB)

/* One play, and the context of its hooks. */
typedef struct Pass {
    Meter meter; /* first, for meter_show */
    Trees *trees;
    ImageDiff *diff; /* hears the answers; may be NULL */
    Result *result;
} Pass;

static Engine *engine_of(const Trees *trees)
{
    return trees->folder->export->engine;
}

static bool goes_without_some(const Trees *trees)
{
    return capabilities_need(engine_capabilities(engine_of(trees)), ADAPT_UNBUILT);
}

/* ---- Which faults a pass goes on after ---- */

/* Whether the target will not have this one object, as opposed to being in trouble. */
static bool declines(Status got)
{
    return status_is_refusal(got) || got == NFSERR_INVAL || got == NFSERR_NOTSUPP ||
           got == NFSERR_BADTYPE || got == NFSERR_FBIG || got == NFSERR_MLINK ||
           got == NFSERR_NAMETOOLONG || got == NFSERR_BADNAME || got == NFSERR_BADCHAR;
}

static bool tolerate_declined(void *context, const Fault *fault, Error *error)
{
    const Trees *trees = ((Pass *)context)->trees;
    if (fault->was_sent ? !declines(fault->got)
                        : fault->reason != SKIP_MISSING_OBJECT || !goes_without_some(trees))
        return tolerate_nothing(context, fault, error);
    engine_capabilities(engine_of(trees))->needs |= adaptation_bit(ADAPT_UNBUILT);
    engine_adaptations(engine_of(trees))[ADAPT_UNBUILT]++;
    return true;
}

static bool tolerate_missing(void *context, const Fault *fault, Error *error)
{
    const Trees *trees = ((Pass *)context)->trees;
    if (fault->was_sent ? status_is_refusal(fault->got) : fault->reason != SKIP_MISSING_OBJECT)
        return tolerate_nothing(context, fault, error);
    engine_adaptations(engine_of(trees))[ADAPT_UNBUILT] += goes_without_some(trees);
    return true;
}

static bool report_missing(void *context, const Fault *fault, Error *error)
{
    const Pass *pass = context;
    Record lookup = *fault->record;
    lookup.op = OP_LOOKUP;
    if (fault->was_sent && !status_is_refusal(fault->got))
        verify_report_status(pass->trees->verifier, &lookup, fault->got,
                             &pass->result->wrong_answers);
    return tolerate_missing(context, fault, error);
}

/* ---- Passes ---- */

static Pass pass_begin(Trees *trees, const char *title, uint64_t records)
{
    Pass pass = {meter_start(title, trees->options->quiet), trees, .result = NEW(Result)};
    pass.meter.records = records;
    return pass;
}

static void compare_with_map(void *context, const Record *record, const Reply *reply)
{
    image_diff_compare(((Pass *)context)->diff, record, reply);
}

/* Closes the source, and keeps what --verify found. The result is the caller's to free. */
static bool pass_play(Pass *pass, Play play, Error *error)
{
    Findings *wrong = &pass->result->wrong_answers;
    if (!play.schedule.records)
        return false;
    play.verifier = pass->trees->verifier;
    play.observe = pass->diff ? compare_with_map : NULL;
    play.progress = meter_show;
    play.context = pass;
    bool played = engine_play(engine_of(pass->trees), &play, pass->result, error);
    meter_end(&pass->meter);
    schedule_close(&play.schedule);
    for (uint64_t i = 0; i < MIN(wrong->count, FINDING_LIMIT); i++)
        wrong->first[i].record = 0;
    findings_merge(&pass->trees->found, wrong);
    return played;
}

/* The verifier needs sizes to stand still while it checks them. */
static Play build_play(const Trees *trees, Source *records, FaultPolicy *tolerate)
{
    Play play = {schedule_in_order(records), LEEWAY_FRESH, .verifier = trees->verifier,
                 .tolerate = tolerate};
    play.schedule.rules.strict = trees->verifier != NULL;
    return play;
}

static bool play_tops(Trees *trees, const Streams *streams, const char *prefix, uint32_t flags,
                      Error *error)
{
    Record *records = memory_alloc(streams->count, sizeof *records);
    char(*names)[TOP_NAME_SIZE] = memory_alloc(streams->count, sizeof *names);
    for (size_t i = 0; i < streams->count; i++) {
        records[i] = image_top_record(&streams->items[i], prefix, RUN_FOLDER, names[i]);
        records[i].flags |= flags;
    }
    bool played = engine_play_list(engine_of(trees), build_play(trees, NULL, tolerate_nothing),
                                   records, streams->count, error);
    trees->tops += streams->count;
    free(records);
    free(names);
    return played;
}

static Streams streams_from(Streams streams, uint32_t first)
{
    first = MIN(first, streams.count);
    streams.items += first;
    streams.count -= first;
    return streams;
}

/* What the server would not let us read has not been checked, which must not pass for sound. */
bool trees_read_back(Trees *trees, uint64_t whole_up_to, Error *error)
{
    Pass pass = pass_begin(trees, "Verifying", 0);
    const Result *result = pass.result;
    bool read = pass_play(&pass, (Play){{read_back_open(trees->verifier, whole_up_to)}}, error);
    for (uint32_t i = 0; read && i < result->mismatch_kind_count; i++) {
        const MismatchKind *kind = &result->mismatch_kinds[i];
        if (status_is_refusal(kind->got) || result->wrong_answers.count == 0)
            read = error_set(error, "%s got %s, %s", op_name(kind->op), status_name(kind->got).text,
                             plural(kind->count, "time").text);
    }
    free(pass.result);
    return read || error_prefix(error, "cannot check the tree");
}

/* ---- Building ---- */

/* An image of which the target refuses the most leaves nothing to measure. */
static bool is_mostly_built(const Result *result, Error *error)
{
    return result->ops.mismatched + result->ops.skipped <= result->ops.matched ||
           error_set(error, "the server refused most of it");
}

static bool blame_build(const Streams *streams, Findings *mismatches, Error *error)
{
    if (interrupted())
        return false;
    if (mismatches->count > 0 && !error->hint[0]) {
        Finding *first = mismatches->first;
        mismatches->count = first->record = 1;
        findings_spell_paths(mismatches, streams);
        error_hint(error,
                   "The first to fail was %s %.200s, with %.40s. \"nfsplay probe\" shows what the "
                   "server can do; uid= or another version= in the target may help.",
                   op_name(first->op), first->path, first->got);
    }
    return error_prefix(error, "cannot build the initial image");
}

static bool build(Trees *trees, const Streams *streams, const Streams *new_tops, uint64_t seed,
                  Error *error)
{
    const ImageSize size = image_size(streams);
    Pass pass = pass_begin(trees, "Building", size.objects * 2);
    pass.meter.bytes = size.bytes;
    bool built = play_tops(trees, new_tops,
                           trees->has_extra_copies ? EXTRA_COPY_PREFIX : COPY_PREFIX, 0, error) &&
                 pass_play(&pass,
                           build_play(trees, image_open(streams, trees->options->age, seed, error),
                                      tolerate_declined),
                           error) &&
                 is_mostly_built(pass.result, error);
    built = built || blame_build(streams, &pass.result->mismatches, error);
    free(pass.result);
    return built;
}

bool trees_build(Trees *trees, const Streams *streams, uint64_t seed, Error *error)
{
    const Streams new_tops = streams_from(*streams, trees->tops);
    if (trees->folder->adopted && image_size(streams).objects > 0 &&
        !folder_mark_used(trees->folder, error))
        return false;
    return build(trees, streams, &new_tops, seed, error);
}

/* ---- Adopting ---- */

static bool blame_image(const Trees *trees, const Streams *streams, Error *error)
{
    if (interrupted())
        return false;
    if (!trees->uses_peer_tree && !error->hint[0])
        error_hint(error, "It may have fewer --copies than this run%s, or have lost files since.",
                   streams->items[0].round ? " needs, which for --loop is twice its own" : "");
    return error_prefix(error, "the image is not whole");
}

static bool has_used_file_set(const Trees *trees, const Streams *streams)
{
    for (uint32_t i = 0; trees->folder->is_used && i < streams->count; i++)
        if (streams->items[i].load->kind == LOAD_WORKLOAD)
            return true;
    return false;
}

static bool look_up(Trees *trees, const Streams *streams, ImageDiff *diff, Error *error)
{
    const RunFolder *folder = trees->folder;
    bool is_used_set = has_used_file_set(trees, streams);
    FaultPolicy *tolerate = is_used_set || goes_without_some(trees) ? tolerate_missing
                            : trees->options->reads_only            ? report_missing
                                                                    : tolerate_nothing;
    Pass pass = pass_begin(trees, "Finding", image_size(streams).objects * 2);
    pass.diff = is_used_set || folder->by_names ? diff : NULL;
    bool found =
        play_tops(trees, streams, COPY_PREFIX, RECORD_DONE_BEFORE, error) &&
        pass_play(&pass, build_play(trees, image_diff_open_lookups(diff, error), tolerate), error);
    free(pass.result);
    return found || blame_image(trees, streams, error);
}

/* Such an image has no padding, and its objects may have had other numbers, and so other data. */
static bool accept_older_image(const Trees *trees, size_t differing, Error *error)
{
    if (!trees->options->quiet)
        console_say("an earlier release built this image, and it has all the names that the "
                    "capture needs%s",
                    trees->verifier ? "; the data that it starts with cannot be verified" : "");
    if (differing > 0 && trees->options->reads_only)
        return error_set(error,
                         "the capture now needs %s of another type or size than in the image",
                         plural(differing, "object").text);
    if (differing > 0 && !trees->options->quiet && !trees->folder->is_used)
        console_say("building %s again, for another type or size",
                    plural(differing, "object").text);
    return true;
}

static bool put_back(Trees *trees, ImageDiff *diff, Error *error)
{
    bool is_used = trees->folder->is_used;
    if (!is_used && image_diff_differing(diff) == 0)
        return true;
    Pass pass = pass_begin(trees, "Putting back", 0);
    FaultPolicy *tolerate = goes_without_some(trees) ? tolerate_declined : tolerate_nothing;
    bool done =
        (!is_used || image_diff_remove_strays(diff, engine_of(trees), error)) &&
        pass_play(&pass, build_play(trees, image_diff_open_repairs(diff, error), tolerate), error);
    free(pass.result);
    return done || error_prefix(error, is_used ? "cannot undo what the last run did to the image"
                                               : "cannot bring the image up to date");
}

/* A search may need more copies than the image left numbers for. */
static bool has_other_numbers(const Trees *trees, const Streams *streams)
{
    uint32_t numbers = trees->folder->note.set_numbers;
    for (uint32_t i = 0; numbers > 0 && i < streams->count; i++)
        if (streams->items[i].load->kind == LOAD_WORKLOAD)
            return streams->items[i].load->last_object != numbers;
    return false;
}

/* Before a replay can overwrite or remove what is damaged. */
static bool check_image(Trees *trees, const Streams *streams, Error *error)
{
    const RunFolder *folder = trees->folder;
    if (folder->by_names || has_used_file_set(trees, streams) || has_other_numbers(trees, streams))
        shadow_forget_data(&trees->verifier->shadow);
    if (!folder->note.has_access)
        shadow_forget_access(&trees->verifier->shadow);
    return trees_read_back(
        trees, trees->options->reads_only ? LARGEST_VERIFIED_WHOLE : LARGEST_CHECKED_WHOLE, error);
}

static bool adopt(Trees *trees, const Streams *streams, Error *error)
{
    const RunFolder *folder = trees->folder;
    ImageDiff *diff =
        image_diff_open(streams, folder->is_used, engine_capabilities(engine_of(trees)), error);
    bool adopted =
        diff && look_up(trees, streams, diff, error) &&
        (!folder->by_names || accept_older_image(trees, image_diff_differing(diff), error)) &&
        put_back(trees, diff, error);
    image_diff_close(diff);
    return adopted &&
           (!trees->verifier || trees->uses_peer_tree || check_image(trees, streams, error));
}

/* ---- Extra copies ---- */

static bool is_extra_copy(const void *context, const ListedBelow *listed)
{
    (void)context;
    return listed->is_deep || bytes_start_with(listed->name, bytes_of(EXTRA_COPY_PREFIX));
}

bool trees_remove_extra_copies(Trees *trees, ObjectId first_free_id, Error *error)
{
    const Removal removal = {&(ObjectId){RUN_FOLDER}, 1, first_free_id, is_extra_copy,
                             .outlasts_interrupt = true};
    Error complaint;
    return (removal_run(engine_of(trees), &removal, &complaint, error) &&
            (!complaint.what[0] || error_set(error, "%s", complaint.what))) ||
           error_prefix(error, "cannot remove the copies that were added to the image");
}

bool trees_count_built(const Trees *trees, const Streams *streams, uint32_t *count, Error *error)
{
    for (*count = 0; *count < streams->count; ++*count) {
        char name[TOP_NAME_SIZE];
        Answer answer;
        const Record top = image_top_record(&streams->items[*count], COPY_PREFIX, RUN_FOLDER, name);
        if (!engine_ask(engine_of(trees),
                        (Record){.op = OP_LOOKUP, .object = RUN_FOLDER, .name = top.name}, &answer,
                        error))
            return false;
        if (answer.status == NFSERR_NOENT)
            break;
    }
    return true;
}

/* A run that was killed may have left some. */
static bool add_extra_copies(Trees *trees, const Streams *extra, Error *error)
{
    const ImageSize size = image_size(extra);
    trees->has_extra_copies = true;
    return trees_remove_extra_copies(trees, extra->first_unused, error) &&
           (trees->options->no_space_check ||
            export_check_space(trees->folder->export, size.objects,
                               add_saturating(size.bytes, size.growth), error)) &&
           build(trees, extra, extra, 0, error);
}

bool trees_adopt(Trees *trees, const Streams *streams, Error *error)
{
    Streams there = *streams;
    if (trees->options->adds_copies && !trees_count_built(trees, streams, &there.count, error))
        return false;
    const Streams extra = streams_from(*streams, there.count);
    return (there.count == 0 || adopt(trees, &there, error)) &&
           (extra.count == 0 || add_extra_copies(trees, &extra, error));
}
