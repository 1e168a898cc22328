#include "replay/cluster/shared_copy.h"

#include "base/console/wrap.h"
#include "base/text.h"
#include "replay/cluster/engine_count.h"
#include "replay/cluster/ranks.h"
#include "replay/cluster/ranks_share.h"

/* From a rank that has a copy, to its guests. */
typedef struct Invitation {
    uint32_t engines; /* 0: it plays alone */
    uint32_t members;
    char folder[NAME_MAX + 1];
    MarkerText live;
    ImageNote note;
    uint32_t data_epoch;
    Capabilities can;
} Invitation;

typedef struct Invitations {
    uint32_t count;
    Invitation by_rank[];
} Invitations;

static void add_invitations(void *sum, const void *more)
{
    Invitations *into = sum;
    const Invitations *from = more;
    for (uint32_t rank = 0; rank < into->count; rank++)
        if (from->by_rank[rank].engines > 0)
            into->by_rank[rank] = from->by_rank[rank];
}

static void invite(RunFolder *folder, const RunOptions *options, const Plan *whole,
                   Invitation *invitation)
{
    const Plan plan = ranks_share_plan(whole, ranks->own);
    uint64_t clients = 0;
    for (size_t i = 0; i < plan.load_count; i++)
        clients += plan.loads[i]->clients;
    uint32_t members =
        (uint32_t)MIN((ranks->count - ranks->own + whole->copies - 1) / whole->copies, clients);
    const char *obstacle = folder->export->is_built_in ? "each has a built-in server of its own"
                           : folder->by_names          ? "an earlier release built the image"
                           : clients == 1              ? "there is only one client"
                                          : engine_count_obstacle(folder->export, options);
    uint32_t busy = obstacle ? whole->copies : (uint32_t)MIN(ranks->count, whole->copies * clients);
    if (busy < ranks->count && !options->quiet)
        console_say("only %u of the %u ranks will play, since %s: raise --copies", busy,
                    ranks->count, obstacle ? obstacle : "there are no more clients");
    if (obstacle || members == 1)
        return;
    *invitation = (Invitation){engine_count_choose(folder->export, options, &plan, members),
                               members,
                               .live = marker_of_owner(folder->name),
                               .note = folder->note,
                               .data_epoch = folder->data_epoch,
                               .can = *engine_capabilities(folder->export->engine)};
    memcpy(invitation->folder, folder->name, sizeof folder->name);
}

/* Another server may have a folder of the same name, so only the host's own marker will do. */
static bool visit(RunFolder *folder, const Invitation *invitation, uint32_t host, Error *error)
{
    Capabilities *can = engine_capabilities(folder->export->engine);
    const Capabilities own = *can;
    *can = invitation->can;
    can->read_limit = own.read_limit;
    can->write_limit = own.write_limit;
    memcpy(folder->name, invitation->folder, sizeof folder->name);
    folder->note = invitation->note;
    folder->data_epoch = invitation->data_epoch;
    image_payload(&folder->note, &folder->export->payload);
    Attributes found;
    MarkerText live = {""};
    if (!folder_look_up(folder, &found, error) ||
        (found.known && !folder_read_marker(folder, MARKER_LIVE, &live, error)))
        return false;
    if (strcmp(live.text, invitation->live.text) == 0)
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
    size_t size = sizeof(Invitations) + whole->copies * sizeof(Invitation);
    Invitations *all = memory_alloc(1, size);
    uint32_t host = ranks->own % whole->copies;
    const Invitation *invitation = &all->by_rank[host];
    all->count = whole->copies;
    if (host == ranks->own)
        invite(folder, options, whole, &all->by_rank[host]);
    bool gathered = ranks_meet(&(Barrier){STEP_INVITE, true, all, size, add_invitations}, error);
    *placement = (Placement){invitation->engines, invitation->members, ranks->own / whole->copies,
                             host, whole->copies};
    if (!gathered || placement->member >= placement->members)
        *placement = (Placement){0};
    else if (placement->member > 0)
        gathered = visit(folder, invitation, host, error);
    free(all);
    return gathered;
}
