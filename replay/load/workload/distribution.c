#include "replay/load/workload/distribution.h"

#include <math.h>

void distribution_free(Distribution *distribution)
{
    ARRAY_FREE(&distribution->bins);
    free(distribution->text);
    distribution->text = NULL;
}

const Bin *distribution_bin(const Distribution *distribution, double position)
{
    const Bin *bin = distribution->bins.items;
    for (size_t count = distribution->bins.count; count > 1; count -= count / 2)
        bin += bin[count / 2].below <= position ? count / 2 : 0;
    return bin;
}

double distribution_value(const Distribution *distribution, double position)
{
    const Bin *bin = distribution_bin(distribution, position);
    double within = (position - bin->below) / bin->share;
    double width = bin->high - bin->low;
    if (distribution->whole && !bin->scaled)
        return bin->low + MIN(floor(within * (width + 1)), width);
    return bin->low + MIN(within, 1) * width;
}

double distribution_mean(const Distribution *distribution)
{
    double mean = 0;
    ARRAY_EACH(bin, &distribution->bins)
        mean += bin->share * (bin->low + bin->high) / 2;
    return mean;
}

double distribution_largest(const Distribution *distribution)
{
    double largest = 0;
    ARRAY_EACH(bin, &distribution->bins)
        largest = MAX(largest, bin->high);
    return largest;
}

/* The sum of ceil(v / piece) over v = 1 to `value`. */
static double pieces_up_to(double value, double piece)
{
    double full = floor(value / piece);
    return piece * full * (full + 1) / 2 + (value - full * piece) * (full + 1);
}

double distribution_mean_pieces(const Distribution *distribution, double piece)
{
    double mean = 0;
    ARRAY_EACH(bin, &distribution->bins) {
        double sum = pieces_up_to(bin->high, piece) - pieces_up_to(bin->low - 1, piece);
        /* A narrow bin far from zero would lose its digits in that difference. */
        double pieces =
            bin->high == bin->low ? ceil(bin->low / piece) : sum / (bin->high - bin->low + 1);
        mean += bin->share * MAX(pieces, 1);
    }
    return mean;
}

bool distribution_is_scaled(const Distribution *distribution)
{
    ARRAY_EACH(bin, &distribution->bins)
        if (bin->scaled)
            return true;
    return false;
}
