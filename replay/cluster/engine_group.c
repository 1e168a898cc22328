#include "replay/cluster/engine_group.h"

#include <pthread.h>
#include <stdatomic.h>

#include "replay/cluster/ranks.h"
#include "replay/result/count.h"
#include "replay/run/live_figures.h"
#include "replay/schedule/clients/pacer.h"

enum { SLOW_TO_PACE = 1000000 /* calls */ };

typedef struct TeamEngine {
    Team *team;
    Engine *engine;
    Shard shard;
    Play play;
    Result *result;
    Error error;
    pthread_t thread;
    PlayProgress progress;
} TeamEngine;

struct Team {
    Export *export;
    const RunOptions *options;
    const Plan *plan;
    const Streams *streams;
    Lineup lineup;
    Division division;
    atomic_bool stop;

    pthread_mutex_t mutex;
    pthread_cond_t released;
    BarrierStep step; /* that those who wait are at */
    uint32_t waiting;
    uint32_t playing;
    uint64_t round;
    const TeamEngine *first_to_fail;
    LiveFigures live;
    TeamEngine engines[];
};

#define TEAM_EACH(own, team) \
    for (TeamEngine *own = (team)->engines; own < (team)->engines + (team)->lineup.engines; own++)

static void screen(void *engine, Record *record)
{
    engine_screen(engine, record);
}

/* Whole copies cost no notes, so they are preferred wherever they divide evenly enough. */
static bool divide(Team *team, uint32_t shards, Error *error)
{
    enum { ENOUGH_COPIES_EACH = 4 };
    const Streams *streams = team->streams;
    bool divides_evenly = streams->count % shards == 0 ||
                          streams->count >= ENOUGH_COPIES_EACH * shards ||
                          (!team->options->engines && streams->count > shards);
    if (team->lineup.members == 1 &&
        (divides_evenly || team_cannot_split(team->export, team->options, team->plan))) {
        division_by_copies(&team->division, streams, shards);
        return true;
    }
    bool tells_all = team->options->verify || team->plan->order == ORDER_CAPTURED;
    return division_by_clients(&team->division, streams, shards, tells_all, screen,
                               team->export->engine, error);
}

Team *team_open(Export *export, const RunOptions *options, const Plan *plan, const Streams *streams,
                Lineup lineup, Error *error)
{
    Team *team = memory_alloc(1, sizeof *team + lineup.engines * sizeof(TeamEngine));
    *team = (Team){export,
                   options,
                   plan,
                   streams,
                   lineup,
                   .mutex = PTHREAD_MUTEX_INITIALIZER,
                   .released = PTHREAD_COND_INITIALIZER};
    uint32_t shards = lineup.engines * lineup.members;
    bool opened = shards == 1 || divide(team, shards, error);
    for (uint32_t i = 0; opened && i < lineup.engines; i++) {
        TeamEngine *own = &team->engines[i];
        own->team = team;
        own->shard =
            (Shard){shards > 1 ? &team->division : NULL, i * lineup.members + lineup.member};
        own->engine = lineup.engines == 1 ? export->engine
                                          : engine_fork(export->engine, i, lineup.engines, error);
        opened = own->engine != NULL;
        if (opened)
            engine_set_lanes(own->engine, team->division.lane_of);
    }
    if (opened)
        return team;
    team_close(team);
    return NULL;
}

void team_close(Team *team)
{
    if (!team)
        return;
    engine_set_lanes(team->export->engine, NULL);
    TEAM_EACH(own, team)
        if (own->engine && own->engine != team->export->engine)
            engine_join(team->export->engine, own->engine);
    division_free(&team->division);
    free(team);
}

/* A protocol with state sets each client up at its first call, and a server that was restarted
 * has dropped its connections. Neither may be put right while the clock runs. */
static bool introduce(const Team *team, const TeamEngine *own, SideServices uses, Error *error)
{
    ARRAY(Record) pings = {0};
    for (uint32_t client = 0; client < team->streams->clients; client++)
        if (shard_has_client(own->shard, client))
            ARRAY_PUSH(&pings,
                       (Record){.op = OP_NULL, .flags = RECORD_UNMEASURED, .client = client});
    bool introduced =
        engine_connect(own->engine, (uint32_t)pings.count, uses, error) &&
        ((team->export->target.version == VERSION_3 && !team->options->before_measure) ||
         engine_play_list(own->engine, (Play){.purpose = PURPOSE_BUILD}, pings.items, pings.count,
                          error));
    ARRAY_FREE(&pings);
    return introduced;
}

bool team_introduce(Team *team, Error *error)
{
    SideServices uses = {0};
    for (size_t i = 0; i < team->plan->load_count; i++) {
        uses.acls |= team->plan->loads[i]->uses.acls;
        uses.locks |= team->plan->loads[i]->uses.locks;
    }
    TEAM_EACH(own, team)
        if (!introduce(team, own, uses, error))
            return false;
    return true;
}

/* The last engine to come, or to end its play instead, meets the other ranks for all. */
static void release_if_all_wait(Team *team)
{
    if (team->waiting == 0 || team->waiting < team->playing)
        return;
    if (!team->stop)
        ranks_line_up(team->step);
    team->waiting = 0;
    team->round++;
    pthread_cond_broadcast(&team->released);
}

static void line_up(Team *team, BarrierStep step)
{
    pthread_mutex_lock(&team->mutex);
    uint64_t round = team->round;
    team->step = step;
    team->waiting++;
    release_if_all_wait(team);
    while (team->round == round)
        pthread_cond_wait(&team->released, &team->mutex);
    pthread_mutex_unlock(&team->mutex);
}

static void start_together(void *own)
{
    line_up(((TeamEngine *)own)->team, STEP_START);
}

static void measure_together(void *own)
{
    line_up(((TeamEngine *)own)->team, STEP_MEASURE);
}

static void show_progress(void *context, const PlayProgress *progress)
{
    Team *team = ((TeamEngine *)context)->team;
    PlayProgress sum = {0};
    pthread_mutex_lock(&team->mutex);
    ((TeamEngine *)context)->progress = *progress;
    TEAM_EACH(own, team)
        play_progress_add(&sum, &own->progress);
    live_show(&team->live, &sum);
    pthread_mutex_unlock(&team->mutex);
}

static void deliver(void *team, uint32_t engine, Bytes notes)
{
    if (engine < ((Team *)team)->lineup.engines)
        engine_deliver(((Team *)team)->engines[engine].engine, notes);
}

static void post(void *own, uint32_t shard, Bytes notes)
{
    Team *team = ((TeamEngine *)own)->team;
    const Lineup *lineup = &team->lineup;
    uint32_t member = shard % lineup->members;
    if (member == lineup->member)
        deliver(team, shard / lineup->members, notes);
    else
        ranks->post(lineup->first_rank + member * lineup->rank_step, shard / lineup->members,
                    notes);
}

static bool prepare_play(TeamEngine *own, struct Verifier *verifier, Error *error)
{
    const Team *team = own->team;
    const Plan *plan = team->plan;
    bool paced = plan->pace == PACE_CLIENTS;
    own->play = (Play){
        .source = paced ? NULL : shard_open_source(own->shard, team->streams, plan, error),
        .pacer = paced ? pacer_open(team->streams, plan, own->shard, error) : NULL,
        .rules = {.by_locks = (plan->order == ORDER_OBJECT && !paced) || verifier,
                  .by_dependencies = plan->order != ORDER_OBJECT || paced || plan->twins,
                  .strict = verifier},
        .timed = plan->speed != SPEED_MAX,
        .timed_warmup = plan->paces_warmup && !paced,
        .warmup = plan->full_speed_warmup,
        .duration = plan->duration,
        .verifier = verifier,
        .first_copy = plan->first_copy,
        .shard = own->shard,
        .post = post,
        .verifies_peers = verifier && team->lineup.members > 1,
        .stop = &team->stop,
        .ready = start_together,
        .warmed = measure_together,
        .progress = show_progress,
        .context = own,
    };
    if (plan->loads[0]->client_hosts)
        own->play.clients = memory_alloc(team->streams->clients, sizeof *own->play.clients);
    return own->play.source || own->play.pacer;
}

static void end_play(TeamEngine *own, bool played)
{
    Team *team = own->team;
    pthread_mutex_lock(&team->mutex);
    if (!played && !team->first_to_fail)
        team->first_to_fail = own;
    team->stop |= !played;
    team->playing--;
    release_if_all_wait(team);
    pthread_mutex_unlock(&team->mutex);
}

static void *run_engine(void *argument)
{
    TeamEngine *own = argument;
    end_play(own, engine_play(own->engine, &own->play, own->result, &own->error));
    return NULL;
}

static bool run_engines(Team *team, Error *error)
{
    uint32_t started = 1;
    team->playing = team->lineup.engines;
    while (started < team->lineup.engines &&
           pthread_create(&team->engines[started].thread, NULL, run_engine,
                          &team->engines[started]) == 0)
        started++;
    for (TeamEngine *own = team->engines + started; own < team->engines + team->lineup.engines;
         own++)
        end_play(own, error_set(&own->error, "cannot start a thread for each of the --engines"));
    run_engine(team->engines);
    while (--started > 0)
        pthread_join(team->engines[started].thread, NULL);
    if (team->first_to_fail)
        *error = team->first_to_fail->error;
    return !team->first_to_fail;
}

static void sum_up(const Team *team, TeamEngine *own, Result *sum)
{
    if (own->play.clients)
        count_clients(own->result, own->play.clients, team->streams);
    if (own->result != sum) {
        result_merge(sum, own->result);
        free(own->result);
    }
    free(own->play.clients);
    if (own->play.source)
        own->play.source->close(own->play.source);
    pacer_close(own->play.pacer);
}

static LiveFigures start_live_figures(const Team *team)
{
    const Plan *plan = team->plan;
    LiveFigures live = live_start(team->options->interval, team->options->quiet);
    live.limit = plan->duration;
    bool by_clock = plan->speed != SPEED_MAX && plan->pace == PACE_CLOCK && plan->max_gap == 0;
    for (uint32_t i = 0; i < team->streams->count && !plan->rounds; i++) {
        const Load *load = team->streams->items[i].load;
        live.meter.records += load->calls / team->lineup.members;
        double length = by_clock ? (double)(load->duration - plan->warmup) / plan->speed : 0;
        live.planned = MAX(live.planned, (Nanos)MIN(length, (double)NEVER));
    }
    return live;
}

bool team_play(Team *team, struct Verifier *verifier, Result *result, Error *error)
{
    const Plan *plan = team->plan;
    team->live = start_live_figures(team);
    if (plan->pace == PACE_CLIENTS && !team->options->quiet &&
        team->live.meter.records / plan->copies > SLOW_TO_PACE)
        command_say("working out which reply set off each call");
    bool played = true;
    TEAM_EACH(own, team) {
        own->result = own == team->engines ? result : NEW(Result);
        played = played && prepare_play(own, verifier, error);
    }
    bool listens =
        played && team->lineup.members > 1 && (played = ranks->listen(deliver, team, error));
    played = played && run_engines(team, error);
    if (listens)
        ranks->listen(NULL, NULL, error);
    TEAM_EACH(own, team)
        sum_up(team, own, result);
    const PlayProgress end = play_progress_of(result);
    live_end(&team->live, &end);
    result->load_kind = plan->loads[0]->kind;
    if (result->depth > 0) {
        result->depth = (uint32_t)team->options->depth;
        result->engines = team->lineup.engines;
        result_judge_limit(result);
    }
    count_omissions(result, team->streams);
    return played;
}
