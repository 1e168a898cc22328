#include "replay/load/workload/generator/forecast.h"

#include <math.h>

#include "replay/load/workload/generator/op_mix.h"

static uint64_t restock(double *stock, double calls, double taken, double made)
{
    /* A batch may have all its removes before its first create. One more may be half written. */
    double reserve = taken > 0 ? taken * MIX_BATCH + 5 : 0;
    double used = calls * (taken - made);
    double added = ceil(MAX(reserve + MAX(used, 0) - *stock, 0));
    *stock += added - used;
    return (uint64_t)MIN(added, 0x1p62);
}

Spares forecast_spares(const Workload *workload, double calls, Stock *stock)
{
    const OpMix op_mix = op_mix_new(workload);
    const double *shares = op_mix.shares;
    double names = shares[OP_CREATE] + shares[ACTION_OPEN_CREATING] + shares[OP_SYMLINK] +
                   shares[OP_MKNOD] + shares[OP_LINK];
    return (Spares){restock(&stock->blanks, calls, shares[OP_REMOVE], names),
                    restock(&stock->hollows, calls, shares[OP_RMDIR], shares[OP_MKDIR])};
}

/* New files add their data less that of the removed ones. The margin is for a set that by chance
 * comes to hold larger files than it did. */
static double new_file_bytes(const FileSet *set, const OpMix *op_mix, double calls)
{
    const Distribution *sizes = &set->workload->file_size;
    const double *shares = op_mix->shares;
    double creates = shares[OP_CREATE] + shares[ACTION_OPEN_CREATING];
    if (set->workload->new_file_size > 0 && !op_mix_supplies_files(op_mix))
        return INFINITY;
    if (set->workload->new_file_size > 0)
        return (double)set->workload->new_file_size *
               (calls * MAX(creates - shares[OP_REMOVE], 0) + creates * MIX_BATCH + 1 +
                (double)set->counts[ROLE_BLANK]);
    if (creates == 0)
        return 0;
    double files = calls * MAX(creates - shares[OP_REMOVE], 0) + MIX_BATCH;
    double last_call = set->workload->file_choice == CHOICE_LONG_ENOUGH
                           ? distribution_largest(&set->workload->write_size)
                           : 0;
    double margin = sqrt((double)set->counts[ROLE_FILE] + files) * distribution_mean(sizes);
    return files * (distribution_mean(sizes) + last_call) +
           4 * (margin + distribution_largest(sizes));
}

double forecast_growth(const FileSet *set, double calls)
{
    const Workload *workload = set->workload;
    OpMix op_mix = op_mix_new(workload);
    double largest = distribution_largest(&workload->write_size);
    double block = (double)workload->block_size;
    double most = (calls + MIX_BATCH) * (largest > 0 ? MIN(largest, block) : block);
    /* A write at a random place adds something only to a file that is shorter than it. */
    double shortfall = MAX(largest - distribution_value(&workload->file_size, 0), 0);
    if (workload->file_size.bins.count > 1 || op_mix.shares[ACTION_TRUNCATE] > 0)
        shortfall = largest;
    /* A file that is too short for a read is lengthened, but only among the longest that there are.
     */
    double lengthened = workload->file_choice == CHOICE_LONG_ENOUGH ? 2 * block : 0;
    return lengthened + most * op_mix.shares[ACTION_APPEND] +
           MIN(most * op_mix.shares[OP_WRITE], shortfall * (double)set->counts[ROLE_FILE]) +
           MIN(most * op_mix.shares[ACTION_WRITE_SEQUENTIAL], new_file_bytes(set, &op_mix, calls));
}

bool forecast_modifies(const Workload *workload)
{
    Mix mix = workload_mix(workload);
    for (Op op = 0; op < OP_COUNT; op++)
        if (mix.shares[op] > 0 && record_modifies(&(Record){.op = op}))
            return true;
    return workload->file_choice == CHOICE_LONG_ENOUGH ||
           (mix.shares[OP_OPEN] > 0 && workload->opens[OPEN_CREATING] > 0);
}
