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

bool distribution_is_even(const Distribution *popularity)
{
    const Bin *first = popularity->bins.items;
    return popularity->exponent == 0 &&
           (popularity->bins.count == 0 ||
            (popularity->bins.count == 1 && first->low == first->high));
}

/* The integral of x^(power - 1) from 1 to `x`, and its inverse. */
static double area_to(double x, double power)
{
    return power == 0 ? log(x) : expm1(power * log(x)) / power;
}

static double end_of_area(double area, double power)
{
    return exp(power == 0 ? area : log1p(power * area) / power);
}

/* Rejection-inversion, after Hörmann and Derflinger: the area under the curve around each rank is
 * a little more than its weight, and a draw that falls in the excess is made again. */
static uint64_t pick_zipf(double exponent, uint64_t count, Random *random)
{
    double power = 1 - exponent;
    double first = area_to(1.5, power) - 1;
    double span = area_to((double)count + 0.5, power) - first;
    for (;;) {
        double area = first + random_unit(random) * span;
        double rank = fmin(fmax(round(end_of_area(area, power)), 1), (double)count);
        if (rank == 1 || area >= area_to(rank + 0.5, power) - pow(rank, -exponent))
            return (uint64_t)rank - 1;
    }
}

/* Objects lie in the order of the bins, and within a bin their weights rise evenly. */
uint64_t distribution_pick(const Distribution *popularity, uint64_t count, Random *random)
{
    if (popularity->exponent > 0)
        return pick_zipf(popularity->exponent, count, random);
    double position = random_unit(random);
    double left = position * distribution_mean(popularity);
    ARRAY_EACH(bin, &popularity->bins) {
        double weight = bin->share * (bin->low + bin->high) / 2;
        if (left < weight) {
            double part = left / weight;
            double low = bin->low;
            double width = bin->high - low;
            if (width > 0)
                part = (sqrt(low * low + part * width * (low + bin->high)) - low) / width;
            position = bin->below + part * bin->share;
            break;
        }
        left -= weight;
    }
    return MIN((uint64_t)(position * (double)count), count - 1);
}
