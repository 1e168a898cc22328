#include "tools/run/run.h"

#include "base/interrupt.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/check/verify.h"
#include "tools/cli/command.h"
#include "tools/cli/meter.h"
#include "tools/cli/plural.h"
#include "tools/run/export.h"
#include "tools/run/findings.h"
#include "tools/run/image.h"
#include "tools/run/ranks.h"
#include "tools/run/ranks_share.h"

struct Session {
    SessionOptions options;
    Site site;
    Verifier *verifier;
    ImageNote note;
    bool made;    /* the folder is this run's own */
    bool adopted; /* or an image that it uses */
    bool built;
    uint32_t tops; /* how many streams have their top folder */
    ImageSize image;
    Nanos image_elapsed;
    Findings set_aside; /* wrong answers from before and after the measured play */
};

Session *session_open(const SessionOptions *options, Error *error)
{
    if (!session_check_options(options, error))
        return NULL;
    Session *session = NEW(Session);
    session->options = *options;
    if (!team_agree(STEP_OPEN, site_open(&session->site, options, error), error)) {
        site_close(&session->site);
        free(session);
        return NULL;
    }
    if (options->verify)
        session->verifier = verify_open(&session->site.payload);
    return session;
}

static bool claim_folder(Session *session, Error *error)
{
    MarkerText owner = marker_of_owner(session->site.folder);
    image_payload(&session->note, &session->site.payload);
    if (!site_write_marker(&session->site, MARKER_LIVE, &owner, error))
        return false;
    engine_set_heartbeat(session->site.engine, RUN_FOLDER);
    return true;
}

static bool refuse_image(const Site *site, const char *problem, bool in_use, Error *error)
{
    error_set(error, "cannot use %s in %s: %s", text_safe(site->folder).text,
              target_name(&site->target).text, problem);
    return error_hint(error, "%s",
                      in_use ? "A run on another host counts as live until it has not touched the "
                               "folder for ten minutes."
                             : "Build it with \"nfsplay image\", or restore its snapshot, and give "
                               "the same --dir.");
}

static bool adopt_image(Session *session, Error *error)
{
    Site *site = &session->site;
    Attributes folder;
    MarkerText image = {""};
    MarkerText live = {""};
    bool in_use = false;
    uint64_t wanted = session->note.identity;
    if (!site_find_folder(site, &folder, error) ||
        (folder.known && (!site_read_marker(site, MARKER_IMAGE, &image, error) ||
                          !site_read_marker(site, MARKER_LIVE, &live, error) ||
                          !site_folder_in_use(site, &folder, &live, &in_use, error))))
        return false;
    const char *problem = !folder.known ? "there is no such folder"
                          : in_use      ? "another run is using it"
                          : !marker_read_image(image.text, &session->note)
                              ? "it is not an image, or a replay has changed it"
                          : session->note.identity != wanted ? "it is the image of another trace"
                                                             : NULL;
    if (problem)
        return refuse_image(site, problem, in_use, error);
    /* Of two runs that come at once, the loser must leave the winner's marker alone. */
    session->adopted = (!live.text[0] || site_remove_marker(site, MARKER_LIVE, error)) &&
                       claim_folder(session, error);
    if (session->adopted)
        site_act_as_builder(site, &folder);
    return session->adopted;
}

static bool enter_folder(Session *session, const Plan *plan, Error *error)
{
    const SessionOptions *options = &session->options;
    if (session->made || session->adopted)
        return true;
    session->note = image_note(plan, options);
    bool lasting = options->existing || options->image_only;
    image_folder_name(plan, options, lasting, session->site.folder);
    if (options->existing)
        return adopt_image(session, error);
    return site_make_folder(&session->site, !lasting && !options->dir, &session->made, error) &&
           claim_folder(session, error);
}

static bool make_tops(Session *session, const Streams *streams, const Play *play, Error *error)
{
    size_t count = streams->count - MIN(session->tops, streams->count);
    Record *records = memory_alloc(count, sizeof *records);
    char(*names)[32] = memory_alloc(count, sizeof *names);
    for (size_t i = 0; i < count; i++)
        records[i] = image_top_record(&streams->items[session->tops++], RUN_FOLDER, names[i]);
    bool made = script_play(session->site.engine, *play, records, count, error);
    free(records);
    free(names);
    return made;
}

/* Plays a source that is not measured, and keeps what --verify found in it. */
static bool play_aside(Session *session, Play play, Meter meter, Error *error)
{
    if (!play.source)
        return false;
    Result *result = NEW(Result);
    play.progress = meter_show;
    play.context = &meter;
    play.verifier = session->verifier;
    bool played = engine_play(session->site.engine, &play, result, error);
    meter_end(&meter);
    play.source->close(play.source);
    for (uint64_t i = 0; i < MIN(result->wrong_answers.count, FINDING_LIMIT); i++)
        result->wrong_answers.first[i].record = 0;
    findings_merge(&session->set_aside, &result->wrong_answers);
    free(result);
    return played;
}

/* No rank writes before all have seen room for the whole run. */
static bool check_space(Session *session, const Plan *whole, bool placed, ImageSize own,
                        Error *error)
{
    ImageSize size = own;
    if (!share_size(whole, placed, &size, error))
        return false;
    ImageSize needed = session->site.server ? own : size;
    if (session->options.existing)
        needed.objects = needed.bytes = 0;
    bool fits = site_check_space(&session->site, needed.objects,
                                 add_saturating(needed.bytes, needed.growth), error);
    if (!team_agree(STEP_SPACE, fits, error))
        return false;
    if (!session->options.quiet && whole->copies < team_size() && !session->built)
        command_say("only %u of the %u ranks will have a copy to play: raise --copies",
                    whole->copies, team_size());
    if (!session->options.quiet && needed.objects > 0)
        command_say("building %s with %s of data on %s", plural(size.objects, "object").text,
                    units_size(size.bytes).text,
                    session->site.server ? "the built-in server"
                                         : target_name(&session->site.target).text);
    return true;
}

static bool blame_image(bool existing, Error *error)
{
    if (interrupted())
        return false;
    if (existing && !error->hint[0])
        error_hint(error, "It may have fewer --copies than this run, or have lost files since.");
    return error_prefix(error,
                        existing ? "the image is not whole" : "cannot build the initial image");
}

static bool build_streams(Session *session, const Plan *plan, const Streams *streams, Error *error)
{
    const SessionOptions *options = &session->options;
    ImageSize size = image_size(streams);
    if (!enter_folder(session, plan, error))
        return false;
    Nanos start = clock_now();
    /* The verifier needs sizes to stand still while it checks them. */
    Play play = {.purpose = options->existing ? PURPOSE_ADOPT : PURPOSE_BUILD,
                 .rules = {.by_locks = true, .strict = options->verify},
                 .verifier = session->verifier};
    bool built = make_tops(session, streams, &play, error);
    play.source =
        built ? image_open(streams, options->age && !options->existing, plan->seed, error) : NULL;
    Meter meter = meter_start(options->existing ? "Finding" : "Building", options->quiet);
    meter.records = size.objects * 2;
    meter.bytes = options->existing ? 0 : size.bytes;
    if (!play_aside(session, play, meter, error))
        return blame_image(options->existing, error);
    session->image.objects += size.objects;
    session->image.bytes += size.bytes;
    session->image_elapsed += clock_now() - start;
    return true;
}

bool session_build(Session *session, const Plan *whole, Error *error)
{
    const Plan plan = share_plan(whole);
    Streams streams;
    bool placed = mixer_place(&plan, &streams, error);
    bool built = check_space(session, whole, placed, image_size(&streams), error);
    if (built && plan.copies > 0 && !(built = build_streams(session, &plan, &streams, error)))
        team_alarm(error);
    free(streams.items);
    built = team_agree(STEP_BUILD, built, error);
    if (built && session->made && session->options.image_only) {
        MarkerText image = marker_of_image(&session->note);
        built = site_write_marker(&session->site, MARKER_IMAGE, &image, error);
    }
    session->built |= built;
    return built;
}

/* A protocol with state sets each client up at its first call: not while the clock runs. */
static bool introduce_clients(Session *session, uint32_t clients, Error *error)
{
    Engine *engine = session->site.engine;
    if (!engine_connect(engine, clients, error))
        return false;
    if (session->site.target.version == VERSION_3)
        return true;
    Record *records = memory_alloc(clients, sizeof *records);
    for (uint32_t client = 0; client < clients; client++)
        records[client] = (Record){.op = OP_NULL, .flags = RECORD_UNMEASURED, .client = client};
    bool introduced =
        script_play(engine, (Play){.purpose = PURPOSE_BUILD}, records, clients, error);
    free(records);
    return introduced;
}

static bool get_ready(Session *session, const Plan *plan, const Streams *streams, Error *error)
{
    bool modifies = false;
    for (size_t i = 0; i < plan->load_count; i++) {
        modifies |= plan->loads[i]->modifies;
        if (plan->order != ORDER_OBJECT && !plan->loads[i]->has_dependencies)
            return error_set(error, "%s can only be played with --order object",
                             text_safe(plan->loads[i]->name).text);
    }
    return introduce_clients(session, streams->clients, error) &&
           (!session->adopted || !modifies ||
            site_remove_marker(&session->site, MARKER_IMAGE, error));
}

static void start_together(void *context)
{
    (void)context;
    team_line_up(STEP_START);
}

static void measure_together(void *context)
{
    (void)context;
    team_line_up(STEP_MEASURE);
}

static bool play_measured(Session *session, const Plan *plan, const Streams *streams,
                          Result *result, Error *error)
{
    bool verify = session->options.verify;
    Meter meter = meter_start("Playing", session->options.quiet);
    meter.duration = plan->duration;
    for (uint32_t i = 0; i < streams->count; i++)
        meter.records += streams->items[i].load->calls;
    const Play play = {
        .source = mixer_open(streams, mixer_open_planned, plan, error),
        .rules = {.by_locks = plan->order == ORDER_OBJECT || verify,
                  .by_dependencies = plan->order != ORDER_OBJECT,
                  .strict = verify},
        .timed = plan->speed != SPEED_MAX,
        .duration = plan->duration,
        .verifier = session->verifier,
        .ready = start_together,
        .warmed = measure_together,
        .progress = meter_show,
        .context = &meter,
    };
    if (!play.source)
        return false;
    bool played = engine_play(session->site.engine, &play, result, error);
    meter_end(&meter);
    play.source->close(play.source);
    return played;
}

static bool audit(Session *session, Result *result, Error *error)
{
    const Play play = {.source = audit_open(session->verifier), .purpose = PURPOSE_INQUIRE};
    result->complete =
        play_aside(session, play, meter_start("Verifying", session->options.quiet), error);
    return result->complete || error_prefix(error, "cannot check the tree");
}

static void complete_result(Session *session, const Streams *streams, Result *result)
{
    findings_merge(&result->wrong_answers, &session->set_aside);
    session->set_aside.count = 0;
    findings_spell_paths(&result->mismatches, streams);
    findings_spell_paths(&result->wrong_answers, streams);
    result->verified = session->verifier != NULL;
    result->verified_bytes = session->verifier ? session->verifier->bytes : 0;
    result->clients = streams->clients;
    result->image_objects = session->image.objects;
    result->image_bytes = session->image.bytes;
    result->image_elapsed = session->image_elapsed;
    result->kept =
        session->adopted || (session->options.keep && session->built && !session->site.server);
    memcpy(result->folder, session->site.folder, sizeof result->folder);
}

static bool play_share(Session *session, const Plan *plan, Result *result, Error *error)
{
    Streams streams;
    bool played = mixer_place(plan, &streams, error) && get_ready(session, plan, &streams, error) &&
                  play_measured(session, plan, &streams, result, error) &&
                  (!session->verifier || audit(session, result, error));
    complete_result(session, &streams, result);
    free(streams.items);
    return played;
}

bool session_play(Session *session, const Plan *whole, Result *result, Error *error)
{
    const Plan plan = share_plan(whole);
    bool played = plan.copies == 0 || play_share(session, &plan, result, error);
    if (!played && !(session->options.may_overload && result->ops.failed > 0))
        team_alarm(error);
    return share_result(&session->options, &plan, played, result, error);
}

void session_report_build(Session *session, const Plan *whole, Result *result)
{
    const Plan plan = share_plan(whole);
    Streams streams;
    mixer_place(&plan, &streams, &(Error){0});
    complete_result(session, &streams, result);
    free(streams.items);
}

const char *session_folder(const Session *session)
{
    return session->site.folder;
}

static bool leave_folder(Session *session, Error *error)
{
    Site *site = &session->site;
    if (session->adopted)
        return site_remove_marker(site, MARKER_LIVE, error);
    if (!session->made || site->server)
        return true;
    if (!session->built || !(session->options.keep || session->options.image_only))
        return site_delete_folder(site, error);
    MarkerText owner = marker_of_owner(site->folder);
    return site_write_marker(site, MARKER_KEPT, &owner, error) &&
           site_remove_marker(site, MARKER_LIVE, error);
}

bool session_close(Session *session, Error *error)
{
    if (!session)
        return true;
    engine_set_heartbeat(session->site.engine, NO_OBJECT);
    bool left = leave_folder(session, error);
    if (!left) {
        team_alarm(error);
        error_hint(error,
                   "The folder %.200s is left on the server: remove it with \"nfsplay clean\".",
                   text_safe(session->site.folder).text);
        if (!team_leads())
            team_tell(error->hint);
    }
    site_close(&session->site);
    verify_close(session->verifier);
    free(session);
    return left;
}

bool session_finish(Session *session, bool succeeded, Error *error)
{
    Error closing = {0};
    bool closed = session_close(session, succeeded ? error : &closing);
    if (!succeeded && !closed) {
        const Error first = *error;
        error_hint(error, "%s%s%s", first.hint, first.hint[0] ? "\n  " : "", closing.hint);
    }
    return succeeded && closed;
}

bool session_run(const SessionOptions *options, const Plan *plan, Result *result, Error *error)
{
    Session *session = session_open(options, error);
    bool ran = session && session_build(session, plan, error) &&
               session_play(session, plan, result, error);
    return session_finish(session, ran, error);
}
