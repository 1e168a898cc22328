#include "replay/load/postmark/draw.h"

enum { BIAS_RANGE = 10 };

Twister postmark_draw_seed(const PostmarkConfig *config)
{
    /* PostMark first fills a buffer of twice the largest size with random letters. */
    Twister twister = twister_seeded((uint32_t)config->seed);
    twister_skip(&twister, 2 * (uint64_t)config->size_high);
    return twister;
}

PostmarkDraw postmark_draw_new(const PostmarkConfig *config, const Twister *seeded)
{
    uint32_t count = 2 * (uint32_t)config->number;
    return (PostmarkDraw){.config = config,
                          .twister = *seeded,
                          .slots = memory_alloc(count, sizeof(PostmarkSlot)),
                          .slot_count = count};
}

void postmark_draw_free(PostmarkDraw *draw)
{
    free(draw->slots);
}

static uint32_t draw_below(PostmarkDraw *draw, int64_t limit)
{
    return twister_below(&draw->twister, (uint32_t)limit);
}

static uint32_t draw_folder(PostmarkDraw *draw)
{
    const PostmarkConfig *config = draw->config;
    uint32_t location = 0;
    if (config->location_count > 1) {
        uint32_t total = 0;
        for (size_t i = 0; i < config->location_count; i++)
            total += config->locations[i].weight;
        for (uint32_t point = draw_below(draw, total); point >= config->locations[location].weight;)
            point -= config->locations[location++].weight;
    }
    if (config->subdirectories <= 1)
        return location;
    return location * (uint32_t)config->subdirectories + draw_below(draw, config->subdirectories);
}

static bool create(PostmarkDraw *draw, Deed *deed)
{
    const PostmarkConfig *config = draw->config;
    if (draw->in_use == draw->slot_count)
        return false;
    uint32_t slot = draw->after_last;
    if (slot == draw->slot_count || draw->slots[slot].size > 0) {
        while (draw->slots[draw->lowest_free].size > 0)
            draw->lowest_free++;
        slot = draw->lowest_free;
    }
    draw->after_last = slot + 1;
    draw->in_use++;
    PostmarkSlot *file = &draw->slots[slot];
    file->serial = ++draw->serial;
    file->folder = draw_folder(draw);
    file->size =
        (uint32_t)config->size_low + draw_below(draw, config->size_high - config->size_low);
    *deed = (Deed){DEED_CREATE, slot, *file};
    return true;
}

static bool delete_slot(PostmarkDraw *draw, uint32_t slot, Deed *deed)
{
    if (draw->slots[slot].size == 0)
        return false;
    *deed = (Deed){DEED_DELETE, slot, draw->slots[slot], draw->slots[slot].size};
    draw->slots[slot].size = 0;
    draw->lowest_free = MIN(draw->lowest_free, slot);
    draw->in_use--;
    return true;
}

static uint32_t draw_used_slot(PostmarkDraw *draw)
{
    for (;;) {
        uint32_t slot = draw_below(draw, draw->slot_count);
        if (draw->slots[slot].size > 0)
            return slot;
    }
}

static bool read_or_append(PostmarkDraw *draw, Deed *deed)
{
    if (draw->config->bias_read == BIAS_OFF)
        return false;
    bool reads = (int32_t)draw_below(draw, BIAS_RANGE) < draw->config->bias_read;
    uint32_t slot = draw_used_slot(draw);
    PostmarkSlot *file = &draw->slots[slot];
    uint32_t size = file->size;
    if (!reads && size == (uint32_t)draw->config->size_high)
        return false;
    if (!reads)
        file->size += draw_below(draw, (int64_t)draw->config->size_high - size) + 1;
    *deed = (Deed){reads ? DEED_READ : DEED_APPEND, slot, *file, reads ? 0 : size};
    return true;
}

static bool create_or_delete(PostmarkDraw *draw, Deed *deed)
{
    if (draw->config->bias_create == BIAS_OFF)
        return false;
    if ((int32_t)draw_below(draw, BIAS_RANGE) < draw->config->bias_create)
        return create(draw, deed);
    return delete_slot(draw, draw_used_slot(draw), deed);
}

static bool take_turn(PostmarkDraw *draw, uint64_t turn, Deed *deed)
{
    if (draw->phase == PHASE_CREATION)
        return create(draw, deed);
    if (draw->phase == PHASE_DELETION)
        return delete_slot(draw, (uint32_t)turn, deed);
    if (turn % 2 == 1)
        return create_or_delete(draw, deed);
    draw->out_of_files = draw->in_use == 0;
    return !draw->out_of_files && read_or_append(draw, deed);
}

bool postmark_draw_next(PostmarkDraw *draw, PostmarkPhase phase, Deed *deed)
{
    const uint64_t turns[PHASE_COUNT] = {
        (uint64_t)draw->config->number, 2 * (uint64_t)draw->config->transactions, draw->slot_count};
    if (phase != draw->phase) {
        draw->phase = phase;
        draw->turn = 0;
    }
    while (draw->turn < turns[phase] && !draw->out_of_files)
        if (take_turn(draw, draw->turn++, deed))
            return true;
    return false;
}
