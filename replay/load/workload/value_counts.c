#include "replay/load/workload/value_counts.h"

#include <inttypes.h>
#include <math.h>

enum { EXACT_LIMIT = 4096, FREQUENT = 50 /* one in this many */, PAIRS_IN_A_LINE = 4 };

typedef struct FoldedLine {
    FILE *out;
    Quantity quantity;
    size_t pairs;
} FoldedLine;

static size_t range_of(uint64_t value)
{
    if (value <= 2)
        return value;
    int top = 63 - __builtin_clzll(value - 1);
    return 2 * (size_t)top + 1 + ((value - 1) >> (top - 1) & 1);
}

void value_counts_add(ValueCounts *counts, uint64_t value)
{
    ValueRange *range = &counts->ranges[range_of(value)];
    range->least = range->count++ ? MIN(range->least, value) : value;
    range->most = MAX(range->most, value);
    range->sum += (double)value;
    counts->count++;
    counts->largest = MAX(counts->largest, value);

    counts->exact.value_size = sizeof(uint64_t);
    uint64_t *count = table_count(&counts->exact) < EXACT_LIMIT
                          ? table_get(&counts->exact, KEY_OF(value), NULL)
                          : table_find(&counts->exact, KEY_OF(value));
    if (count)
        (*count)++;
}

void value_counts_free(ValueCounts *counts)
{
    table_free(&counts->exact);
}

static void write_value(const FoldedLine *line, uint64_t value, bool in_kibibytes)
{
    fprintf(line->out, "%" PRIu64 "%s", in_kibibytes ? value / KIB : value,
            in_kibibytes ? "k" : "");
}

static void write_pair(FoldedLine *line, uint64_t low, uint64_t high, uint64_t count)
{
    bool in_kibibytes = line->quantity == QUANTITY_SIZE && low > 0 && (low | high) % KIB == 0;
    if (line->pairs > 0 && line->pairs % PAIRS_IN_A_LINE == 0)
        fprintf(line->out, "\n%19s", "");
    line->pairs++;
    fputc(' ', line->out);
    write_value(line, low, in_kibibytes);
    if (high > low) {
        fputc('-', line->out);
        write_value(line, high, in_kibibytes);
    }
    fprintf(line->out, ":%" PRIu64, count);
}

static void write_range(const ValueCounts *counts, size_t index, FoldedLine *line)
{
    ValueRange rest = counts->ranges[index];
    TABLE_EACH(uint64_t, count, &counts->exact) {
        uint64_t value = 0;
        bytes_copy((uint8_t *)&value, table_key(count));
        if (range_of(value) != index || *count * FREQUENT < counts->count)
            continue;
        write_pair(line, value, value, *count);
        rest.count -= *count;
        rest.sum -= (double)value * (double)*count;
    }
    if (rest.count == 0)
        return;
    /* As wide as it can be with the mean in its middle. */
    double mean = MIN(MAX(rest.sum / (double)rest.count, (double)rest.least), (double)rest.most);
    double reach = rest.count > 1 ? MIN(mean - (double)rest.least, (double)rest.most - mean) : 0;
    write_pair(line, (uint64_t)round(mean - reach), (uint64_t)round(mean + reach), rest.count);
}

void value_counts_write(const ValueCounts *counts, const char *parameter, Quantity quantity,
                        FILE *out)
{
    if (counts->count == 0)
        return;
    FoldedLine line = {out, quantity};
    fprintf(out, "%-19s", parameter);
    for (size_t i = 0; i < VALUE_RANGES; i++)
        if (counts->ranges[i].count > 0)
            write_range(counts, i, &line);
    fputc('\n', out);
}
