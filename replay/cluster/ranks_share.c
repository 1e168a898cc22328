#include "replay/cluster/ranks_share.h"

#include <stdio.h>

#include "replay/cluster/ranks.h"

typedef struct Needs {
    ImageSize size;
    uint64_t fingerprint;
    uint32_t rank; /* once folded, the first whose fingerprint is not the leader's, or 0 */
} Needs;

typedef struct RankPart {
    RankSetting setting;
    Result result;
} RankPart;

static HostResults hosts;

Plan ranks_share_plan(const Plan *whole, uint32_t rank)
{
    uint32_t each = whole->copies / ranks->count;
    uint32_t spare = whole->copies % ranks->count;
    Plan own = *whole;
    own.copies = each + (rank < spare);
    own.first_copy += rank * each + MIN(rank, spare);
    return own;
}

uint64_t ranks_least_copies(const RunOptions *options)
{
    return ranks->count * (options->existing ? 1 : MAX(options->engines, 1));
}

uint64_t ranks_share_set(LoadSet *set, const RunOptions *options, uint64_t copies)
{
    uint64_t least = ranks_least_copies(options);
    return copies < least && load_set_divide(set, copies, least) ? least : copies;
}

static uint64_t fingerprint_of(const Plan *plan)
{
    uint64_t hash = hash_bytes((Bytes){(const uint8_t *)&plan->speed, sizeof plan->speed},
                               hash_pair(plan->copies, plan->seed));
    hash = hash_pair(hash, hash_pair(plan->pace, plan->no_padding));
    hash = hash_pair(
        hash, hash_pair(plan->order, hash_pair((uint64_t)plan->max_gap, (uint64_t)plan->stagger)));
    hash = hash_pair(hash, hash_pair((uint64_t)plan->warmup, (uint64_t)plan->duration));
    for (size_t i = 0; i < plan->load_count; i++) {
        const Load *load = plan->loads[i];
        hash = hash_pair(hash, hash_pair(load->identity, load->calls));
        hash = hash_pair(hash, hash_pair(load->image_objects, load->image_bytes));
    }
    return hash;
}

static void add_needs(void *sum, const void *more)
{
    Needs *into = sum;
    const Needs *from = more;
    into->size.objects = add_saturating(into->size.objects, from->size.objects);
    into->size.bytes = add_saturating(into->size.bytes, from->size.bytes);
    into->size.growth = add_saturating(into->size.growth, from->size.growth);
    if (into->rank == 0 && from->fingerprint != into->fingerprint)
        into->rank = from->rank;
}

bool ranks_sum_size(const Plan *whole, bool ok, ImageSize *size, Error *error)
{
    Needs needs = {*size, fingerprint_of(whole), ranks->own};
    if (!ranks_meet(&(Barrier){STEP_SIZE, ok, &needs, sizeof needs, add_needs}, error))
        return false;
    *size = needs.size;
    if (needs.rank == 0)
        return true;
    error_set(error, "rank %u does not have the same load as rank 0", needs.rank);
    return error_hint(error, "Give every host the same files and the same arguments.");
}

static void note_host(const RankPart *part)
{
    while (hosts.count <= part->setting.rank)
        ARRAY_PUSH(&hosts, (HostResult){0});
    HostResult *host = &hosts.items[part->setting.rank];
    const Result *result = &part->result;
    host->setting = part->setting;
    memcpy(host->folder, result->folder, sizeof host->folder);
    host->limited_by = result->limited_by;
    op_counts_add(&host->ops, &result->ops);
    host->bytes += result->bytes_read + result->bytes_written;
    host->elapsed += result->elapsed;
    histogram_merge(&host->latency, &result->latency);
}

static void add_part(void *sum, const void *more)
{
    Result *into = &((RankPart *)sum)->result;
    const RankPart *from = more;
    note_host(from);
    if (from->result.depth > 0 && into->depth > 0)
        result_merge(into, &from->result);
    else if (from->result.depth > 0)
        *into = from->result;
}

bool ranks_merge_result(const RunOptions *options, const Plan *own, bool ok, Result *result,
                        Error *error)
{
    if (!ranks->meet)
        return ok;
    RankPart *part = NEW(RankPart);
    const char *target = run_target(options);
    snprintf(part->setting.host, sizeof part->setting.host, "%s", ranks->host);
    snprintf(part->setting.target, sizeof part->setting.target, "%s", target ? target : "built-in");
    part->setting.rank = ranks->own;
    part->setting.copies = own->copies;
    part->result = *result;
    if (ranks_is_leader())
        note_host(part);
    ok = ranks_meet(&(Barrier){STEP_RESULT, ok, part, sizeof *part, add_part}, error);
    *result = part->result;
    result->complete &= ok || ranks->count == 1;
    free(part);
    return ok;
}

const HostResults *ranks_results(void)
{
    return &hosts;
}

void ranks_forget_results(void)
{
    hosts.count = 0;
}
