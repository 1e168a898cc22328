#include "replay/cluster/engine_group.h"

#include <pthread.h>
#include <stdatomic.h>

#include "base/console/wrap.h"
#include "replay/cluster/engine_count.h"
#include "replay/cluster/ranks.h"
#include "replay/result/count.h"
#include "replay/run/live_figures.h"

enum { SLOW_TO_PACE = 1000000 /* calls */ };
#define SHOW_EVERY (100 * MILLISECOND)

typedef struct GroupMember {
    EngineGroup *group;
    Engine *engine;
    Shard shard;
    Play play;
    Result *result;
    Error error;
    pthread_t thread;
    PlayProgress progress;
} GroupMember;

struct EngineGroup {
    Export *export;
    const RunOptions *options;
    const Plan *plan;
    const Streams *streams;
    Placement placement;
    Division division;
    atomic_bool stop;

    pthread_mutex_t mutex;
    pthread_cond_t changed;
    Gate gate; /* that those who wait are at */
    uint32_t waiting;
    uint32_t playing;
    bool awaits_ranks; /* all of this rank's engines are at the gate */
    const GroupMember *first_to_fail;
    LiveFigures live;
    GroupMember engines[];
};

#define MEMBER_EACH(own, group)                                                                    \
    for (GroupMember *own = (group)->engines; own < (group)->engines + (group)->placement.engines; \
         own++)

static void screen(void *engine, Record *record)
{
    engine_screen(engine, record);
}

/* Engines that own whole copies need not message each other, so that is preferred wherever copies
 * divide evenly enough. */
static bool divide(EngineGroup *group, uint32_t shards, Error *error)
{
    enum { ENOUGH_COPIES_EACH = 4 };
    const Plan *plan = group->plan;
    uint64_t copies = plan->copies * plan->load_count;
    bool divides_evenly = copies % shards == 0 || copies >= (uint64_t)ENOUGH_COPIES_EACH * shards ||
                          (!group->options->engines && copies > shards);
    if (group->placement.members == 1 &&
        (divides_evenly || engine_count_obstacle(group->export, group->options))) {
        division_by_copies(&group->division, group->streams, shards);
        return true;
    }
    /* A round ends when all of its calls have, whatever they share. */
    bool tells_all = group->options->verify || plan->order == ORDER_CAPTURED || plan->rounds;
    return division_by_clients(&group->division, group->streams, shards, tells_all, screen,
                               group->export->engine, error);
}

EngineGroup *engine_group_open(Export *export, const RunOptions *options, const Plan *plan,
                               const Streams *streams, Placement placement, Error *error)
{
    EngineGroup *group = memory_alloc(1, sizeof *group + placement.engines * sizeof(GroupMember));
    *group = (EngineGroup){export,
                           options,
                           plan,
                           streams,
                           placement,
                           .mutex = PTHREAD_MUTEX_INITIALIZER,
                           .changed = PTHREAD_COND_INITIALIZER};
    uint32_t shards = placement.engines * placement.members;
    bool opened = shards == 1 || divide(group, shards, error);
    for (uint32_t i = 0; opened && i < placement.engines; i++) {
        GroupMember *own = &group->engines[i];
        own->group = group;
        own->shard =
            (Shard){shards > 1 ? &group->division : NULL, i * placement.members + placement.member};
        own->engine = placement.engines == 1
                          ? export->engine
                          : engine_fork(export->engine, i, placement.engines, error);
        opened = own->engine != NULL;
    }
    if (opened)
        return group;
    engine_group_close(group);
    return NULL;
}

void engine_group_close(EngineGroup *group)
{
    if (!group)
        return;
    engine_backend(group->export->engine)->owner.lanes = NULL;
    MEMBER_EACH(own, group)
        if (own->engine && own->engine != group->export->engine)
            engine_join(group->export->engine, own->engine);
    division_free(&group->division);
    free(group);
}

/* A protocol with state sets each client up at its first call, and a server that was restarted
 * has dropped its connections. Neither may be put right while the clock runs. */
static bool connect_and_ping(const EngineGroup *group, const GroupMember *own, SideServices uses,
                             Error *error)
{
    ARRAY(Record) pings = {0};
    for (uint32_t client = 0; client < group->streams->clients; client++)
        if (shard_has_client(own->shard, client))
            ARRAY_PUSH(&pings,
                       (Record){.op = OP_NULL, .flags = RECORD_UNMEASURED, .client = client});
    Backend *backend = engine_backend(own->engine);
    backend->owner.lanes = group->division.lane_of;
    const Play play = {.leeway = LEEWAY_FRESH, .tolerate = tolerate_nothing};
    ClientSet set = {(uint32_t)pings.count, uses, true};
    for (uint32_t i = 0; i < group->streams->count; i++)
        set.are_synthetic &= group->streams->items[i].load->kind != LOAD_TRACE;
    bool answered = backend->connect(backend, &set, error) &&
                    ((!backend->traits.sets_clients_up && !group->options->before_measure) ||
                     engine_play_list(own->engine, play, pings.items, pings.count, error));
    ARRAY_FREE(&pings);
    return answered;
}

bool engine_group_connect(EngineGroup *group, Error *error)
{
    SideServices uses = {0};
    for (size_t i = 0; i < group->plan->load_count; i++) {
        uses.acls |= group->plan->loads[i]->uses.acls;
        uses.locks |= group->plan->loads[i]->uses.locks;
    }
    MEMBER_EACH(own, group)
        if (!connect_and_ping(group, own, uses, error))
            return false;
    return true;
}

static void open_gates(EngineGroup *group)
{
    group->waiting = 0;
    group->awaits_ranks = false;
    MEMBER_EACH(own, group)
        engine_open_gate(own->engine);
}

/* An engine that has ended its play counts as having come. Only the supervising thread may wait for
 * other ranks, since an engine must keep its leases and its heartbeat up meanwhile. */
static void release_if_all_wait(EngineGroup *group)
{
    if (group->waiting == 0 || group->waiting < group->playing || group->awaits_ranks)
        return;
    if (ranks->count == 1 || group->stop) {
        open_gates(group);
    } else {
        group->awaits_ranks = true;
        pthread_cond_signal(&group->changed);
    }
}

static void arrive(void *own, Gate gate)
{
    EngineGroup *group = ((GroupMember *)own)->group;
    pthread_mutex_lock(&group->mutex);
    group->gate = gate;
    group->waiting++;
    release_if_all_wait(group);
    pthread_mutex_unlock(&group->mutex);
}

static void note_progress(void *context, const PlayProgress *progress)
{
    GroupMember *own = context;
    pthread_mutex_lock(&own->group->mutex);
    own->progress = *progress;
    pthread_mutex_unlock(&own->group->mutex);
}

static void deliver(void *group, uint32_t engine, Bytes messages)
{
    if (engine < ((EngineGroup *)group)->placement.engines)
        engine_deliver(((EngineGroup *)group)->engines[engine].engine, messages);
}

static void post(void *own, uint32_t shard, Bytes messages)
{
    EngineGroup *group = ((GroupMember *)own)->group;
    const Placement *placement = &group->placement;
    uint32_t member = shard % placement->members;
    if (member == placement->member)
        deliver(group, shard / placement->members, messages);
    else
        ranks->post(placement->first_rank + member * placement->rank_step,
                    shard / placement->members, messages);
}

static bool prepare_play(GroupMember *own, struct Verifier *verifier, uint32_t data_epoch,
                         Error *error)
{
    EngineGroup *group = own->group;
    const Plan *plan = group->plan;
    own->play = (Play){
        .leeway = LEEWAY_MEASURED,
        .stops_at_finding = group->options->stops_at_first,
        .stop = &group->stop,
        .verifier = verifier,
        .verifies_peers = verifier && group->placement.members > 1,
        .data_epoch = data_epoch,
        .first_copy = plan->first_copy,
        .streams = plan->load_count > 1 ? group->streams : NULL,
        .tolerate = tolerate_unless_full,
        .progress = note_progress,
        .arrive = arrive,
        .post = post,
        .context = own,
    };
    if (plan_has(plan, LOAD_TRACE))
        own->play.clients = memory_alloc(group->streams->clients, sizeof *own->play.clients);
    return schedule_open(&own->play.schedule, plan, group->streams, own->shard, verifier != NULL,
                         error);
}

static void end_play(GroupMember *own, bool played)
{
    EngineGroup *group = own->group;
    pthread_mutex_lock(&group->mutex);
    if (!played && !group->first_to_fail)
        group->first_to_fail = own;
    group->stop |= !played;
    group->playing--;
    release_if_all_wait(group);
    pthread_cond_signal(&group->changed);
    pthread_mutex_unlock(&group->mutex);
}

static void *run_engine(void *argument)
{
    GroupMember *own = argument;
    end_play(own, engine_play(own->engine, &own->play, own->result, &own->error));
    return NULL;
}

/* Shows the figures and meets the other ranks, so that no engine waits on a terminal or a rank. */
static void supervise(EngineGroup *group)
{
    pthread_mutex_lock(&group->mutex);
    while (group->playing > 0) {
        const struct timespec next = clock_timespec(clock_now() + SHOW_EVERY);
        if (!group->awaits_ranks)
            pthread_cond_clockwait(&group->changed, &group->mutex, CLOCK_MONOTONIC, &next);
        bool meets = group->awaits_ranks;
        BarrierStep step = group->gate == GATE_START ? STEP_START : STEP_MEASURE;
        PlayProgress sum = {0};
        MEMBER_EACH(own, group)
            play_progress_add(&sum, &own->progress);
        pthread_mutex_unlock(&group->mutex);
        if (meets)
            ranks_line_up(step);
        else
            live_show(&group->live, &sum);
        pthread_mutex_lock(&group->mutex);
        if (meets)
            open_gates(group);
    }
    pthread_mutex_unlock(&group->mutex);
}

static bool run_engines(EngineGroup *group, Error *error)
{
    uint32_t started = 0;
    group->playing = group->placement.engines;
    while (started < group->placement.engines &&
           pthread_create(&group->engines[started].thread, NULL, run_engine,
                          &group->engines[started]) == 0)
        started++;
    for (GroupMember *own = group->engines + started;
         own < group->engines + group->placement.engines; own++)
        end_play(own, error_set(&own->error, "cannot start a thread for each of the --engines"));
    supervise(group);
    while (started-- > 0)
        pthread_join(group->engines[started].thread, NULL);
    if (group->first_to_fail)
        *error = group->first_to_fail->error;
    return !group->first_to_fail;
}

static void sum_up(const EngineGroup *group, GroupMember *own, Result *sum)
{
    if (own->play.clients)
        count_clients(own->result, own->play.clients, group->streams);
    if (own->result != sum) {
        result_merge(sum, own->result);
        free(own->result);
    }
    free(own->play.clients);
    schedule_close(&own->play.schedule);
}

static LiveFigures start_live_figures(const EngineGroup *group)
{
    const Plan *plan = group->plan;
    LiveFigures live = live_start(group->options->interval, group->options->quiet);
    live.limit = plan_time_limit(plan);
    bool by_clock = plan->speed != SPEED_MAX && plan->pace == PACE_CLOCK && plan->max_gap == 0;
    for (uint32_t i = 0; i < group->streams->count && !plan->rounds; i++) {
        const Load *load = group->streams->items[i].load;
        live.meter.records += load->calls / group->placement.members;
        double length = by_clock ? (double)(load->duration - plan->warmup) /
                                       plan_speed_of(plan, group->streams->items[i].load_index)
                                 : 0;
        live.planned = MAX(live.planned, (Nanos)MIN(length, (double)NEVER));
    }
    return live;
}

bool engine_group_play(EngineGroup *group, struct Verifier *verifier, uint32_t data_epoch,
                       Result *result, Error *error)
{
    const Plan *plan = group->plan;
    group->live = start_live_figures(group);
    if (plan->pace == PACE_CLIENTS && !group->options->quiet &&
        group->live.meter.records / plan->copies > SLOW_TO_PACE)
        console_say("working out which reply set off each call");
    bool played = true;
    MEMBER_EACH(own, group) {
        own->result = own == group->engines ? result : NEW(Result);
        played = played && prepare_play(own, verifier, data_epoch, error);
    }
    bool listens =
        played && group->placement.members > 1 && (played = ranks->listen(deliver, group, error));
    played = played && run_engines(group, error);
    if (listens)
        ranks->listen(NULL, NULL, error);
    MEMBER_EACH(own, group)
        sum_up(group, own, result);
    const PlayProgress end = play_progress_of(result);
    live_end(&group->live, &end);
    result->load_kind = plan_has(plan, LOAD_WORKLOAD) ? LOAD_WORKLOAD : plan->loads[0]->kind;
    if (played && plan->ends_idle && result->elapsed < plan->duration) {
        result->elapsed = result->scheduled = plan->duration;
        timeline_at(&result->timeline, plan->duration - 1);
    }
    if (result->depth > 0) {
        result->depth = (uint32_t)group->options->depth;
        result->engines = group->placement.engines;
        result_judge_limit(result);
    }
    count_omissions(result, group->streams);
    return played;
}
