#include "tests/unit/support/simulated_job.h"

#include <math.h>
#include <stdio.h>

#include "base/random.h"
#include "traceformat/summary.h"

enum { BLOCK = 65536, READ_AHEAD = 4 };

typedef struct Simulator {
    SimulatedJob *job;
    JobShape shape;
    Random random;
    Nanos latency;
    uint32_t process;
    uint64_t blocks_read; /* of the file in hand */
    Nanos now;            /* of the process in hand */
} Simulator;

typedef struct JobReader {
    Source source;
    EntrySource map;
    const SimulatedJob *job;
    size_t next;
} JobReader;

/* Between a third of `usual` and three times that. */
static Nanos about(Simulator *simulator, Nanos usual)
{
    double share = (double)random_below(&simulator->random, 1001) / 1000;
    return (Nanos)((double)usual * pow(9, share) / 3);
}

static ObjectId add_file(Simulator *simulator, ObjectId folder, Op maker, unsigned stem, char kind)
{
    SimulatedCall file = {
        {.op = maker, .object = folder, .subject = ++simulator->job->load.last_object}};
    snprintf(file.name, sizeof file.name, "%u.%c", stem, kind);
    ARRAY_PUSH(&simulator->job->files, file);
    return file.record.subject;
}

/* Returns when the reply comes. */
static Nanos send_call(Simulator *simulator, Op op, ObjectId id)
{
    SimulatedJob *job = simulator->job;
    SimulatedCall call = {{.op = op, .object = id}};
    if (record_has_name(&call.record)) {
        call = job->files.items[id - TOP_OBJECT - 1];
        call.record.op = op;
        call.record.subject = op == OP_LOOKUP ? NO_OBJECT : id;
    }
    if (op == OP_READ) {
        call.record.offset = simulator->blocks_read++ * BLOCK;
        call.record.length = BLOCK;
    }
    call.record.how = op == OP_WRITE ? WRITE_FILE_SYNC : 0;
    call.record.time = simulator->now;
    call.record.latency = simulator->latency + about(simulator, 100 * MICROSECOND);
    call.process = simulator->process;
    call.made = job->calls.count;
    ARRAY_PUSH(&job->calls, call);
    return simulator->now + call.record.latency;
}

static void wait_for_call(Simulator *simulator, Op op, ObjectId id)
{
    simulator->now += about(simulator, 300 * MICROSECOND);
    simulator->now = send_call(simulator, op, id);
}

static void read_file(Simulator *simulator, ObjectId id)
{
    simulator->blocks_read = 0;
    wait_for_call(simulator, OP_GETATTR, id);
    wait_for_call(simulator, OP_ACCESS, id);
    wait_for_call(simulator, OP_READ, id);
    for (uint64_t left = simulator->shape.reads_ahead ? random_below(&simulator->random, 4) : 0;
         left > 0; left--) {
        Nanos all_in = 0;
        for (unsigned i = 0; i < READ_AHEAD; i++) {
            simulator->now += about(simulator, 50 * MICROSECOND);
            Nanos in = send_call(simulator, OP_READ, id);
            all_in = MAX(all_in, in);
        }
        simulator->now = all_in;
    }
}

static void run_process(Simulator *simulator, ObjectId folder, unsigned files, Nanos think)
{
    simulator->process++;
    simulator->now += about(simulator, 2 * MILLISECOND);
    for (unsigned i = 0; i < files; i++) {
        unsigned stem = (unsigned)simulator->job->files.count;
        read_file(simulator, add_file(simulator, folder, OP_CREATE, stem, 'c'));
        if (think == 0)
            continue;
        ObjectId made = add_file(simulator, folder, OP_CREATE, stem, 'o');
        simulator->now += about(simulator, think);
        wait_for_call(simulator, OP_LOOKUP, made);
        wait_for_call(simulator, OP_CREATE, made);
        wait_for_call(simulator, OP_WRITE, made);
    }
}

static void run_stage(Simulator *simulator, unsigned stage)
{
    const JobShape *shape = &simulator->shape;
    Nanos start = simulator->now;
    Nanos end = start;
    ObjectId shared = add_file(simulator, TOP_OBJECT, OP_MKDIR, stage, 'd');
    for (unsigned i = 0; i < shape->processes; i++) {
        ObjectId folder =
            shape->shares_folder ? shared : add_file(simulator, shared, OP_MKDIR, i, 'd');
        bool busy = shape->is_mixed && (i + stage) % 2;
        unsigned files = (unsigned)(busy ? 40 + random_below(&simulator->random, 80)
                                         : 8 + random_below(&simulator->random, 16));
        simulator->now = start;
        run_process(simulator, folder, files, busy ? 0 : about(simulator, 100 * MILLISECOND));
        end = MAX(end, simulator->now);
    }
    simulator->now = end;
    if (shape->gathers)
        run_process(simulator, shared, 10, 0);
}

static int by_time(const void *a, const void *b)
{
    const SimulatedCall *first = a;
    const SimulatedCall *second = b;
    if (first->record.time != second->record.time)
        return first->record.time < second->record.time ? -1 : 1;
    return first->made < second->made ? -1 : 1;
}

static Next next_record(Source *source, Record *record, Error *error)
{
    (void)error;
    JobReader *reader = CONTAINER_OF(source, JobReader, source);
    if (reader->next == reader->job->calls.count)
        return NEXT_END;
    const SimulatedCall *call = &reader->job->calls.items[reader->next++];
    *record = call->record;
    record->time -= reader->job->calls.items[0].record.time;
    record->name = bytes_of(call->name);
    return NEXT_ITEM;
}

static Next next_entry(EntrySource *map, Entry *entry, Error *error)
{
    (void)error;
    JobReader *reader = CONTAINER_OF(map, JobReader, map);
    if (reader->next == reader->job->files.count)
        return NEXT_END;
    const SimulatedCall *file = &reader->job->files.items[reader->next++];
    *entry = (Entry){file->record.subject, file->record.object, bytes_of(file->name),
                     .type = record_created_type(&file->record)};
    return NEXT_ITEM;
}

static void close_map(EntrySource *map)
{
    free(CONTAINER_OF(map, JobReader, map));
}

static Source *open_records(Load *load, uint32_t copy, Error *error)
{
    (void)copy, (void)error;
    JobReader *reader = NEW(JobReader);
    *reader = (JobReader){{next_record, source_free},
                          {next_entry, close_map},
                          CONTAINER_OF(load, SimulatedJob, load)};
    return &reader->source;
}

static EntrySource *open_map(Load *load, uint32_t copy, Error *error)
{
    return &CONTAINER_OF(open_records(load, copy, error), JobReader, source)->map;
}

static void close_job(Load *load)
{
    SimulatedJob *job = CONTAINER_OF(load, SimulatedJob, load);
    ARRAY_FREE(&job->calls);
    ARRAY_FREE(&job->files);
    free(job);
}

SimulatedJob *simulated_job_run(JobShape shape, uint64_t seed, Nanos latency)
{
    static const Host host = {"192.0.2.1"};
    SimulatedJob *job = NEW(SimulatedJob);
    job->load = (Load){open_map,     open_records,         close_job, .last_object = TOP_OBJECT,
                       .clients = 1, .client_hosts = &host};
    Simulator simulator = {job, shape, random_seeded(seed), latency};
    for (unsigned stage = 0; stage < shape.stages; stage++)
        run_stage(&simulator, stage);
    qsort(job->calls.items, job->calls.count, sizeof *job->calls.items, by_time);
    job->elapsed = simulator.now - job->calls.items[0].record.time;
    return job;
}
