#include "base/nearest.h"

#include <ctype.h>

enum { LONGEST = 40, SHORTEST_START = 3 };

/* Letters added, dropped, changed, or swapped with their neighbour. */
static size_t count_edits(Bytes a, Bytes b)
{
    size_t edits[LONGEST + 1][LONGEST + 1];
    for (size_t i = 0; i <= a.size; i++) {
        for (size_t j = 0; j <= b.size; j++) {
            if (i == 0 || j == 0) {
                edits[i][j] = i + j;
                continue;
            }
            size_t best = edits[i - 1][j - 1] + (tolower(a.data[i - 1]) != tolower(b.data[j - 1]));
            best = MIN(best, MIN(edits[i - 1][j], edits[i][j - 1]) + 1);
            if (i > 1 && j > 1 && a.data[i - 1] == b.data[j - 2] && a.data[i - 2] == b.data[j - 1])
                best = MIN(best, edits[i - 2][j - 2] + 1);
            edits[i][j] = best;
        }
    }
    return edits[a.size][b.size];
}

static void offer(Nearest *nearest, Bytes name)
{
    const Bytes typed = nearest->typed;
    if (typed.size > LONGEST || name.size > LONGEST)
        return;
    size_t distance = count_edits(typed, name);
    bool starts_it = typed.size >= SHORTEST_START && typed.size < name.size &&
                     memcmp(typed.data, name.data, typed.size) == 0;
    bool is_near = starts_it || distance <= MAX(typed.size, name.size) / 3;
    if (is_near && (nearest->name.size == 0 || distance < nearest->distance))
        *nearest = (Nearest){typed, name, distance};
}

void nearest_offer(Nearest *nearest, const char *name)
{
    offer(nearest, bytes_of(name));
}

void nearest_offer_words(Nearest *nearest, const char *words)
{
    for (size_t length; *words; words += length + (words[length] == '|')) {
        length = strcspn(words, "|");
        offer(nearest, (Bytes){(const uint8_t *)words, length});
    }
}

bool nearest_hint(const Nearest *nearest, const char *prefix, Error *error)
{
    return nearest->name.size > 0 && error_hint(error, "Did you mean \"%s%.*s\"?", prefix,
                                                (int)nearest->name.size, nearest->name.data);
}
