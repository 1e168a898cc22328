#include "tools/run/ranks_share.h"

#include <stdio.h>

#include "base/random.h"
#include "tools/run/ranks.h"

typedef struct Needs {
    ImageSize size;
    uint64_t fingerprint;
    uint32_t rank; /* once folded, the first whose fingerprint is not the leader's, or 0 */
} Needs;

typedef struct Part {
    HostPost post;
    Result result;
} Part;

static HostResults hosts;

Plan share_plan(const Plan *whole)
{
    uint32_t each = whole->copies / team_size();
    uint32_t spare = whole->copies % team_size();
    Plan own = *whole;
    own.copies = each + (team_rank() < spare);
    own.first_copy += team_rank() * each + MIN(team_rank(), spare);
    return own;
}

uint64_t share_workload(Workload *workload, uint64_t copies)
{
    uint64_t ranks = team_size();
    if (copies >= ranks)
        return copies;
    workload->rate = workload->rate * (double)copies / (double)ranks;
    workload->files = (workload->files * copies + ranks - 1) / ranks;
    return ranks;
}

static uint64_t fingerprint_of(const Plan *plan)
{
    uint64_t hash = hash_bytes((Bytes){(const uint8_t *)&plan->speed, sizeof plan->speed},
                               hash_pair(plan->copies, plan->seed));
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

bool share_size(const Plan *whole, bool ok, ImageSize *size, Error *error)
{
    Needs needs = {*size, fingerprint_of(whole), team_rank()};
    if (!team_meet(&(Meeting){STEP_SIZE, ok, &needs, sizeof needs, add_needs}, error))
        return false;
    *size = needs.size;
    if (needs.rank == 0)
        return true;
    error_set(error, "rank %u does not have the same load as rank 0", needs.rank);
    return error_hint(error, "Give every host the same files and the same arguments.");
}

static void note_host(const Part *part)
{
    while (hosts.count <= part->post.rank)
        ARRAY_PUSH(&hosts, (HostResult){0});
    HostResult *host = &hosts.items[part->post.rank];
    const Result *result = &part->result;
    host->post = part->post;
    memcpy(host->folder, result->folder, sizeof host->folder);
    host->limited_by = result->limited_by;
    op_counts_add(&host->ops, &result->ops);
    host->bytes += result->bytes_read + result->bytes_written;
    host->elapsed += result->elapsed;
    histogram_merge(&host->latency, &result->latency);
}

static void add_part(void *sum, const void *more)
{
    Result *into = &((Part *)sum)->result;
    const Part *from = more;
    note_host(from);
    if (from->result.depth > 0 && into->depth > 0)
        result_merge(into, &from->result);
    else if (from->result.depth > 0)
        *into = from->result;
}

bool share_result(const SessionOptions *options, const Plan *own, bool ok, Result *result,
                  Error *error)
{
    if (!team_is_joined())
        return ok;
    Part *part = NEW(Part);
    const char *target = session_target(options);
    snprintf(part->post.host, sizeof part->post.host, "%s", team_host());
    snprintf(part->post.target, sizeof part->post.target, "%s", target ? target : "built-in");
    part->post.rank = team_rank();
    part->post.copies = own->copies;
    part->result = *result;
    if (team_leads())
        note_host(part);
    ok = team_meet(&(Meeting){STEP_RESULT, ok, part, sizeof *part, add_part}, error);
    *result = part->result;
    result->complete &= ok || team_size() == 1;
    free(part);
    return ok;
}

const HostResults *share_hosts(void)
{
    return &hosts;
}

void share_forget_hosts(void)
{
    hosts.count = 0;
}
