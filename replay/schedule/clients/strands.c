/* Reads the calls of a load, and passes them through the steps of traced_call.h. */
#include "base/hash.h"
#include "base/interrupt.h"
#include "base/sparse.h"
#include "replay/schedule/clients/lock_turns.h"
#include "replay/schedule/clients/traced_call.h"

enum {
    STEP_LAG = 1 << 14, /* calls between one step and the next */
    RING_SIZE = 3 * STEP_LAG,
    LEARNING_CALLS = 1 << 15,
    LEARNING_PASSES = 3,
    PAGE_BYTES = 4096,
    READ_AHEAD_CALLS = 8,
    /* In calls of its client. A file that is left for longer is on a second pass, and one that is
     * in use for longer is a log or a database. */
    LONGEST_JOB_PAUSE = 48,
    LONGEST_JOB = 4 * LONGEST_JOB_PAUSE,
    PAUSE_LATENCIES = 4, /* a call that comes this long after a reply shows no link to it */
};

/* Where an object is: its first place in the map. */
typedef struct Whereabouts {
    ObjectId folder;
    uint32_t name;
    uint32_t stem : 31;
    uint32_t is_folder : 1;
    uint32_t entries; /* of a folder */
} Whereabouts;

/* What has been done to an object so far, in this pass. */
typedef struct Usage {
    uint64_t last_user;
    uint32_t read_to; /* the end of the latest READ, in pages */
} Usage;

/* A place in a cache. A stem that loses its place is only a weaker hint. */
typedef struct Treatment {
    uint32_t stem;
    uint32_t kinds;
    uint32_t client;
    uint64_t first_place;
    JobCall last;
    ObjectId last_folder;
    uint32_t last_name;
} Treatment;

struct Strands {
    Load *load;
    Habits *habits;
    Habits *learning; /* `habits` itself in the last pass */
    Sparse objects;   /* of Whereabouts */

    bool finds_rivals;
    Source *source;
    Sparse usage;
    LockTurns lock_turns;
    bool source_ended;
    uint64_t call_limit;
    uint64_t records;
    TracedClient *clients;
    uint64_t read; /* how many calls have passed each step */
    uint64_t matched;
    uint64_t staged;
    uint64_t given;
    TracedCall *ring[RING_SIZE];
    Treatment treatments[RING_SIZE];
};

void traced_link(TracedCall *call, TracedCall *trigger, bool continues)
{
    TracedCall *old = call->trigger;
    if (old && old->successor == call)
        old->successor = NULL;
    call->trigger = traced_hold(trigger);
    traced_release(old);
    if (continues)
        trigger->successor = call;
    call->is_lane =
        call->may_be_lane &&
        (!continues || (trigger->is_lane && trigger->print.object == call->print.object));
    footprint_follow(&call->print, &trigger->print);
}

void traced_admit(TracedCalls *calls, TracedCall *call,
                  bool (*is_done)(const TracedCall *old, size_t later))
{
    size_t kept = 0;
    for (size_t i = 0; i < calls->count; i++) {
        bool crowded = kept + calls->count - i >= JOIN_LIMIT;
        if (crowded || is_done(calls->items[i], calls->count - i))
            traced_release(calls->items[i]);
        else
            calls->items[kept++] = calls->items[i];
    }
    calls->count = kept;
    ARRAY_PUSH(calls, traced_hold(call));
}

static void set_name(Whereabouts *place, ObjectId folder, Bytes name)
{
    const uint8_t *dot = name.size > 0 ? memrchr(name.data, '.', name.size) : NULL;
    Bytes stem = {name.data, dot && dot > name.data ? (size_t)(dot - name.data) : name.size};
    place->folder = folder;
    place->name = (uint32_t)hash_bytes(name, 0);
    place->stem = hash_bytes(stem, 0) & INT32_MAX;
}

static bool read_map(Strands *strands, Error *error)
{
    EntrySource *map = strands->load->open_map(strands->load, 0, error);
    Next next = NEXT_FAILED;
    for (Entry entry; map && (next = map->next(map, &entry, error)) == NEXT_ITEM;) {
        Whereabouts *place = sparse_at(&strands->objects, entry.object);
        if (place->folder == NO_OBJECT)
            set_name(place, entry.folder, entry.name);
        ((Whereabouts *)sparse_at(&strands->objects, entry.folder))->entries++;
        place->is_folder = entry.type == TYPE_FOLDER;
    }
    if (map)
        map->close(map);
    return next == NEXT_END;
}

static CallFootprint footprint_of(Strands *strands, const Record *record)
{
    bool named = record_has_name(record);
    ObjectId object = named ? record->subject : record->object;
    Whereabouts place = *(Whereabouts *)sparse_at(&strands->objects, object);
    if (named)
        set_name(&place, record->object, record->name);
    else if (place.is_folder)
        place.folder = object;
    const Whereabouts *folder = sparse_at(&strands->objects, place.folder);
    return (CallFootprint){record->op,
                           record->who,
                           record->compound.owner,
                           record->time,
                           .object = object,
                           .folder = place.folder,
                           .above = folder->folder,
                           .neighbours = folder->entries,
                           .is_folder = place.is_folder,
                           .name = place.name,
                           .stem = place.stem};
}

/* Read-ahead goes on near the end of the read before, though not always in order. */
static bool reads_on(Strands *strands, const Record *record)
{
    Usage *file = sparse_at(&strands->usage, record->object);
    uint32_t start = (uint32_t)(record->offset / PAGE_BYTES);
    uint32_t reach = (uint32_t)MIN(record->length / PAGE_BYTES, 1024) * READ_AHEAD_CALLS;
    bool near =
        file->read_to > 0 && record->offset > 0 && start - file->read_to + reach <= 2 * reach;
    file->read_to = (uint32_t)(add_saturating(record->offset, record->length) / PAGE_BYTES);
    return near;
}

static Treatment *treatment_of(Strands *strands, const TracedCall *call)
{
    Treatment *treatment =
        &strands->treatments[hash_pair(call->client, call->print.stem) % RING_SIZE];
    if (treatment->stem != call->print.stem || treatment->client != call->client)
        *treatment = (Treatment){call->print.stem, .client = call->client};
    return treatment;
}

static void note_stem(Treatment *treatment, TracedCall *call)
{
    treatment->kinds |= footprint_kind_bit(&call->print);
    treatment->first_place = treatment->first_place ? treatment->first_place : call->place;
    bool is_namesake =
        treatment->last_name == call->print.name && treatment->last_folder != call->print.folder;
    if (!call->print.is_folder && !is_namesake &&
        call->place - treatment->first_place <= LONGEST_JOB &&
        call->place - treatment->last.place <= LONGEST_JOB_PAUSE &&
        treatment->last.answered <= call->print.sent)
        call->job_before = treatment->last;
    treatment->last_folder = call->print.folder;
    treatment->last_name = call->print.name;
    treatment->last = (JobCall){call->number, call->place, call->print.answered};
}

static void add_call(Strands *strands, const Record *record)
{
    TracedClient *client = &strands->clients[record->client];
    TracedCall *call = traced_hold(NEW(TracedCall));
    call->print = footprint_of(strands, record);
    if (op_concerns_locks(record->op))
        call->print.sent = lock_turns_ready_at(&strands->lock_turns, record);
    call->number = strands->records;
    call->client = record->client;
    call->is_timed = strands_is_timed(record->op);
    call->burst = record->op == OP_WRITE && record->stability == WRITE_UNSTABLE;
    call->may_be_lane = call->burst || (op_reads(record->op) && reads_on(strands, record));
    if (record->latency > 0)
        client->usual_latency = record->latency;
    Nanos latency = client->usual_latency ? client->usual_latency : GUESSED_LATENCY;
    call->print.answered = MIN(record->time, NEVER) + MIN(latency, NEVER);
    call->place = ++client->calls;
    note_stem(treatment_of(strands, call), call);
    call->creates = record_creates(record);
    triggers_note(client, call);
    strands->ring[strands->read++ % RING_SIZE] = call;
}

static void match_call(Strands *strands, TracedCall *call)
{
    Usage *object = sparse_at(&strands->usage, call->print.object);
    call->print.treatment = treatment_of(strands, call)->kinds;
    call->print.process = call->number;
    call->print.last_user = call->print.object ? object->last_user : 0;
    triggers_match(&strands->clients[call->client], strands->habits, call, strands->finds_rivals);
    object->last_user = call->print.process;
}

static bool read_ahead(Strands *strands, Error *error)
{
    while (!strands->source_ended && strands->read - strands->given < RING_SIZE) {
        Record record;
        Next next = strands->source->next(strands->source, &record, error);
        if (next == NEXT_FAILED || (interrupted() && !error_set(error, "interrupted")))
            return false;
        strands->records++;
        if (next == NEXT_ITEM && strands_starts_call(&record))
            add_call(strands, &record);
        strands->source_ended = next == NEXT_END || strands->read == strands->call_limit;
    }
    while (strands->matched < MIN(strands->read, strands->given + 2 * STEP_LAG))
        match_call(strands, strands->ring[strands->matched++ % RING_SIZE]);
    while (strands->staged < MIN(strands->read, strands->given + STEP_LAG)) {
        TracedCall *call = strands->ring[strands->staged++ % RING_SIZE];
        stages_find(&strands->clients[call->client], strands->habits, strands->learning, call);
    }
    return true;
}

static void let_go(TracedCall *call)
{
    TracedCall *trigger = call->trigger;
    if (trigger && trigger->successor == call) {
        trigger->successor = NULL;
        trigger->is_followed = true;
    }
    call->trigger = NULL;
    traced_release(trigger);
    traced_release(call->latest);
    call->latest = NULL;
    traced_release(call);
}

/* Jobs that mostly compute, as those of make -j, seldom overlap on the wire. They look like one
 * process that goes back and forth among files, with a pause each time. So a call goes on from its
 * own job's last, if another job has come back since then. */
static bool resumes_job(TracedClient *client, const TracedCall *call)
{
    const CallFootprint *before = &call->trigger->print;
    if (!call->job_before.number || call->is_lane || call->is_timed ||
        before->stem == call->print.stem ||
        (call->print.sent - before->answered) / PAUSE_LATENCIES < before->answered - before->sent)
        return false;
    bool is_interleaved = client->last_return > call->job_before.place;
    client->last_return = call->place;
    return is_interleaved;
}

Next strands_next(Strands *strands, Cause *cause, Error *error)
{
    if (!read_ahead(strands, error))
        return NEXT_FAILED;
    if (strands->given == strands->read)
        return NEXT_END;
    TracedCall *call = strands->ring[strands->given++ % RING_SIZE];
    const TracedCall *trigger = call->trigger;
    bool continues = trigger && trigger->successor == call;
    call->strand = continues ? trigger->strand : call->number;
    call->length = continues ? MIN(trigger->length + 1, INT32_MAX) : 1;
    cause->trigger = trigger ? trigger->number : 0;
    cause->think = MAX(call->print.sent - (trigger ? trigger->print.answered : 0), 0);
    cause->strand = call->strand;
    cause->join_count = 0;
    stages_join(&strands->clients[call->client], strands->habits, call, cause);
    if (trigger && cause->join_count == 0 && resumes_job(&strands->clients[call->client], call)) {
        cause->trigger = call->job_before.number;
        cause->think = call->print.sent - call->job_before.answered;
        cause->strand = call->strand = call->number;
    }
    if (continues)
        habits_learn(strands->learning, &trigger->print, &call->print);
    let_go(call);
    return NEXT_ITEM;
}

static bool ends_job_pause(TracedClient *client, const TracedCall *call)
{
    const CallFootprint *print = &call->print;
    if (!call->job_before.number ||
        (print->sent - call->job_before.answered) / PAUSE_LATENCIES < print->answered - print->sent)
        return false;
    bool has_company =
        client->last_job_pause > call->job_before.place && client->last_job_folder == print->folder;
    client->last_job_pause = call->place;
    client->last_job_folder = print->folder;
    return has_company;
}

static Alternatives alternatives_of(const Strands *strands, const TracedCall *call)
{
    const CallFootprint *print = &call->print;
    const TracedCall *trigger = call->trigger;
    Alternatives found = {call->number,   call->client,
                          print->sent,    print->answered,
                          call->is_timed, print->object && !print->last_user && !call->creates};
    if (!trigger || call->is_timed || call->is_lane)
        return found;
    const Rival *rival = &call->rivals[call->rivals[0].number == trigger->number];
    double chosen = triggers_likelihood(strands->habits, trigger, call);
    found.ends_job_pause = ends_job_pause(&strands->clients[call->client], call);
    found.rival = rival->number;
    found.rival_chance = rival->number ? rival->likelihood / (rival->likelihood + chosen) : 0;
    return found;
}

Next strands_next_with_alternatives(Strands *strands, Cause *cause, Alternatives *alternatives,
                                    Error *error)
{
    strands->finds_rivals = true;
    if (!read_ahead(strands, error))
        return NEXT_FAILED;
    if (strands->given == strands->read)
        return NEXT_END;
    const TracedCall *call = strands->ring[strands->given % RING_SIZE];
    uint64_t matched = call->trigger ? call->trigger->number : 0;
    *alternatives = alternatives_of(strands, call);
    Next next = strands_next(strands, cause, error);
    alternatives->interrupted = next == NEXT_ITEM && cause->trigger != matched ? matched : 0;
    return next;
}

static bool begin_pass(Strands *strands, uint64_t call_limit, Error *error)
{
    strands->clients = memory_alloc(strands->load->clients, sizeof(TracedClient));
    strands->read = strands->matched = strands->staged = strands->given = strands->records = 0;
    strands->call_limit = call_limit;
    strands->source_ended = false;
    for (Treatment *at = strands->treatments; at < strands->treatments + RING_SIZE; at++)
        if (at->first_place)
            *at = (Treatment){at->stem, at->kinds, at->client};
    strands->usage = SPARSE_OF(Usage);
    strands->lock_turns = lock_turns_new();
    strands->source = strands->load->open_records(strands->load, 0, error);
    return strands->source != NULL;
}

static void release_all(TracedCalls *calls)
{
    ARRAY_EACH(call, calls)
        traced_release(*call);
    ARRAY_FREE(calls);
}

static void end_pass(Strands *strands)
{
    while (strands->given < strands->read)
        let_go(strands->ring[strands->given++ % RING_SIZE]);
    for (uint32_t i = 0; strands->clients && i < strands->load->clients; i++) {
        release_all(&strands->clients[i].candidates);
        release_all(&strands->clients[i].unmatched);
        release_all(&strands->clients[i].unjoined);
        traced_release(strands->clients[i].newest);
        traced_release(strands->clients[i].answered_last);
        ARRAY_FREE(&strands->clients[i].joins);
        ARRAY_FREE(&strands->clients[i].joined_strands);
    }
    sparse_free(&strands->usage);
    lock_turns_free(&strands->lock_turns);
    free(strands->clients);
    strands->clients = NULL;
    if (strands->source)
        strands->source->close(strands->source);
    strands->source = NULL;
}

/* Each pass infers the links by the habits of the pass before, and counts them afresh. */
static bool learn(Strands *strands, Error *error)
{
    Next next = begin_pass(strands, LEARNING_CALLS, error) ? NEXT_ITEM : NEXT_FAILED;
    strands->learning = habits_new();
    for (Cause cause; next == NEXT_ITEM;)
        next = strands_next(strands, &cause, error);
    end_pass(strands);
    free(strands->habits);
    strands->habits = strands->learning;
    return next == NEXT_END;
}

Strands *strands_open(Load *load, Error *error)
{
    Strands *strands = NEW(Strands);
    strands->load = load;
    strands->habits = habits_new();
    strands->objects = SPARSE_OF(Whereabouts);
    bool opened = read_map(strands, error);
    for (int pass = 0; opened && pass < LEARNING_PASSES; pass++)
        opened = learn(strands, error);
    if (opened && begin_pass(strands, UINT64_MAX, error))
        return strands;
    strands_close(strands);
    return NULL;
}

void strands_close(Strands *strands)
{
    end_pass(strands);
    sparse_free(&strands->objects);
    free(strands->habits);
    free(strands);
}
