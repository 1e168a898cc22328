#include "preprocess/decode/rpc/translation.h"

#include <stdlib.h>

enum {
    TRANSLATION_LIMIT = 65536,
    /* Two clients may send one equal call by chance, but not so many. */
    COPIES_TO_TRUST = 4,
    /* Of two sides of a NAT, one has nothing but copies of the other's calls. */
    UNCOPIED_TO_DOUBT = 8,
};

typedef struct TranslatedPath {
    CallEnds ends;
    uint32_t copies;
} TranslatedPath;

static bool is_same_packet(const Crossing *a, const Crossing *b)
{
    return a->passage.packet_mark == b->passage.packet_mark;
}

static size_t place_of(const Translations *translations, const Crossing *crossing)
{
    return crossing->passage.path / 2 % COUNT_OF(translations->uncopied);
}

static bool goes_its_own_way(const Translations *translations, const Crossing *crossing)
{
    return translations->uncopied[place_of(translations, crossing)] >= UNCOPIED_TO_DOUBT;
}

void translations_note_uncopied(Translations *translations, const Crossing *crossing)
{
    if (!goes_its_own_way(translations, crossing))
        translations->uncopied[place_of(translations, crossing)]++;
}

bool crossing_is_copy(const Translations *translations, const Crossing *first,
                      const Crossing *second)
{
    const Passage *a = &first->passage;
    const Passage *b = &second->passage;
    Nanos delay = second->time - first->time;
    if (a->path == b->path || a->sender != b->sender || llabs(delay) > COPY_PATIENCE ||
        (goes_its_own_way(translations, first) && goes_its_own_way(translations, second)))
        return false;
    /* A call is passed on before it can be answered. */
    bool in_flight = first->lasted == 0 || delay <= first->lasted;
    if (is_same_packet(first, second))
        return in_flight ||
               (delay <= COPY_SKEW && (a->hops_left != b->hops_left ||
                                       table_find(&translations->paths, KEY_OF(a->path))));
    /* Another packet from the same host to the same service is the client's own. */
    return in_flight &&
           !(ends_equal(first->ends, second->ends) && a->server_port == b->server_port);
}

static bool is_far_side(const Translations *translations, const Crossing *crossing)
{
    return table_find(&translations->far_sides, KEY_OF(crossing->ends)) != NULL;
}

/* A router counts a hop. Failing that, the first verdict on two hosts stands. */
static bool is_nearer_source(const Translations *translations, const Crossing *a, const Crossing *b)
{
    if (is_same_packet(a, b) && a->passage.hops_left != b->passage.hops_left)
        return a->passage.hops_left > b->passage.hops_left;
    if (is_far_side(translations, a) != is_far_side(translations, b))
        return is_far_side(translations, b);
    return a->time < b->time;
}

static void learn_path(Translations *translations, const Crossing *crossing, CallEnds ends)
{
    TranslatedPath *path = table_get_bounded(&translations->paths, TRANSLATION_LIMIT,
                                             KEY_OF(crossing->passage.path), NULL);
    translations->uncopied[place_of(translations, crossing)] = 0;
    uint32_t copies = path->ends.client == ends.client ? path->copies : 0;
    *path = (TranslatedPath){ends, MIN(copies + 1, COPIES_TO_TRUST)};
}

CallEnds translations_learn(Translations *translations, const Crossing *first, const Crossing *copy)
{
    const Crossing *near = is_nearer_source(translations, copy, first) ? copy : first;
    const Crossing *far = near == first ? copy : first;
    if (!ends_equal(near->ends, far->ends))
        table_get_bounded(&translations->far_sides, TRANSLATION_LIMIT, KEY_OF(far->ends), NULL);
    const CallEnds ends = {near->ends.client, far->ends.server};
    learn_path(translations, near, ends);
    learn_path(translations, far, ends);
    return ends;
}

CallEnds translations_ends(const Translations *translations, const Crossing *crossing)
{
    if (table_count(&translations->paths) == 0)
        return crossing->ends;
    const TranslatedPath *path = table_find(&translations->paths, KEY_OF(crossing->passage.path));
    return path && path->copies == COPIES_TO_TRUST ? path->ends : crossing->ends;
}

void translations_init(Translations *translations)
{
    *translations = (Translations){TABLE_OF(TranslatedPath), TABLE_OF(bool)};
}

static void checkpoint_ends(Checkpoint *checkpoint, void *thing)
{
    CallEnds *ends = thing;
    CHECKPOINT(checkpoint, 4, ends->client);
    CHECKPOINT(checkpoint, 4, ends->server);
}

static void checkpoint_path(Checkpoint *checkpoint, void *thing)
{
    TranslatedPath *path = thing;
    checkpoint_ends(checkpoint, &path->ends);
    CHECKPOINT(checkpoint, 4, path->copies);
}

void translations_checkpoint(Translations *translations, Checkpoint *checkpoint)
{
    checkpoint_octets(checkpoint, translations->uncopied, sizeof translations->uncopied);
    checkpoint_table(checkpoint, &translations->paths, checkpoint_uint32, sizeof(uint32_t),
                     checkpoint_path);
    checkpoint_table(checkpoint, &translations->far_sides, checkpoint_ends, sizeof(CallEnds), NULL);
}

void translations_free(Translations *translations)
{
    table_free(&translations->paths);
    table_free(&translations->far_sides);
}
