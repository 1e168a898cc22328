#include "replay/cluster/shared_copy.h"

#include "base/console/wrap.h"
#include "base/text.h"
#include "replay/cluster/engine_count.h"
#include "replay/cluster/ranks.h"
#include "replay/cluster/ranks_share.h"

/* From a rank that has a copy, to those that join it. */
typedef struct SharedCopy {
    uint32_t engines; /* 0: it plays alone */
    uint32_t members;
    char folder[NAME_MAX + 1];
    MarkerText live;
    ImageNote note;
    uint32_t data_epoch;
    Capabilities can;
} SharedCopy;

typedef struct SharedCopies {
    uint32_t count;
    SharedCopy by_rank[];
} SharedCopies;

static void merge_copies(void *sum, const void *more)
{
    SharedCopies *into = sum;
    const SharedCopies *from = more;
    for (uint32_t rank = 0; rank < into->count; rank++)
        if (from->by_rank[rank].engines > 0)
            into->by_rank[rank] = from->by_rank[rank];
}

static void publish(RunFolder *folder, const RunOptions *options, const Plan *whole,
                    SharedCopy *copy)
{
    const Plan plan = ranks_share_plan(whole, ranks->own);
    uint64_t clients = 0;
    for (size_t i = 0; i < plan.load_count; i++)
        clients += plan.loads[i]->clients;
    uint32_t members =
        (uint32_t)MIN((ranks->count - ranks->own + whole->copies - 1) / whole->copies, clients);
    const char *obstacle = folder->export->is_built_in ? "each has a built-in server of its own"
                           : engine_backend(folder->export->engine)->traits.is_mount
                               ? "each works in a mount of its own"
                           : folder->by_names ? "an earlier release built the image"
                           : clients == 1     ? "there is only one client"
                                              : engine_count_obstacle(folder->export, options);
    uint32_t busy = obstacle ? whole->copies : (uint32_t)MIN(ranks->count, whole->copies * clients);
    if (busy < ranks->count && !options->quiet)
        console_say("only %u of the %u ranks will play, since %s: raise --copies", busy,
                    ranks->count, obstacle ? obstacle : "there are no more clients");
    if (obstacle || members == 1)
        return;
    *copy = (SharedCopy){engine_count_choose(folder->export, options, &plan, members),
                         members,
                         .live = marker_of_owner(folder->name),
                         .note = folder->note,
                         .data_epoch = folder->data_epoch,
                         .can = *engine_capabilities(folder->export->engine)};
    memcpy(copy->folder, folder->name, sizeof folder->name);
}

/* Another server may have a folder of the same name, so only the host's own marker will do. */
static bool join(RunFolder *folder, const SharedCopy *copy, uint32_t host, Error *error)
{
    Capabilities *can = engine_capabilities(folder->export->engine);
    const Capabilities own = *can;
    *can = copy->can;
    can->read_limit = own.read_limit;
    can->write_limit = own.write_limit;
    memcpy(folder->name, copy->folder, sizeof folder->name);
    folder->note = copy->note;
    folder->data_epoch = copy->data_epoch;
    image_payload(&folder->note, &folder->export->payload);
    Attributes found;
    MarkerText live = {""};
    if (!folder_look_up(folder, &found, error) ||
        (found.known && !folder_read_marker(folder, MARKER_LIVE, &live, error)))
        return false;
    if (strcmp(live.text, copy->live.text) == 0)
        return true;
    error_set(error, "%s does not show the folder %s that rank %u has made", folder->export->name,
              text_safe(folder->name).text, host);
    return error_hint(error,
                      "Ranks that share a copy need one export, at any of its addresses. For "
                      "separate servers, give as many --copies as ranks.");
}

bool shared_copy_arrange(RunFolder *folder, const RunOptions *options, const Plan *whole,
                         Placement *placement, Error *error)
{
    size_t size = sizeof(SharedCopies) + whole->copies * sizeof(SharedCopy);
    SharedCopies *all = memory_alloc(1, size);
    uint32_t host = ranks->own % whole->copies;
    const SharedCopy *copy = &all->by_rank[host];
    all->count = whole->copies;
    if (host == ranks->own)
        publish(folder, options, whole, &all->by_rank[host]);
    bool gathered = ranks_meet(&(Barrier){STEP_PUBLISH, true, all, size, merge_copies}, error);
    *placement =
        (Placement){copy->engines, copy->members, ranks->own / whole->copies, host, whole->copies};
    if (!gathered || placement->member >= placement->members)
        *placement = (Placement){0};
    else if (placement->member > 0)
        gathered = join(folder, copy, host, error);
    free(all);
    return gathered;
}
